"""Find whether reports have times of their own, and how often an object reports.

Going back in time from a report, the nearest earlier one gets suddenly nearer at the same object's
last. In scans that is usually the time stamp before. With own times, others' reports come between.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from multiscan.arrays import Array
from multiscan.model import revising
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pulse
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan, elapsed

MOST_EARLIER = 4096
"""Rows that are searched for an object's last report."""
MOST_TRIED, MOST_FOLLOWED = 400, 100
LEAST_ON_COURSE = 2 / 3
LEAST_PAIRS, LEAST_SHARED_PAIRS = 12, 48
"""Rows that share their times need more to overrule that: faint objects also skip scans."""
LEAST_DROP = 2.5
HASTY = 0.15
"""Of the longer intervals."""
BATCH_SHARE = 0.7537
"""Of a short interval, so that an object seldom reports twice in a batch. It is odd so that the
times of regular data do not fall on the batches' edges."""
SHORTEST_SHARE, LEAST_EARLY = 0.125, 2
"""A link spans only so many batches, so a few early reports shrink them no further than this share
of the long intervals. Pairs that are closer still are mostly neighbours in one turn."""


class Verdict(NamedTuple):
    pulse: Pulse | None  # None for scans
    is_sure: bool


class _Reports(NamedTuple):
    times: Array
    stamps: Array  # counted from 0
    places: Array


def find_pulse(model: Model, groups: Sequence[Sequence[Scan]]) -> Verdict:
    """That of the sensor whose objects report most often, if any has its own times."""
    if space_of(model).chart.is_exclusive or space_of(model).state_names:
        return Verdict(None, True)
    found = [_intervals(_reports(model, groups, number)) for number in range(len(model.sensor))]
    if not (own := [(intervals, is_sure) for intervals, is_sure in found if intervals is not None]):
        return Verdict(None, all(is_sure for _, is_sure in found))
    intervals, is_sure = min(own, key=lambda pair: np.median(pair[0]))
    period, first = float(np.quantile(intervals, 0.5, method="lower")), groups[0][0].stamp
    batch = float(f"{BATCH_SHARE * _short_interval(intervals):.7g}")
    if isinstance(first, datetime):
        batch = max(round(batch, 6), 1e-6)
    elif all(isinstance(group[0].stamp, int) for group in groups):
        batch = max(batch // 1, 1.0)  # so that times stay whole numbers
    return Verdict(Pulse(float(f"{period:.7g}"), batch, intervals), is_sure)


def _short_interval(intervals: Array) -> float:
    """A turning sensor has none far below the usual. Where some are, there may be any."""
    short, long = np.quantile(intervals, [0.1, 0.9], method="lower").tolist()
    early = (intervals > SHORTEST_SHARE * long) & (intervals < BATCH_SHARE * short)
    return SHORTEST_SHARE * long if early.sum() >= LEAST_EARLY else short


def with_pulse(draft: Draft, pulse: Pulse | None) -> Draft:
    if pulse is None:
        return draft
    draft = draft.changed((), {"period": pulse.period, "batch": pulse.batch})
    return revising.with_rhythm(draft, pulse.intervals)


def _reports(model: Model, groups: Sequence[Sequence[Scan]], sensor: int) -> _Reports:
    scans = [scan for group in groups for scan in group if scan.sensor == sensor]
    space, sizes = space_of(model), [len(scan.rows) for scan in scans]
    if not scans or sum(sizes) > MOST_EARLIER / 16 * len(scans):
        return _Reports(np.zeros(0), np.zeros(0, int), np.zeros((0, 1)))
    values = np.concatenate([scan.values for scan in scans])
    is_whole = space.instruments[sensor].is_whole(values)
    stamps = np.repeat(np.arange(len(scans)), sizes)[is_whole]
    times = np.array([elapsed(scans[0].stamp, scan.stamp) for scan in scans])
    places = space.observe(sensor, values[is_whole]).position
    return _Reports(times[stamps], stamps, places - places[:1])


def _last_reports(reports: _Reports, rows: Array) -> tuple[Array, Array]:
    """For each row, the earlier one at which the nearest gets nearer by most, and that factor."""
    reach = min(MOST_EARLIER, len(reports.times) // 2)
    firsts = np.searchsorted(reports.stamps, reports.stamps[rows])
    # Latest first, and then the very first again for as long as a window needs.
    latest = np.pad(reports.places[::-1].T, ((0, 0), (0, reach)), "edge")
    windows, squares = sliding_window_view(latest, reach, axis=1), np.zeros((len(rows), reach))
    for own, window in zip(reports.places.T, windows):
        squares += (window[len(own) - firsts] - own[rows, None]) ** 2
    typical = np.median(squares[:, :: reach // 64 + 1], axis=1)[:, None]
    least = np.minimum.accumulate(np.hstack([typical, squares]), axis=1)
    # Exact repeats would otherwise be infinitely nearer than the rest of a still object's reports.
    positive = np.sqrt(least.min(axis=1, where=least > 0, initial=np.inf))
    floor = np.quantile(positive, 0.25, method="lower").clip(max=1e300)
    row, lag = np.nonzero(least[:, 1:] < least[:, :-1])
    drops = np.ones(squares.shape)
    drops[row, lag] = (np.sqrt(least[row, lag]) + floor) / (np.sqrt(least[row, lag + 1]) + floor)
    best = drops.argmax(axis=1)
    return (firsts - 1 - best).clip(0), drops[np.arange(len(rows)), best] * (firsts > 0)


def _last_two(reports: _Reports, rows: Array) -> tuple[Array, Array]:
    """(3, rows): each after its last two reports; and the lesser of their drops."""
    heads, drops = _last_reports(reports, rows)
    firsts, earlier_drops = _last_reports(reports, heads)
    return np.array([firsts, heads, rows]), np.minimum(drops, earlier_drops)


def last_two_reports(times: Array, places: Array, rows: Array) -> Array:
    """(3, found): those of the rows that plainly have two earlier reports, after those two."""
    threes, drops = _last_two(_Reports(times, np.arange(len(times)), places), rows)
    return threes[:, drops >= LEAST_DROP]


def _sure_pairs(reports: _Reports, rows: Array, may_wander: bool) -> tuple[Array, Array]:
    """Those rows, with their last reports, that have two before them on one steady course.

    A turning sensor strings its clutter on such courses too, so the hastiest need two more.
    """
    heads, firsts, drops = _courses(reports, rows, may_wander)
    least = max(LEAST_DROP, np.sqrt(np.quantile(drops, 0.9)))
    kept, intervals = drops >= least, reports.times[rows] - reports.times[heads]
    longer = np.quantile(intervals[kept], 0.75) if kept.any() else 0.0
    if (is_hasty := kept & (intervals < HASTY * longer)).any():
        kept &= ~is_hasty | (_courses(reports, firsts, may_wander)[2] >= LEAST_DROP)
    return rows[kept], heads[kept]


def _courses(reports: _Reports, rows: Array, may_wander: bool) -> tuple[Array, Array, Array]:
    """Each row's last two reports, and the lesser of their drops, or 0 if they are not in line.

    If objects may wander, drops that are far too large for chance need no line.
    """
    threes, drops = _last_two(reports, rows)
    first, second = np.diff(reports.places[threes], axis=0)
    spans = np.diff(reports.times[threes], axis=0)
    ahead = first * (spans[1] / np.where(spans[0] > 0, spans[0], np.inf))[:, None]
    lengths, misses = (np.linalg.norm(own, axis=1) for own in (second, second - ahead))
    is_still = np.maximum(lengths, np.linalg.norm(first, axis=1)) <= np.quantile(lengths, 0.25)
    is_apart = may_wander & (drops > LEAST_DROP**2)
    return threes[1], threes[0], drops * ((misses < lengths / 2) | is_still | is_apart)


def _go_on_from_stamp_to_stamp(reports: _Reports, rows: Array) -> bool:
    """Whether most rows are on a course with the nearest of each of the two stamps before.

    A sensor that sweeps along objects abreast draws such a course too, but it moves sideways.
    """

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


def _move_sideways(reports: _Reports, rows: Array, directions: Array) -> bool:
    """Whether most rows' last two reports lead to them steadily, across these directions."""
    first, second = np.diff(reports.places[_last_two(reports, rows)[0]], axis=0)
    lengths, misses = np.linalg.norm([second, second - first], axis=2)
    along = np.abs((second * directions).sum(axis=1))
    return bool(((misses < lengths / 2) & (along < 0.9 * lengths)).mean() > 0.5)


def _intervals(reports: _Reports) -> tuple[Array | None, bool]:
    """Between reports of one object, or None for scans; and whether the data settle that."""
    count = len(reports.times)
    if count < 2 * LEAST_PAIRS or not reports.stamps[-1]:
        return None, not count
    tried = np.unique(np.linspace(count // 4, count - 1, MOST_TRIED).astype(int))
    rows, heads = _sure_pairs(reports, tried, may_wander=False)
    steps = np.diff(np.unique(reports.times))
    is_shared = count >= 1.5 * len(steps)
    # In regular scans, a lone object that goes round would seem to report once a lap.
    is_regular = len(steps) and np.isclose(steps, np.median(steps), 0.05, 0).mean() > 0.6
    if is_regular and _go_on_from_stamp_to_stamp(reports, tried):
        return None, True
    # Nearness alone settles nothing: in a radar's first turn, neighbours report one after another.
    if is_tentative := len(rows) < LEAST_PAIRS and not (is_shared or is_regular):
        rows, heads = _sure_pairs(reports, tried, may_wander=True)
    is_uneven = not is_shared and steps.std() > 0.3 * steps.mean()
    lags = np.bincount(reports.stamps[rows] - reports.stamps[heads], minlength=3)
    are_scans = lags[1] >= (0.6 * len(rows) if is_uneven else 0.3 * lags[2:].max())
    if len(rows) < (LEAST_SHARED_PAIRS if is_shared and not are_scans else LEAST_PAIRS):
        return None, count > 3 * len(steps) and count > MOST_EARLIER // 8
    if are_scans:
        return None, not is_tentative
    intervals = reports.times[rows] - reports.times[heads]
    is_repeat = (reports.places[rows] == reports.places[heads]).all(axis=1)
    is_kept = ~is_repeat | (intervals > 0.1 * np.quantile(intervals, 0.75))
    return intervals[is_kept], not is_tentative
