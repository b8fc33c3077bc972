"""One scan's detections, from whatever a live program has them in."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError, TrackingWarning
from multiscan.fitting.extras import CLASSES
from multiscan.io import columns as column_names
from multiscan.io.columns import BOX, EDGES
from multiscan.model.base import Region
from multiscan.scans import Needs, Scan, Stamp, class_codes

Points = Any
"""An array with a row for each detection, or anything that gives its columns by name."""
Table = Mapping[str, Any]
DETECTOR = ("x1", "y1", "x2", "y2", "confidence", "class")
"""The usual output of an object detector."""
SAY_WHICH = (
    'say what the columns hold, as in Tracker(columns=["x1", "y1", "x2", "y2", "confidence"]), '
    '["left", "top", "width", "height"] or ["x", "y", "z"], or give a table with named columns'
)
OUTSIDE = 0.25
"""Of the picture's size. A box that reaches further out of it is not what it was taken for."""


class Layout:
    """What the columns of a stream's arrays hold, once the user or the arrays have shown that."""

    def __init__(self, columns: Sequence[str] | Mapping[str, str] | None) -> None:
        if isinstance(columns, str):
            raise InputError(f"columns must be a list of names, not the text {columns!r}")
        self.named = dict(columns) if isinstance(columns, Mapping) else {}
        self.names = () if isinstance(columns, Mapping | None) else tuple(columns)

    def table_of(self, points: Points, needs: Needs | None, picture: Region | None) -> Table:
        """With no columns if it is empty. `needs` and `picture` are those of a given model."""
        if hasattr(points, "xyxy"):
            return _from_supervision(points)
        names = points if isinstance(points, Mapping) else getattr(points, "columns", None)
        names = getattr(getattr(points, "dtype", None), "names", None) if names is None else names
        if names is not None:
            return {str(name): points[name] for name in names}
        try:
            values = np.array([] if points is None else points, float)
        except (TypeError, ValueError):
            raise InputError("the points must be rows of numbers") from None
        if not values.size:
            return {}
        expected = self.names or (needs.inputs if needs else ())
        if values.ndim == 1:
            values = values[:, None] if len(expected) == 1 else values[None]
        names = self.names or self._meaning(values, needs, picture)
        if values.shape[1:] != (len(names),):
            raise InputError(
                f"the points must have {len(names)} columns ({', '.join(names)}), but their shape "
                f"is {values.shape}"
                + f"; if they hold something else, {SAY_WHICH}"
                * (not self.names)
            )
        return dict(zip(names, values.T))

    def _meaning(
        self, values: Array, needs: Needs | None, picture: Region | None
    ) -> tuple[str, ...]:
        if needs and needs.inputs[:4] != BOX:
            return needs.inputs
        width = values.shape[-1] if values.ndim == 2 else 0
        could_be_corners = width >= 4 and bool((values[:, 2:4] > values[:, :2]).all())
        if needs and width == len(needs.inputs) and not could_be_corners:
            self.names = needs.inputs
        elif needs and width == len(needs.inputs) and _fits(values, picture):
            message = f"The array is read as {', '.join(needs.inputs)}, but could be corners; "
            warnings.warn(f"{message}{SAY_WHICH}.", TrackingWarning, stacklevel=4)
            return needs.inputs
        elif could_be_corners and _is_a_detectors(values):
            logging.getLogger("multiscan").warning("Reading the array as %s.", ", ".join(DETECTOR))
            self.names = DETECTOR
        elif needs and width != len(needs.inputs):
            return needs.inputs
        elif not needs and values.shape[1:] in ((1,), (2,)):
            self.names = ("x", "y")[:width]
        else:
            what = "corners, not sizes" if needs else "several things"
            raise InputError(f"an array of shape {values.shape} could hold {what}; {SAY_WHICH}")
        return self.names


def _is_a_detectors(values: Array) -> bool:
    if values.shape[1] != len(DETECTOR):
        return False
    scores, classes = values[:, 4:].T
    return bool(((scores >= 0) & (scores <= 1) & (classes >= 0) & (classes % 1 == 0)).all())


def _fits(boxes: Array, picture: Region | None) -> bool:
    low, high = np.transpose(picture or ((0.0, np.inf),) * 2)
    return bool((boxes[:, :2] + boxes[:, 2:4] <= high + OUTSIDE * (high - low)).all())


def _from_supervision(detections: Any) -> Table:
    if not len(detections):
        return {}
    labels = (
        detections.data.get("class_name") if detections.class_id is None else detections.class_id
    )
    columns = [*np.asarray(detections.xyxy, float).T, detections.confidence, labels]
    return {name: own for name, own in zip(DETECTOR, columns) if own is not None}


def is_numeric(column: Any) -> bool:
    try:
        np.asarray(column, float)
    except (TypeError, ValueError):
        return False
    return True


@lru_cache(maxsize=64)
def _sources(
    present: tuple[str, ...],
    every: tuple[Needs, ...],
    sensor: int,
    named: tuple[tuple[str, str], ...],
) -> list[tuple[str, bool]]:
    """For each input, the table's column or none, and whether that is a box's far edge.

    A fit gives each sensor all the columns of evidence, so one that another reads may be lacking.
    """
    needs, rest = every[sensor], every[:sensor] + every[sensor + 1 :]
    optional = set(needs.evidence) & {name for own in rest for name in own.evidence}
    found, chosen, is_box = [], dict(named), needs.inputs[:4] == BOX
    for name in needs.inputs:
        edge = column_names.far_edge(name, present, chosen) if is_box else None
        others = CLASSES if name == needs.class_column else ()
        columns = (column_names.find(own, present, chosen) for own in (name, *others))
        found.append((edge or next(filter(None, columns), ""), bool(edge)))
    lacking = [name for name, (column, _) in zip(needs.inputs, found) if not column]
    if missing := [name for name in lacking if name not in optional]:
        raise InputError(f"the points have no column {' or '.join(missing)}")
    return found


def as_scan(
    stamp: Stamp,
    sensor: int,
    table: Table,
    every: Sequence[Needs],
    named: Mapping[str, str],
    first_row: int,
) -> Scan:
    """`every` has all the sensors' needs."""
    needs = every[sensor]
    if not table:
        return Scan(stamp, sensor, np.zeros((0, len(needs.inputs))), np.zeros(0, np.int64))
    columns, classes = dict[str, Array](), None
    sources = _sources(tuple(table), tuple(every), sensor, tuple(named.items()))
    try:
        for name, (source, is_edge) in zip(needs.inputs, sources):
            if not source:
                columns[name] = np.full(len(columns[needs.inputs[0]]), np.nan)
            elif name == needs.class_column:
                columns[name], classes = class_codes(table[source])
            else:
                columns[name] = np.asarray(table[source], float) - (
                    columns[EDGES[name][0]] if is_edge else 0.0
                )
        values = np.column_stack(list(columns.values()))
    except (TypeError, ValueError):
        raise InputError(
            f"the points must be rows of numbers ({', '.join(needs.inputs)})"
        ) from None
    return Scan(stamp, sensor, values, first_row + np.arange(len(values)), classes)
