"""The functions that take a whole table of detections."""

import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from multiscan import pipeline
from multiscan.advice import advising_python, for_python
from multiscan.blas import one_blas_thread
from multiscan.errors import InputError, TrackingWarning
from multiscan.forking import fork_safe
from multiscan.io import columns as column_names
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.io.tables import TableOrPath, is_pandas, to_pandas
from multiscan.model.model import Model
from multiscan.pipeline import Facts, ModelLike
from multiscan.progress import with_progress
from multiscan.tracking.engine import Engine
from multiscan.tracking.options import Method, Options
from multiscan.tracking.posterior import draw_trajectories
from multiscan.tracking.result import NativeTable, Result

MOST_DRAWS = 100_000


def _reading(
    columns: Mapping[str, str] | None, scan_period: float | None, ignore: Sequence[str]
) -> ReadOptions:
    return ReadOptions(
        columns=columns or {},
        scan_period=scan_period,
        ignored=[ignore] if isinstance(ignore, str) else ignore,
    )


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, TrackingWarning, stacklevel=6)  # the wrappers' caller


def _prepare(
    detections: TableOrPath,
    model: ModelLike,
    reading: ReadOptions,
    options: Options,
    facts: Facts,
) -> tuple[Source, Model]:
    options.checked()
    known = pipeline.read_model(model, facts)
    source = pipeline.open_source(detections, reading, known)
    return source, pipeline.model_for(source, known, options.seed, options.method)


@fork_safe
@advising_python()
@one_blas_thread()
def track(
    detections: TableOrPath,
    model: ModelLike = None,
    *,
    method: Method = "blocked",
    window: int | Literal["all"] = 20,
    effort: float = 1.0,
    seed: int = 0,
    threads: int | None = None,
    columns: Mapping[str, str] | None = None,
    scan_period: float | None = None,
    keep: int | None = None,
    chains: int | None = None,
    sweeps: int | None = None,
    hypotheses: bool = False,
    ignore: Sequence[str] = (),
    max_step: float | None = None,
    max_gap: int | None = None,
    divisions: bool = False,
) -> Result:
    """Turn detections into tracks.

    Args:
        detections: A pandas or Polars table, a dict of columns, a file's path, or an array whose
            columns are the time and then the sensor's.
        model: A `Model`, a model file, or a dict of its keys. What it leaves out is fitted.
        columns: The table's name for any column that is not recognised, as {"x": "px"}.
        scan_period: Group rows into scans of this length, and do not use their own times.
        ignore: Columns of evidence, such as confidences or speeds, that a fit must not use.
        max_step: The furthest that an object can move in one scan.
        max_gap: The most scans for which an object can stay unseen.
        divisions: Whether objects divide. Tracks and assignments then have a `parent`.

    The other arguments are those of `Tracker`.
    """
    options = Options(
        method, window, effort, seed, threads, False, keep, chains, sweeps, hypotheses
    )
    reading = _reading(columns, scan_period, ignore)
    source, model = _prepare(
        detections, model, reading, options, Facts(max_step, max_gap, divisions)
    )
    groups, whole = pipeline.scans_of(source, model), pipeline.Collector()
    groups = with_progress(groups, "Tracking", source.scan_count)
    outcome = pipeline.run(Engine(model, options), groups, [whole], source)
    messages = [*source.warnings(), *outcome.warnings]
    if source.clock.doubt:
        messages.append(f"The dates may be wrong: {source.clock.doubt}")
    outcome = outcome._replace(tables=whole.tables(), warnings=messages)
    result = Result(
        model,
        outcome,
        whole.scans,
        is_pandas(detections),
        source.carried if source.format != "mot" else None,
    )
    _warn(result.warnings)
    return result


@fork_safe
@advising_python()
@one_blas_thread()
def fit(
    detections: TableOrPath,
    given: Mapping[str, object] | str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    scan_period: float | None = None,
    ignore: Sequence[str] = (),
    max_step: float | None = None,
    max_gap: int | None = None,
    divisions: bool = False,
) -> Model:
    """Learn a model from unlabelled detections.

    Args:
        detections, columns, scan_period, ignore, max_step, max_gap, divisions: As for `track`.
        given: Values that stay fixed: a partial model file, or a dict of the same keys.
    """
    Options(seed=seed).checked()
    source = Source(detections, _reading(columns, scan_period, ignore))
    model = pipeline.model_for(
        source, pipeline.read_partial(given, Facts(max_step, max_gap, divisions)), seed
    )
    _warn([for_python(remark) for remark in source.remarks])
    return model


@fork_safe
def link(
    table: NativeTable,
    model: ModelLike | float = None,
    *,
    search_range: float | None = None,
    memory: int | None = None,
    pos_columns: Sequence[str] | None = None,
    t_column: str | None = None,
    **options: Any,
) -> NativeTable:
    """As `trackpy.link`: the same rows, index and columns, with a `particle` column.

    Particles count from 0. A detection in no track is a particle of its own, which
    `trackpy.filter_stubs` removes. `pos_columns` name the coordinates: in any order if their names
    show the axes, and otherwise in trackpy's, which is (z,) y, x. `options` are those of `track`.

    `search_range`, which a number in place of the model stands for, is `max_step`, and `memory` is
    `max_gap`.
    """
    if not is_pandas(table) and not isinstance(table, pl.DataFrame):
        raise InputError(f"link takes a pandas or Polars table, not {type(table).__name__}")
    if unknown := set(options) - set(inspect.signature(track).parameters):
        raise InputError(f"link takes no {min(unknown)}: the model says how objects move")
    if isinstance(model, int | float | np.number):
        search_range, model = float(model), None
    options = {"max_step": search_range, "max_gap": memory} | options
    named = dict(options.pop("columns", None) or {})
    if t_column or "frame" in table.columns:
        named.setdefault("time", t_column or "frame")
    frame = table
    if pos_columns is not None:
        axes = "xyz"[: len(pos_columns)]
        known = pipeline.read_model(model)
        own = known.sensor[0].columns if isinstance(known, Model) else axes
        if len(own) != len(axes):
            raise InputError(f"pos_columns names {len(axes)} columns, but the model has {len(own)}")
        named |= column_names.match_axes(own, pos_columns)
        others = (
            column_names.find(axis, list(map(str, table.columns)), {})
            for axis in "xyz"[len(axes) :]
        )
        unused = [name for name in others if name and name not in pos_columns]
        frame = table.drop(columns=unused) if is_pandas(table) else table.drop(unused)
    found = track(frame, model, columns=named, **options).assignments
    particles = np.full(len(table), -1)
    tracks = found["track"].fillna(0) if is_pandas(found) else found["track"].fill_null(0)
    particles[found["detection"].to_numpy()] = tracks.to_numpy() - 1
    alone = np.flatnonzero(particles < 0)
    particles[alone] = particles.max(initial=-1) + 1 + np.arange(len(alone))
    if is_pandas(table):
        return table.assign(particle=particles)
    return table.with_columns(particle=pl.Series(particles))


@fork_safe
@advising_python()
@one_blas_thread()
def sample(
    detections: TableOrPath,
    model: ModelLike = None,
    *,
    draws: int = 100,
    effort: float = 1.0,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    scan_period: float | None = None,
    ignore: Sequence[str] = (),
    max_step: float | None = None,
    max_gap: int | None = None,
    divisions: bool = False,
) -> NativeTable:
    """Draw whole sets of trajectories from the posterior over all the scans.

    Returns a table of `draw`, `track`, `time`, the state and `detection`. Compute anything from
    each draw, and its spread over the draws is its error bar. Track numbers mean nothing across
    draws. Objects born anywhere and never detected are left out.
    """
    if not isinstance(draws, int) or not 1 <= draws <= MOST_DRAWS:
        raise InputError(f"draws must be a whole number from 1 to {MOST_DRAWS:,}, not {draws!r}")
    reading, options = _reading(columns, scan_period, ignore), Options(effort=effort, seed=seed)
    source, model = _prepare(
        detections, model, reading, options, Facts(max_step, max_gap, divisions)
    )
    scans = list(pipeline.scans_of(source, model))
    frame = draw_trajectories(model, scans, draws, effort, seed)
    _warn([*source.warnings(), *pipeline.run(Engine(model, options), scans, []).warnings])
    return to_pandas(frame) if is_pandas(detections) else frame
