"""The moving window: scans go in one at a time, and rows come out as they become final."""

import dataclasses
import math
import os
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from multiscan.errors import InputError
from multiscan.model.model import Model
from multiscan.model.toml import settings_of, validate
from multiscan.samplers import METHODS
from multiscan.samplers.echoes import with_echoes
from multiscan.samplers.glmb.history import Hypothesis
from multiscan.samplers.glmb.smoother import GibbsSmoother
from multiscan.samplers.physics import Physics
from multiscan.samplers.returns import with_returns_merged
from multiscan.scans import Look, Scan
from multiscan.tracking import checkpoint
from multiscan.tracking.check import Tally
from multiscan.tracking.describing import Describer
from multiscan.tracking.left_out import LeftOut
from multiscan.tracking.numbering import Numbering
from multiscan.tracking.options import Options
from multiscan.tracking.tables import Tables
from multiscan.tracking.tabulate import current_tables, final_tables
from multiscan.tracking.timeline import Timeline
from multiscan.tracking.weather import Weather


class Step(NamedTuple):
    current: Tables
    final: Tables


class Outcome(NamedTuple):
    tables: Tables
    warnings: Sequence[str] = ()
    hypotheses: list[Hypothesis] | None = None


class Engine:
    def __init__(self, model: Model, options: Options) -> None:
        settings, physics = options.checked(), Physics(model)
        self.model, self.timeline, self.tally = model, Timeline(model), Tally()
        window, effort, seed, _, keep, chains, sweeps, lists = settings
        method, current = options.method, bool(options.current)
        self.options = Options(
            method, window or "all", effort, seed, None, current, keep, chains, sweeps, lists
        )
        """Those that decide the result, as plain values."""
        self.left_out = LeftOut()
        self.next_row = 0
        """The number of the next detection, for callers whose rows have none of their own."""
        _check_method(model, method)
        self._stride = window and math.ceil(window * physics.space.looks_per_period)
        self._stride = 1 if method == "filter" else self._stride
        self._space, self._sampler = physics.space, METHODS[options.method](physics, settings)
        # A row is not written while its object is probably dead, so one that returns has a gap.
        can_return = model.batch or model.max_gap or model.sensor[0].occlusion_probability
        self._numbering = Numbering(
            self._stride and 3 * self._stride, physics.max_gap if can_return else 0
        )
        self._weather, self._describer = Weather(model), Describer(model)
        self._delivered = 0  # open times that the sampler has
        self._refusal: str | None = None  # why it can take no more

    def take(self, scans: Sequence[Scan]) -> Step:
        """Take all the scans of one time."""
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
        self._refusal = "an update was interrupted; start again, or load a checkpoint"
        if changed is not None and changed < self._delivered:
            self._sampler.rewind(sum(map(len, timeline.open[:changed])))
            self._delivered = changed
        final = []
        while self._stride and len(timeline.open) >= 2 * self._stride:
            self._deliver(2 * self._stride)
            final.append(self._commit(self._stride))
        current = self._describer.nothing
        if self.options.current and timeline.open:
            self._deliver(len(timeline.open))
            looks = with_returns_merged(self.model, timeline.open[-1])
            current = current_tables(
                self._space, self._numbering, looks[0], self._sampler.current()
            )
            current = self._describer.current(current, looks)
        self._refusal = None
        return Step(current, Tables.joined(final) if final else self._describer.nothing)

    def finish(self) -> Outcome:
        self._check_usable()
        self._refusal = "this tracker has finished; make a new one"
        count = len(self.timeline.open)
        self._deliver(count)
        hypotheses = None
        if self.options.hypotheses and isinstance(self._sampler, GibbsSmoother):
            hypotheses = self._sampler.hypotheses()
        tables, found = (
            self._commit(count) if count else self.left_out.joined_to(self._describer.nothing),
            [],
        )
        if skipped := self.timeline.skipped_rows:
            found.append(f"Rows skipped for a missing or NaN coordinate: {skipped:,}.")
        if late := self.timeline.late_scans:
            found.append(f"Scans left out for coming after their time was final: {late:,}.")
        return Outcome(tables, found + self.tally.warnings(self.model), hypotheses)

    def _check_usable(self) -> None:
        if self._refusal:
            raise InputError(self._refusal)

    def _deliver(self, count: int) -> None:
        groups = self.timeline.open[self._delivered : count]
        self._sampler.add(self._prepared(self._delivered, count))
        self._delivered += len(groups)

    def _prepared(self, start: int, end: int) -> list[Look]:
        """The looks of these open times, as the sampler takes them."""
        timeline, model = self.timeline, self.model
        looks = with_returns_merged(model, self._weather.stamped(timeline.open[start:end], start))
        if not timeline.keeps_past:
            return looks
        earlier = with_returns_merged(model, timeline.past + _looks_in(timeline.open[:start]))
        return with_echoes(model, earlier, looks)

    def _commit(self, count: int) -> Tables:
        groups = self.timeline.close(count)
        looks = with_returns_merged(self.model, self._weather.stamped(groups, 0))
        merged = iter(looks)
        groups = [list(islice(merged, len(group))) for group in groups]
        estimate = self._sampler.commit(len(looks))
        self._delivered -= count
        tables = final_tables(self._space, self._numbering, groups, estimate)
        self._weather.learn(count, looks, estimate)
        self.tally.add(self.model, looks, estimate)
        rows = estimate.rows
        scans = np.repeat(np.arange(count), [len(group) for group in groups])[rows.look]
        self.tally.add_breaks(self._space, rows, scans, estimate.daughters)
        self.tally.scans += count
        self.tally.tracks = self._numbering.final_tracks
        tables = self._describer.final(tables, looks, estimate, self._numbering.alive())
        return self.left_out.joined_to(tables)

    def save(self, path: str | os.PathLike[str], job: checkpoint.Header) -> None:
        """`job` is whatever else the caller needs in order to resume."""
        self._check_usable()
        if self.options.hypotheses:
            raise InputError("a run that lists its hypotheses cannot be checkpointed")
        timeline, looks = self.timeline.state()
        header = {
            "model": settings_of(self.model),
            "options": self.options._asdict(),
            "timeline": timeline,
            "tally": dataclasses.asdict(self.tally),
            "delivered": self._delivered,
            "next_row": self.next_row,
            "left_out": self.left_out.state(),
            "weather": self._weather.state(),
            **self._describer.state(),
            "job": job,
        }
        sampler, numbering = self._sampler.state(), self._numbering.state()
        checkpoint.write(path, header, {"looks": looks, "sampler": sampler, "numbering": numbering})

    @staticmethod
    def load(
        path: str | os.PathLike[str], threads: int | None
    ) -> tuple["Engine", checkpoint.Header]:
        header, sections = checkpoint.read(path)
        try:
            options = Options(**header["options"])._replace(threads=threads)
            engine = Engine(validate(header["model"], str(path)), options)
            engine.restore(header, sections)
            return engine, header["job"]
        except (KeyError, TypeError, IndexError):
            raise checkpoint.damaged(path) from None

    def restore(self, header: checkpoint.Header, sections: checkpoint.Sections) -> None:
        self.timeline.restore(header["timeline"], sections["looks"])
        self.left_out = LeftOut(header.get("left_out"))
        self._weather = Weather(self.model, header.get("weather"))
        self._numbering.restore(sections["numbering"])
        self.tally, self.next_row = Tally(**header["tally"]), header["next_row"]
        self._delivered, self._describer = header["delivered"], Describer(self.model, header)
        self._sampler.restore(sections["sampler"], self._prepared(0, self._delivered))


def _check_method(model: Model, method: str) -> None:
    """The paper's methods know nothing of these parts."""
    if method == "blocked":
        return
    if model.batch:
        raise InputError(
            f"the method {method} needs scans, but each report has its own time; use the "
            "default method, or group the reports with --scan-period"
        )
    if model.common_motion or model.division:
        part = "divisions" if model.division else "the model's common_motion"
        raise InputError(f"the method {method} cannot use {part}; use the default method")


def _looks_in(groups: Sequence[Sequence[Look]]) -> list[Look]:
    return [look for group in groups for look in group]
