"""The sign of objects cut into pieces: tracks that begin just where others have ended."""

import numpy as np

from multiscan.arrays import Array

LONGEST_BREAK = 16
"""In scans."""
LEAST_POINTS = 3
MOST_PAIRS = 2_000_000


def break_chances(tracks: Array, scans: Array, places: Array, log_volume: float) -> Array:
    """For each track that ends, how many births would come as near and as soon by chance.

    The rows are in any order. Scans with a break in their numbers between them are unrelated.
    """
    order = np.lexsort((scans, tracks))
    scans, places = scans[order], places[order]
    _, firsts, sizes = np.unique(tracks[order], return_index=True, return_counts=True)
    firsts, lasts = (own[sizes >= LEAST_POINTS] for own in (firsts, firsts + sizes - 1))
    present = np.unique(scans)
    begin = present[np.diff(present, prepend=-np.inf) > LONGEST_BREAK]
    end = present[np.diff(present, append=np.inf) > LONGEST_BREAK]
    firsts, lasts = firsts[~np.isin(scans[firsts], begin)], lasts[~np.isin(scans[lasts], end)]
    if not len(firsts):
        return np.full(len(lasts), np.inf)
    lasts = lasts[:: len(lasts) * len(firsts) // MOST_PAIRS + 1]
    gaps = scans[firsts] - scans[lasts, None]
    durations = np.maximum(scans[lasts] - scans[lasts - 2], 1)
    velocities = (places[lasts] - places[lasts - 2]) / durations[:, None]
    offsets = places[firsts] - places[lasts, None]
    onward = offsets - gaps[..., None] * velocities[:, None]
    reach = np.minimum(np.abs(offsets).max(axis=2), np.abs(onward).max(axis=2))
    density = len(firsts) / (end - begin + 1).sum() / np.exp(log_volume)
    chances = 2 * density * (2 * reach) ** places.shape[1] * gaps
    return np.where((gaps > 0) & (gaps <= LONGEST_BREAK), chances, np.inf).min(axis=1)
