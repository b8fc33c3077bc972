"""The public face of the engine, for programs that have one scan at a time."""

import os
import warnings
from typing import Literal, NamedTuple

from multiscan.errors import InputError, TrackingWarning
from multiscan.model.model import Model, needs_of
from multiscan.scans import to_stamp
from multiscan.tracking.engine import Engine, Outcome
from multiscan.tracking.options import Method, Options
from multiscan.tracking.points import Points, as_scan, in_its_batch
from multiscan.tracking.result import Result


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
        options = method, window, effort, seed, threads, current, keep, chains, sweeps, hypotheses
        self.model, self._engine = model, Engine(model, Options(*options))

    def update(self, time: object, points: Points, sensor: str | None = None) -> Update:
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
        engine, late = self._engine, self._engine.timeline.late_scans
        needs = needs_of(self.model)[number]
        scan = as_scan(to_stamp(time), number, points, needs, engine.next_row)
        scan = in_its_batch(scan, needs, engine.timeline.origin)
        step = engine.take([scan])
        engine.next_row += len(scan.rows)
        if not late and engine.timeline.late_scans:
            message = f"The scan at time {time} came after its time was final, and was left out."
            warnings.warn(message, TrackingWarning, stacklevel=2)
        return Update(*(Result(self.model, Outcome(tables)) for tables in step))

    def finish(self) -> Result:
        """End the stream, and return the rows that were not yet final."""
        result = Result(self.model, self._engine.finish())
        for message in result.warnings:
            warnings.warn(message, TrackingWarning, stacklevel=2)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically."""
        self._engine.save(path, {})

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> "Tracker":
        """Carry on from a checkpoint, with the same final rows as if there had been no break."""
        self = cls.__new__(cls)
        self._engine = Engine.load(path, threads)[0]
        self.model = self._engine.model
        return self
