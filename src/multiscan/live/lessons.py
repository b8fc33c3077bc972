"""What a stream's model learns, and from which scans. Each lesson is one round of a fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from multiscan.fitting import summaries
from multiscan.fitting.em import first_draft, fit_scans, with_likely_objects
from multiscan.fitting.excerpt import Sample, merged, take_excerpt
from multiscan.fitting.first_guess import first_guess, with_new_clutter
from multiscan.fitting.lapses import with_lapses, without_lapses
from multiscan.fitting.likelihood import NO_LINKS
from multiscan.fitting.pulse import find_pulse
from multiscan.fitting.rivals import Form
from multiscan.fitting.rounds import Agenda, Progress, improve
from multiscan.fitting.steps import Steps
from multiscan.fitting.timing import has_outages, timing
from multiscan.live.held import raw_needs
from multiscan.live.opening import opening_pulse
from multiscan.model import finishing, guessing, revising, sensor_changes, unknowns
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pace, Pulse
from multiscan.model.model import Model, needs_of, space_of, warps_of
from multiscan.model.sensors.base import SUREST
from multiscan.model.toml import settings_of
from multiscan.scans import Scan, elapsed, size_of
from multiscan.tracking.checkpoint import Header

Groups = Sequence[Sequence[Scan]]
"""The scans of each time."""
MOST_DETECTIONS = 2400
"""In a lesson. No step of one may take much longer than making rows final does."""
LEAST_PERIODS, URGENT_PERIODS, MOST_PERIODS = 12, 40, 300
FIRST_LESSONS, FIRST_REVIEWS = 12, (1, 5, 9)
"""The first come often, and only some reconsider the model's form. All later ones do: without that,
a model tightens from lesson to lesson until it breaks tracks at their turns."""
GIVE_A_SCALE = "confidence_scale", "neutral_confidence"
MOST_GROWTH = 2.0
"""Of the objects' moves, that a lesson can follow from its links."""


class Knowledge(NamedTuple):
    form: Form
    pace: Pace
    lessons: int
    is_fitted: bool = False  # a whole fit chose its motion; a guess has a ladder whatever the data

    @property
    def model(self) -> Model:
        finish = finishing.after_a_fit if self.is_fitted else finishing.following
        return finish(self.form.draft).model

    def state(self) -> Header:
        draft = self.form.draft
        return {
            "settings": settings_of(draft.model),
            "fixed": sorted(draft.fixed, key=str),
            "guesses": list(self.form.guesses.items()),
            "pace": self.pace,
            "lessons": self.lessons,
            "is_fitted": self.is_fitted,
        }

    @staticmethod
    def restored(state: Header) -> "Knowledge":
        """Its kind of motion is settled, as the columns of the tracks depend on it."""
        settings = Draft.given(state["settings"]).settings
        draft = Draft(settings, frozenset(map(tuple, state["fixed"])), "the model")
        guesses = {tuple(key): value for key, value in state["guesses"]}
        form = Form(draft, guesses, keeps_motion=True)
        is_fitted = state.get("is_fitted", False)
        return Knowledge(form, Pace(*state["pace"]), state["lessons"], is_fitted)


class Tempo(NamedTuple):
    """How the rows so far fall into scans."""

    pulse: Pulse | None
    is_sure: bool
    period: float
    periods: float  # that have passed

    def suits(self, model: Model) -> bool:
        """Whether a model's timing is near enough to this."""
        batch = self.pulse.batch if self.pulse else model.batch
        pairs = (self.period, model.period), (batch or 0.0, model.batch or 0.0)
        return all(math.isclose(own, theirs or 0.0, rel_tol=0.2) for own, theirs in pairs)


def has_detections(model: Model, groups: Groups) -> bool:
    """A row with no coordinates only says that there was a scan."""
    instruments = space_of(model).instruments
    return any(
        instruments[scan.sensor].is_whole(scan.values).any() for group in groups for scan in group
    )


def tempo_of(blank: Draft, groups: Groups, is_last: bool, is_shown: bool) -> Tempo:
    """If the tracks so far are shown, an unsure timing gets the best guess, and not just scans."""
    pulse, is_sure = None, True
    if guessing.can_have_own_times(blank):
        detections = summaries.detections_in(blank.model, groups)
        model = guessing.with_regions(blank, detections, False).model
        pulse, is_sure = find_pulse(model, groups)
        if not (is_sure or is_last):
            pulse = opening_pulse(model, groups) if is_shown else None
    period = pulse.period if pulse else blank.model.period or timing(groups).period
    spanned = elapsed(groups[0][0].stamp, groups[-1][0].stamp) / period + 1
    return Tempo(pulse, is_sure, period, spanned if pulse or blank.model.batch else len(groups))


def settled(draft: Draft, guesses: dict, pace: Pace, lessons: int, is_fitted: bool) -> Knowledge:
    """As a checkpoint would give it back, so that a break changes nothing."""
    form = Form(revising.on_a_fixed_map(draft), guesses)
    return Knowledge.restored(Knowledge(form, pace, lessons, is_fitted).state())


def guessed(blank: Draft, groups: Groups) -> Knowledge:
    """In a moment, from as little as one scan."""
    draft, pace, *_ = first_draft(blank, Sample(groups, [groups], False))
    return unschooled(revising.ready_for_anything(draft, pace), pace)


def unschooled(draft: Draft, pace: Pace) -> Knowledge:
    return settled(draft, revising.first_guesses(draft, None, {}), pace, 0, is_fitted=False)


def fitted(blank: Draft, groups: Groups, seed: int, lessons: int) -> tuple[Knowledge, Model]:
    """By a whole fit, which counts as so many lessons."""
    for number, sensor in enumerate(blank.model.sensor):
        if sensor.reported_motion:  # the scans have its columns, even if it proves useless
            blank = blank.without("sensor", number, "reported_motion", "columns")
    model, (form, pace, *_) = fit_scans(blank, Sample(groups, [groups], False), seed)
    return settled(form.draft, form.guesses, pace, lessons, is_fitted=True), model


def with_any_confidence(known: Knowledge, scans: Sequence[Scan]) -> Knowledge | None:
    """If these have confidences beyond the scale that the earlier ones suggested."""
    draft = known.form.draft
    for scan in scans:
        sensor, place = draft.model.sensor[scan.sensor], ("sensor", scan.sensor)
        is_given = any(draft.gives(*place, key) for key in GIVE_A_SCALE)
        if sensor.confidence_column and sensor.confidence_scale in SUREST and not is_given:
            column = raw_needs(draft.model)[scan.sensor].inputs.index(sensor.confidence_column)
            values = scan.values[:, column]
            if ((values < 0) | (values > SUREST[sensor.confidence_scale])).any():
                draft = draft.changed(place, {"confidence_scale": "linear"})
    if draft is known.form.draft:
        return None
    return known._replace(form=known.form._replace(draft=draft))


def recent(groups: Groups, period: float, is_urgent: bool = False) -> int:
    """How many of the last times a lesson is about. An urgent one is about a recent change."""
    detections, most = 0, URGENT_PERIODS if is_urgent else MOST_PERIODS
    for count, group in enumerate(reversed(groups)):
        detections += size_of(group)
        periods = elapsed(group[0].stamp, groups[-1][0].stamp) / period
        is_enough = min(periods, count) > LEAST_PERIODS
        if is_enough and (detections > MOST_DETECTIONS or min(periods, count) > most):
            return count
    return len(groups)


def lesson(
    known: Knowledge, groups: Groups, seed: int, is_urgent: bool = False
) -> Steps[Knowledge]:
    form, pace, number, is_fitted = known
    draft = unknowns.with_position_codes(without_lapses(form.draft), groups)
    detections = summaries.detections_in(draft.model, groups)
    if not sum(map(len, detections)):
        return known
    draft = _with_outages(sensor_changes.with_regions_grown(draft, detections), groups)
    excerpt = merged(draft.model, take_excerpt(draft.model, [groups], False))
    unlinked = summaries.sightings(draft.model, excerpt, NO_LINKS)
    draft = guessing.with_filled_shares(draft, unlinked)
    floors = guessing.floors(draft, unlinked)
    yield
    if is_urgent:  # links that are drawn under a model that is far too tight would only confirm it
        seen = first_guess(draft, with_likely_objects(draft, unlinked)[1])[1]
        if (growth := seen.surprise / pace.surprise) > MOST_GROWTH:
            draft, pace = revising.with_motion_scaled(draft, growth), seen
    reviews = number in FIRST_REVIEWS or number >= FIRST_LESSONS
    if reviews:  # clutter that has been taken for objects leaves nothing unlinked to map it from
        draft = sensor_changes.with_clutter_sources(draft, unlinked)
        yield
        draft = with_new_clutter(draft, with_likely_objects(draft, unlinked)[1])
        yield
    agenda = Agenda(reviews=reviews or is_urgent, is_early=number <= FIRST_REVIEWS[0])
    if len(draft.model.sensor) > 1:  # one alone has them from the start
        agenda = agenda._replace(seeks_long_gaps=reviews and not agenda.is_early)
    progress = Progress(form._replace(draft=draft), pace, floors)
    form, pace, _, linked, *_ = yield from improve(progress, excerpt, agenda, (seed, number))
    yield
    if linked and not agenda.is_early:
        form = form._replace(draft=with_lapses(form.draft, excerpt, linked.links))
    if shape_of(form.draft.model) != shape_of(draft.model):
        form = known.form
    return settled(form.draft, form.guesses, pace, number + 1, is_fitted)


def _with_outages(draft: Draft, groups: Groups) -> Draft:
    """A sensor that has slowed down would otherwise seem to miss nearly everything."""
    model = draft.model
    if model.fill_gaps and model.period and not model.batch and has_outages(groups, model.period):
        return draft.changed((), {"fill_gaps": False})
    return draft


def shape_of(model: Model) -> tuple:
    """What cannot change under an engine."""
    space, warps = space_of(model), warps_of(model)
    columns = [needs._replace(scales_range_rate=False) for needs in needs_of(model)]
    return columns, space.names, space.separable, warps and len(warps.stds)
