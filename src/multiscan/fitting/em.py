"""Fit a model to a sample of scans: a first guess, then rounds of stochastic EM."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multiscan.arrays import take
from multiscan.fitting import summaries
from multiscan.fitting.clutter import improve_echoes
from multiscan.fitting.cuts import with_cuts
from multiscan.fitting.divisions import with_first_division
from multiscan.fitting.excerpt import Excerpt, Sample, as_seen_by, merged, take_excerpt
from multiscan.fitting.first_guess import first_guess
from multiscan.fitting.first_offsets import with_first_offsets
from multiscan.fitting.lapses import with_lapses
from multiscan.fitting.likelihood import NO_LINKS, Linked, log_likelihood
from multiscan.fitting.returns import with_returns
from multiscan.fitting.rivals import Form
from multiscan.fitting.rounds import Progress, improve
from multiscan.fitting.schedule import first_schedule
from multiscan.fitting.slant import with_possible_altitudes
from multiscan.fitting.steps import finished
from multiscan.fitting.timing import timing
from multiscan.model import finishing, guessing, notes, revising, sensor_changes, unknowns
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pace, Sightings
from multiscan.model.grid import on_grid
from multiscan.model.model import Model
from multiscan.model.parameters import Parameters
from multiscan.progress import with_progress

LEAST_CERTAIN_SHARE = 0.85
LEAST_EVIDENCE = 7.0
"""Log odds by which tracks must beat calling everything clutter."""


class Start(NamedTuple):
    draft: Draft
    pace: Pace
    excerpt: Excerpt
    unlinked: list[Sightings]
    gain: float  # the log odds of there being objects at all


class Fit(NamedTuple):
    model: Model
    progress: Progress  # to go on from


def with_likely_objects(draft: Draft, unlinked: list[Sightings]) -> tuple[Draft, list[Sightings]]:
    """Before there are links, the detections that look real count as linked."""
    draft, looks_real = guessing.with_first_meanings(draft, unlinked)
    return draft, [own._replace(is_linked=is_real) for own, is_real in zip(unlinked, looks_real)]


def first_draft(draft: Draft, sample: Sample) -> Start:
    """The draft has placeholders for all that the user did not give."""
    draft = unknowns.with_position_codes(draft, sample.groups)
    detections = summaries.detections_in(draft.model, sample.groups)
    draft = guessing.with_timing(draft, timing(sample.groups))
    draft = guessing.with_confidence_scales(draft, detections)
    draft = with_possible_altitudes(draft, detections)
    draft = guessing.with_regions(draft, detections, sample.is_whole)
    excerpt = take_excerpt(draft.model, sample.runs, sample.is_whole)
    draft = with_returns(draft, excerpt)
    excerpt = with_cuts(draft.model, merged(draft.model, excerpt))
    draft = with_first_offsets(draft, excerpt)
    unlinked = summaries.sightings(draft.model, excerpt, NO_LINKS)
    draft = guessing.with_filled_shares(draft, unlinked)
    excerpt = excerpt._replace(floors=guessing.floors(draft, unlinked))
    draft, hopeful = with_likely_objects(draft, unlinked)
    draft, pace, gain = first_guess(draft, hopeful)
    draft = with_first_division(draft, excerpt, pace)
    if draft.model.max_gap:
        draft = sensor_changes.with_hiding(draft) or draft
    draft = sensor_changes.with_clutter_sources(
        improve_echoes(draft, excerpt, hopeful, pace), unlinked
    )
    return Start(draft, pace, excerpt, unlinked, gain)


def fit_scans(draft: Draft, sample: Sample, seed: int) -> Fit:
    # Once it has freed a block so large, glibc reuses smaller ones instead of mapping each afresh.
    np.empty(30 * 2**20, np.uint8)
    draft, pace, excerpt, unlinked, gain = first_draft(draft, sample)
    count = sum(len(own.values) for own in unlinked)
    extent = "all" if excerpt.is_whole else "a sample of"
    heading = (
        f"Fitted by multiscan to {extent} {count:,} detections in {excerpt.scan_count:,} scans."
    )
    progress = Progress(Form(draft, revising.first_guesses(draft, None, {})), pace, excerpt.floors)
    if sum(len(look.rows) > 0 for look in excerpt.looks) < 2:
        return Fit(notes.explained(draft, notes.all_loose(draft), heading), progress)
    progress, trail = _iterate(progress, excerpt, sample, seed)
    parameters, linked = Parameters(progress.form.draft, progress.floors), progress.linked
    assert linked is not None
    assumed = dict.fromkeys(progress.form.draft.fixed - draft.fixed, notes.ASSUMED)
    offsets = np.array([parameters.offsets(own) for own in trail])
    # Doubt about the links shows as the wandering of the estimate from round to round.
    variances = [progress.variances[key] for key in parameters.keys] + 2 * offsets.var(axis=0)
    draft = parameters.draft(on_grid(offsets.mean(axis=0) + 1e-6))
    lapsing = with_lapses(draft, excerpt, linked.links)
    progress = progress._replace(form=progress.form._replace(draft=lapsing), linked=None)
    # One draw understates the evidence for faint tracks, so the first guess has a say too.
    if gain < LEAST_EVIDENCE and (empty := guessing.without_objects(draft, unlinked)):
        unlinked_way = linked._replace(links=NO_LINKS, families=linked.families[:, :0])
        height = max(_height(draft, excerpt, way) for way in _with_longer_tracks(linked, count))
        if height < _height(empty, excerpt, unlinked_way) + LEAST_EVIDENCE:
            heading += f"\n{notes.NO_OBJECTS}"
            return Fit(notes.explained(empty, notes.all_loose(empty), heading), progress)
    draft = finishing.after_a_fit(lapsing)
    remarks = notes.uncertainties(draft, parameters, np.sqrt(variances)) | assumed
    model = notes.explained(sensor_changes.without_unused_motion(draft), remarks, heading)
    return Fit(model, progress)


def _iterate(
    progress: Progress, excerpt: Excerpt, sample: Sample, seed: int
) -> tuple[Progress, list[Draft]]:
    """Also returns the drafts of the last rounds, which have one form."""
    count = len(excerpt.looks.owners)
    schedule, trail = first_schedule(count, len(excerpt.looks)), list[Draft]()
    for number in with_progress(range(schedule.rounds), "Fitting", schedule.rounds):
        if number == schedule.rounds:
            break
        earlier, agenda = progress.linked, schedule.agenda(number, sample.groups)
        progress = finished(improve(progress, excerpt, agenda, (seed, number)))
        if sample.is_certain and schedule.is_midway(number):
            progress = _with_certainty(progress, count)
        if earlier and progress.linked:
            changed = progress.linked.links.share_not_in(earlier.links)
            schedule = schedule.after(number, changed, progress.is_breaking)
        trail += [progress.form.draft] * schedule.is_averaged(number)
    return progress, trail


def _with_certainty(progress: Progress, count: int) -> Progress:
    """Confidences of 1 are believed only where nearly every detection continues a track."""
    form, linked = progress.form, progress.linked
    if not linked or len(linked.links.heads) < LEAST_CERTAIN_SHARE * count:
        return progress
    return progress._replace(form=form._replace(draft=sensor_changes.with_certainty(form.draft)))


def _with_longer_tracks(linked: Linked, count: int) -> Iterator[Linked]:
    """The draw with ever fewer of its short tracks, which are there by chance and weigh it down."""
    links = linked.links
    sizes = links.track_sizes(count)[links.tails]
    yield linked
    for least in (4, 6, 9) if not linked.families.size else ():
        yield linked._replace(links=take(links, np.flatnonzero(sizes >= least)))


def _height(draft: Draft, excerpt: Excerpt, linked: Linked) -> float:
    return log_likelihood(draft.model, as_seen_by(draft.model, excerpt).looks, linked)
