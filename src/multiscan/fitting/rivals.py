"""Choose the form of the model, by trying other forms on the same tracks.

The tracks were drawn under the present form, which favours it. So a rival that explains them
better, by more than the Bayesian information criterion charges for its parameters, has the higher
evidence.
"""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from multiscan.fitting.climb import Candidate, climb
from multiscan.fitting.excerpt import Excerpt, positions
from multiscan.fitting.likelihood import Linked, Links
from multiscan.fitting.parameters import SHAPES, Key, Parameters, Settings, get, put, walk
from multiscan.fitting.start import motion_sizes
from multiscan.model.model import Model
from multiscan.scans import Look

MOST_LINKS = 2500
LEAST_LINKS = 10
MARGIN = 3.0


def best_form(
    settings: Settings, fixed: set[Key], excerpt: Excerpt, linked: Linked, is_early: bool
) -> Settings | None:
    """Better settings, or None if the present form stands. Early on, only simple forms compete."""
    if len(linked.links.heads) < LEAST_LINKS or settings["sensor"][0]["kind"] == "box":
        return None
    looks, linked = _some_tracks(excerpt.looks, linked)
    price = 0.5 * np.log(len(linked.links.heads))

    def evidence(form: Settings, steps: int) -> tuple[float, Settings]:
        start = Candidate.at(Parameters(form, fixed, excerpt.least_noise, only=SHAPES), leash=3.0)
        fitted = climb(start, looks, linked, steps)
        return fitted.log_likelihood - price * len(fitted.offsets), fitted.settings()

    forms = list(_other_motions(settings, fixed, looks, linked, is_early))
    forms += [] if is_early else _per_axis(settings, fixed)
    if not forms:
        return None
    to_beat = evidence(settings, 4)[0] + MARGIN
    score, best = max((evidence(form, 7) for form in forms), key=lambda pair: pair[0])
    return best if score > to_beat else None


def _some_tracks(looks: Sequence[Look], linked: Linked) -> tuple[list[Look], Linked]:
    """A sample of whole tracks, without the clutter."""
    heads, tails, regimes = linked.links
    count = sum(len(look.rows) for look in looks)
    first = list(range(count))
    for head, tail in sorted(zip(heads.tolist(), tails.tolist())):
        first[tail] = first[head] if head >= 0 else tail
    track = np.unique(np.array(first)[tails], return_inverse=True)[1]
    is_chosen = track % (len(tails) // MOST_LINKS + 1) == 0
    heads, tails = heads[is_chosen], tails[is_chosen]
    is_kept = np.zeros(count, bool)
    is_kept[tails] = is_kept[heads[heads >= 0]] = True
    number = np.cumsum(is_kept) - 1
    kept = [
        look._replace(
            values=look.values[is_kept[look.rows]], rows=number[look.rows[is_kept[look.rows]]]
        )
        for look in looks
    ]
    heads = np.where(heads >= 0, number[np.maximum(heads, 0)], heads)
    return kept, linked._replace(links=Links(heads, number[tails], regimes[is_chosen]))


def _typical_step(model: Model, looks: Sequence[Look], linked: Linked) -> float:
    """Per axis and scan, rounded to a power of two times the region, which has no unit."""
    places = np.concatenate([positions(model, look) for look in looks])
    times = np.repeat([look.time for look in looks], [len(look.rows) for look in looks])
    heads, tails, _ = linked.links.between_detections()
    scans = np.maximum((times[tails] - times[heads]) / (model.period or 1.0), 1.0)
    step = np.sqrt(np.mean((places[tails] - places[heads]) ** 2 / scans[:, None] ** 1.5))
    width = np.ptp(model._space().bounds[0])
    return float(width * 2 ** (np.rint(4 * np.log2(max(step / width, 1e-9))) / 4))


def _other_motions(
    settings: Settings, fixed: set[Key], looks: Sequence[Look], linked: Linked, is_early: bool
) -> Iterator[Settings]:
    has_rate = any(
        len(s["columns"]) > 2 and s["kind"] == "range-bearing" for s in settings["sensor"]
    )
    if any(key[0] == "motion" and key[1] != "survival_probability" for key in fixed):
        return
    step = _typical_step(Model.model_validate(settings), looks, linked)
    sizes, motion = motion_sizes(step, step / 4, settings.get("period", 1.0)), settings["motion"]
    walking = {"kind": "random-walk", "step_std": sizes["step_std"]}
    acceleration = np.asarray(motion.get("acceleration_std", sizes["acceleration_std"]))

    def straight(factor: float) -> Settings:
        return {"kind": "constant-velocity", "acceleration_std": (factor * acceleration).tolist()}

    def switching(*regimes: Settings) -> Settings:
        return {"kind": "switching", "duration": [20.0, 10.0], "regime": list(regimes)}

    rivals = [straight(1)] + ([] if has_rate else [walking])
    if not is_early:
        resting = {"kind": "random-walk", "step_std": sizes["step_std"] / 4}
        rivals += [switching(straight(0.3), straight(2)), switching(straight(0.5), resting)]
        if "random-walk" in _shape(motion):
            rivals.append(switching(walking, resting))
    for rival in rivals:
        if _shape(rival) != _shape(motion):
            form = copy.deepcopy(settings)
            form["motion"] = rival | {"survival_probability": motion["survival_probability"]}
            for number, birth in enumerate(form["birth"]):
                if set(_shape(rival)) != {"random-walk"}:
                    birth.setdefault("velocity_std", sizes["velocity_std"])
                elif ("birth", number, "velocity_std") not in fixed:
                    birth.pop("velocity_std", None)
            yield form


def _shape(motion: Settings) -> list[str]:
    return [regime["kind"] for regime in motion.get("regime", [motion])]


def _per_axis(settings: Settings, fixed: set[Key]) -> list[Settings]:
    """The same form with its own standard deviations for each axis, as a microscope's z needs."""
    form, axes = copy.deepcopy(settings), Model.model_validate(settings)._space().axes
    for key, value in list(walk(form)):
        is_size = key[-1] in SHAPES and key[-1] != "duration" and "feature" not in key
        if is_size and key not in fixed and not isinstance(value, list) and axes > 1:
            put(form, key, [get(form, key)] * axes)
    return [] if form == settings else [form]
