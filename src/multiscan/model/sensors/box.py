"""Boxes in video, tracked as centre, width and height.

Every standard deviation in a model with boxes is a share of the box's height, so near and far
objects fit one model.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from multiscan.arrays import Array
from multiscan.model.base import Region, diagonal, volume_of
from multiscan.model.sensors.base import Columns, Observation, Sensor, refuse

LOG_WIDTH_RANGE, LOG_HEIGHT_RANGE = 1.0, 2.0
"""New and false boxes have log-uniform sizes, over ranges of this many factors of e."""
SMALLEST_SIDE = 1.0


class BoxSensor(Sensor):
    """Measures left, top, width and height in pixels. `region` is the picture."""

    kind: Literal["box"] = "box"
    columns: Annotated[tuple[str, ...], Field(min_length=4, max_length=4)] = (
        "left",
        "top",
        "width",
        "height",
    )

    def _region_size(self) -> int:
        return 2

    def _check(self, values: Columns) -> None:
        super()._check(values)
        for column in self.columns[2:]:
            refuse(values[column] < 0, values[column], f"{column} cannot be negative")

    def _sides(self, values: Columns) -> Array:
        return np.maximum(self._measured(values)[:, 2:], SMALLEST_SIDE)

    def _observe(self, values: Columns, plane: Any) -> Observation:
        boxes, height = self._measured(values), self._sides(values)[:, 1]
        boxes[:, :2] += boxes[:, 2:] / 2
        variances = (self._noise(values) * height[:, None]) ** 2
        return Observation(boxes, diagonal(variances), scale=height)

    def _draw(self, states: Array, random: np.random.Generator, plane: Any) -> Array:
        boxes = random.normal(states[:, :4], np.asarray(self.noise_std) * states[:, 3:4])
        boxes[:, 2:] = np.maximum(boxes[:, 2:], SMALLEST_SIDE)
        boxes[:, :2] -= boxes[:, 2:] / 2
        return boxes

    def _draw_clutter(self, count: int, random: np.random.Generator) -> Array:
        height = np.ptp(self.region[1]) / 2 * np.exp(-random.uniform(0, LOG_HEIGHT_RANGE, count))
        sides = np.column_stack(
            [height * np.exp(-random.uniform(0, LOG_WIDTH_RANGE, count)), height]
        )
        return np.column_stack([super()._draw_clutter(count, random) - sides / 2, sides])

    def _log_shape(self, values: Columns) -> Array:
        return -np.log(self._sides(values).prod(axis=1) * LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE)

    def _bounds(self, plane: Any) -> Region:
        return (*self.region, *((0.0, high - low) for low, high in self.region))

    def _log_coverage(self, plane: Any) -> float:
        return math.log(volume_of(self.region))
