"""What a sensor tells the engine: detections as Gaussian positions, and where it can see."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from multiscan.arrays import Array
from multiscan.model.base import Region


class RadialSpeed(NamedTuple):
    """A measurement of direction . velocity + slope . (position - the measured position)."""

    direction: Array  # (n, axes)
    speed: Array
    variance: Array
    turn_covariance: Array  # (n, axes, axes): the error of the direction
    slope: Array  # (n, axes): what a sensor's own motion adds, as the direction changes


class Velocity(NamedTuple):
    """A measurement of the velocity on the first two axes."""

    value: Array  # (n, 2), and 0 where there is none
    variance: Array  # (n, 2), and infinite where there is none
    log_chance: Array  # its density for a false detection

    def stretched(self, factors: Array) -> "Velocity":
        """On a map whose lengths are so many times the true ones."""
        is_known, by = np.isfinite(self.variance[:, 0]), factors[:, None]
        log_chance = self.log_chance - 2 * np.log(factors) * is_known
        return Velocity(self.value * by, self.variance * by**2, log_chance)


class Observation(NamedTuple):
    """Detections as Gaussian positions."""

    position: Array  # (n, axes)
    covariance: Array  # (n, axes, axes)
    log_stretch: Array | float = 0.0  # volume in positions per volume in the sensor's columns
    scale: Array | float = 1.0  # of the motion's standard deviations
    radial: RadialSpeed | None = None
    velocity: Velocity | None = None

    def widened(self, factor: Array | float) -> "Observation":
        """With errors so many times larger."""
        square = np.reshape(factor, -1) ** 2
        radial = self.radial and self.radial._replace(variance=self.radial.variance * square)
        velocity = self.velocity and self.velocity._replace(
            variance=self.velocity.variance * square[:, None]
        )
        covariance = self.covariance * square[:, None, None]
        return self._replace(covariance=covariance, radial=radial, velocity=velocity)


class LinearView(NamedTuple):
    """Per detection: `value` is `matrix` times the state at the scan's time, give or take noise."""

    matrix: Array
    value: Array
    covariance: Array


class FieldOfView(NamedTuple):
    """What lies both in a box and in a sector. The defaults leave out nothing."""

    low: ArrayLike = (-np.inf,) * 3
    high: ArrayLike = (np.inf,) * 3
    origin: ArrayLike = (0.0,) * 3
    facing: ArrayLike = (0.0, 0.0)  # unit vector along the middle of the sector
    least_cosine: float = -2.0  # of the angle from `facing`
    nearest: float = 0.0
    farthest: float = np.inf

    @staticmethod
    def box(region: Region) -> "FieldOfView":
        return FieldOfView(*np.transpose([*region, (-np.inf, np.inf), (-np.inf, np.inf)][:3]))

    def holds(self, positions: Array) -> Array:
        positions = np.pad(positions, ((0, 0), (0, 3)))[:, :3]
        offsets = positions - self.origin
        ground, distance = np.linalg.norm(offsets[:, :2], axis=1), np.linalg.norm(offsets, axis=1)
        is_inside = ((positions >= self.low) & (positions <= self.high)).all(axis=1)
        is_ahead = offsets[:, :2] @ self.facing >= self.least_cosine * ground
        return is_inside & is_ahead & (self.nearest <= distance) & (distance <= self.farthest)
