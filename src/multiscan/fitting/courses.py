"""Find reports that follow two others on a steady course, with no model."""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.reports import LEAST_DROP, MOST_EARLIER, Reports, last_two

MOST_TRIED, MOST_FOLLOWED = 400, 100
LEAST_PAIRS = 12
LEAST_ON_COURSE = 2 / 3
LEAST_FILLED = 0.1
"""The share of the time that steps of the usual length must take up."""
HASTY = 0.15
"""Of the longer intervals."""
BEAT_WIDTH, SURE = 1.5, 4.0
"""The ratio within which intervals count as alike; and standard errors."""


def sure_pairs(reports: Reports, rows: Array, may_wander: bool) -> tuple[Array, Array]:
    """Those rows, with their last reports, that have two before them on one steady course.

    A turning sensor strings its clutter on such courses too, so the hastiest need two more.
    """
    heads, firsts, drops = _courses(reports, rows, may_wander)
    least = max(LEAST_DROP, np.sqrt(np.quantile(drops, 0.9)))
    kept, intervals = drops >= least, reports.times[rows] - reports.times[heads]
    is_hasty = hasty_ones(intervals, kept)
    if is_hasty.any() and not keep_a_beat(intervals[is_hasty], (rows - heads)[is_hasty]):
        kept &= ~is_hasty | (_courses(reports, firsts, may_wander)[2] >= LEAST_DROP)
    return rows[kept], heads[kept]


def hasty_ones(intervals: Array, among: Array) -> Array:
    longer = np.quantile(intervals[among], 0.75) if among.any() else 0.0
    return np.asarray(among & (intervals < HASTY * longer))


def keep_a_beat(intervals: Array, rows_apart: Array) -> bool:
    """Neighbours in a turn come after any short time, where an object has a shortest interval."""
    if len(intervals) < LEAST_PAIRS:
        return False
    short, usual = np.quantile(intervals, [0.1, 0.5])
    return bool(short > usual / 2 and np.median(rows_apart) > 2)


def beat_in_clutter(reports: Reports) -> Array | None:
    """Intervals of about one length, if far more have it than when the places are shuffled."""
    rows = np.arange(len(reports.times) // 4, len(reports.times))[:MOST_EARLIER]

    def intervals_of(own: Reports) -> Array:
        parts = np.array_split(rows, len(rows) // MOST_TRIED + 1)
        tails, heads = np.hstack([sure_pairs(own, part, may_wander=False) for part in parts])
        is_apart = own.stamps[tails] > own.stamps[heads] + 2
        return np.sort((own.times[tails] - own.times[heads])[is_apart])

    if len(found := intervals_of(reports)) < SURE**2:
        return None
    shuffled = reports._replace(places=np.random.default_rng(0).permutation(reports.places))
    ours, by_chance = (
        np.searchsorted(own, BEAT_WIDTH * found) - np.searchsorted(own, found)
        for own in (found, intervals_of(shuffled))
    )
    excess = (ours - by_chance) / np.sqrt(ours + by_chance)
    first = int(excess.argmax())
    return found[first : first + ours[first]] if excess[first] > SURE else None


def _courses(reports: Reports, rows: Array, may_wander: bool) -> tuple[Array, Array, Array]:
    """Each row's last two reports, and the lesser of their drops, or 0 if they are not in line.

    If objects may wander, drops that are far too large for chance need no line.
    """
    threes, drops = last_two(reports, rows)
    first, second = np.diff(reports.places[threes], axis=0)
    spans = np.diff(reports.times[threes], axis=0)
    ahead = first * (spans[1] / np.where(spans[0] > 0, spans[0], np.inf))[:, None]
    lengths, misses = (np.linalg.norm(own, axis=1) for own in (second, second - ahead))
    is_still = np.maximum(lengths, np.linalg.norm(first, axis=1)) <= np.quantile(lengths, 0.25)
    is_apart = may_wander & (drops > LEAST_DROP**2)
    return threes[1], threes[0], drops * ((misses < lengths / 2) | is_still | is_apart)


def go_on_from_stamp_to_stamp(reports: Reports, rows: Array) -> bool:
    """Whether most rows are on a course with the nearest of each of the two stamps before.

    A sensor that sweeps along objects abreast draws such a course too, but it moves sideways.
    A row of objects that report in one burst draws one in next to no time.
    """
    steps = np.diff(np.unique(reports.times))
    if np.median(steps) < LEAST_FILLED * steps.mean():
        return False

    def nearest_before(row: int) -> int:
        first, end = np.searchsorted(reports.stamps, reports.stamps[row] + np.array([-1, 0]))
        distances = np.linalg.norm(reports.places[first:end] - reports.places[row], axis=1)
        return int(first + distances.argmin()) if end > first else row

    rows = rows[:: len(rows) // MOST_FOLLOWED + 1]
    heads = list(map(nearest_before, rows))
    firsts = list(map(nearest_before, heads))
    first, second = np.diff(reports.places[np.array([firsts, heads, rows])], axis=0)
    lengths, misses = np.linalg.norm([second, second - first], axis=2)
    is_on_course = misses < 0.75 * lengths
    return bool(is_on_course.mean() > LEAST_ON_COURSE) and not _move_sideways(
        reports, rows[is_on_course], second[is_on_course] / lengths[is_on_course, None]
    )


def _move_sideways(reports: Reports, rows: Array, directions: Array) -> bool:
    """Whether most rows' last two reports lead to them steadily, across these directions."""
    first, second = np.diff(reports.places[last_two(reports, rows)[0]], axis=0)
    lengths, misses = np.linalg.norm([second, second - first], axis=2)
    along = np.abs((second * directions).sum(axis=1))
    return bool(((misses < lengths / 2) & (along < 0.9 * lengths)).mean() > 0.5)
