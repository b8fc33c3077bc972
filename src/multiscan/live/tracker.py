"""The public face of the engine, for programs that have one scan at a time."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from multiscan import pipeline
from multiscan.advice import advising_python, for_python
from multiscan.arrays import Array
from multiscan.blas import one_blas_thread
from multiscan.errors import InputError, TrackingWarning
from multiscan.fitting.extras import extras_among
from multiscan.fitting.sources import Columns
from multiscan.io.coordinates import position_columns
from multiscan.live.held import in_batches, raw_needs
from multiscan.live.learner import Learner, load
from multiscan.live.points import Layout, Points, Table, as_scan, is_numeric
from multiscan.model import guessing
from multiscan.model.draft import Draft
from multiscan.model.model import Model, needs_of
from multiscan.pipeline import Facts, ModelLike
from multiscan.scans import Scan, Stamp, sensor_numbers, to_stamp
from multiscan.tracking import checkpoint
from multiscan.tracking.engine import Engine, Outcome, Step
from multiscan.tracking.options import Method, Options
from multiscan.tracking.result import Result
from multiscan.tracking.tables import Tables
from multiscan.tracking.units import unit_problem

CHECKED_LOOKS = 60
"""A stream may never finish, so a given model's units are checked once so many looks are final."""


class _Tables(NamedTuple):
    current: Result
    """The objects at the latest scan. Later scans may revise them."""
    final: Result
    """The rows that have just become final, often none. Each row comes exactly once."""


class Update(_Tables):
    """It unpacks as `current, final`."""

    changes: Mapping[int, int] = {}
    """For each object whose number has just changed, the new one by the old. All apply at once."""
    _ids: Array | None = None

    @property
    def ids(self) -> Array:
        """The track number of each row that was given, or -1 if it is in no track now."""
        if self._ids is None:
            raise InputError("there are no ids, as the tracker was made with current=False")
        return self._ids


class Tracker:
    """Tracks a stream of scans at a constant cost per scan.

    Args:
        model: A `Model`, a model file, or a dict of its keys. What it leaves out is learned from
            the stream, and tracks come from the first scans.
        method: "blocked", "gibbs" (the paper's sampler) or "filter" (no smoothing).
        window: Associations are revised for at least this many scans, or for "all" of them.
            A row is final at most twice that many scans after its time.
        effort: Scales the sampling work.
        seed: The same seed gives the same result, whatever the number of threads.
        threads: By default, one for each core.
        current: Whether `update` estimates the latest scan. It is much faster without.
        keep, chains, sweeps: The paper's H, H-bar and T, for gibbs. The filter takes `keep`.
        hypotheses: Whether `finish` lists the ranked hypotheses, for gibbs.
        renumber: Whether a current number may change when later scans clearly disagree with it.
            If not, new objects wait a few detections for one, and final rows may use others.
        columns: The names of an array's columns, such as ["x1", "y1", "x2", "y2", "confidence"];
            or a table's name for any column that is not recognised, as {"x": "px"}.
        max_step, max_gap, divisions: As for `track`.
    """

    def __init__(
        self,
        model: ModelLike = None,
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
        renumber: bool = True,
        columns: Sequence[str] | Mapping[str, str] | None = None,
        max_step: float | None = None,
        max_gap: int | None = None,
        divisions: bool = False,
    ) -> None:
        options = method, window, effort, seed, threads, current, keep, chains, sweeps, hypotheses
        self._options, self._layout = Options(*options, renumber), Layout(columns)
        self._options.checked()
        known = pipeline.read_model(model, Facts(max_step, max_gap, divisions))
        self._core: Engine | Learner | Draft = (
            known if isinstance(known, Draft) else Engine(known, self._options)
        )
        """A draft until the first detections show what the sensor measures."""
        self._idle: list[tuple[Stamp, str | None]] = []  # the empty scans before those
        if isinstance(known, Draft) and method != "blocked":
            raise InputError(f"the method {method} needs a whole model, such as fit returns")

    @property
    def model(self) -> Model | None:
        """The one in use. If it is being learned, None until the first detections."""
        return None if isinstance(self._core, Draft) else _engine_of(self._core).model

    def update(self, time: object, points: Points, sensor: str | None = None) -> Update:
        """Take one scan. If it is refused, the tracker stays as it was.

        Args:
            time: A number or a date. A late scan is put in its place while that is not final.
            points: An array with a row for each detection, a table with named columns, or
                `supervision.Detections`. It may be empty. Detections are numbered from 0 in the
                order that they are given.
            sensor: Its name, if there are several.
        """
        stamp, core, names = to_stamp(time), self._core, self._layout.names
        try:
            table = self._table_of(points, sensor)
            if isinstance(core, Draft) and not any(map(len, table.values())):
                self._idle.append((stamp, sensor))
                return self._update(stamp, Step(_NO_ROWS, _NO_ROWS), np.zeros(0, np.int64))
            if isinstance(core, Draft):
                core = self._learner(core, table, sensor)
            late, final = _engine_of(core).timeline.late_scans, _engine_of(core).tally.looks
            scan, step = self._take(core, stamp, sensor, table)
        except InputError:
            self._layout.names = names
            raise
        self._core, self._idle, engine = core, [], _engine_of(core)
        if not late and engine.timeline.late_scans:
            message = f"The scan at time {time} came after its time was final, and was left out."
            warnings.warn(message, TrackingWarning, stacklevel=2)
        if isinstance(core, Engine) and final < CHECKED_LOOKS <= core.tally.looks:
            _warn_of_other_units(core)
        ids = engine.ids_of(scan.rows) if self._options.current else None
        return self._update(stamp, step, ids)

    def _table_of(self, points: Points, sensor: str | None) -> Table:
        core = self._core
        if isinstance(core, Engine):
            number = _number_of(core.model, sensor)
            region = core.model.sensor[number].region
            return self._layout.table_of(points, raw_needs(core.model)[number], region)
        given = core.given if isinstance(core, Learner) else core
        if guessing.needs_coordinates(given):
            return self._layout.table_of(points, None, None)
        model = guessing.with_placeholders(given, ()).model
        return self._layout.table_of(points, raw_needs(model)[_number_of(model, sensor)], None)

    @advising_python()
    def _learner(self, given: Draft, table: Table, sensor: str | None) -> Learner:
        present, named = list(table), self._layout.named
        is_unnamed = guessing.needs_coordinates(given)
        coordinates = position_columns(list({"time": None, **table}), named) if is_unnamed else ()
        extras = extras_among(present, named, lambda name: is_numeric(table[name]))
        names = [sensor] if sensor and not guessing.names_sensors(given) else []
        learner = Learner(
            given, Columns(coordinates, names, False, extras), self._options, self._options.current
        )
        for stamp, name in self._idle:
            self._take(learner, stamp, name, {})
        return learner

    @advising_python()
    @one_blas_thread()
    def _take(
        self, core: Engine | Learner, stamp: Stamp, sensor: str | None, table: Table
    ) -> tuple[Scan, Step]:
        engine = _engine_of(core)
        model = (
            core.blank_with(sensor).model
            if isinstance(core, Learner) and core.could_add(sensor)
            else engine.model
        )
        number = _number_of(model, sensor)
        scan = as_scan(stamp, number, table, raw_needs(model), self._layout.named, engine.next_row)
        if isinstance(core, Learner):
            step = core.take([scan], sensor if model is not engine.model else None)
        else:
            step = core.take(in_batches(model, [[scan]], engine.timeline.origin)[0])
        _engine_of(core).next_row += len(scan.rows)
        return scan, step

    def _update(self, stamp: Stamp, step: Step, ids: Array | None) -> Update:
        parts = (own._replace(stamp_like=stamp) for own in (step.current, step.final))
        update = Update(*(self._result(Outcome(own)) for own in parts))
        update.changes, update._ids = step.changes, ids  # noqa: SLF001 - this module's own class
        return update

    def _result(self, outcome: Outcome) -> Result:
        return Result(self.model or _any_model(), outcome)

    def predict(self, time: object) -> Result:
        """The objects of the last update, carried to any time. The tracker does not change."""
        stamp = to_stamp(time)
        if not self._options.current:
            raise InputError(
                "there is nothing to predict, as the tracker was made with current=False"
            )
        core = self._core
        return self._result(
            Outcome(_NO_ROWS if isinstance(core, Draft) else _engine_of(core).predict(stamp))
        )

    def finish(self) -> Result:
        """End the stream, and return the rows that were not yet final."""
        core = self._core
        with one_blas_thread():
            result = self._result(Outcome(_NO_ROWS) if isinstance(core, Draft) else core.finish())
        for message in result.warnings:
            warnings.warn(message, TrackingWarning, stacklevel=2)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. It keeps what has been learned."""
        job: checkpoint.Header = {"columns": self._layout.names, "named": self._layout.named}
        if not isinstance(self._core, Draft):
            self._core.save(path, job)
            return
        job["idle"] = [(checkpoint.encode_stamp(stamp), name) for stamp, name in self._idle]
        job |= {"given": self._core.settings, "options": self._options._asdict()}
        checkpoint.write(path, {"job": job}, {})

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> "Tracker":
        """Carry on from a checkpoint, with the same final rows as if there had been no break."""
        self, (core, job) = cls.__new__(cls), load(path, threads)
        self._core = core or Draft.given(job["given"])
        options = _engine_of(core).options if core else Options(**job["options"])
        self._options, self._layout = options._replace(threads=threads), Layout(job.get("named"))
        self._layout.names = tuple(job.get("columns", ()))
        self._idle = [(checkpoint.decode_stamp(stamp), name) for stamp, name in job.get("idle", ())]
        return self


_NO_ROWS = Tables.empty(("x", "y", "vx", "vy"))


@cache
def _any_model() -> Model:
    """For results from before the first detections."""
    return guessing.with_placeholders(Draft.given({}), ("x", "y")).model


def _warn_of_other_units(engine: Engine) -> None:
    if engine.tally.detections and (problem := unit_problem(engine.tally, engine.model)):
        warnings.warn(for_python(problem), TrackingWarning, stacklevel=3)


def _engine_of(core: Engine | Learner) -> Engine:
    return core.engine if isinstance(core, Learner) else core


def _number_of(model: Model, sensor: str | None) -> int:
    numbers = sensor_numbers(needs_of(model))
    if sensor not in numbers and (sensor is not None or len(model.sensor) > 1):
        raise InputError(
            f"sensor must be one of {list(numbers)}, not {sensor!r}; a model, even a partial one, "
            "can name each"
        )
    return 0 if sensor is None else numbers[sensor]
