"""The sign of objects cut into pieces: tracks that begin just where others have ended."""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array

LONGEST_BREAK = 16
"""In scans."""
LEAST_POINTS = 3
SURPRISE = 3.5
"""The log likelihood ratio at which a Poisson count is too large to be chance."""
MOST_FORKS = 150
MOST_FORK_ROWS = 20_000
MOST_PAIRS = 2_000_000


class Breaks(NamedTuple):
    """For each track that ends, how many births would come as near and as soon by chance."""

    chances: Array
    controls: Array  # the same for births that are too late to be that object
    ends: Array  # its last row
    births: Array  # the first row of the likeliest

    def beyond(self, level: float) -> int:
        """How many more chances than controls are below a level. It adds up over stretches."""
        return int((self.chances < level).sum() - (self.controls < level).sum())

    def excess(self) -> int:
        """How many more ends have a birth beside them than both chance and the controls explain."""
        most = 0
        for level in (1e-2, 1e-3, 1e-4):
            count = int((self.chances < level).sum())
            expected = max(3 * level * len(self.chances), 1.5 * (self.controls < level).sum())
            if (
                count > expected
                and count * math.log(count / expected) - count + expected > SURPRISE
            ):
                most = max(most, round(count - expected))
        return most


def find_breaks(
    tracks: Array, scans: Array, places: Array, log_density: Array | float, kin: tuple[Array, Array]
) -> Breaks:
    """The rows are in any order. Scans with a long break in their numbers are unrelated.

    `kin` says which rows are mothers and which are daughters, whose ends and births are explained.
    `log_density` is that of a birth's place: one for all rows, or one for each.
    """
    order = np.lexsort((scans, tracks))
    scans, places = scans[order], places[order]
    _, firsts, sizes = np.unique(tracks[order], return_index=True, return_counts=True)
    firsts, lasts = (own[sizes >= LEAST_POINTS] for own in (firsts, firsts + sizes - 1))
    present = np.unique(scans)
    begin = present[np.diff(present, prepend=-np.inf) > LONGEST_BREAK]
    end = present[np.diff(present, append=np.inf) > LONGEST_BREAK]
    firsts, lasts = firsts[~np.isin(scans[firsts], begin)], lasts[~np.isin(scans[lasts], end)]
    lasts, firsts = (own[~is_kin[order][own]] for own, is_kin in zip((lasts, firsts), kin))
    if not len(firsts):
        return Breaks(np.full(len(lasts), np.inf), np.zeros(0), order[lasts], order[lasts])
    lasts = lasts[:: len(lasts) * len(firsts) // MOST_PAIRS + 1]
    late, gaps = np.divmod(scans[firsts] - scans[lasts, None] - 1, LONGEST_BREAK)
    durations = np.maximum(scans[lasts] - scans[lasts - 2], 1)
    velocities = (places[lasts] - places[lasts - 2]) / durations[:, None]
    still, onward = np.zeros((2, *gaps.shape))
    for along, velocity in zip(places.T, velocities.T):  # far quicker than one array of all axes
        offsets = along[firsts] - along[lasts, None]
        still = np.maximum(still, np.abs(offsets))
        onward = np.maximum(onward, np.abs(offsets - (gaps + 1) * velocity[:, None]))
    reach = np.minimum(still, onward)
    density = np.exp(np.broadcast_to(log_density, order.shape)[order[firsts]])
    density *= len(firsts) / (end - begin + 1).sum()
    chances = 2 * density * (2 * reach) ** places.shape[1] * (gaps + 1)
    soon, later = (np.where(late == own, chances, np.inf) for own in (0, 1))
    births = order[firsts[soon.argmin(axis=1)]]
    return Breaks(soon.min(axis=1), later.min(axis=1), order[lasts], births)


def count_forks(tracks: Array, scans: Array, places: Array) -> tuple[int, int]:
    """How many tracks begin, and how many as one of two objects where there was one.

    In a crowd that happens by chance, as often as it does later in the same tracks.
    """
    order = _neighbourhood(tracks, places)
    order = order[np.argsort(scans[order], kind="stable")]
    scans, axes, tracks = scans[order], places[order].T.copy(), tracks[order]
    lows, nows, ends = (np.searchsorted(scans, scans + later) for later in (-1, 0, 1))
    _, firsts, sizes = np.unique(tracks, return_index=True, return_counts=True)
    firsts = firsts[(sizes >= LEAST_POINTS) & (scans[firsts] > scans[:1])]

    def squares_to(row: int, rows: Array | slice) -> Array:
        return np.square(axes[:, rows] - axes[:, row, None]).sum(axis=0)

    def squares_before(row: int, to: int) -> Array:
        """Of the distances to a row from the scan before this one, but for this one's track."""
        before = slice(lows[row], nows[row])
        return np.where(tracks[before] == tracks[row], np.inf, squares_to(to, before))

    def is_from_a_source(first: int) -> bool:
        """Far nearer to where another began than to any mother, as on a belt or under a tap."""
        to_start = squares_to(first, firsts[firsts != first]).min(initial=np.inf)
        return bool(to_start < squares_before(first, first).min(initial=np.inf) / 4**2 < np.inf)

    def spread(row: int) -> float:
        """Of the two objects closest to the likeliest mother: now, over that in the scan before."""
        others = squares_before(row, row)
        if not np.isfinite(others).any() or ends[row] - nows[row] < 2:
            return np.inf
        mother = lows[row] + int(others.argmin())
        before = np.partition(np.append(squares_before(row, mother), np.inf), 1)[1]
        after = np.partition(squares_to(mother, slice(nows[row], ends[row])), 1)[1]
        return float(after / before) if before else 0.0

    firsts = firsts[:: len(firsts) // MOST_FORKS + 1]
    tried = [first for first in firsts if not is_from_a_source(first)]
    laters = [np.flatnonzero(tracks == tracks[first])[LEAST_POINTS - 1] for first in tried]
    at_first, later = (np.array(list(map(spread, rows))) for rows in (tried, laters))
    return len(firsts), int((at_first < later).sum() - (at_first > later).sum())


def _neighbourhood(tracks: Array, places: Array) -> Array:
    """All the rows or, if they are many, those of the tracks that pass nearest to one of them."""
    if len(tracks) <= MOST_FORK_ROWS:
        return np.arange(len(tracks))
    distances = np.linalg.norm(places - places[len(places) // 2], axis=1)
    nearest = np.argpartition(distances, MOST_FORK_ROWS)[:MOST_FORK_ROWS]
    return np.flatnonzero(np.isin(tracks, tracks[nearest]))
