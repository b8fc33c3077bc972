"""The moving window: scans go in one at a time, and rows come out as they become final."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from multiscan.errors import InputError, TrackingWarning
from multiscan.model.model import Model
from multiscan.model.toml import settings_of, validate
from multiscan.samplers import METHODS
from multiscan.samplers.glmb.smoother import GibbsSmoother
from multiscan.samplers.physics import Physics
from multiscan.scans import Scan, to_stamp
from multiscan.tracking import checkpoint
from multiscan.tracking.check import Tally
from multiscan.tracking.numbering import Numbering
from multiscan.tracking.options import checked_settings
from multiscan.tracking.points import as_values
from multiscan.tracking.result import Result, Tables
from multiscan.tracking.tabulate import current_tables, final_tables
from multiscan.tracking.timeline import Timeline

Method = Literal["blocked", "gibbs", "filter"]


class Update(NamedTuple):
    current: Result
    """The objects at the latest scan. Later scans may revise them."""
    final: Result
    """The rows that have just become final, often none. Each row comes exactly once."""


class Tracker:
    """Tracks a stream of scans at a constant cost per scan.

    Args:
        model: From `load_model` or `fit`, or built from the typed classes.
        method: "blocked", "gibbs" (the paper's sampler) or "filter" (no smoothing).
        window: Associations are revised for at least this many scans, or for "all" of them.
            A row is final at most twice that many scans after its time.
        effort: Scales the sampling work.
        seed: The same seed gives the same result, whatever the number of threads.
        threads: By default, one for each core.
        current: Whether `update` estimates the latest scan. It is much faster without.
        keep, chains, sweeps: The paper's H, H-bar and T, for gibbs. The filter takes `keep`.
        hypotheses: Whether `finish` lists the ranked hypotheses, for gibbs.
    """

    def __init__(
        self,
        model: Model,
        *,
        method: Method = "blocked",
        window: int | Literal["all"] = 20,
        effort: float = 1.0,
        seed: int = 0,
        threads: int | None = None,
        current: bool = True,
        keep: int | None = None,
        chains: int | None = None,
        sweeps: int | None = None,
        hypotheses: bool = False,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError("the model must be a Model, such as load_model(path) returns")
        settings = checked_settings(
            method, window, effort, seed, threads, keep, chains, sweeps, hypotheses
        )
        self.model = model
        self._options = {"method": method, "window": settings.window or "all", "current": current}
        for name in ("effort", "seed", "keep", "chains", "sweeps"):
            self._options[name] = getattr(settings, name)
        self._stride = 1 if method == "filter" else settings.window
        self._lists_hypotheses = hypotheses
        physics = Physics(model)
        self._space, self._sampler = physics.space, METHODS[method](physics, settings)
        self._timeline, self._tally = Timeline(model), Tally()
        self._numbering = Numbering(self._stride and 3 * self._stride)
        self._nothing = Tables.empty(len(self._space.names))
        self._delivered = 0  # open times that the sampler has
        self._next_row = 0
        self._refusal: str | None = None  # why it can take no more

    def update(self, time: Any, points: Any, sensor: str | None = None) -> Update:
        """Take one scan. If it is refused, the tracker stays as it was.

        Args:
            time: A number or a date. A late scan is put in its place while that is not final.
            points: An array with a row for each detection, or a table with the sensor's columns.
                It may be empty. Detections are numbered from 0 in the order that they are given.
            sensor: Its name, if the model has several.
        """
        names = [own.name for own in self.model.sensor]
        if sensor not in names and (sensor is not None or len(names) > 1):
            raise InputError(f"sensor must be one of {names}, not {sensor!r}")
        number = 0 if sensor is None else names.index(sensor)
        values, late = as_values(points, self.model.sensor[number]), self._timeline.late_scans
        rows = self._next_row + np.arange(len(values))
        update = self._update([Scan(to_stamp(time), number, values, rows)])
        self._next_row += len(values)
        if not late and self._timeline.late_scans:
            message = f"The scan at time {time} came after its time was final, and was left out."
            warnings.warn(message, TrackingWarning, stacklevel=2)
        return update

    def finish(self) -> Result:
        """End the stream, and return the rows that were not yet final."""
        result = self._finish()
        for message in result.warnings:
            warnings.warn(message, TrackingWarning, stacklevel=2)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically."""
        self._save(path, {})

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> "Tracker":
        """Carry on from a checkpoint, with the same final rows as if there had been no break."""
        return cls._load(path, threads)[0]

    def _update(self, scans: Sequence[Scan]) -> Update:
        """Take all the scans of one time."""
        self._check_usable()
        timeline = self._timeline
        changed = timeline.insert(scans)
        self._refusal = "an update was interrupted; start again, or load a checkpoint"
        if changed is not None and changed < self._delivered:
            self._sampler.rewind(sum(map(len, timeline.open[:changed])))
            self._delivered = changed
        final = []
        while self._stride and len(timeline.open) >= 2 * self._stride:
            self._deliver(2 * self._stride)
            final.append(self._commit(self._stride))
        current = self._nothing
        if self._options["current"] and timeline.open:
            self._deliver(len(timeline.open))
            rows, look = self._sampler.current(), timeline.open[-1][0]
            current = current_tables(self._space, self._numbering, look, rows)
        self._refusal = None
        return Update(
            self._result(current), self._result(Tables.joined(final) if final else self._nothing)
        )

    def _finish(self) -> Result:
        self._check_usable()
        self._refusal = "this tracker has finished; make a new one"
        count = len(self._timeline.open)
        self._deliver(count)
        hypotheses = None
        if self._lists_hypotheses and isinstance(self._sampler, GibbsSmoother):
            hypotheses = self._sampler.hypotheses()
        result = self._result(self._commit(count) if count else self._nothing)
        result.hypotheses = hypotheses
        if skipped := self._timeline.skipped_rows:
            result.warnings.append(f"Rows skipped for a missing or NaN coordinate: {skipped:,}.")
        if late := self._timeline.late_scans:
            result.warnings.append(
                f"Scans left out for coming after their time was final: {late:,}."
            )
        result.warnings += self._tally.warnings(self.model)
        return result

    def _check_usable(self) -> None:
        if self._refusal:
            raise InputError(self._refusal)

    def _deliver(self, count: int) -> None:
        groups = self._timeline.open[self._delivered : count]
        self._sampler.add([look for group in groups for look in group])
        self._delivered += len(groups)

    def _commit(self, count: int) -> Tables:
        groups = self._timeline.close(count)
        looks = [look for group in groups for look in group]
        estimate = self._sampler.commit(len(looks))
        self._delivered -= count
        tables = final_tables(self._space, self._numbering, groups, estimate)
        self._tally.add(self.model, self._space, looks, estimate)
        self._tally.scans += count
        self._tally.tracks = self._numbering.final_tracks
        return tables

    def _result(self, tables: Tables) -> Result:
        return Result(self.model, self._space.names, tables)

    def _save(self, path: str | os.PathLike[str], job: dict[str, Any]) -> None:
        """`job` is whatever else the caller needs in order to resume."""
        self._check_usable()
        if self._lists_hypotheses:
            raise InputError("a run that lists its hypotheses cannot be checkpointed")
        timeline, looks = self._timeline.state()
        header = {
            "model": settings_of(self.model),
            "options": self._options,
            "timeline": timeline,
            "tally": dataclasses.asdict(self._tally),
            "delivered": self._delivered,
            "next_row": self._next_row,
            "job": job,
        }
        sampler, numbering = self._sampler.state(), self._numbering.state()
        checkpoint.write(path, header, {"looks": looks, "sampler": sampler, "numbering": numbering})

    @classmethod
    def _load(cls, path: str | os.PathLike[str], threads: int | None) -> tuple["Tracker", Any]:
        header, sections = checkpoint.read(path)
        try:
            tracker = cls(
                validate(header["model"], str(path)), threads=threads, **header["options"]
            )
            tracker._timeline.restore(header["timeline"], sections["looks"])
            tracker._numbering.restore(sections["numbering"])
            tracker._tally, tracker._next_row = Tally(**header["tally"]), header["next_row"]
            holds_open_looks = tracker._sampler.restore(sections["sampler"])
            tracker._delivered = header["delivered"] if holds_open_looks else 0
            return tracker, header["job"]
        except (KeyError, TypeError, IndexError):
            raise checkpoint.damaged(path) from None
