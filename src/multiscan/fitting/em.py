"""Alternate between drawing links under a model and improving the model for those links."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.fitting.climb import Candidate, climb
from multiscan.fitting.excerpt import Excerpt, check_rows_share_times, take_excerpt, timing
from multiscan.fitting.first_guess import first_guess
from multiscan.fitting.likelihood import NO_LINKS, Linked, draw_links, log_terms
from multiscan.fitting.rivals import best_form
from multiscan.fitting.summaries import arrivals, measured, sightings
from multiscan.kernels.algebra.chance import stream
from multiscan.model import guessing, notes, revising
from multiscan.model.draft import Draft
from multiscan.model.model import Model
from multiscan.model.parameters import Parameters, on_grid
from multiscan.progress import with_progress
from multiscan.samplers.blocked.chain import plan_work
from multiscan.scans import Scan

LEAST_DETECTIONS, LEAST_SCANS = 20, 4
LEAST_ROUNDS, MOST_ROUNDS = 14, 48
LEAST_EVIDENCE = 7.0
"""Log odds by which tracks must beat calling everything clutter."""


def fit_scans(draft: Draft, groups: Sequence[Sequence[Scan]], seed: int) -> Model:
    """The draft has placeholders for all that the user did not give."""
    _check_enough(groups, LEAST_DETECTIONS, LEAST_SCANS)
    draft = guessing.with_timing(draft, *timing(groups))
    draft = guessing.with_regions(draft, measured(draft.model, groups))
    excerpt = take_excerpt(draft.model, groups)
    check_rows_share_times(draft.model, excerpt)
    unlinked = sightings(draft.model, excerpt, NO_LINKS)
    excerpt = excerpt._replace(floors=guessing.floors(draft, unlinked))
    draft, gain = first_guess(draft, excerpt, unlinked)
    candidate, linked, errors = _iterate(
        revising.with_clutter_sources(draft, unlinked), excerpt, seed
    )

    draft, count = candidate.draft(), sum(len(look.rows) for look in excerpt.looks)
    extent = "all" if excerpt.is_whole else "a sample of"
    heading = (
        f"Fitted by multiscan to {extent} {count:,} detections in {excerpt.scan_count:,} scans."
    )
    # One draw understates the evidence for faint tracks, so the first guess has a say too.
    if gain < LEAST_EVIDENCE and (empty := guessing.without_objects(draft, unlinked)):
        to_beat = _height(empty, excerpt, linked._replace(links=NO_LINKS)) + LEAST_EVIDENCE
        if _height(draft, excerpt, linked) < to_beat:
            return notes.explained(empty, notes.all_loose(empty), f"{heading}\n{notes.NO_OBJECTS}")
    return notes.explained(draft, notes.uncertainties(draft, candidate.parameters, errors), heading)


def _check_enough(groups: Sequence[Sequence[Scan]], detections: int, scans: int) -> None:
    sizes = [sum(int(np.isfinite(scan.values[:, 0]).sum()) for scan in group) for group in groups]
    if sum(sizes) < detections or np.count_nonzero(sizes) < scans:
        raise InputError(
            f"there is too little data to learn a model from: {sum(sizes)} detections in "
            f"{np.count_nonzero(sizes)} scans, where {detections} in {scans} are the least; "
            "give more data, or a complete model"
        )


def _iterate(draft: Draft, excerpt: Excerpt, seed: int) -> tuple[Candidate, Linked, Array]:
    """The mean of the last rounds, the last links, and the standard errors."""
    looks, count = excerpt.looks, sum(len(look.rows) for look in excerpt.looks)
    rounds = int(np.clip(150_000 / (count + 25 * len(looks)), LEAST_ROUNDS, MOST_ROUNDS))
    reviews, settled = (1, rounds // 3, 2 * rounds // 3 - 1), 2 * rounds // 3 + 1
    candidate = Candidate.at(Parameters(draft, excerpt.floors))
    linked = None
    trail = []
    work = plan_work(count, len(looks), effort=0.3)._replace(draws=0)
    for number in with_progress(range(rounds), "Fitting", rounds):
        model = candidate.draft().model
        drawn = draw_links(
            model, excerpt, linked, work._replace(seeds=number < settled), stream(seed, number)
        )
        candidate = climb(candidate, looks, drawn, steps=2 if number < 3 else 1)
        if number in reviews:
            draft = candidate.draft()
            revised = _review(draft, excerpt, drawn, is_early=number == reviews[0])
            if revising.can_gain_sites(draft):  # the sites may be other ones now
                drawn = drawn._replace(links=drawn.links.between_detections())
            if revised.model != draft.model:
                candidate = Candidate.at(Parameters(revised, excerpt.floors))
        linked = drawn
        trail += [candidate.offsets] if number >= settled else []
    assert linked is not None and candidate.information is not None
    # Doubt about the links shows as the wandering of the estimate from round to round.
    variances = np.diag(np.linalg.inv(candidate.information)) + 2 * np.var(trail, axis=0)
    return candidate._replace(offsets=on_grid(np.mean(trail, axis=0))), linked, np.sqrt(variances)


def _review(draft: Draft, excerpt: Excerpt, linked: Linked, is_early: bool) -> Draft:
    """Reconsider the model's form: its motion, regions and misses and, later, special places."""
    seen = sightings(draft.model, excerpt, linked.links)
    draft = revising.with_updated_sensors(best_form(draft, excerpt, linked, is_early), seen)
    if is_early:
        return draft
    draft = revising.with_clutter_sources(draft, seen)
    if excerpt.share == 1 and revising.can_gain_sites(draft):
        return revising.with_birth_sites(draft, arrivals(draft.model, excerpt, linked.links))
    return draft


def _height(draft: Draft, excerpt: Excerpt, linked: Linked) -> float:
    terms, remainder = log_terms(draft.model, excerpt.looks, linked)
    return float(terms.sum() + remainder)
