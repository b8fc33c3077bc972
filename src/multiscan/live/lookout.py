"""Watch a stream that began without objects or a sensor, and guess afresh when they come.

Lessons cannot do that: a model that was learned from clutter, or from nothing, links no object.
They go on meanwhile, as they can find objects that are too faint for a guess.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.em import Start, first_draft
from multiscan.fitting.excerpt import Sample
from multiscan.live import lessons
from multiscan.live.lessons import Groups, Knowledge
from multiscan.model import guessing, revising
from multiscan.model.draft import Draft
from multiscan.model.model import Model, space_of
from multiscan.model.motions.rivals import WALK
from multiscan.model.toml import settings_of
from multiscan.scans import elapsed

LEAST_GAIN = 20.0
"""In log likelihood, over chance."""
FEW_SCANS, ENOUGH_SCANS = 3, 8
"""With detections: for a guess, and for one that lessons can go on from."""
LEAST_HEARD = 30
"""Detections, for a guess at a sensor."""
WATCHED_PERIODS = 24
"""In fewer, the count of clutter is often steady enough to pass for objects."""
KEPT = "period", "batch", "rhythm", "fill_gaps", "steady", "origin"
"""What a fresh guess takes from the engine's model."""


def latest(groups: Groups, model: Model) -> Groups:
    longest, count = WATCHED_PERIODS * space_of(model).layout.period, 1
    while count < len(groups) and (
        count < WATCHED_PERIODS or elapsed(groups[-count][0].stamp, groups[-1][0].stamp) < longest
    ):
        count += 1
    return groups[-count:]


def has_objects(blank: Draft, known: Knowledge, groups: Groups) -> bool:
    return _sighting(blank, known, groups, groups, ENOUGH_SCANS) is not None


def fresh_guess(blank: Draft, known: Knowledge, groups: Groups) -> Knowledge | None:
    """If the latest of these scans show objects."""
    model = known.form.draft.model
    if not (has_velocities := space_of(model).derivatives) and not blank.gives("motion", "kind"):
        walk = {"kind": WALK, "survival_probability": blank.model.motion.survival_probability}
        blank = guessing.with_pace(blank.changed((), {"motion": walk}), known.pace)
    if not (start := _sighting(blank, known, groups, latest(groups, model), FEW_SCANS)):
        return None
    draft = _with_timing_of(model, start.draft)
    draft = revising.ready_for_anything(draft, start.pace) if has_velocities else draft
    fresh = lessons.unschooled(draft, start.pace)
    return fresh if lessons.shape_of(fresh.model) == lessons.shape_of(known.model) else None


def heard_from(sensor: int, model: Model, groups: Groups) -> Array:
    """How many detections it has at each time."""
    is_whole = space_of(model).instruments[sensor].is_whole
    counts = (
        sum(is_whole(scan.values).sum() for scan in group if scan.sensor == sensor)
        for group in groups
    )
    return np.fromiter(counts, int)


def with_newcomer(sensor: int, blank: Draft, known: Knowledge, groups: Groups) -> Knowledge:
    """With a first guess at a sensor that these scans have."""
    draft, place = known.form.draft, ("sensor", sensor)
    blank = _with_timing_of(draft.model, blank)
    fresh = first_draft(blank, Sample(groups, [groups], False)).draft
    draft = draft.changed(place, dict.fromkeys(draft.value(place)) | fresh.value(place))
    guesses = revising.first_guesses(draft, known.form.draft, known.form.guesses)
    joined = lessons.settled(draft, guesses, known.pace, known.lessons, known.is_fitted)
    return joined if lessons.shape_of(joined.model) == lessons.shape_of(known.model) else known


def _sighting(
    blank: Draft, known: Knowledge, groups: Groups, recent: Groups, least_scans: int
) -> Start | None:
    filled = np.flatnonzero([lessons.has_detections(blank.model, [group]) for group in recent])
    if len(filled) < least_scans:
        return None
    blank = _with_timing_of(known.form.draft.model, blank)
    start = first_draft(blank, Sample(groups, [recent[filled[0] :]], False))
    return start if start.gain >= LEAST_GAIN else None


def _with_timing_of(model: Model, draft: Draft) -> Draft:
    settings = settings_of(model)
    return draft.changed((), {key: settings.get(key) for key in KEPT})
