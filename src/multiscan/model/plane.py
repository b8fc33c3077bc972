"""The plane that touches the Earth, on which latitude and longitude are tracked in metres."""

import math
from functools import cache, lru_cache

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import import_extra
from multiscan.model.charts import Chart

EARTH_DIAMETER = 12_742_000.0
MOST_STRETCH = 50.0
"""The map passes it within 16 degrees of the point opposite its centre."""
REACH = EARTH_DIAMETER * math.sqrt(MOST_STRETCH)
OVERLAP = 1.5
"""Degrees. Unless its centre is a pole, the map overlaps itself along the opposite meridian."""
MOST_KEPT = 30_000


class Plane(Chart):
    """A stereographic map about a point, x east and y north there. It keeps angles and circles."""

    is_plain, is_stretched = False, True
    origin: tuple[float, float]

    def __init__(self, names: tuple[str, ...], latitude: float, longitude: float) -> None:
        super().__init__(names)
        self.direction_names = ("east", "north", *names[2:])
        self.origin = latitude, longitude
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
        (latitude, meridian), longitudes = self.origin, self.to_degrees(positions)[:, 1]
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
