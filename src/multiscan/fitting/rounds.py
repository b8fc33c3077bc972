"""One round of a fit: draw links under the model, and improve the model for those links."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from multiscan.arrays import Array
from multiscan.fitting import summaries
from multiscan.fitting.berths import with_berths_kept
from multiscan.fitting.climb import climb
from multiscan.fitting.clutter import improve_echoes
from multiscan.fitting.common import with_common_motion
from multiscan.fitting.divisions import improve_division
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.ghosts import with_ghosts
from multiscan.fitting.hiding import with_long_gaps
from multiscan.fitting.intervals import intervals
from multiscan.fitting.leaps import with_leaps
from multiscan.fitting.likelihood import Linked, draw_links
from multiscan.fitting.offsets import improve_offsets
from multiscan.fitting.overlooked import overlooked
from multiscan.fitting.range_rates import with_range_rate_scales
from multiscan.fitting.rivals import Form, best_form
from multiscan.fitting.silences import with_silences_joined
from multiscan.fitting.slant import with_slant_ranges
from multiscan.fitting.spreads import improve_spreads
from multiscan.fitting.steps import Steps
from multiscan.fitting.surges import with_surges
from multiscan.fitting.twins import with_twins_joined
from multiscan.fitting.unshared import with_unshared_objects
from multiscan.fitting.unsure import with_unsure_objects
from multiscan.fitting.views import with_views
from multiscan.fitting.walkers import with_brief_walkers, with_walk_for_outliers
from multiscan.kernels.algebra.chance import stream
from multiscan.model import birthplaces, guessing, revising, sensor_changes
from multiscan.model.draft import Key
from multiscan.model.evidence import Pace, Sightings
from multiscan.model.model import Model
from multiscan.scans import Scan

SPREAD_STEPS = 2


class Progress(NamedTuple):
    """What one round hands to the next."""

    form: Form
    pace: Pace
    floors: dict[Key, Array]  # the least values that the data allow
    linked: Linked | None = None
    variances: Mapping[Key, float] = {}  # of each value's log or logit
    is_breaking: bool = False  # the last review had to mend tracks


class Agenda(NamedTuple):
    """What a round does besides improving the values."""

    draws: bool = True  # or else it keeps the links that it was given
    seeds: bool = True
    reviews: bool = False
    is_early: bool = False
    is_late: bool = False  # so that its values count towards the result
    seeks_overlooked: bool = False
    seeks_slant: bool = False
    seeks_long_gaps: bool = False
    common_motion_in: Sequence[Sequence[Scan]] = ()


def improve(
    progress: Progress, excerpt: Excerpt, agenda: Agenda, key: tuple[int, int]
) -> Steps[Progress]:
    form, pace, floors, linked, variances, is_breaking = progress
    excerpt = excerpt._replace(floors=floors)
    if linked is None or agenda.draws:
        model = form.draft.model
        under = as_seen_by(model, excerpt)
        yield
        linked = draw_links(model, under, linked, agenda.seeds, stream(*key))
        yield
        joined = _over_pauses(model, excerpt, linked, agenda.is_early) if agenda.reviews else None
        linked = joined or linked
        seen = summaries.sightings(model, excerpt, linked.links)
        to_the_top = agenda.is_late or bool(joined)
        draft, variances = yield from climb(form.draft, under, linked, to_the_top)
        if agenda.seeks_long_gaps:
            yield
            draft, linked = with_long_gaps(draft, under, linked, stream(*key, 1))
        if agenda.reviews:
            pace = summaries.pace(model, excerpt, linked.links, pace)
        yield
        draft = improve_echoes(draft, excerpt, seen, pace if agenda.reviews else None)
        yield
        draft = sensor_changes.with_evidence(draft, seen)
        # Beside a sensor that has none, slant ranges are linked too late for the first searches.
        if agenda.seeks_slant or (len(model.sensor) > 1 and not agenda.is_late):
            random = stream(*key, 10) if agenda.seeks_slant else None
            draft, linked = with_slant_ranges(draft, excerpt, linked, seen, random)
        draft = improve_division(improve_offsets(draft, excerpt, linked.links), excerpt, linked)
        if agenda.reviews or agenda.is_early:
            draft = with_surges(with_range_rate_scales(draft, excerpt, seen), excerpt, linked)
        if model.rhythm:
            draft = revising.with_rhythm(draft, intervals(model, excerpt, linked.links))
        if not agenda.is_early:  # the first links are too poor, and their junk would be a group
            draft = revising.with_visibility(draft, summaries.pauses(model, excerpt, linked.links))
            draft = with_ghosts(draft, excerpt, linked.links)
        form = form._replace(draft=draft)
        if agenda.reviews:
            if not agenda.is_early:
                form, linked = with_walk_for_outliers(form, excerpt, linked, stream(*key, 7))
            form, linked = with_views(form, excerpt, linked, seen, stream(*key, 2))
            form = _with_reported_motion(form, excerpt, linked, seen)
            excerpt = excerpt._replace(floors=floors | guessing.floors(form.draft, seen))
            linked, is_breaking = _mended(form.draft.model, excerpt, linked)
            is_breaking |= bool(joined)
            form = yield from _review(
                form, excerpt, linked, pace, agenda.is_early, is_breaking, key
            )
        if agenda.reviews and not agenda.is_early:
            form, linked = with_leaps(form, excerpt, linked, pace, stream(*key, 5))
    yield
    seeds = [(*key, step) for step in range(SPREAD_STEPS)]
    draft, linked, others = yield from improve_spreads(
        form.draft, form.guesses, excerpt.floors, excerpt.looks, linked, seeds
    )
    if agenda.common_motion_in:
        draft, linked = with_common_motion(draft, excerpt, linked, agenda.common_motion_in)
    form, floors = form._replace(draft=draft), excerpt.floors
    if agenda.seeks_overlooked and (
        found := overlooked(draft, excerpt, linked, pace, agenda.is_early, stream(*key, 4))
    ):
        form, floors = form.replaced(found.draft), floors | found.floors
    elif agenda.seeks_overlooked and not agenda.is_early:
        brief = with_brief_walkers(draft, excerpt, linked, pace, stream(*key, 6))
        form, linked = (form.replaced(brief[0]), brief[1]) if brief else (form, linked)
        form, linked = with_unsure_objects(form, excerpt, linked, stream(*key, 8))
        form, linked = with_unshared_objects(form, excerpt, linked, pace, stream(*key, 9))
    return Progress(form, pace, floors, linked, {**variances, **others}, is_breaking)


def _over_pauses(model: Model, excerpt: Excerpt, linked: Linked, is_early: bool) -> Linked | None:
    """With the links of objects that seldom report, or None if there are none to add."""
    berthed = with_berths_kept(model, excerpt, linked)
    return with_silences_joined(model, excerpt, berthed or linked, is_early) or berthed


def _with_reported_motion(
    form: Form, excerpt: Excerpt, linked: Linked, seen: list[Sightings]
) -> Form:
    if not any(sensor.reported_motion for sensor in form.draft.model.sensor):
        return form
    moves = summaries.velocities(form.draft.model, excerpt, linked.links)
    return form.replaced(sensor_changes.with_reported_motion(form.draft, seen, moves))


def _mended(model: Model, excerpt: Excerpt, linked: Linked) -> tuple[Linked, bool]:
    """With twins joined and breaks closed; and whether there were breaks."""
    linked = linked._replace(links=with_twins_joined(model, excerpt, linked.links))
    joined = summaries.mended(model, excerpt, linked)
    return joined or linked, joined is not None


def _review(
    form: Form,
    excerpt: Excerpt,
    linked: Linked,
    pace: Pace,
    is_early: bool,
    is_breaking: bool,
    key: tuple[int, int],
) -> Steps[Form]:
    """Reconsider the model's form: its motion, regions, misses and special places."""
    seen = summaries.sightings(form.draft.model, excerpt, linked.links)
    best = yield from best_form(form, excerpt, linked, pace, is_early, is_breaking)
    drops_tails = revising.has_long_tails(form.draft) and not revising.has_long_tails(best.draft)
    if not (drops_tails and _breaks_tracks(best, excerpt, linked, stream(*key, 3))):
        form = best
    is_rough = is_breaking or revising.has_long_tails(form.draft)
    draft = sensor_changes.with_updated_sensors(form.draft, seen, is_rough)
    if not is_early:
        draft = sensor_changes.with_clutter_sources(draft, seen)
    if excerpt.share == 1 and not is_breaking and birthplaces.can_gain_entrances(draft):
        draft = birthplaces.with_entrances(draft, summaries.arrivals(draft.model, excerpt, linked))
    return form.replaced(draft)


def _breaks_tracks(form: Form, excerpt: Excerpt, linked: Linked, random: Array) -> bool:
    """A form can explain most moves better, and yet cut tracks at the few sudden ones."""
    model = form.draft.model
    drawn = draw_links(model, as_seen_by(model, excerpt), linked, False, random)
    return summaries.mended(model, excerpt, drawn) is not None
