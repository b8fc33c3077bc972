"""Tracks as the XML of the ISBI particle tracking challenge."""

from typing import IO

import numpy as np
import polars as pl

from multiscan.io.clock import Clock
from multiscan.io.columns import BOX, counts_frames
from multiscan.io.track_tables import position_names
from multiscan.scans import elapsed, to_stamp


def write_isbi(table: pl.LazyFrame, clock: Clock, file: IO[bytes]) -> None:
    frame = table.collect()
    x, y, z = [*_axes(frame), pl.lit(0), pl.lit(0)][:3]
    element = pl.format('<detection t="{}" x="{}" y="{}" z="{}"/>\n', "time", x, y, z)
    frame = frame.with_columns(time=frames_of(frame, clock)) if frame.height else frame
    particles = frame.select("track", line=element).group_by("track", maintain_order=True)
    file.write(b'<?xml version="1.0" encoding="UTF-8" standalone="no"?>\n<root>\n')
    file.write(b'<TrackContestISBI2012 SNR="0" density="unknown" scenario="unknown">\n')
    for lines in particles.agg(pl.col("line").str.join(""))["line"]:
        file.write(f"<particle>\n{lines}</particle>\n".encode())
    file.write(b"</TrackContestISBI2012>\n</root>\n")


def _axes(tracks: pl.DataFrame) -> list[pl.Expr]:
    if position_names(tracks) == BOX:
        left, top, width, height = map(pl.col, BOX)
        return [left + width / 2, top + height / 2]
    names = [name for name in tracks.columns[2:5] if f"{name}_std" in tracks.columns]
    rates = {"v_east", *(prefix + name for name in names for prefix in ("v", "v_"))}
    axes = [name for name in names if name not in rates]
    return [pl.col(name) for name in (sorted(axes) if set(axes) <= set("xyz") else axes)]


def frames_of(tracks: pl.DataFrame, clock: Clock) -> pl.Series:
    """Each row's frame: its time if that is a frame number, and else its scan, counted from 0."""
    scans = tracks.select("track", scan=pl.col("time").rank("dense").cast(pl.Int64) - 1)
    stamps = [to_stamp(value) for value in tracks["time"].unique().sort()]
    first = stamps[0] if clock.first is None else min(clock.first, stamps[0])
    steps = np.diff([elapsed(first, stamp) for stamp in stamps], prepend=0)
    # A track has a row in every scan, so only a step that none takes can hide scans.
    is_taken = np.zeros(len(steps), bool)
    is_taken[scans.filter(pl.col("scan").diff().over("track") == 1)["scan"].to_numpy()] = True
    period = np.median(steps[is_taken]) if is_taken.any() else min(steps[steps > 0], default=1)
    is_counted = first in (0, 1) or counts_frames(clock.column)
    is_whole = clock.is_numeric and tracks["time"].dtype.is_numeric() and not (steps % 1).any()
    if is_counted and is_whole and period == 1:
        return tracks["time"].cast(pl.Int64)
    counts = np.where(is_taken, 1, np.maximum(np.round(steps / period), steps > 0))
    return pl.Series(np.cumsum(counts).astype(np.int64)).gather(scans["scan"])
