"""Fitted values move in small steps, so that rounding errors from a change of unit cannot grow."""

import numpy as np

from multiscan.arrays import Array

GRID = 1 / 256


def on_grid(offsets: Array) -> Array:
    return np.rint(offsets / GRID) * GRID


def coarse(values: Array | float, unit: Array | float = 1.0) -> Array:
    """Positive values, moved to the grid that is counted from `unit`."""
    return unit * np.exp(on_grid(np.log(values / unit)))
