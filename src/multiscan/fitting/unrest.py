"""How far things move into each scan, with no model, to find the episodes that a fit must see."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from multiscan.arrays import Array

PROBES = 15
"""Detections of each scan."""
LASTING_SCANS = 7
"""A median over these passes over a single slip or cut, which have searches of their own."""
PLAINLY_NEAREST = 0.4
"""The distance to the nearest over that to the next. By chance its median is about 0.64."""


def unrest_of(scans: Iterable[Array]) -> Array:
    """The usual distance to the nearest place in the scan before.

    Where that may be chance, as among clutter alone, the median of the others stands for it.
    """
    found = np.array([(0.0, 1.0), *(_nearness(*pair) for pair in pairwise(scans))])
    padded = np.pad(found, [(LASTING_SCANS // 2,) * 2, (0, 0)], "reflect")
    steps, doubts = np.median(sliding_window_view(padded, LASTING_SCANS, axis=0), axis=-1).T
    is_plain = doubts < PLAINLY_NEAREST
    return np.where(is_plain, steps, np.median(steps[is_plain]) if is_plain.any() else 0.0)


def _nearness(before: Array, now: Array) -> tuple[float, float]:
    """Medians of the distance to the nearest, and of its ratio to that of the next."""
    if not len(before) or not len(now):
        return 0.0, 1.0
    probes = now[:: len(now) // PROBES + 1]
    squares = np.full((len(probes), len(before) + 1), np.inf)
    squares[:, 1:] = sum((own[:, None] - old) ** 2 for own, old in zip(probes.T, before.T))
    squares.partition(1)
    nearest, following = np.sqrt(squares[:, :2].T)
    middle = len(probes) // 2
    return np.sort(nearest)[middle], np.sort(nearest / (following + 1e-300))[middle]
