"""Find whether the objects of a scan move together, and by how much."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp

from multiscan.arrays import Array, take
from multiscan.fitting.agreement import neighbours_agree
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.flow import Steps, steady_flow, still_carries
from multiscan.fitting.likelihood import Linked, linked_window
from multiscan.fitting.slips import longest_slip, scan_pairs, shakes
from multiscan.fitting.summaries import places_and_times
from multiscan.model import common_motion
from multiscan.model.base import Settings
from multiscan.model.common_motion import LOG_CHANCES, VIOLENCE, CommonMotion, Normal, Warps
from multiscan.model.draft import Draft
from multiscan.model.grid import coarse
from multiscan.model.model import Model, can_have_common_motion, space_of, warps_of
from multiscan.samplers.physics import Physics
from multiscan.samplers.warping import likelihoods
from multiscan.scans import Scan

GROUPS = "shift_std", "zoom_std", "flow_std"
LEAST_LINKS = (3, 5, 25)
"""A scan, to look for each of those."""
LEAST_EVIDENCE, LEAST_GAIN = 12.0, 0.03
"""In log likelihood: in all, and for each link."""
SIZES = 2.0 ** np.arange(-5, 5, 0.5)
"""That are tried, as shares of the scatter."""
STEADY_SCANS = 15
HOPED_MATCH, HOPED_SCATTER = 0.5, 0.25
"""Links that match less may be junk. True ones are sought with this share of their scatter."""


class _Usual(NamedTuple):
    """The keys of a common motion that describe the objects, and the scatter's typical length."""

    scatter: float
    matched: float
    length: float


def with_common_motion(
    draft: Draft, excerpt: Excerpt, linked: Linked, groups: Sequence[Sequence[Scan]]
) -> tuple[Draft, Linked]:
    """Decide on it afresh. `groups` are searched for slips, which leave no links to show them."""
    model, place = draft.model, ("common_motion",)
    is_banned = draft.gives(*place) and not model.common_motion
    if is_banned or draft.gives(*place, "scatter") or not can_have_common_motion(model):
        return draft, linked
    steps, crowd = _steps(model, excerpt, linked), len(linked.links.heads) / len(excerpt.looks)
    if crowd < LEAST_LINKS[0] or len(steps.moves) < 2 * LEAST_LINKS[0]:
        return draft, linked
    own_steps = _without_warps(steps, warps_of(model), linked.warps)
    if draft.gives(*place):
        usual = _usual(model, own_steps, len(excerpt.looks.owners))
        return draft.changed(place, {"scatter": usual.scatter, "matched": usual.matched}), linked
    space = space_of(model)
    bounds = space.bounds[: space.chart.spatial_axes]
    flow_keys = _flow_keys(warps_of(model), bounds, steps)
    steady = draft.with_values({place: {"scatter": 1.0} | flow_keys}).model
    usual = _usual(steady, own_steps, len(excerpt.looks.owners))
    keys = {"scatter": usual.scatter, "matched": usual.matched} | flow_keys

    units = usual.length * np.array([1, 4 / np.ptp(bounds[:2], axis=1).mean(), 1])
    groups_tried = sum(crowd >= least for least in LEAST_LINKS) if len(bounds) > 1 else 1
    sizes = np.zeros(3)
    # A field can also win by following the wildest objects, or the quietest, one by one.
    if neighbours_agree(steps):
        trial = Warps(_sized(keys, units[:groups_tried]), bounds)
        sizes = _linked_sizes(draft, excerpt, linked, trial)
    slipping = Warps(_sized(keys, units[:1] / 8), bounds)
    hoped = keys | {"scatter": HOPED_SCATTER * usual.scatter, "matched": HOPED_MATCH}
    shaking, pairs = Warps(_sized(hoped, units[:1]), bounds), scan_pairs(model, slipping, groups)
    if not sizes.any() and usual.matched < HOPED_MATCH and shakes(shaking, pairs):
        keys, sizes[0] = hoped, 1
    elif (slip := longest_slip(slipping, pairs)) or sizes.any():
        for_slip = SIZES[VIOLENCE[-1] * units[0] * SIZES < slip].max(initial=0.0)
        sizes[0] = max(sizes[0] or 1 / 8, for_slip)
    keys |= _as_keys(sizes * units)
    draft = draft.with_values({place: keys if sizes.any() or flow_keys else None})
    return draft, _with_warps_for(draft.model, model, linked, len(excerpt.looks))


def _flow_keys(earlier: Warps | None, bounds: Array, steps: Steps) -> Settings:
    if (flow := steady_flow(Warps(CommonMotion(scatter=1.0), bounds), steps)) is not None:
        return {"flow_x": flow[..., 0].tolist(), "flow_y": flow[..., 1].tolist()}
    # Tracks that a flow has made whole may be too few to show it again, and the motion needs it.
    if earlier and still_carries(earlier, steps):
        return earlier.common.model_dump(include={"flow_x", "flow_y"})
    return {}


def _as_keys(stds: Array) -> Settings:
    return {name: float(std) for name, std in zip(GROUPS, stds) if std}


def _sized(keys: Settings, stds: Array) -> CommonMotion:
    return CommonMotion.model_validate(keys | _as_keys(stds))


def _linked_sizes(draft: Draft, excerpt: Excerpt, linked: Linked, trial: Warps) -> Array:
    """Those that the links speak for, as shares of the trial's."""
    warped = draft.with_values({("common_motion",): trial.common.model_dump()}).model
    least = LEAST_EVIDENCE + LEAST_GAIN * len(linked.links.heads)
    return _best_sizes(_likelihood(warped, excerpt, linked), trial, least)


def _with_warps_for(model: Model, earlier: Model, linked: Linked, looks: int) -> Linked:
    """Those found under the earlier model are kept only if it had the same coefficients."""
    before, after = warps_of(earlier), warps_of(model)
    if after is None:
        return linked._replace(warps=np.zeros((looks, 0)))
    is_alike = before and np.array_equal(before.stds > 0, after.stds > 0)
    return linked if is_alike else linked._replace(warps=None)


def _likelihood(model: Model, excerpt: Excerpt, linked: Linked) -> Normal:
    """Of each look's warp under this model, with the other looks' as they are."""
    physics = Physics(model, linked.max_gap)
    assert physics.warps is not None
    now = np.zeros((len(excerpt.looks), len(physics.warps.stds)))
    if linked.warps is not None:
        shared = min(now.shape[1], linked.warps.shape[1])
        now[:, :shared] = linked.warps[:, :shared]
    return likelihoods(linked_window(physics, excerpt.looks, linked.links, now), physics.warps)


def _steps(model: Model, excerpt: Excerpt, linked: Linked) -> Steps:
    (places, times), chart = places_and_times(model, excerpt), space_of(model).chart
    looks = excerpt.looks.owners
    links = linked.links.between_detections()
    heads, tails, _ = take(links, np.flatnonzero(looks[links.tails] - looks[links.heads] == 1))
    spatial, periods = places[:, : chart.spatial_axes], times[tails] - times[heads]
    return Steps(
        spatial[heads],
        (spatial[tails] - spatial[heads]) / periods[:, None],
        chart.scale(places[heads]),
        looks[heads],
        links.tracks(len(places))[heads],
    )


def _without_warps(steps: Steps, warps: Warps | None, found: Array | None) -> Steps:
    """The part of each move that is the object's own, as far as the warps are known."""
    if warps is None or found is None or not found.size:
        return steps
    return steps._replace(moves=steps.moves - warps.pushes(steps.places, found[steps.looks + 1]))


def _usual(model: Model, steps: Steps, detections: int) -> _Usual:
    warps, noise = warps_of(model), float(np.mean(model.sensor[0].noise_std or 0.0))
    assert warps is not None
    moves = steps.moves - warps.flow_at(steps.places)
    _, index = np.unique(steps.looks, return_inverse=True)
    shared = np.array([np.median(moves[index == look], axis=0) for look in range(index.max() + 1)])
    # Objects that keep a course together are not a shift that each scan must be searched for.
    padded = np.pad(shared, [(STEADY_SCANS // 2,) * 2, (0, 0)], "symmetric")
    moves -= (shared - np.median(sliding_window_view(padded, STEADY_SCANS, 0), axis=-1))[index]
    scatter = max(float(np.quantile(np.abs(moves) / steps.scales[:, None], 0.8)) / 1.28, noise)
    width = warps.widths.mean() / np.median(steps.scales)
    scatter = float(coarse(max(scatter, 1e-6 * width), width))
    matched = round(min(len(moves) / detections, 0.95), 3)
    return _Usual(scatter, max(matched, 0.01), scatter * float(np.median(steps.scales)))


def _best_sizes(normal: Normal, trial: Warps, least: float) -> Array:
    """For each group of coefficients in turn, given those before: its size, or 0 if it has none."""
    sizes, (information, pull) = np.zeros(3), normal
    for group in np.unique(trial.groups[trial.stds > 0]):
        own = np.flatnonzero(trial.groups == group)
        block, stds = information[:, own[:, None], own], trial.stds[own]
        values, _, pulls = common_motion.spectrum(Normal(block, pull[:, own]), stds)
        each = common_motion.log_evidence(values, pulls, np.outer(SIZES, VIOLENCE).ravel())
        totals = logsumexp(each.reshape(len(pull), len(SIZES), -1) + LOG_CHANCES, axis=2).sum(
            axis=0
        )
        if totals.max() > least:
            sizes[group] = SIZES[totals.argmax()]
            loose = np.diag((VIOLENCE[2] * sizes[group] * stds) ** -2)
            gain = information[:, :, own] @ np.linalg.inv(block + loose)
            pull = pull - (gain @ pull[:, own, None])[..., 0]
            information = information - gain @ information[:, own]
    return sizes
