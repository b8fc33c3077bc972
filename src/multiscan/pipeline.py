"""The one way from detections to tracks: a source, a model, the engine, and sinks for its rows.

Python, the command, the cluster and the adapters differ only in their sources and sinks.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import NamedTuple, Protocol

from multiscan.errors import InputError
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.io.tables import TableOrPath
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.model import Model, filled_step, needs_of, with_delays
from multiscan.model.toml import read_settings, settings_of, validate
from multiscan.scans import Scan
from multiscan.tracking.engine import Outcome, Step
from multiscan.tracking.left_out import LeftOut
from multiscan.tracking.tables import Tables

ModelLike = Model | Mapping[str, object] | str | os.PathLike[str] | None
Sink = Callable[[Sequence[Scan], Step], None]
"""Takes the scans of one time, and the rows that they gave."""


class Machine(Protocol):
    """An engine, or what stands in for one while it learns the model."""

    @property
    def left_out(self) -> LeftOut: ...

    def take(self, scans: Sequence[Scan]) -> Step: ...

    def finish(self) -> Outcome: ...


class Facts(NamedTuple):
    """Keys of a model that the user can give as options, which then replace the model's."""

    max_step: float | None = None
    max_gap: int | None = None
    divisions: bool = False

    def added_to(self, settings: Mapping[str, object]) -> Settings:
        bounds = {key: value for key, value in zip(self._fields, self[:2]) if value is not None}
        return {**({"division": {}} if self.divisions else {}), **settings, **bounds}


NO_FACTS = Facts()


def read_model(model: ModelLike, facts: Facts = NO_FACTS) -> Model | Draft:
    """The model if it is complete, and otherwise what is known of it."""
    if isinstance(model, Model):
        if facts == NO_FACTS:
            return model
        model = settings_of(model)
    known = read_partial(model, facts)
    try:
        return validate(known.settings)
    except InputError:
        return known  # if it is wrong as well as partial, fitting says why


def read_partial(model: ModelLike, facts: Facts = NO_FACTS) -> Draft:
    if isinstance(model, str | os.PathLike):
        return Draft.given(facts.added_to(read_settings(model)), str(model))
    if not isinstance(model, Mapping | None):
        raise InputError("a partial model must be a dict of a model file's keys, or such a file")
    return Draft.given(facts.added_to(model or {}))


def open_source(detections: TableOrPath, reading: ReadOptions, known: Model | Draft) -> Source:
    """An array's columns are the time and then the first sensor's, if the model is complete."""
    if isinstance(known, Draft):
        return Source(detections, reading)
    needs = needs_of(known)[0]
    supplied = needs.delay_column if reading.scan_period or needs.batch else None
    return Source(detections, reading, ["time", *(n for n in needs.inputs if n != supplied)])


def model_for(source: Source, known: Model | Draft, seed: int, method: str = "blocked") -> Model:
    model = _completed(source, known, seed, method)
    source.note_unheeded_ignores(needs_of(model))
    return model


def _completed(source: Source, known: Model | Draft, seed: int, method: str) -> Model:
    if isinstance(known, Model):
        return known if source.options.scan_period is None else with_delays(known)
    from multiscan.fitting.sources import fit_source  # which is slow to import

    if method != "blocked":
        known = known.without("common_motion").without("visibility").without("hiding")
    return fit_source(source, known, seed)


def scans_of(source: Source, model: Model) -> Iterator[list[Scan]]:
    return source.scans(needs_of(model), filled_step(model))


def run(
    engine: Machine,
    groups: Iterable[Sequence[Scan]],
    sinks: Sequence[Sink],
    source: Source | None = None,
) -> Outcome:
    """Track to the end. The sinks get the last rows too, with no scans.

    The `source` says at the end which of its rows had no time, and may defer an error.
    """
    with source.until_an_error() if source else nullcontext():
        for scans in groups:
            step = engine.take(scans)
            for sink in sinks:
                sink(scans, step)
    engine.left_out.add(source.rows_without_time if source else (), None)
    outcome = engine.finish()
    for sink in sinks:
        sink((), Step(Tables.empty(outcome.tables.names), outcome.tables))
    return outcome


class Collector:
    """A sink that keeps the whole run."""

    def __init__(self) -> None:
        self.scans: list[Scan] = []
        self._parts: list[Tables] = []

    def __call__(self, scans: Sequence[Scan], step: Step) -> None:
        self.scans += scans
        if step.final.stamps or not scans:
            self._parts.append(step.final)

    def tables(self) -> Tables:
        return Tables.joined(self._parts)
