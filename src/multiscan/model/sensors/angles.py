"""The ways in which sensors give angles."""

import math
from typing import Literal

import numpy as np

from multiscan.arrays import Array

AngleUnit = Literal["degrees", "radians"]
Convention = Literal["clockwise-from-north", "anticlockwise-from-east"]
RADIANS = {"degrees": math.pi / 180, "radians": 1.0}


def turned(vectors: Array, angles: Array) -> Array:
    """(n, axes, k) vectors, anticlockwise in the x-y plane."""
    cos, sin = np.cos(angles)[..., None], np.sin(angles)[..., None]
    x, y = vectors[:, 0], vectors[:, 1]
    return np.concatenate([np.stack([cos * x - sin * y, sin * x + cos * y], 1), vectors[:, 2:]], 1)


def closest_together(angles: Array, turn: float = 360.0, least_gain: float = 1.0) -> Array:
    """As they are, unless they span less when counted from 0 or from half a turn before it."""
    for counted in (angles % turn, (angles + turn / 2) % turn - turn / 2):
        if len(counted) and np.ptp(counted) < np.ptp(angles) - least_gain:
            return counted
    return angles
