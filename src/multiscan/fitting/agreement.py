"""Whether neighbours move alike, judged by directions alone and so under any model of motion."""

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.fitting.flow import Steps

NEIGHBOURS = 3
SURE_OVERALL, SURE_IN_ONE_SCAN = 3.5, 5.0
"""Standard deviations above the agreement of objects that move independently."""


def neighbours_agree(steps: Steps) -> bool:
    """In their moves, or in how those change."""
    order = np.lexsort((steps.looks, steps.tracks))
    goes_on = np.diff(steps.tracks[order]) == 0
    changes = np.zeros_like(steps.moves)
    changes[order[1:][goes_on]] = np.diff(steps.moves[order], axis=0)[goes_on]
    pairs = _neighbours(steps)
    return any(_agree(own, pairs, steps.looks) for own in (steps.moves, changes))


def _neighbours(steps: Steps) -> Array:
    """(2, pairs), each within one scan."""
    apart = 2 * np.ptp(steps.places, axis=0).sum() + 1
    points = np.column_stack([steps.places, apart * steps.looks])
    _, nearest = KDTree(points).query(points, NEIGHBOURS + 1, distance_upper_bound=apart / 2)
    own = np.arange(len(points))[:, None]
    codes = np.minimum(own, nearest) * len(points) + np.maximum(own, nearest)
    return np.array(divmod(np.unique(codes[(nearest < len(points)) & (nearest != own)]), len(own)))


def _agree(vectors: Array, pairs: Array, looks: Array) -> bool:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    directions = vectors / np.where(lengths > 0, lengths, 1)
    cosines = (directions[pairs[0]] * directions[pairs[1]]).sum(axis=1)
    sums, variances = (np.bincount(looks[pairs[0]], own) for own in (cosines, cosines**2))
    return bool(
        sums.sum() > SURE_OVERALL * np.sqrt(variances.sum())
        or (sums > SURE_IN_ONE_SCAN * np.sqrt(variances)).any()
    )
