"""The functions that take a whole table of detections."""

import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from multiscan.errors import InputError, TrackingWarning
from multiscan.io import columns as column_names
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.io.tables import is_pandas
from multiscan.learning import fit_source
from multiscan.model.model import Model
from multiscan.model.toml import load_model
from multiscan.pipeline import open_source, scans_of, with_delays
from multiscan.progress import with_progress
from multiscan.tracking.options import checked_settings
from multiscan.tracking.points import drawn_detections
from multiscan.tracking.posterior import draw_trajectories
from multiscan.tracking.result import Result, Tables, to_pandas
from multiscan.tracking.tracker import Method, Tracker

ModelLike = Model | str | os.PathLike[str] | None
MOST_DRAWS = 100_000


def _reading(columns: Mapping[str, str] | None, scan_period: float | None) -> ReadOptions:
    return ReadOptions(columns=columns or {}, scan_period=scan_period)


def _prepare(
    detections: Any, model: ModelLike, reading: ReadOptions, seed: int
) -> tuple[Source, Model]:
    if isinstance(model, str | os.PathLike):
        model = load_model(model)
    if not isinstance(model, Model | None):
        raise InputError(
            "the model must be a Model or a file's path; `fit` completes a partial one"
        )
    source = open_source(detections, reading, model)
    return source, with_delays(source, model) if model else fit_source(source, None, seed)


def track(
    detections: Any,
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
) -> Result:
    """Turn detections into tracks.

    Args:
        detections: A pandas or Polars table, a dict of columns, a file's path, or an array whose
            columns are the time and then the sensor's.
        model: A `Model` or a model file. Without one, it is fitted to the detections.
        columns: The table's name for any column that is not recognised, as {"x": "px"}.
        scan_period: If each row has a time of its own, the length of the scans to group them into.

    The other arguments are those of `Tracker`.
    """
    checked_settings(method, window, effort, seed, threads, keep, chains, sweeps, hypotheses)
    source, model = _prepare(detections, model, _reading(columns, scan_period), seed)
    tracker = Tracker(
        model,
        method=method,
        window=window,
        effort=effort,
        seed=seed,
        threads=threads,
        current=False,
        keep=keep,
        chains=chains,
        sweeps=sweeps,
        hypotheses=hypotheses,
    )
    parts, seen = [], []
    for scans in with_progress(scans_of(source, model), "Tracking", source.scan_count):
        seen += scans
        final = tracker._update(scans).final._tables
        parts += [final] if final.stamps else []
    result = tracker._finish()
    result._tables = Tables.joined([*parts, result._tables])
    result._is_pandas, result._points = is_pandas(detections), lambda: drawn_detections(model, seen)
    result.warnings[:0] = source.warnings()
    for message in result.warnings:
        warnings.warn(message, TrackingWarning, stacklevel=2)
    return result


def fit(
    detections: Any,
    given: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    scan_period: float | None = None,
) -> Model:
    """Learn a model from unlabelled detections.

    Args:
        detections, columns, scan_period: As for `track`.
        given: Values that stay fixed: a partial model file, or a dict of the same keys.
    """
    checked_settings("blocked", 1, 1, seed)
    return fit_source(Source(detections, _reading(columns, scan_period)), given, seed)


def link(
    table: Any,
    model: ModelLike = None,
    *,
    pos_columns: Sequence[str] | None = None,
    t_column: str | None = None,
    **options: Any,
) -> Any:
    """As `trackpy.link`: the same rows, index and columns, with a `particle` column.

    Particles count from 0. A detection in no track is a particle of its own, which
    `trackpy.filter_stubs` removes. `pos_columns` name the coordinates, in trackpy's order of
    (z,) y, x or any other; `options` are those of `track`.
    """
    if not is_pandas(table) and not isinstance(table, pl.DataFrame):
        raise InputError(f"link takes a pandas or Polars table, not {type(table).__name__}")
    if unknown := set(options) - set(inspect.signature(track).parameters):
        raise InputError(f"link takes no {min(unknown)}: the model says how objects move")
    named = dict(options.pop("columns", None) or {})
    if t_column or "frame" in table.columns:
        named.setdefault("time", t_column or "frame")
    frame = table
    if pos_columns is not None:
        axes = "xyz"[: len(pos_columns)]
        is_usual = sorted(pos_columns) == list(axes)
        named |= dict(zip(axes, axes if is_usual else pos_columns[::-1]))
        others = (
            column_names.find(axis, list(map(str, table.columns)), {})
            for axis in "xyz"[len(axes) :]
        )
        unused = [name for name in others if name and name not in pos_columns]
        frame = table.drop(columns=unused) if is_pandas(table) else table.drop(unused)
    found = track(frame, model, columns=named, **options)._tables.assignments
    particles = np.full(len(table), -1)
    particles[found.detection] = np.maximum(found.track - 1, -1)
    alone = np.flatnonzero(particles < 0)
    particles[alone] = particles.max(initial=-1) + 1 + np.arange(len(alone))
    if is_pandas(table):
        return table.assign(particle=particles)
    return table.with_columns(particle=pl.Series(particles))


def sample(
    detections: Any,
    model: ModelLike = None,
    *,
    draws: int = 100,
    effort: float = 1.0,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    scan_period: float | None = None,
) -> Any:
    """Draw whole sets of trajectories from the posterior over all the scans.

    Returns a table of `draw`, `track`, `time`, the state and `detection`. Compute anything from
    each draw, and its spread over the draws is its error bar. Track numbers mean nothing across
    draws. Objects born anywhere and never detected are left out.
    """
    checked_settings("blocked", "all", effort, seed)
    if not isinstance(draws, int) or not 1 <= draws <= MOST_DRAWS:
        raise InputError(f"draws must be a whole number from 1 to {MOST_DRAWS:,}, not {draws!r}")
    source, model = _prepare(detections, model, _reading(columns, scan_period), seed)
    frame = draw_trajectories(model, scans_of(source, model), draws, effort, seed)
    return to_pandas(frame) if is_pandas(detections) else frame
