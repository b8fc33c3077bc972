"""Track a stream while learning its model.

A stream is *young* until its timing is clear and its first rows are due. Until then, the model is
guessed afresh from time to time, and all the scans are tracked again. After the first few scans, it
improves by lessons on the recent ones, which the engine takes up without a break.
"""

import dataclasses
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby, islice

from multiscan.fitting.extras import announce
from multiscan.fitting.pulse import with_pulse
from multiscan.fitting.sources import Columns, columns_of, doubts_of
from multiscan.fitting.steps import Steps, finished
from multiscan.fitting.summaries import detections_in
from multiscan.io.source import Source
from multiscan.live import lessons, lookout
from multiscan.live.held import decode_groups, encode_groups, in_batches, in_time_order, raw_needs
from multiscan.live.lessons import FIRST_LESSONS, Knowledge
from multiscan.live.timetable import GUESSED_PERIODS, Timetable, has_grown
from multiscan.model import guessing, notes, revising
from multiscan.model.draft import Draft
from multiscan.model.model import Model
from multiscan.scans import Scan, elapsed, size_of
from multiscan.tracking import checkpoint
from multiscan.tracking.engine import Engine, Outcome, Step
from multiscan.tracking.left_out import LeftOut
from multiscan.tracking.options import Options
from multiscan.tracking.timeline import Timeline

MOST_STEPS = 4
"""Of a small lesson, in one update."""


class Learner:
    """Stands in for an `Engine`. Its scans have their rows' own times, even if it finds a batch.

    If it `is_paced`, lessons are spread over many updates, so that none is slow.
    """

    def __init__(self, given: Draft, columns: Columns, options: Options, is_paced: bool) -> None:
        self.given, self.columns, self._is_paced = given, columns, is_paced
        self._options, self._timetable = options, Timetable()
        self._held: list[list[Scan]] = []
        self._known: Knowledge | None = None
        self._lesson: Steps[Knowledge] | None = None
        self.engine = self._replayed(self.blank_with(None).model, [])

    def could_add(self, sensor: str | None) -> bool:
        """Whether this is a new name among sensors that are found as they report."""
        names = self.columns.sensors
        return bool(self.is_young and sensor and names and sensor not in names)

    def blank_with(self, sensor: str | None) -> Draft:
        """A model with placeholders, and with this new sensor if there is one."""
        columns = self.columns._replace(
            sensors=self.columns.sensors + [sensor or ""] * bool(sensor)
        )
        draft = guessing.with_placeholders(self.given, *columns)
        return draft.without("common_motion") if self._options.current else draft

    @property
    def is_young(self) -> bool:
        return self._timetable.is_young

    @property
    def model(self) -> Model:
        return self.engine.model

    @property
    def options(self) -> Options:
        return self.engine.options

    @property
    def left_out(self) -> LeftOut:
        return self.engine.left_out

    def take(self, scans: Sequence[Scan], new_sensor: str | None = None) -> Step:
        """Take the scans of one time, or those of one batch. If it raises, nothing has changed."""
        groups = [list(own) for _, own in groupby(scans, lambda scan: scan.stamp)]
        timetable = self._timetable
        if self._known and not new_sensor:
            self._admit_confidences(self._known, scans)
        is_check_due = timetable.is_young and timetable.times + len(groups) >= timetable.next_check
        is_check_due |= bool(new_sensor) or self._outlasts_its_timing(scans)
        is_taken = is_check_due and self._check(self.blank_with(new_sensor), [*self._held, *groups])
        if new_sensor:
            self.columns = self.columns._replace(sensors=[*self.columns.sensors, new_sensor])
        batches = [] if is_taken else self._as_taken(self.engine, groups)
        in_time = [self.engine.put(own) for own in batches]
        self._held += groups * all(in_time)
        timetable.times += len(groups)
        self.engine.is_holding = timetable.is_young
        if not is_check_due and not (self._is_paced and self.engine.is_busy):
            for sensor in list(timetable.unheard):
                self._welcome(sensor, scans)
            self._look_out()
            self._study()
        step = self.engine.step()
        if self._known and not revising.has_long_tails(self._known.form.draft):
            timetable.watch(self.engine.tally)
        return step

    def _outlasts_its_timing(self, scans: Sequence[Scan]) -> bool:
        """Whether these double a young stream's age, so that its batches may be far too short."""
        if not (self.is_young and self.model.batch and self._held):
            return False
        first, last = self._held[0][0].stamp, self._held[-1][0].stamp
        return elapsed(last, scans[-1].stamp) > elapsed(first, last)

    def _admit_confidences(self, known: Knowledge, scans: Sequence[Scan]) -> None:
        if wider := lessons.with_any_confidence(known, scans):
            Timeline(wider.model).insert(in_batches(wider.model, [list(scans)], None)[0])
            self.engine, self._known = self.engine.remodelled(wider.model), wider
            self._lesson, self._timetable.lesson_size = None, 0
            self._timetable.next_lesson = min(self._timetable.next_lesson, self._timetable.times)

    def finish(self) -> Outcome:
        doubts = []
        if self.is_young and self._known:
            self._check(self.blank_with(None), self._held, is_last=True)
            doubts = doubts_of(sum(map(size_of, self._held)), len(self._held))
        if self._known and self._options.current:  # otherwise its whole fit has said so
            logging.getLogger("multiscan").info(notes.summary(self.model))
        outcome = self.engine.finish()
        return outcome._replace(warnings=[*doubts, *outcome.warnings])

    def _check(self, blank: Draft, groups: list[list[Scan]], is_last: bool = False) -> bool:
        """Look at a young stream. Returns whether all these scans are now tracked afresh."""
        has_new_sensor = len(blank.model.sensor) > len(self.model.sensor)
        if not lessons.has_detections(blank.model, groups):
            if has_new_sensor:
                self.engine = self._replayed(blank.model, groups)
            return has_new_sensor
        blank = guessing.with_confidence_scales(blank, detections_in(blank.model, groups))
        Timeline(blank.model).insert(in_batches(blank.model, groups[-1:], None)[0])  # may refuse it
        groups = in_time_order(groups)
        tempo = lessons.tempo_of(blank, groups, is_last, self._options.current)
        is_grown = is_last or has_grown(len(groups), tempo, self._options)
        is_a_guess = self._known is None or tempo.periods <= GUESSED_PERIODS
        is_outdated = has_new_sensor or not tempo.suits(self.model)
        has_time_to_fit = is_last or (is_grown and not self._options.current)
        if is_afresh := is_a_guess or is_outdated or has_time_to_fit:
            blank = with_pulse(blank, tempo.pulse)
            known, model = self._first_knowledge(blank, groups, is_grown, is_last)
            self.engine, self._known, self._lesson = self._replayed(model, groups), known, None
            self._timetable.next_lesson = self._timetable.lesson_size = 0
            self._timetable.guesses_left = None
            self._timetable.unheard = [
                sensor
                for sensor in range(len(model.sensor))
                if not lookout.heard_from(sensor, model, groups).any()
            ]
        self._timetable.plan_after_check(len(groups), tempo, self._options, is_grown)
        return is_afresh

    def _first_knowledge(
        self, blank: Draft, groups: list[list[Scan]], is_grown: bool, is_last: bool
    ) -> tuple[Knowledge, Model]:
        """Where nobody waits for current rows, there is time for a whole fit."""
        groups, seed = in_batches(blank.model, groups, None), self._options.seed
        if is_grown and not self._options.current:
            known, model = lessons.fitted(blank, groups, seed, FIRST_LESSONS)
            logging.getLogger("multiscan").info(notes.summary(model))
            return known, model
        known = lessons.guessed(blank, groups)
        for _ in range(FIRST_LESSONS // 2 * (is_last and len(groups) > 1)):
            known = finished(lessons.lesson(known, groups, seed))
        return known, known.model

    def _replayed(self, model: Model, groups: list[list[Scan]]) -> Engine:
        engine = Engine(model, self._options)
        engine.is_holding = True
        for scans in in_batches(model, groups, None):
            engine.put(scans)
        if groups:
            engine.inherit_numbers(self.engine)
        return engine

    @staticmethod
    def _as_taken(engine: Engine, groups: list[list[Scan]]) -> list[list[Scan]]:
        return in_batches(engine.model, groups, engine.timeline.origin)

    def _welcome(self, sensor: int, scans: Sequence[Scan]) -> None:
        """Guess at a sensor that was silent at first, once it has shown enough."""
        timetable, known = self._timetable, self._known
        if not (known and lookout.heard_from(sensor, self.model, [scans]).any()):
            return
        counts = lookout.heard_from(sensor, self.model, self._held)
        if counts.sum() < lookout.LEAST_HEARD:
            return
        held = in_time_order(self._held[(counts > 0).argmax() :])
        groups = in_batches(known.form.draft.model, held, self.engine.timeline.origin)
        known = lookout.with_newcomer(sensor, self.blank_with(None), known, groups)
        self.engine, self._known, self._lesson = self.engine.remodelled(known.model), known, None
        timetable.unheard.remove(sensor)
        timetable.learn_anew(len(held), timetable.times + len(held))

    def _look_out(self) -> None:
        timetable, known = self._timetable, self._known
        if not known or timetable.guesses_left == 0 or timetable.times < timetable.next_lookout:
            return
        model, blank = known.form.draft.model, self.blank_with(None)
        groups = in_time_order(self._held[-lessons.recent(self._held, model.period or 1.0) :])
        recent = len(lookout.latest(groups, model))
        groups = in_batches(model, groups, self.engine.timeline.origin)
        if timetable.guesses_left is None and lookout.has_objects(blank, known, groups):
            timetable.trust_objects(recent)
            return
        if fresh := lookout.fresh_guess(blank, known, groups):
            self.engine, self._known = self.engine.remodelled(fresh.model), fresh
            self._lesson = None
        timetable.plan_after_search(recent, has_guessed=bool(fresh))

    def _study(self) -> None:
        timetable, known = self._timetable, self._known
        if known is None or (self._lesson is None and not timetable.is_lesson_due):
            return
        if self._lesson is None:
            size = lessons.recent(self._held, known.model.period or 1.0, timetable.is_strained)
            del self._held[: 0 if timetable.is_young else -size]
            timetable.begin_lesson(len(self._held), size, known.lessons)
            self._lesson = self._begin_lesson(known)
        detections = sum(map(size_of, self._held[: timetable.lesson_size]))
        steps = min(max(lessons.MOST_DETECTIONS // (detections + 1), 1), MOST_STEPS)
        try:
            for _ in range(steps) if self._is_paced else count():
                next(self._lesson)
                timetable.steps_done += 1
        except StopIteration as end:
            self._known, self._lesson, timetable.lesson_size = end.value, None, 0
            self.engine = self.engine.remodelled(end.value.model)

    def _begin_lesson(self, known: Knowledge) -> Steps[Knowledge]:
        model = known.form.draft.model
        groups = in_time_order(self._held[: self._timetable.lesson_size])
        groups = groups[-lessons.recent(groups, model.period or 1.0) :]
        groups = in_batches(model, groups, self.engine.timeline.origin)
        return lessons.lesson(known, groups, self._options.seed, self._timetable.is_urgent)

    def as_tracked(self, scans: Sequence[Scan]) -> list[Scan]:
        groups = self._as_taken(self.engine, [[scan] for scan in scans])
        return [scan for group in groups for scan in group]

    def by_batch(self, groups: Iterable[list[Scan]]) -> Iterator[list[Scan]]:
        """Joins the times of each batch, for a stream that needs no answer to each report."""
        waiting: list[Scan] = []
        for group in groups:
            if waiting and len(self._as_taken(self.engine, [waiting[:1], group])) > 1:
                yield waiting
                waiting = []
            waiting = waiting + group
            if not self.engine.model.batch:
                yield waiting
                waiting = []
        if waiting:
            yield waiting

    def save(self, path: str | os.PathLike[str], job: checkpoint.Header) -> None:
        """A lesson that is under way is saved as its start, and how many of its steps are done."""
        header, sections = self.engine.state()
        held, sections["held"] = encode_groups(self._held)
        header["learner"] = {
            "given": self.given.settings,
            "columns": self.columns,
            "is_paced": self._is_paced,
            "timetable": dataclasses.asdict(self._timetable),
            "known": self._known and self._known.state(),
            "held": held,
        }
        checkpoint.write(path, header | {"job": job}, sections)

    @staticmethod
    def around(
        engine: Engine, state: checkpoint.Header, sections: checkpoint.Sections, threads: int | None
    ) -> "Learner":
        """The one that was saved with this engine."""
        coordinates, sensors, is_grouped, extras = state["columns"]
        extras = guessing.Extras(*(tuple(own) if isinstance(own, list) else own for own in extras))  # type: ignore[arg-type]
        columns = Columns(tuple(coordinates), sensors, is_grouped, extras)
        options = engine.options._replace(threads=threads)
        self = Learner(Draft.given(state["given"]), columns, options, state["is_paced"])
        self.engine, self._timetable = engine, Timetable(**state["timetable"])
        self._held = decode_groups(state["held"], sections["held"], raw_needs(engine.model))
        self._known = state["known"] and Knowledge.restored(state["known"])
        if self._known and self._timetable.lesson_size:
            self._lesson = self._begin_lesson(self._known)
            list(islice(self._lesson, self._timetable.steps_done))
        return self


def learner_for(
    source: Source, given: Draft, options: Options
) -> tuple[Learner, Iterator[list[Scan]]]:
    """For a pipe, with its scans."""
    columns = columns_of(source, given)
    learner = Learner(given, columns, options, is_paced=False)
    present, named = source.first_rows().columns, source.options.columns
    announce(present, named, learner.model, None, columns.extras)
    return learner, source.scans(raw_needs(learner.model))


def load(
    path: str | os.PathLike[str], threads: int | None
) -> tuple[Engine | Learner | None, checkpoint.Header]:
    """What a checkpoint holds, and the `job` that was saved with it."""
    header, sections = checkpoint.read(path)
    try:
        engine = Engine.restored(header, sections, threads) if "model" in header else None
        if engine and "learner" in header:
            return Learner.around(engine, header["learner"], sections, threads), header["job"]
        return engine, header["job"]
    except (KeyError, TypeError, IndexError):
        raise checkpoint.damaged(path) from None
