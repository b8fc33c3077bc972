"""Which tracks are one sensor's ghosts. `seen_by` has each track's detections by each sensor."""

import numpy as np

from multiscan.arrays import Array
from multiscan.model.sensors.base import Ghosts

LEAST_CONFIRMING = 2
"""Detections by other sensors. Any track may pick up one."""


def are_ghosts(ghosts: Ghosts, sensor: int, seen_by: Array) -> Array:
    is_short = seen_by[:, sensor] < ghosts.detections
    return is_short & are_unconfirmed(sensor, ghosts.shared, seen_by)


def are_unconfirmed(sensor: int, shared: float, seen_by: Array) -> Array:
    """Which it sees most, with less than this share from the others."""
    sizes, own = seen_by.sum(axis=1), seen_by[:, sensor]
    is_its = (own > 0) & (own == seen_by.max(axis=1))
    return np.asarray(is_its & (sizes - own < np.maximum(shared * sizes, LEAST_CONFIRMING)))
