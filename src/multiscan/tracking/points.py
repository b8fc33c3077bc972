"""One scan's detections, from whatever a live program has them in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io.clock import Times, as_series
from multiscan.io.grouping import Batcher
from multiscan.model.model import Model, space_of
from multiscan.scans import Needs, Scan, Stamp, class_codes, later_by

Points = Any
"""An array with a row for each detection, or anything that gives its columns by name."""


def as_scan(stamp: Stamp, sensor: int, points: Points, needs: Needs, first_row: int) -> Scan:
    """From an array, or anything with named columns."""
    if needs.batch:
        needs = needs._replace(inputs=tuple(n for n in needs.inputs if n != needs.delay_column))
    names = points if isinstance(points, Mapping) else getattr(points, "columns", None)
    names = getattr(getattr(points, "dtype", None), "names", None) if names is None else names
    try:
        if names is None:
            points = dict(zip(needs.inputs, _from_array(points, needs).T))
        elif missing := [name for name in needs.inputs if name not in names]:
            raise InputError(f"the points have no column {' or '.join(missing)}")
        columns, classes = {name: points[name] for name in needs.inputs}, None
        if needs.class_column:
            columns[needs.class_column], classes = class_codes(columns[needs.class_column])
        values = np.column_stack([np.asarray(column, float) for column in columns.values()])
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"the points must be rows of numbers ({', '.join(needs.inputs)})"
        ) from None
    return Scan(stamp, sensor, values, first_row + np.arange(len(values)), classes)


def in_its_batch(scan: Scan, needs: Needs, origin: Stamp | None) -> Scan:
    """Reports of one time, given their batch's time and their delay, if the model has batches."""
    if not needs.batch:
        return scan
    batches, delays = Batcher(needs.batch, origin).group(Times([scan.stamp], np.zeros(1, int)))
    values = np.insert(scan.values, needs.inputs.index(needs.delay_column), delays[0], axis=1)
    return scan._replace(stamp=batches.stamps[0], values=values)


def drawn_detections(model: Model, scans: Sequence[Scan]) -> pl.DataFrame | None:
    """Detections as a table of `detection`, `time` and positions in the terms of the tracks."""
    space, frames = space_of(model), []
    for number, sensor in enumerate(model.sensor):
        if own := [scan for scan in scans if scan.sensor == number]:
            values = np.concatenate([scan.values for scan in own])
            kept = np.isfinite(values[:, : len(sensor.columns)]).all(axis=1)
            places = values[:, : space.axes].copy()
            instrument = space.instruments[number]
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


def _from_array(points: Points, needs: Needs) -> Array:
    inputs = needs.inputs
    values = np.array([] if points is None else points, float)
    if values.ndim == 1 and (len(inputs) == 1 or len(values) in (0, len(inputs))):
        values = values.reshape(-1, len(inputs))
    if values.ndim != 2 or values.shape[1] != len(inputs):
        raise InputError(
            f"the points must have {len(inputs)} columns ({', '.join(inputs)}), "
            f"but their shape is {values.shape}"
        )
    return values
