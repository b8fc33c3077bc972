"""Notice coordinates that repeat exactly. Their residuals are 0, however large the noise is."""

import numpy as np

from multiscan.arrays import Array

MOST_REPEATS = 0.25


def often_repeat(positions: Array, tracks: Array, looks: Array) -> bool:
    """Whether many coordinates equal those of their track's last detection."""
    order = np.lexsort((looks, tracks))
    is_same = (np.diff(positions[order], axis=0) == 0)[np.diff(tracks[order]) == 0]
    return bool(is_same.sum() > MOST_REPEATS * is_same.size)
