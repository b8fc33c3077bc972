"""Latitude and longitude, tracked in metres on a plane that touches the Earth."""

import math
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from multiscan.arrays import Array
from multiscan.errors import import_extra
from multiscan.model.base import Region, diagonal
from multiscan.model.sensors.base import Columns, Observation, Sensor, box_view, refuse


class Plane:
    """A stereographic map about a point, x east and y north there. It keeps angles and circles."""

    def __init__(self, latitude: float, longitude: float) -> None:
        pyproj = import_extra("pyproj", "geo")
        self._map = pyproj.Proj(proj="sterea", lat_0=latitude, lon_0=longitude, ellps="WGS84")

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
    def _cross_the_antimeridian(cls, region: Any) -> Any:
        match region:
            case [latitudes, [int() | float() as west, int() | float() as east], *rest]:
                return [latitudes, [west, east + 360 if east < west else east], *rest]
        return region

    @model_validator(mode="after")
    def _check_latitudes(self) -> "GeographicSensor":
        if np.abs(self.region[0]).max() > 90:
            raise ValueError("region must give latitudes first, from -90 to 90")
        if self.field_of_view is not None and len(self.field_of_view) != len(self.columns):
            raise ValueError(f"field_of_view needs {len(self.columns)} [low, high] pairs")
        return self

    def _check(self, values: Columns) -> None:
        super()._check(values)
        latitudes = values[self.columns[0]]
        refuse(abs(latitudes) > 90, latitudes, f"{self.columns[0]} must be from -90 to 90")

    def _noise_on_map(self, noise: Array) -> Array:
        """The columns give north before east; the map has east first."""
        return noise[..., [1, 0, 2][: len(self.columns)]]

    def _observe(self, values: Columns, plane: Any) -> Observation:
        degrees = self._measured(values)
        area = np.maximum(abs(np.linalg.det(plane.jacobian(degrees))), 1.0)
        variances = self._noise_on_map(self._noise(values)) ** 2
        return Observation(plane.to_metres(degrees), diagonal(variances), np.log(area))

    def _draw(self, states: Array, random: np.random.Generator, plane: Plane) -> Array:
        axes = len(self.columns)
        noise = self._noise_on_map(np.full(axes, self.noise_std))
        return plane.to_degrees(random.normal(states[:, :axes], noise))

    def _draw_clutter(self, count: int, random: np.random.Generator) -> Array:
        degrees = super()._draw_clutter(count, random)
        degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
        return degrees

    def _view(self, pose: Columns, plane: Any) -> dict[str, Any] | None:
        if self.field_of_view is None:
            return None
        return box_view(_box_on_map(self.field_of_view, plane))

    def _bounds(self, plane: Plane) -> Region:
        return _box_on_map(self.region, plane)

    def _log_coverage(self, plane: Any) -> float:
        area = abs(np.linalg.det(plane.jacobian(_grid(self.region)))).mean()
        return math.log(area * np.ptp(self.region, axis=1).prod())


def _grid(region: Region) -> Array:
    latitudes, longitudes = np.meshgrid(np.linspace(*region[0], 9), np.linspace(*region[1], 9))
    return np.column_stack([latitudes.ravel(), longitudes.ravel()])


@cache
def _box_on_map(region: Region, plane: Plane) -> Region:
    points = plane.to_metres(_grid(region))
    return (*zip(points.min(axis=0).tolist(), points.max(axis=0).tolist()), *region[2:])
