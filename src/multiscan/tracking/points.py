"""One scan's detections, from whatever a live program has them in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.model import Model, space_of
from multiscan.scans import Needs, Scan, class_code

Points = Any
"""An array with a row for each detection, or anything that gives its columns by name."""


def as_values(points: Points, needs: Needs) -> Array:
    """(detections, the sensor's input columns), from an array or anything with named columns."""
    inputs = needs.inputs
    names = points if isinstance(points, Mapping) else getattr(points, "columns", None)
    names = getattr(getattr(points, "dtype", None), "names", None) if names is None else names
    try:
        if names is None:
            return _from_array(points, needs)
        if missing := [name for name in inputs if name not in names]:
            raise InputError(f"the points have no column {missing[0]}")
        return np.column_stack([_from_column(points[name], name, needs) for name in inputs])
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the points must be rows of numbers ({', '.join(inputs)})") from None


def drawn_detections(model: Model, scans: Sequence[Scan]) -> pl.DataFrame | None:
    """Detections as a table of `detection`, `time` and positions in the terms of the tracks."""
    space, frames = space_of(model), []
    for number, sensor in enumerate(model.sensor):
        if own := [scan for scan in scans if scan.sensor == number]:
            values = np.concatenate([scan.values for scan in own])
            kept = np.isfinite(values[:, : len(sensor.columns)]).all(axis=1)
            places = values[:, : space.axes].copy()
            if sensor.columns != space.chart.names:
                seen = space.observe(number, values[kept])
                places[kept] = space.chart.present(seen.position, seen.covariance, 1)[0]
            places[~kept] = np.nan  # such a row still says that there was a scan
            frames.append(points_table(own, space.chart.names, places))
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


def _from_column(column: Points, name: str, needs: Needs) -> Array:
    if name == needs.class_column:
        return np.array([class_code(label) for label in column], float)
    return np.asarray(column, float)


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
    if needs.class_column:
        at = inputs.index(needs.class_column)
        values[:, at] = _from_column(values[:, at], inputs[at], needs)
    return values
