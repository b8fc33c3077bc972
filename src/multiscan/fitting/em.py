"""Alternate between drawing links under a model and improving the model for those links."""

import numpy as np

from multiscan.fitting import summaries
from multiscan.fitting.climb import climb
from multiscan.fitting.clutter import improve_echoes
from multiscan.fitting.common import with_common_motion
from multiscan.fitting.divisions import improve_division, with_first_division
from multiscan.fitting.excerpt import Excerpt, Sample, merged, take_excerpt, timing
from multiscan.fitting.first_guess import first_guess
from multiscan.fitting.hiding import with_long_gaps
from multiscan.fitting.likelihood import NO_LINKS, Linked, draw_links, log_likelihood
from multiscan.fitting.offsets import improve_offsets, with_first_offsets
from multiscan.fitting.returns import with_returns
from multiscan.fitting.rivals import Form, best_form
from multiscan.fitting.spreads import improve_spreads
from multiscan.kernels.algebra.chance import stream
from multiscan.model import guessing, notes, revising
from multiscan.model.draft import Draft, Key
from multiscan.model.evidence import Pace, Sightings
from multiscan.model.grid import on_grid
from multiscan.model.model import Model
from multiscan.model.parameters import Parameters
from multiscan.progress import with_progress
from multiscan.samplers.echoes import with_echoes

LEAST_ROUNDS, MOST_ROUNDS = 12, 40
SETTLED_SHARE = 0.05
"""If fewer of the links than this change from round to round, the fewest rounds will do."""
LEAST_EVIDENCE = 7.0
"""Log odds by which tracks must beat calling everything clutter."""


def fit_scans(draft: Draft, sample: Sample, seed: int) -> Model:
    """The draft has placeholders for all that the user did not give."""
    detections = summaries.detections_in(draft.model, sample.groups)
    draft = guessing.with_timing(draft, timing(sample.groups))
    draft = guessing.with_regions(guessing.with_confidence_scales(draft, detections), detections)
    excerpt = take_excerpt(draft.model, sample.runs, sample.is_whole)
    draft = with_returns(draft, excerpt)
    excerpt = merged(draft.model, excerpt)
    draft = with_first_offsets(draft, excerpt)
    unlinked = summaries.sightings(draft.model, excerpt, NO_LINKS)
    excerpt = excerpt._replace(floors=guessing.floors(draft, unlinked))
    draft, looks_real = guessing.with_first_meanings(draft, unlinked)
    hopeful = [own._replace(is_linked=is_real) for own, is_real in zip(unlinked, looks_real)]
    draft, pace, gain = first_guess(draft, excerpt, hopeful)
    draft = with_first_division(draft, excerpt, pace)
    if draft.model.max_gap:
        draft = revising.with_hiding(draft) or draft
    draft = revising.with_clutter_sources(improve_echoes(draft, excerpt, hopeful, pace), unlinked)

    count, extent = (
        sum(len(own.values) for own in unlinked),
        "all" if excerpt.is_whole else "a sample of",
    )
    heading = (
        f"Fitted by multiscan to {extent} {count:,} detections in {excerpt.scan_count:,} scans."
    )
    if sum(len(look.rows) > 0 for look in excerpt.looks) < 2:
        return notes.explained(draft, notes.all_loose(draft), heading)
    draft, linked, remarks = _iterate(draft, excerpt, sample, pace, seed)
    # One draw understates the evidence for faint tracks, so the first guess has a say too.
    if gain < LEAST_EVIDENCE and (empty := guessing.without_objects(draft, unlinked)):
        to_beat = (
            _height(
                empty, excerpt, linked._replace(links=NO_LINKS, families=linked.families[:, :0])
            )
            + LEAST_EVIDENCE
        )
        if _height(draft, excerpt, linked) < to_beat:
            return notes.explained(empty, notes.all_loose(empty), f"{heading}\n{notes.NO_OBJECTS}")
    return notes.explained(
        revising.following(revising.without_unused_motion(draft)), remarks, heading
    )


def _iterate(
    draft: Draft, excerpt: Excerpt, sample: Sample, pace: Pace, seed: int
) -> tuple[Draft, Linked, dict[Key, str]]:
    """The mean of the last rounds, the last links, and remarks on the uncertainties."""
    count = sum(len(look.rows) for look in excerpt.looks)
    rounds = int(np.clip(100_000 / (count + 25 * len(excerpt.looks)), LEAST_ROUNDS, MOST_ROUNDS))
    form, trail = Form(draft, revising.first_guesses(draft, None, {})), []
    linked: Linked | None = None
    for number in with_progress(range(rounds), "Fitting", rounds):
        if number == rounds:
            break
        model, earlier = form.draft.model, linked
        under = excerpt._replace(looks=with_echoes(model, [], excerpt.looks))
        linked = draw_links(model, under, linked, number <= 2 * rounds // 3, stream(seed, number))
        if earlier and number == 3 and linked.links.share_not_in(earlier.links) < SETTLED_SHARE:
            rounds = LEAST_ROUNDS
        reviews, settled = (1, rounds // 3, 2 * rounds // 3 - 1), 2 * rounds // 3 + 1
        linked = linked._replace(links=summaries.without_ghosts(model, excerpt, linked.links))
        seen = summaries.sightings(model, excerpt, linked.links)
        draft, variances = climb(form.draft, under, linked)
        if number == reviews[1] + 1:
            draft, linked = with_long_gaps(draft, under, linked, stream(seed, number, 1))
        if number in reviews:
            pace = summaries.pace(model, excerpt, linked.links, pace)
        draft = improve_echoes(draft, excerpt, seen, pace if number in reviews else None)
        draft = improve_offsets(revising.with_evidence(draft, seen), excerpt, linked.links)
        draft = improve_division(draft, excerpt, linked)
        if model.rhythm:
            draft = revising.with_rhythm(draft, summaries.intervals(model, excerpt, linked.links))
        form = form._replace(draft=draft)
        if number in reviews:
            is_early = number == reviews[0]
            form = _with_reported_motion(form, excerpt, linked, seen)
            excerpt = excerpt._replace(floors=guessing.floors(form.draft, seen))
            form, linked = _review(form, excerpt, linked, pace, is_early)
        seeds = [(seed, number, step) for step in range(2)]
        draft, linked, others = improve_spreads(
            form.draft, form.guesses, excerpt.floors, excerpt.looks, linked, seeds
        )
        if number in (0, reviews[0] + 1, reviews[1] + 1, reviews[2]):
            draft, linked = with_common_motion(draft, excerpt, linked, sample.groups)
        form = form._replace(draft=draft)
        trail += [draft] * (number >= settled)
    assert linked is not None
    parameters = Parameters(draft, excerpt.floors)
    offsets = np.array([parameters.offsets(own) for own in trail])
    # Doubt about the links shows as the wandering of the estimate from round to round.
    errors = np.sqrt(
        [(variances | others)[key] for key in parameters.keys] + 2 * offsets.var(axis=0)
    )
    draft = parameters.draft(on_grid(offsets.mean(axis=0) + 1e-6))
    return draft, linked, notes.uncertainties(draft, parameters, errors)


def _with_reported_motion(
    form: Form, excerpt: Excerpt, linked: Linked, seen: list[Sightings]
) -> Form:
    if not any(sensor.reported_motion for sensor in form.draft.model.sensor):
        return form
    moves = summaries.velocities(form.draft.model, excerpt, linked.links)
    return form.replaced(revising.with_reported_motion(form.draft, seen, moves))


def _review(
    form: Form, excerpt: Excerpt, linked: Linked, pace: Pace, is_early: bool
) -> tuple[Form, Linked]:
    """Reconsider the model's form: its motion, regions and misses and, later, special places."""
    joined = summaries.mended(form.draft.model, excerpt, linked)
    linked, is_breaking = joined or linked, joined is not None
    seen, links = summaries.sightings(form.draft.model, excerpt, linked.links), linked.links
    form = best_form(form, excerpt, linked, pace, is_early, is_breaking)
    is_rough = is_breaking or revising.has_long_tails(form.draft)
    draft = revising.with_updated_sensors(form.draft, seen, is_rough)
    if not is_early:
        draft = revising.with_clutter_sources(draft, seen)
    if not is_early and excerpt.share == 1:
        arrivals = summaries.arrivals(draft.model, excerpt, linked)
        # A jump can start a false track, and a birth site there would make the next one cheaper.
        has_sites = not is_rough and revising.can_gain_sites(draft)
        draft = revising.with_entrances(draft, arrivals, not (has_sites or is_breaking))
        if has_sites and revising.can_gain_sites(draft):
            draft = revising.with_birth_sites(draft, arrivals)
            linked = linked._replace(links=links.between_detections())  # the sites are new ones
    return form.replaced(draft), linked


def _height(draft: Draft, excerpt: Excerpt, linked: Linked) -> float:
    return log_likelihood(draft.model, with_echoes(draft.model, [], excerpt.looks), linked)
