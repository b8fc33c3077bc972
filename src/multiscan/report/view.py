"""Tracks, detections and truth as flat drawings on one clock."""

import os
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.io.track_tables import COORDINATES, on_one_clock, position_names, usual_interval
from multiscan.model.sensors.angles import closest_together
from multiscan.report.picture import read_picture


class View(NamedTuple):
    """Each table has `scan`, `across` and `up`. Tracks also have `across_std` and `up_std`.

    On a map, tracks and truth have `wraps`: 1 in a row that came round its edge, and otherwise 0.
    """

    tracks: pl.DataFrame
    detections: pl.DataFrame | None
    truth: pl.DataFrame | None
    times: list[str]  # of each scan
    labels: tuple[str, str]
    aspect: float | None  # the length of one unit up, in units across; None if they are unrelated
    is_image: bool  # up points down
    picture: Array | None = None  # rows of red, green and blue bytes, under the tracks
    picture_size: tuple[int, int] = (0, 0)  # its width and height in the tracks' unit

    @staticmethod
    def of(
        tracks: pl.DataFrame, detections: pl.DataFrame | None, truth: pl.DataFrame | None
    ) -> "View":
        names = position_names(tracks)
        given = [table for table in (tracks, detections, truth) if table is not None]
        scans, moments = on_one_clock(given)
        frames = np.arange(len(moments))
        if step := usual_interval(tracks):
            frames = np.unique((moments - moments[0]) // step, return_inverse=True)[1]
            scans = [np.append(frames, -1)[own] for own in scans]
        times = [""] * (frames.max(initial=-1) + 1)
        for table, own in zip(given, scans):
            numbers, firsts = np.unique(own, return_index=True)
            for number, stamp in zip(numbers, table["time"].gather(firsts)):
                if number >= 0:
                    times[number] = times[number] or str(stamp)
        is_geographic, is_image = names == COORDINATES[0], names == COORDINATES[1]
        drawn = [_flat(table.with_columns(scan=own), names) for table, own in zip(given, scans)]
        aspect = None if len(names) == 1 else 1.0
        if is_geographic:
            drawn = _across_the_antimeridian(drawn)
            aspect = 1 / max(
                np.cos(np.radians(np.mean(drawn[0]["up"].head(1000).to_list() or [0]))), 0.05
            )
        labels = ("scan", names[0]) if len(names) == 1 else ("x", "y") if is_image else names[:2]
        flat = iter(drawn)
        return View(
            _as_lines(next(flat), is_geographic),
            None if detections is None else next(flat),
            None if truth is None else _as_lines(next(flat), is_geographic),
            times,
            (labels[1], labels[0]) if is_geographic else (labels[0], labels[1]),
            aspect,
            is_image,
        )

    def over(self, image: str | os.PathLike[str] | None) -> "View":
        """With a picture whose first pixel is centred on the origin."""
        if image is None:
            return self
        picture, size = read_picture(image)
        return self._replace(picture=picture, picture_size=size, is_image=True)

    def counts(self, table: pl.DataFrame) -> np.ndarray:
        """Of the tracks that have begun and not yet ended."""
        spans = table.group_by("track").agg(first=pl.min("scan"), end=pl.max("scan") + 1)
        begun, ended = (
            np.bincount(spans[name].to_numpy(), minlength=len(self.times) + 1)
            for name in ("first", "end")
        )
        return np.cumsum(begun - ended)[:-1]


def _flat(table: pl.DataFrame, names: tuple[str, ...]) -> pl.DataFrame:
    first, second = ("scan", names[0]) if len(names) == 1 else names[:2]
    if names == COORDINATES[0]:
        first, second = second, first
    across, up = pl.col(first).cast(pl.Float64), pl.col(second).cast(pl.Float64)
    if names == COORDINATES[1]:
        across, up = across + pl.col("width") / 2, up + pl.col("height") / 2
    stds = {
        f"{axis}_std": pl.col(f"{name}_std") if f"{name}_std" in table.columns else pl.lit(0.0)
        for axis, name in (("across", first), ("up", second))
    }
    table = table.with_columns(across=across, up=up, **stds)
    return table.filter(pl.col("across").is_finite(), pl.col("up").is_finite(), pl.col("scan") >= 0)


def _as_lines(table: pl.DataFrame, is_geographic: bool) -> pl.DataFrame:
    table = table.drop("wraps", strict=False).sort("track", "scan", "time")
    if not is_geographic:
        return table
    is_shorter_round_the_back = pl.col("across").diff().over("track").abs() > 180
    return table.with_columns(wraps=is_shorter_round_the_back.fill_null(False).cast(pl.Int8))


def _across_the_antimeridian(tables: list[pl.DataFrame]) -> list[pl.DataFrame]:
    longitudes = closest_together(np.concatenate([own["across"].to_numpy() for own in tables]))
    parts = np.split(longitudes, np.cumsum([len(table) for table in tables]))
    return [table.with_columns(across=own) for table, own in zip(tables, parts)]
