"""A sensor of latitude and longitude."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from multiscan.arrays import Array
from multiscan.model.base import Region, Settings, diagonal
from multiscan.model.charts import Chart
from multiscan.model.plane import OVERLAP, REACH, Plane, plane_at
from multiscan.model.sensors.angles import closest_together
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import Columns, Instrument, refuse
from multiscan.model.sensors.observation import FieldOfView, Observation

METRES_PER_DEGREE = 111_200.0
POLAR_RADIUS, ECCENTRICITY = 6_356_752.3, 0.081819
AIS_NOT_AVAILABLE = (91.0, 181.0)


class GeographicSensor(Sensor):
    """Measures latitude and longitude in degrees, and optionally altitude. Noise is in metres."""

    kind: Literal["geographic"] = "geographic"
    columns: Annotated[tuple[str, ...], Field(min_length=2, max_length=3)] = (
        "latitude",
        "longitude",
    )
    field_of_view: Region | None = None

    @field_validator("region", "field_of_view", mode="before")
    @classmethod
    def _cross_the_antimeridian(cls, region: object) -> object:
        match region:
            case [latitudes, [int() | float() as west, int() | float() as east], *rest]:
                return [latitudes, [west, east + 360 if east < west else east], *rest]
        return region

    @model_validator(mode="after")
    def _check_latitudes(self) -> "GeographicSensor":
        if np.abs(self.region[0]).max() > 90:
            raise ValueError("region must give latitudes first, from -90 to 90")
        self._check_view(self.field_of_view)
        return self


class Navigator(Instrument[GeographicSensor]):
    chart: Plane
    takes_reported_motion = True

    @classmethod
    def own_chart(cls, sensor: GeographicSensor, origin: tuple[float, float] | None) -> Chart:
        return plane_at(sensor.columns, *(origin or np.mean(sensor.region[:2], axis=1).tolist()))

    def is_whole(self, values: Array) -> Array:
        return super().is_whole(values) & (values[:, :2] != AIS_NOT_AVAILABLE).any(axis=1)

    def check(self, values: Columns) -> None:
        super().check(values)
        latitudes = values[self.sensor.columns[0]]
        refuse(abs(latitudes) > 90, latitudes, f"{self.sensor.columns[0]} must be from -90 to 90")

    def observe(self, values: Columns) -> Observation:
        degrees = self.measured(values)
        area = np.maximum(abs(np.linalg.det(self.chart.jacobian(degrees))), 1.0)
        places, noise = self.chart.to_metres(degrees), self.chart.east_first(self.noise(values))
        variances = (noise * self.chart.stretches(places)) ** 2
        return Observation(places, diagonal(variances), np.log(area), self.chart.scale(places))

    def draw(self, states: Array, random: np.random.Generator) -> Array:
        axes = len(self.sensor.columns)
        noise = self.chart.east_first(np.full(axes, self.sensor.noise_std))
        places = random.normal(states[:, :axes], noise * self.chart.stretches(states))
        return self.chart.to_degrees(places)

    def draw_clutter(self, count: int, random: np.random.Generator) -> Array:
        degrees = super().draw_clutter(count, random)
        degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
        return degrees

    def draw_places(self, count: int, random: np.random.Generator) -> Array:
        low, high = np.sin(np.radians(self.sensor.region[0]))
        degrees = self.draw_clutter(count, random)
        degrees[:, 0] = np.degrees(np.arcsin(random.uniform(low, high, count)))
        return self.chart.to_metres(degrees)

    def view(self, pose: Columns) -> FieldOfView | None:
        if self.sensor.field_of_view is None:
            return None
        return FieldOfView.box(_box_on_map(self.sensor.field_of_view, self.chart))

    def view_of(self, region: Array, measured: Array) -> Settings:
        return {"field_of_view": region.tolist()}

    def full_turns(self) -> dict[str, float]:
        return {self.sensor.columns[1]: 360.0}

    def bounds(self) -> Region:
        return _box_on_map(self.sensor.region, self.chart)

    def log_volume(self) -> float:
        (south, north), *others = self.sensor.region
        sines, width = np.sin(np.radians([south, north])), np.ptp(others, axis=1).prod()
        # The ellipsoid's radius of curvature changes little, so that at the middle will do.
        radius = POLAR_RADIUS / (1 - ECCENTRICITY**2 * sines.mean() ** 2)
        return math.log(radius**2 * np.ptp(sines) * math.radians(width))

    def region_points(self, measured: Array) -> Array:
        return np.column_stack([measured[:, 0], closest_together(measured[:, 1]), measured[:, 2:]])

    def limit_region(self, low: Array, high: Array) -> None:
        low[0], high[0] = max(low[0], -90), min(high[0], 90)

    def least_noise(self, measured: Array) -> Array:
        step = np.diff(np.unique(measured[:, 0])).min(initial=np.inf) * METRES_PER_DEGREE
        is_grid = step < np.ptp(self.sensor.region[0]) * METRES_PER_DEGREE / 50
        return np.full(measured.shape[1], max(step / np.sqrt(12) if is_grid else 0.0, 1e-3))


def polar_origin(sensors: Sequence[Sensor]) -> list[float] | None:
    """A pole, if their regions wrap so far round the Earth that it makes the truest map."""
    if not all(isinstance(own, GeographicSensor) for own in sensors):
        return None
    latitudes, longitudes = np.radians(np.concatenate([_grid(own.region) for own in sensors])).T
    middle, meridian = np.radians(np.mean(sensors[0].region[:2], axis=1))
    across = np.cos(latitudes) * np.cos(middle) * np.cos(longitudes - meridian)
    cosines = np.sin(latitudes) * np.sin(middle) + across, np.sin(latitudes), -np.sin(latitudes)
    furthest = np.min(cosines, axis=1)
    if np.ptp(longitudes) > np.radians(360 - 4 * OVERLAP):
        furthest[0] = -np.inf
    return [None, [90.0, 0.0], [-90.0, 0.0]][furthest.argmax()]


def _grid(region: Region) -> Array:
    latitudes, longitudes = np.meshgrid(np.linspace(*region[0], 9), np.linspace(*region[1], 9))
    return np.column_stack([latitudes.ravel(), longitudes.ravel()])


@cache
def _box_on_map(region: Region, plane: Plane) -> Region:
    points = plane.to_metres(_grid(region))
    reach = max(REACH, 2 * np.median(np.abs(points).max(axis=1)))  # the far side has no end
    points = points.clip(-reach, reach)
    return (*zip(points.min(axis=0).tolist(), points.max(axis=0).tolist()), *region[2:])
