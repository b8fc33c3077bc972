"""Whole tables of tracks, truths or points, for scoring and drawing."""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.clock import Clock, as_series
from multiscan.io.numbers import NumberReader
from multiscan.io.opaque import is_opaque
from multiscan.io.readers import format_of, read_chunks
from multiscan.io.split_times import with_whole_time
from multiscan.io.tables import HasTracks, TableOrPath, to_polars

COORDINATES = (columns.GEOGRAPHIC, columns.BOX, ("x", "y", "z"))
EARTH_RADIUS = 6_371_000.0
_VERTICALS = ("depth", "altitude", "height", "elevation")
Tracks: TypeAlias = TableOrPath | HasTracks
Role: TypeAlias = Literal["the truth", "the tracks", "the scans"]


def read_table(
    table: Tracks, role: Role, times_only: bool = False, time_format: str | None = None
) -> pl.DataFrame:
    """With `track`, `time` and coordinates under their usual names, and numbers as numbers.

    `time_format` is for those tables whose times are in it.
    """
    name, kind = str(role), "table"
    chunks: Iterable[Chunk]
    try:
        if isinstance(table, str | os.PathLike):
            name, path = str(table), Path(table)
            kind = format_of(path, None)
            chunks = read_chunks(path, kind, ReadOptions())
        else:
            frame = to_polars(table.to_polars() if isinstance(table, HasTracks) else table)
            chunks = [Chunk(frame, np.arange(frame.height), "row")]
        numbers, clock = NumberReader(None), Clock(time_format, is_strict=False)
        frames = [_typed(chunk, numbers, clock, times_only) for chunk in chunks]
    except InputError as error:
        cause = re.split(r"; name the|, or name one", str(error))[0]  # no --column here
        raise InputError(f"{name}: {cause}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    if not frames:
        raise InputError(f"{name} is empty; it needs at least a header")
    whole = pl.concat([frame for frame in frames if frame.height] or frames, how="diagonal_relaxed")
    if kind == "mot" and role == "the truth" and "confidence" in whole.columns:
        return whole.filter(pl.col("confidence").ne_missing(0))  # there it marks rows to ignore
    return whole


def _typed(chunk: Chunk, numbers: NumberReader, clock: Clock, times_only: bool) -> pl.DataFrame:
    present = chunk.frame.columns
    found = columns.require(["time"] if times_only else ["time", "track"], present, {})
    numbers.learn(chunk, present)
    times = clock.read(*with_whole_time(chunk, found["time"], {}), numbers)
    typed = [as_series(times.stamps).extend_constant(None, 1).gather(times.of_row)]
    if times_only:
        return pl.DataFrame(typed)
    time, track = found["time"], found["track"]
    usual = {columns.find(name, present, {}): name for group in COORDINATES for name in group}
    for name in present:
        if name in usual:
            typed.append(numbers.read(chunk, name).cast(pl.Float64).alias(usual[name]))
        elif name not in (time, "time") and (name == track or name != "track"):
            kind = chunk.frame.schema[name]
            if name != track and (is_opaque(kind) or kind.is_temporal()):
                continue
            parsed, is_wrong = numbers.parse(chunk.frame[name])
            if name == track:
                typed.append((chunk.frame[name] if is_wrong.any() else parsed).alias("track"))
            elif not is_wrong.any():
                typed.append(parsed)
    return pl.DataFrame(typed)


def position_names(table: pl.DataFrame) -> tuple[str, ...]:
    """The coordinates of a table: the usual ones, or those that a tracks file has stds for."""
    names = [name for name in table.columns if name not in ("track", "time", "detection")]
    for group in COORDINATES:
        found = tuple(name for name in group if name in names)
        if found == group or found[:1] == ("x",):
            return _with_other_axes(found, names)
    return _without_rates([name for name in names if f"{name}_std" in names] or names)


def _with_other_axes(usual: tuple[str, ...], names: list[str]) -> tuple[str, ...]:
    """Our tracks begin with their state, which can have an axis such as depth beside x.

    A linear motion's can hold anything, so an axis must show by its name or its velocity.
    """
    state = list(takewhile(lambda name: not name.endswith("_std"), names))
    axes = tuple(
        name
        for name in state
        if name in (*usual, *_VERTICALS) or f"v{'_' * (len(name) > 1)}{name}" in state
    )
    is_ours = {"existence", "x_std"} <= set(names) and usual[0] == "x"
    return axes if is_ours and set(usual) < set(axes) and len(axes) <= 3 else usual


def _without_rates(names: Sequence[str]) -> tuple[str, ...]:
    rates = {prefix + name for name in names for prefix in ("v", "v_", "a", "a_")}
    return tuple(name for name in names if name not in rates)


def shared_positions(truth: pl.DataFrame, tracks: pl.DataFrame) -> tuple[str, ...]:
    names = tuple(name for name in position_names(tracks) if name in truth.columns)
    if not names:
        raise InputError(
            f"the truth has the coordinates {', '.join(position_names(truth)) or 'none'} and the "
            f"tracks have {', '.join(position_names(tracks)) or 'none'}; they need the same"
        )
    return names


def positions_of(table: pl.DataFrame, names: Sequence[str]) -> Array:
    """Points between which straight distances make sense: metres for degrees, centres for boxes."""
    values = table.select(pl.col(*names).cast(pl.Float64)).to_numpy()
    if tuple(names) == COORDINATES[0]:
        latitude, longitude = np.radians(values.T)
        around = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])
        return EARTH_RADIUS * np.column_stack([*around, np.sin(latitude)])
    return values[:, :2] + values[:, 2:] / 2 if tuple(names) == COORDINATES[1] else values


def on_one_clock(tables: Sequence[pl.DataFrame]) -> tuple[list[Array], Array]:
    """For each table, its rows' scan numbers, or -1; and the scans' times as numbers."""
    if len({table["time"].dtype.is_temporal() for table in tables if table.height}) > 1:
        raise InputError("one table's times are dates and another's are numbers")
    times = [as_numbers(table["time"]) for table in tables]
    known = np.unique(np.concatenate([np.unique(own[np.isfinite(own)]) for own in times]))
    # Times that differ only by rounding are one scan.
    starts = known[np.diff(known, prepend=-np.inf) > 1e-14 * np.abs(known)]
    numbers = [np.searchsorted(starts, own, side="right") - 1 for own in times]
    return [np.where(np.isnan(own), -1, found) for own, found in zip(times, numbers)], starts


def as_numbers(times: pl.Series) -> Array:
    return (
        (times.dt.epoch("us") if times.dtype.is_temporal() else times).cast(pl.Float64).to_numpy()
    )


def usual_interval(table: pl.DataFrame) -> float | None:
    """That between a track's rows, in the unit of `as_numbers`, if they are at times of their own.

    They are if a track's rows mostly skip the times of other tracks' rows.
    """
    rows = table.select("track").with_columns(time=as_numbers(table["time"])).drop_nans("time")
    rows = rows.sort("time").with_columns(scan=pl.col("time").rle_id().cast(pl.Int64))
    steps = rows.select(pl.col("time", "scan").diff().over("track")).drop_nulls()
    times, scans = steps["time"].to_numpy(), steps["scan"].to_numpy()
    return float(np.median(times)) if len(scans) and np.median(scans) > 1 else None
