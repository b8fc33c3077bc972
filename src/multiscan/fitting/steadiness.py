"""Judge a trial draw by whether it makes tracks of the leftovers that are as steady as objects'."""

import numpy as np
from numpy.typing import ArrayLike

from multiscan.arrays import Array
from multiscan.fitting.likelihood import Links
from multiscan.scans import Looks

LEAST_SEEN = 0.85
"""The share of its expected detections that a steady track has."""
LEAST_STAY = 0.5
"""Its span, over that of the track that the usual object's detection is in."""


def in_steady_tracks(
    looks: Looks, links: Links, is_left: Array, chances: ArrayLike, least_size: int
) -> Array:
    """Which of the detections that were left over make up most of such a track.

    `chances` has each sensor's of detecting an object.
    """
    count, sensors = len(is_left), looks.sensors[looks.owners]
    firsts, sizes = links.tracks(count), links.track_sizes(count)
    starts, ends = looks.owners[firsts], looks.owners[links.track_ends(count)] + 1
    each = np.diag(chances)[looks.sensors]
    totals = np.vstack([0 * each[0], each.cumsum(axis=0)])
    expected = totals[ends, sensors] - totals[starts, sensors]
    is_new = 2 * np.bincount(firsts, is_left)[firsts] > sizes
    usual = np.median((ends - starts)[~is_left]) if not is_left.all() else 0.0
    is_steady = sizes >= np.maximum(LEAST_SEEN * expected, least_size)
    return np.asarray(is_left & is_new & is_steady & (ends - starts >= LEAST_STAY * usual))
