"""Compare what was found with what the model expects, and say so where they are far apart."""

import math

from multiscan.model.births import birth_factors
from multiscan.model.model import Model, space_of
from multiscan.tracking import units
from multiscan.tracking.sharing import sharing_problem
from multiscan.tracking.tally import LEAST_SCATTER, Tally

SWAYING = 0.53
"""The share of detections on the same side of their track as the last. Independent errors give at
most a half, as a track follows its detections."""
BY_CHANCE, CHANCE_TRACK = 0.01, 20
"""The share of the detections that stray tracks in clutter can hold, and the number in each."""
ADVICE = "If you gave the model, `multiscan fit` can estimate it from the data."


def problems(tally: Tally, model: Model) -> list[str]:
    """The likeliest cause first; a wrong unit explains all the rest, so it stands alone."""
    if not tally.detections:
        return ["The input has no detections, so there are no tracks."]
    if unit_problem := units.unit_problem(tally, model):
        return [_far_side_problem(tally, model) or unit_problem]
    misfits = [
        _stub_problem(tally, model),
        _clutter_problem(tally) or _trail_problem(tally, model) or _dearth_problem(tally, model),
        _fork_problem(tally, model) or _break_problem(tally) or _fragment_problem(tally, model),
        _noise_problem(tally),
    ]
    problems = [
        _far_side_problem(tally, model),
        _ghost_problem(tally, model) or _stale_problem(tally),
        *misfits,
        sharing_problem(tally.sharing, model) or _view_problem(tally, model),
        None if any(misfits) else _sway_problem(tally),
    ]
    found = [problem for problem in problems if problem] or _detection_problems(tally, model)
    found = found or _emptiness_problems(tally)
    if (any(misfits) or not tally.tracks) and (doubt := units.unit_doubt(tally, model)):
        found[-1] += f" {doubt}"
    return found


def _emptiness_problems(tally: Tally) -> list[str]:
    if not tally.tracks:
        return ["No tracks were found: every detection looks like clutter."]
    if tally.detected_rows >= min(BY_CHANCE * tally.detections, CHANCE_TRACK * tally.tracks):
        return []
    return [
        f"Only {tally.detected_rows:,} of the {tally.detections:,} detections are in tracks, "
        "and those are short: nearly everything looks like clutter."
    ]


def _far_side_problem(tally: Tally, model: Model) -> str | None:
    if tally.far_side < 3:
        return None
    cure = "Give the model a pole as its origin, such as [90, 0]."
    if model.origin and abs(model.origin[0]) == 90:
        cure = "Track what is near each pole in a run of its own."
    return (
        "Some detections are nearly opposite the centre of the map, where tracks may be "
        f"misplaced or wrongly joined. {cure}"
    )


def _ghost_problem(tally: Tally, model: Model) -> str | None:
    share, kinds, cures = tally.ghostly / max(tally.ghostly + tally.detected_rows, 1), [], []
    # Another sensor's silence is weaker evidence than a low confidence, so it warns sooner.
    if share > 0.25 and any(own.ghosts for own in model.sensor):
        kinds.append("that no other sensor confirms")
        cures.append("set detections = 1 in the sensor's ghosts")
    is_scored = any(own.convincing_confidence is not None for own in model.sensor)
    if is_scored and (kinds or share > 0.5):
        kinds.append("whose confidence is always low")
        cures.append("give the model a lower convincing_confidence, or --ignore the column")
    if not kinds:
        return None
    return (
        f"{share:.0%} of the linked detections are in tracks {' or '.join(kinds)}, and were "
        f"left out as false. If these are objects, {'; or '.join(cures)}."
    )


def _stale_problem(tally: Tally) -> str | None:
    """Slow objects on a coarse grid repeat too, but their detections are all in tracks."""
    if min(tally.stale, 2 * tally.clutter) < max(0.3 * tally.detections, 20):
        return None
    return (
        f"{tally.stale / tally.detections:.0%} of the detections are in scans that repeat the "
        "one before exactly, and many were called clutter. If a detector's output was held "
        "between its runs, leave those scans out."
    )


def _stub_problem(tally: Tally, model: Model) -> str | None:
    """A model fitted to data that it cannot follow agrees with them in every other way."""
    if tally.tracks < 10 or tally.scans < 20 or tally.detected_rows > 2 * tally.tracks:
        return None
    has_confidences = any(sensor.confidence_column for sensor in model.sensor)
    return (
        f"Tracks have only {tally.detected_rows / tally.tracks:.1f} detections each. If objects "
        f"last longer, check {'--max-step, ' * bool(model.max_step)}the columns and their "
        "units, and the order of the scans."
        + " A higher confidence must be better; if not, --ignore it."
        * has_confidences
    )


def _clutter_problem(tally: Tally) -> str | None:
    excess = tally.clutter - 1.5 * tally.expected_clutter - 4 * math.sqrt(tally.expected_clutter)
    if excess < 10 or tally.clutter < 0.15 * tally.detections:
        return None
    return (
        f"{tally.clutter / tally.detections:.0%} of the detections were called clutter: "
        f"{tally.clutter / tally.looks:.3g} a scan, where the model expects "
        f"{tally.expected_clutter / tally.looks:.3g}. If these are objects, noise_std or the "
        f"motion's standard deviations are too small; if not, raise clutter_rate. {ADVICE}"
    )


def _trail_problem(tally: Tally, model: Model) -> str | None:
    """Clutter of which each detection gives rise to another is much like objects."""
    echoes = [echo for own in space_of(model).instruments for echo, _ in own.echoes()]
    if sum(echo.rate for echo in echoes) < 0.8 or tally.clutter < 0.9 * tally.detections:
        return None
    return (
        f"{tally.clutter / tally.detections:.0%} of the detections were called clutter, though "
        "most follow on from earlier ones. If these are objects, give a model with a "
        "clutter_rate, and a motion that is loose enough for them."
    )


def _fork_problem(tally: Tally, model: Model) -> str | None:
    if model.division or tally.forks < max(0.15 * tally.starts + 2 * math.sqrt(tally.starts), 4):
        return None
    return (
        f"About {tally.forks / tally.starts:.0%} of the new tracks begin as an object parts in "
        "two. If these objects divide, give --divisions (divisions=True); if they bud, do not."
    )


def _break_problem(tally: Tally) -> str | None:
    if tally.breaks < max(0.25 * tally.ends, 1.5 * math.sqrt(tally.ends), 4):
        return None
    return (
        f"About {tally.breaks / tally.ends:.0%} of the tracks that end are followed at once "
        "by a new one at the same place, so objects are probably being cut into pieces. They "
        "may move more suddenly or stay unseen for longer than the model allows, or divide."
    )


def _expected_tracks(tally: Tally, model: Model) -> float:
    space = space_of(model)
    periods = tally.scans / space.looks_per_period
    expected = periods * sum(site.probability for site in space.sites)
    if birth := space.anywhere:
        if birth.usual_count is not None and periods:
            periods *= birth_factors(tally.detections / periods, birth.usual_count)
        expected += periods * birth.rate + (birth.initial_count or 0)
    if model.division:
        expected += 2 * model.division.rate * tally.rows
    return expected


def _dearth_problem(tally: Tally, model: Model) -> str | None:
    """Where much clutter is expected, lost objects add too little to it to show."""
    expected = _expected_tracks(tally, model)
    if not 0 < tally.tracks < expected / 4 - 1 or tally.clutter < 0.5 * tally.detections:
        return None
    if tally.detected_rows / tally.tracks > 0.2 * tally.scans / space_of(model).looks_per_period:
        return None  # a few objects, followed for much of the run
    return (
        f"{tally.clutter / tally.detections:.0%} of the detections were called clutter, and the "
        f"tracks number {tally.tracks:,}, where the model expects about {expected:,.0f}. If "
        f"objects are missing, check the units of length and time. {ADVICE}"
    )


def _fragment_problem(tally: Tally, model: Model) -> str | None:
    expected = _expected_tracks(tally, model)
    if tally.tracks < 3 * expected + 20:
        return None
    return (
        f"{tally.tracks:,} tracks began, where the model expects about {expected:,.0f}. If "
        "objects are being cut into pieces, noise_std or the motion's standard deviations are "
        f"too small, or detection_probability is too high; if not, raise the births. {ADVICE}"
    )


def _noise_problem(tally: Tally) -> str | None:
    if tally.expected_residuals < 50:
        return None
    ratio = math.sqrt(tally.squared_residuals / tally.expected_residuals)
    if LEAST_SCATTER < ratio < 1.5 or ratio < 1e-3:  # the last is data with no noise at all
        return None
    return (
        f"Detections scatter about their tracks {ratio:.2g} times as much as the model "
        f"expects: noise_std is probably too {'small' if ratio > 1 else 'large'}. {ADVICE}"
    )


def _sway_problem(tally: Tally) -> str | None:
    if tally.same_sides <= SWAYING * tally.sides + 2 * math.sqrt(tally.sides):
        return None
    return (
        f"{tally.same_sides / tally.sides:.0%} of the detections lie on the same side of their "
        "track as the one before. Either errors last, or objects sway about a place or course "
        "and the tracks leave that out. Their standard deviations are then too small, and "
        "steps or diffusion should be measured on the detections."
    )


def _view_problem(tally: Tally, model: Model) -> str | None:
    fixed = [own for own in space_of(model).instruments if not own.pose_columns]
    if len(fixed) < 2 or tally.clutter < 0.15 * tally.detections:
        return None
    widest = max(fixed, key=lambda own: own.log_volume())
    for own in fixed:
        if not own.has_view and own.log_volume() < widest.log_volume() - math.log(4):
            return (
                f"Sensor {own.sensor.name} covers far less than {widest.sensor.name}, so "
                "objects beyond its reach may be lost or called clutter. To follow them, "
                "give it a field_of_view."
            )
    return None


def _detection_problems(tally: Tally, model: Model) -> list[str]:
    sensor, share = model.sensor[0], tally.detected_rows / max(tally.rows, 1)
    is_plain = len(model.sensor) == 1 and not space_of(model).instruments[0].has_view
    if not is_plain or model.batch or sensor.occlusion_probability or tally.rows < 200:
        return []
    if abs(share - sensor.detection_probability) < 0.25:
        return []
    hint = " Or noise_std is too small." if share < sensor.detection_probability else ""
    return [
        f"Tracked objects were detected in {share:.0%} of scans, but detection_probability is "
        f"{sensor.detection_probability:g}.{hint} {ADVICE}"
    ]
