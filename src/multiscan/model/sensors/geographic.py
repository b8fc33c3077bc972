"""Latitude and longitude, tracked in metres on a plane that touches the Earth."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from multiscan.arrays import Array
from multiscan.errors import import_extra
from multiscan.model.base import Region, Settings, diagonal
from multiscan.model.charts import Chart
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import Columns, Instrument, refuse
from multiscan.model.sensors.observation import FieldOfView, Observation

METRES_PER_DEGREE = 111_200.0
EARTH_DIAMETER, POLAR_RADIUS, ECCENTRICITY = 12_742_000.0, 6_356_752.3, 0.081819
MOST_STRETCH = 50.0
"""The map passes it within 16 degrees of the point opposite its centre."""
OVERLAP = 1.5
"""Degrees. Unless its centre is a pole, the map overlaps itself along the opposite meridian."""
MOST_KEPT = 30_000
AIS_NOT_AVAILABLE = (91.0, 181.0)


class Plane(Chart):
    """A stereographic map about a point, x east and y north there. It keeps angles and circles."""

    is_plain, is_stretched = False, True

    def __init__(self, names: tuple[str, ...], latitude: float, longitude: float) -> None:
        super().__init__(names)
        self.direction_names = ("east", "north", *names[2:])
        self.origin = self._centre = latitude, longitude
        pyproj = import_extra("pyproj", "geo")
        self._projection = pyproj.Proj(
            proj="sterea", lat_0=latitude, lon_0=longitude, ellps="WGS84"
        )
        self._project = lru_cache(maxsize=16)(self._project_bytes)
        self._earth = pyproj.Geod(ellps="WGS84")

    def _project_bytes(self, first: bytes, second: bytes, inverse: bool) -> tuple[Array, Array]:
        return self._projection(np.frombuffer(first), np.frombuffer(second), inverse=inverse)

    def _map(self, first: Array, second: Array, inverse: bool = False) -> tuple[Array, Array]:
        """A fit projects the same detections hundreds of times, so the last few are kept."""
        project = self._project if len(first) < MOST_KEPT else self._project_bytes
        return project(first.astype(float).tobytes(), second.astype(float).tobytes(), inverse)

    def to_metres(self, degrees: Array) -> Array:
        """(n, 2 or 3) positions, latitude first. An altitude passes through."""
        east, north = self._map(degrees[:, 1], degrees[:, 0])
        return np.column_stack([east, north, degrees[:, 2:]])

    def to_degrees(self, metres: Array) -> Array:
        longitude, latitude = self._map(metres[:, 0], metres[:, 1], inverse=True)
        return np.column_stack([latitude, longitude, metres[:, 2:]])

    def jacobian(self, degrees: Array) -> Array:
        """(n, 2, 2): the change in x and y for a degree of latitude and of longitude."""
        at, step = degrees[:, :2], 1e-5
        towards_equator = np.where(at[:, :1] > 0, -step, step)
        north = (
            self.to_metres(at + towards_equator * [1, 0]) - self.to_metres(at)
        ) / towards_equator
        east = (self.to_metres(at + np.array([0, step])) - self.to_metres(at)) / step
        return np.stack([north, east], axis=-1)

    def stretch(self, positions: Array) -> Array:
        return 1 + (positions[:, 0] ** 2 + positions[:, 1] ** 2) / EARTH_DIAMETER**2

    def is_far_side(self, positions: Array) -> Array:
        (latitude, meridian), longitudes = self._centre, self.to_degrees(positions)[:, 1]
        overlaps = (np.abs((longitudes - meridian) % 360 - 180) < OVERLAP) & (abs(latitude) < 90)
        return np.asarray(overlaps | (self.stretch(positions) > MOST_STRETCH))

    def stretches(self, positions: Array) -> Array:
        """Along each axis. An altitude is not stretched."""
        return np.where(np.arange(len(self.names)) < 2, self.stretch(positions)[:, None], 1.0)

    def east_first(self, values: Array) -> Array:
        return values[..., [1, 0, 2][: len(self.names)]]

    def site(self, position: Array, std: Array) -> tuple[Array, Array]:
        place = self.to_metres(position[None])
        return place[0], self.east_first(std) * self.stretches(place)[0]

    def as_site(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return self.to_degrees(mean[None])[0], self.east_first(std / self.stretches(mean[None])[0])

    def north_turn(self, origins: Array) -> Array:
        north = self.jacobian(self.to_degrees(origins.reshape(-1, origins.shape[-1])))[..., 0]
        return np.arctan2(-north[:, 0], north[:, 1]).reshape(origins.shape[:-1])

    def reached(self, origins: Array, offsets: Array) -> Array:
        start, (east, north) = self.to_degrees(origins + 0 * offsets), offsets.T[:2]
        longitude, latitude, _ = self._earth.fwd(
            start[:, 1], start[:, 0], np.degrees(np.arctan2(east, north)), np.hypot(east, north)
        )
        return self.to_metres(np.column_stack([latitude, longitude, (start + offsets)[:, 2:]]))

    def offsets(self, origin: Array, positions: Array) -> Array:
        start, end = self.to_degrees(origin + 0 * positions), self.to_degrees(positions)
        bearing, _, distance = self._earth.inv(start[:, 1], start[:, 0], end[:, 1], end[:, 0])
        flat = distance * np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
        return np.column_stack([*flat, (end - start)[:, 2:]])

    def drawn(self, presented: Array) -> Array:
        return self.east_first(presented)

    def present(self, means: Array, covariances: Array, orders: int) -> tuple[Array, Array]:
        """Degrees, and true headings."""
        if not len(means):
            return means, covariances
        axes = len(self.names)
        degrees = self.to_degrees(means[:, :axes])
        jacobian = self.jacobian(degrees)
        change = np.tile(np.eye(means.shape[1]), (len(means), 1, 1))
        change[:, :2, :2] = np.linalg.inv(jacobian)
        east_north = (jacobian / np.linalg.norm(jacobian, axis=1, keepdims=True))[..., ::-1]
        east_north /= self.stretch(means)[:, None, None]
        for start in range(axes, orders * axes, axes):
            change[:, start : start + 2, start : start + 2] = east_north.mT
        means = np.einsum("nij,nj->ni", change, means)
        means[:, :axes] = degrees
        return means, change @ covariances @ change.mT


plane_at = cache(Plane)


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
        # The ellipsoid's radius of curvature changes little over any region, so its middle's does.
        radius = POLAR_RADIUS / (1 - ECCENTRICITY**2 * sines.mean() ** 2)
        return math.log(radius**2 * np.ptp(sines) * math.radians(width))

    def region_points(self, measured: Array) -> Array:
        for eastings in (measured[:, 1] % 360, (measured[:, 1] + 180) % 360 - 180):
            if np.ptp(eastings) < np.ptp(measured[:, 1]) - 1:
                return np.column_stack([measured[:, 0], eastings, measured[:, 2:]])
        return measured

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
    reach = EARTH_DIAMETER * math.sqrt(MOST_STRETCH)  # the opposite point is infinitely far
    points = plane.to_metres(_grid(region)).clip(-reach, reach)
    return (*zip(points.min(axis=0).tolist(), points.max(axis=0).tolist()), *region[2:])
