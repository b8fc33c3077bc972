"""Detections as tables of points, for pictures."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.io.clock import as_series
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan, later_by


def drawn_detections(model: Model, scans: Sequence[Scan]) -> pl.DataFrame | None:
    """Detections as a table of `detection`, `time` and positions in the terms of the tracks."""
    space, frames = space_of(model), []
    for number, sensor in enumerate(model.sensor):
        if own := [scan for scan in scans if scan.sensor == number]:
            values = np.concatenate([scan.values for scan in own])
            instrument = space.instruments[number]
            kept, places = instrument.is_whole(values), values[:, : space.axes].copy()
            if sensor.columns != space.chart.names or sensor.offset or instrument.pose_columns:
                seen = space.observe(number, values[kept])
                places[kept] = space.chart.present(seen.position, seen.covariance, 1)[0]
            places[~kept] = np.nan  # such a row still says that there was a scan
            frame = points_table(own, space.chart.names, places)
            if model.batch:
                stamps = [scan.stamp for scan in own for _ in scan.rows]
                delays = instrument.delays(instrument.named(values)).tolist()
                frame = frame.with_columns(as_series(list(map(later_by, stamps, delays))))
            frames.append(frame)
    return pl.concat(frames, how="vertical_relaxed") if frames else None


def points_table(scans: Sequence[Scan], names: Sequence[str], places: Array) -> pl.DataFrame:
    """`places` has a row for each detection of the scans in turn."""
    index = np.repeat(np.arange(len(scans)), [len(scan.rows) for scan in scans])
    return pl.DataFrame(
        {
            "detection": np.concatenate([scan.rows for scan in scans]),
            "time": pl.Series([scan.stamp for scan in scans], strict=False).gather(index),
            **dict(zip(names, places.T)),
        }
    )
