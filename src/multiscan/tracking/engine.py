"""The moving window: scans go in one at a time, and rows come out as they become final."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.model import Model
from multiscan.model.toml import settings_of, validate
from multiscan.samplers import METHODS
from multiscan.samplers.blocked.round import head_start
from multiscan.samplers.blocked.sampler import BlockedSampler
from multiscan.samplers.echoes import with_echoes
from multiscan.samplers.glmb.history import Hypothesis
from multiscan.samplers.glmb.smoother import GibbsSmoother
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import Rows
from multiscan.samplers.returns import leaders_of, with_returns_merged
from multiscan.samplers.saving import for_another_model
from multiscan.scans import Look, Looks, Scan, Stamp
from multiscan.tracking import checkpoint
from multiscan.tracking.check import problems
from multiscan.tracking.describing import Describer
from multiscan.tracking.left_out import LeftOut
from multiscan.tracking.methods import omissions, usable_model
from multiscan.tracking.names import UNKNOWN
from multiscan.tracking.numbering import CONFIRMATIONS, Numbering
from multiscan.tracking.options import Options
from multiscan.tracking.sleepers import Sleepers
from multiscan.tracking.tables import Tables, TrackRows
from multiscan.tracking.tabulate import current_tables, final_tables
from multiscan.tracking.tally import Tally
from multiscan.tracking.timeline import Timeline
from multiscan.tracking.weather import Weather

INTERRUPTED = "an update was interrupted; start again, or load a checkpoint"


class Step(NamedTuple):
    current: Tables
    final: Tables
    changes: Mapping[int, int] = {}  # of current numbers, from old to new


class Outcome(NamedTuple):
    tables: Tables
    warnings: Sequence[str] = ()
    hypotheses: list[Hypothesis] | None = None


class Engine:
    def __init__(self, model: Model, options: Options) -> None:
        settings, physics = options.checked(), Physics(usable_model(model, options.method))
        self.model, self.timeline, self.tally = model, Timeline(model), Tally()
        window, effort, seed, _, keep, chains, sweeps, lists = settings
        method, current = options.method, bool(options.current)
        self.options = Options(
            method,
            window or "all",
            effort,
            seed,
            None,
            current,
            keep,
            chains,
            sweeps,
            lists,
            bool(options.renumber),
        )
        """Those that decide the result, as plain values."""
        self.left_out = LeftOut()
        self.next_row = 0
        """The number of the next detection, for callers whose rows have none of their own."""
        self.is_holding = False
        """Whether to make no rows final for now."""
        self._lag = window and math.ceil(window * physics.space.looks_per_period)
        self._lag = 1 if method == "filter" else self._lag
        self._space, self._sampler = physics.space, METHODS[options.method](physics, settings)
        # A row is not written while its object is probably dead, so one that returns has a gap.
        can_hide = model.hiding or model.sensor[0].occlusion_probability
        can_return = model.batch or model.max_gap or can_hide
        self._numbering = Numbering(
            self._lag and 3 * self._lag,
            physics.max_gap if can_return else 0,
            options.renumber,
        )
        self._weather, self._describer = Weather(model), Describer(model)
        self._sleepers = Sleepers()
        self._delivered = 0  # open times that the sampler has
        self._latest: Tables | None = None  # the current rows, still in the state's terms
        self._threads = options.threads
        self._refusal: str | None = None  # why it can take no more

    def take(self, scans: Sequence[Scan]) -> Step:
        """Take all the scans of one time."""
        self.put(scans)
        return self.step()

    def put(self, scans: Sequence[Scan]) -> bool:
        """The first half of `take`, which raises or returns whether they came in time."""
        self._check_usable()
        timeline = self.timeline
        changed = timeline.insert(scans)
        for scan in scans:
            if changed is None:
                self.left_out.add(scan.rows, None)
            else:
                stamp = None if self.model.batch else scan.stamp
                self.left_out.add(scan.rows[~timeline.is_whole(scan)], stamp)
        self._describer.note(scans)
        if changed is not None and changed < self._delivered:
            self._refusal = INTERRUPTED
            self._take_back(changed)
            self._refusal = None
        return changed is not None

    def step(self) -> Step:
        """The second half."""
        self._check_usable()
        self._refusal, final = INTERRUPTED, []
        while self._excess() > 0:
            final.append(self._commit_stride())
        current, changes = self._describer.nothing, {}
        # A commit discards the sampler's live state. This order rebuilds it in the next update.
        if self.options.current and self.timeline.open:
            self._deliver(len(self.timeline.open))
            looks = self._latest_looks()
            is_start = self.timeline.last_final is None and len(self.timeline.open) < CONFIRMATIONS
            self._latest = current_tables(
                self._space, self._numbering, looks[0], self._sampler.current(), is_start
            )
            current = self._describer.current(self._latest, looks)
            changes = self._numbering.steady.changes
        if self._excess() == 0:
            final.append(self._commit_stride())
        elif self._has_begun():
            self._work_ahead()
        if final:  # and no sooner, as rows that were held back can be many strides
            self._numbering.forget()
        self._refusal = None
        return Step(current, Tables.joined(final) if final else self._describer.nothing, changes)

    def _excess(self) -> int:
        """Of the open times over a full window."""
        if self.is_holding or not self._lag:
            return -1
        return len(self.timeline.open) - 2 * self._lag

    def _head_start(self) -> int:
        """By how many times the next round begins before it is due."""
        if self.is_holding or not self._lag or not isinstance(self._sampler, BlockedSampler):
            return 0
        return head_start(_looks_in(self.timeline.open[: self._lag]), self._lag)

    def _has_begun(self) -> bool:
        return self._excess() + self._head_start() >= 0

    def _work_ahead(self) -> None:
        assert self._lag and isinstance(self._sampler, BlockedSampler)
        early, groups = self._head_start(), self.timeline.open
        self._deliver(2 * self._lag - early)
        count, seen = (len(_looks_in(groups[: own - early])) for own in (self._lag, 2 * self._lag))
        self._sampler.work_ahead(count, seen, 1 + self._excess() / (early + 1))

    def _commit_stride(self) -> Tables:
        assert self._lag
        early = self._head_start()
        self._deliver(2 * self._lag - early)
        self._take_back(2 * self._lag - early)
        return self._commit(self._lag - early)

    def _latest_looks(self) -> list[Look]:
        return with_returns_merged(self.model, self.timeline.open[-1])

    @property
    def is_busy(self) -> bool:
        """Whether the next step is likely to commit, or to catch up after a commit."""
        return not self.is_holding and self._excess() in (0, 1 - (self._lag or 2))

    def ids_of(self, rows: Array) -> Array:
        """The current numbers of these open detections, or -1."""
        numbers = self._numbering.steady.shown.look_up(leaders_of(rows, self._latest_looks()))
        return np.where(numbers == UNKNOWN, -1, numbers)

    def predict(self, stamp: Stamp) -> Tables:
        self._check_usable()
        if self._latest is None or not self.timeline.open:
            return self._describer.nothing
        return self._describer.predicted(self._latest, self._latest_looks(), stamp)

    def remodelled(self, model: Model) -> "Engine":
        """One that goes on from here under a model with the same timing, columns and state."""
        header, sections = self.state()
        sections["sampler"] = for_another_model(sections["sampler"], self.model, model)
        engine = Engine(model, self.options._replace(threads=self._threads))
        engine.restore(header | {"weather": None}, sections)
        return engine

    def inherit_numbers(self, other: "Engine") -> None:
        """From one that has had the same detections, and has made none of them final."""
        self._numbering.inherit(other._numbering)  # noqa: SLF001 - this class
        self.next_row = other.next_row

    def finish(self) -> Outcome:
        self._check_usable()
        self._refusal = "this tracker has finished; make a new one"
        earlier = [self._commit_stride()] if self._head_start() and self._has_begun() else []
        count = len(self.timeline.open)
        self._deliver(count)
        hypotheses = None
        if self.options.hypotheses and isinstance(self._sampler, GibbsSmoother):
            hypotheses = self._sampler.hypotheses()
        last = self._commit(count) if count else self.left_out.joined_to(self._describer.nothing)
        tables, found = Tables.joined([*earlier, last]), []
        if skipped := self.timeline.skipped_rows:
            found.append(f"Rows skipped for a missing or NaN coordinate: {skipped:,}.")
        if late := self.timeline.late_scans:
            found.append(f"Scans left out for coming after their time was final: {late:,}.")
        found += omissions(self.model, self.options.method) + self._sleepers.warnings()
        return Outcome(tables, found + problems(self.tally, self.model), hypotheses)

    def _check_usable(self) -> None:
        if self._refusal:
            raise InputError(self._refusal)

    def _deliver(self, count: int) -> None:
        groups = self.timeline.open[self._delivered : count]
        self._sampler.add(self._prepared(self._delivered, count))
        self._delivered += len(groups)

    def _take_back(self, count: int) -> None:
        """Leave the sampler with at most so many open times."""
        if count < self._delivered:
            self._sampler.rewind(len(_looks_in(self.timeline.open[:count])))
            self._delivered = count

    def _prepared(self, start: int, end: int) -> list[Look]:
        """The looks of these open times, as the sampler takes them."""
        timeline, model = self.timeline, self.model
        looks = self._weather.stamped(_looks_in(timeline.open[start:end]))
        looks = with_returns_merged(model, looks)
        if not timeline.keeps_past:
            return looks
        earlier = with_returns_merged(model, timeline.past + _looks_in(timeline.open[:start]))
        return with_echoes(model, earlier, looks)

    def _commit(self, count: int) -> Tables:
        groups = self.timeline.close(count)
        looks = with_returns_merged(self.model, self._weather.stamped(_looks_in(groups)))
        merged = iter(looks)
        groups = [list(islice(merged, len(group))) for group in groups]
        estimate = self._sampler.commit(len(looks))
        self._delivered -= count
        tables = final_tables(self._space, self._numbering, groups, estimate)
        if self._weather.learn(looks, estimate) and self._delivered:  # which keep their links
            self._sampler.restore(self._sampler.state(), self._prepared(0, self._delivered))
        self.tally.add(self.model, looks, estimate)
        rows = estimate.rows
        scans = np.repeat(np.arange(count), [len(group) for group in groups])[rows.look]
        self.tally.add_breaks(self._space, rows, scans, estimate.daughters)
        self.tally.add_sharing(self._space, rows, looks)
        if self.model.rhythm and self.model.max_gap is None:
            self._watch_silences(looks, rows)
        self.tally.scans += count
        self.tally.tracks = self._numbering.final_tracks
        tables = self._describer.final(tables, looks, estimate, self._numbering.alive())
        return self.left_out.joined_to(tables)

    def _watch_silences(self, looks: list[Look], rows: Rows) -> None:
        space, seen = self._space, np.flatnonzero(rows.detection >= 0)
        seen = seen[np.argsort(rows.look[seen], kind="stable")]
        times = Looks(looks).times[rows.look[seen]] / space.layout.period
        points = np.column_stack([times, rows.mean[seen, : space.chart.spatial_axes]])
        self._sleepers.meet(rows.key[seen], points, np.exp(space.instruments[0].log_coverage()))

    def save(self, path: str | os.PathLike[str], job: checkpoint.Header) -> None:
        """`job` is whatever else the caller needs in order to resume."""
        header, sections = self.state()
        checkpoint.write(path, header | {"job": job}, sections)

    def state(self) -> tuple[checkpoint.Header, checkpoint.Sections]:
        self._check_usable()
        if self.options.hypotheses:
            raise InputError("a run that lists its hypotheses cannot be checkpointed")
        timeline, looks = self.timeline.state()
        header = {
            "model": settings_of(self.model),
            "options": self.options._asdict(),
            "timeline": timeline,
            "tally": dataclasses.asdict(self.tally),
            "sleepers": dataclasses.asdict(self._sleepers),
            "delivered": self._delivered,
            "is_holding": self.is_holding,
            "next_row": self.next_row,
            "left_out": self.left_out.state(),
            "weather": self._weather.state(),
            **self._describer.state(),
        }
        sections = {
            "looks": looks,
            "sampler": self._sampler.state(),
            "numbering": self._numbering.state(),
        }
        if self._latest is not None:
            sections["latest"] = self._latest.tracks._asdict()
        return header, sections

    @staticmethod
    def restored(
        header: checkpoint.Header, sections: checkpoint.Sections, threads: int | None
    ) -> "Engine":
        options = Options(**header["options"])._replace(threads=threads)
        engine = Engine(validate(header["model"], "the checkpoint"), options)
        engine.restore(header, sections)
        return engine

    def restore(self, header: checkpoint.Header, sections: checkpoint.Sections) -> None:
        self.timeline.restore(header["timeline"], sections["looks"])
        self.left_out = LeftOut(header.get("left_out"))
        self._weather = Weather(self.model, header.get("weather"))
        self._sleepers = Sleepers(**header.get("sleepers", {}))
        self._numbering.restore(sections["numbering"])
        self.tally, self.next_row = Tally(**header["tally"]), header["next_row"]
        self._delivered, self._describer = header["delivered"], Describer(self.model, header)
        self._sampler.restore(sections["sampler"], self._prepared(0, self._delivered))
        self.is_holding = header.get("is_holding", False)
        if "latest" in sections and self.timeline.open:
            self._latest = Tables.empty(self._space.names)._replace(
                stamps=[self.timeline.open[-1][0].stamp], tracks=TrackRows(**sections["latest"])
            )


def _looks_in(groups: Sequence[Sequence[Look]]) -> list[Look]:
    return [look for group in groups for look in group]
