"""The interval between an object's reports in a lane, where the nearest report is another's.

Three reports at even intervals lie evenly on a line if they are one object's. Longer intervals
offer more such threes, so by chance their best would be straighter, and not far less so.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.courses import LEAST_PAIRS
from multiscan.fitting.reports import Reports

MOST_ROWS, MOST_BETWEEN = 48, 256
"""That are tried, and that may lie between two of an object's."""
BINS, BIN_WIDTH, UNEVENNESS = 40, 1.15, 0.2
SHARE, LEAST_DEPTH = 0.4, 2.0
"""So many of the rows must be this many times nearer to a line than at other intervals."""
LEAST_STEP = 5.0
"""Times how far from the line they are."""


def beat_of_lines(reports: Reports) -> Array | None:
    """The intervals of those lines, if they stand out."""
    times, reach = reports.times, min(MOST_BETWEEN, len(reports.times) // 4)
    if reach < LEAST_PAIRS:
        return None
    rows = np.linspace(2 * reach, len(times) - 1, min(MOST_ROWS, 2 * reach)).astype(int)
    edges = np.median(times[rows] - times[rows - reach]) * BIN_WIDTH ** np.arange(1.0 - BINS, 1)
    misses = np.array([_misses(reports, row, reach) for row in rows])
    intervals = times[rows, None] - times[rows[:, None] - 1 - np.arange(reach)]
    bins, by_bin = edges.searchsorted(intervals), np.full((len(rows), BINS + 1), np.inf)
    np.minimum.at(by_bin, (np.arange(len(rows))[:, None], bins), misses)
    # Bins are taken in pairs, as a beat may lie on an edge.
    usual = np.quantile(np.minimum(by_bin[:, :-2], by_bin[:, 1:-1]), SHARE, axis=0, method="lower")
    own, longer = usual[:-4], np.minimum(usual[3:-1], usual[4:])
    # A turning sensor's clutter lies on lines at any short interval, and then ever less so.
    beside = np.minimum(longer, np.append([np.inf] * 2, usual[:-6]))
    depths = np.divide(beside, own, np.zeros(len(own)), where=np.isfinite(longer) & (own > 0))
    if depths.max() < LEAST_DEPTH:
        return None
    # The shortest that will do, as a route's headway gives lines too.
    first = int(np.argmax(depths >= max(LEAST_DEPTH, depths.max() / 2)))
    best = first + int(depths[first : first + 3].argmax())
    is_on_beat = np.isin(bins, [best, best + 1])
    row, between = np.nonzero(is_on_beat & (misses <= own[best]))
    steps = reports.places[rows[row]] - reports.places[rows[row] - 1 - between]
    is_straight = np.median(np.linalg.norm(steps, axis=1)) > LEAST_STEP * own[best]
    return intervals[row, between] if is_straight and np.median(between) >= 2 else None


def _misses(reports: Reports, row: int, reach: int) -> Array:
    """For each earlier report, latest first: how nearly one twice as old continues the line."""
    earlier = row - 1 - np.arange(2 * reach)
    ages = reports.times[row] - reports.times[earlier]
    ages[ages == 0] = np.nan
    velocities = (reports.places[earlier] - reports.places[row]) / ages[:, None]
    heads, firsts = np.nonzero(np.abs(ages / ages[:reach, None] - 2) < UNEVENNESS)
    changes, misses = velocities[heads] - velocities[firsts], np.full(reach, np.inf)
    np.minimum.at(misses, heads, np.linalg.norm(changes, axis=1) * ages[heads])
    return misses
