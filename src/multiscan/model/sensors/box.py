"""Boxes in video, tracked as centre, width and height.

Every standard deviation in a model with boxes is a share of the box's height, so near and far
objects fit one model.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from multiscan.arrays import Array
from multiscan.model.base import About, Region, Settings, diagonal, volume_of
from multiscan.model.charts import Chart
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import Columns, Instrument, grid_steps, refuse
from multiscan.model.sensors.observation import Observation

LOG_WIDTH_RANGE, LOG_HEIGHT_RANGE = 1.0, 2.0
"""New and false boxes have log-uniform sizes, over ranges of this many factors of e."""
LEAST_NOISE, COARSEST_GRID = 1e-3, 0.1
"""As shares of the height."""
UNFAILING = 0.99
ERROR_CORRELATION = 0.72
"""A detector errs alike in frames that look alike. This is usual when measured against labels."""
SMALLEST_SHARE = 1 / 2000
"""A shorter side counts as this share of the picture's height, so that no unit is assumed."""


class BoxSensor(Sensor):
    """Measures left, top, width and height in any unit. `region` is the picture."""

    kind: Literal["box"] = "box"
    columns: Annotated[tuple[str, ...], Field(min_length=4, max_length=4)] = (
        "left",
        "top",
        "width",
        "height",
    )
    exact: Annotated[
        bool, About("Tracks pass through the boxes, so noise_std is the objects' own wobble.")
    ] = False

    def _region_size(self) -> int:
        return 2


def _smallest_side(sensor: BoxSensor) -> float:
    top, bottom = sensor.region[1]
    return SMALLEST_SHARE * (bottom - top)


class BoxChart(Chart):
    is_plain, is_exclusive = False, True

    def __init__(self, sensor: BoxSensor) -> None:
        super().__init__(sensor.columns)
        self.spatial_axes, self._smallest_side = 2, _smallest_side(sensor)

    def scale(self, positions: Array) -> Array:
        return np.maximum(positions[:, 3], self._smallest_side)

    def drawn(self, presented: Array) -> Array:
        return presented[:, :2] + presented[:, 2:4] / 2

    def present(self, means: Array, covariances: Array, orders: int) -> tuple[Array, Array]:
        change = np.kron(np.eye(means.shape[1] // 4), np.eye(4) - np.eye(4, k=2) / 2)
        return means @ change.T, change @ covariances @ change.T


class BoxDetector(Instrument[BoxSensor]):
    sees_a_picture = True

    @classmethod
    def own_chart(cls, sensor: BoxSensor, origin: tuple[float, float] | None) -> Chart:
        return BoxChart(sensor)

    @property
    def is_exact(self) -> bool:
        return self.sensor.exact

    @property
    def error_correlation(self) -> float:
        return 0.0 if self.is_exact else ERROR_CORRELATION

    def when_certain(self) -> Settings:
        """A detector misses a box now and then, even one that gives no scores. Labels do not."""
        return {"exact": True} if self.sensor.detection_probability > UNFAILING else {}

    def check(self, values: Columns) -> None:
        super().check(values)
        for column in self.sensor.columns[2:]:
            refuse(values[column] < 0, values[column], f"{column} cannot be negative")

    def _sides(self, values: Columns) -> Array:
        return np.maximum(self.measured(values)[:, 2:], _smallest_side(self.sensor))

    def corners(self, values: Columns) -> Array:
        origins = self.measured(values)[:, :2]
        return np.hstack([origins, origins + self._sides(values)])

    def observe(self, values: Columns) -> Observation:
        boxes, height = self.measured(values), self._sides(values)[:, 1]
        boxes[:, :2] += boxes[:, 2:] / 2
        variances = (self.noise(values) * height[:, None]) ** 2
        return Observation(boxes, diagonal(variances), scale=height)

    def draw(self, states: Array, random: np.random.Generator) -> Array:
        errors = np.asarray(self.sensor.noise_std) * self.chart.scale(states)[:, None]
        boxes = random.normal(states[:, :4], errors)
        boxes[:, 2:] = np.maximum(boxes[:, 2:], _smallest_side(self.sensor))
        boxes[:, :2] -= boxes[:, 2:] / 2
        return boxes

    def draw_clutter(self, count: int, random: np.random.Generator) -> Array:
        height = (
            np.ptp(self.sensor.region[1]) / 2 * np.exp(-random.uniform(0, LOG_HEIGHT_RANGE, count))
        )
        sides = np.column_stack(
            [height * np.exp(-random.uniform(0, LOG_WIDTH_RANGE, count)), height]
        )
        return np.column_stack([super().draw_clutter(count, random) - sides / 2, sides])

    def draw_places(self, count: int, random: np.random.Generator) -> Array:
        return self.observe(self.named(self.draw_clutter(count, random))).position

    def log_shape(self, values: Columns) -> Array:
        return -np.log(self._sides(values).prod(axis=1) * LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE)

    def bounds(self) -> Region:
        return (*self.sensor.region, *((0.0, high - low) for low, high in self.sensor.region))

    def log_volume(self) -> float:
        return math.log(volume_of(self.sensor.region))

    @classmethod
    def placeholders(cls, given: Settings) -> Settings:
        return super().placeholders(given) | {"region": [[0.0, 1.0]] * 2}

    def region_points(self, measured: Array) -> Array:
        return np.concatenate([measured[:, :2], measured[:, :2] + measured[:, 2:]])

    def least_noise(self, measured: Array) -> Array:
        height = np.median(self.chart.scale(measured)) if len(measured) else 1.0
        step = grid_steps(measured).min() / height
        return np.full(4, max(step / np.sqrt(12) if step < COARSEST_GRID else 0.0, LEAST_NOISE))
