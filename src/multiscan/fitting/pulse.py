"""Find whether reports have times of their own, and how often an object reports.

In scans, an object's last report is usually at the time stamp before. With own times, others'
reports come between.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.berths import last_at_berths
from multiscan.fitting.courses import (
    BEAT_WIDTH,
    LEAST_PAIRS,
    MOST_TRIED,
    beat_in_clutter,
    go_on_from_stamp_to_stamp,
    hasty_ones,
    keep_a_beat,
    sure_pairs,
)
from multiscan.fitting.lines import beat_of_lines
from multiscan.fitting.reports import (
    LATEST_COPY,
    LEAST_DROP,
    MOST_EARLIER,
    Reports,
    Spacing,
    ages_of_places,
    last_reports,
    only,
    reports_of,
    spacing_of,
)
from multiscan.kernels.estimation.records import NONE
from multiscan.model import revising
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pulse
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan

LEAST_SHARED_PAIRS = 48
"""Rows that share their times need more to overrule that: faint objects also skip scans."""
MOST_YOUNG, LEAST_RETURNS = 4 * MOST_EARLIER, 1 / 3
"""Reports, and the share of the latest that are plainly an object's second."""
LEAST_SURE = 0.25
"""With a smaller share of the reports on a course, their nearest may be other objects'."""
TIGHT_BEAT = 1.1
"""The ratio within which the quicker intervals lie, if they are an object's."""
BY_CHANCE = 0.15
"""The share of a crowd's reports that can lie on a course with the two stamps before."""
RETURNS_BY_CHANCE = 0.07
"""Twice the share of a cloud of independent points that seem to have two earlier reports."""
LEAST_COPIES = 0.05
"""Of the reports."""
LATEST_FRAME = 1000
"""A stream that starts at a later time than this is more likely on a clock."""
MOST_NEIGHBOURS = 0.25
"""Of the pairs on a course, that may be strung together from a turning sensor's clutter, or from
ships along a quay."""
BATCH_SHARE = 0.7537
"""Of a short interval, so that an object seldom reports twice in a batch. It is odd so that the
times of regular data do not fall on the batches' edges."""
SHORTEST_SHARE, LEAST_EARLY = 0.125, 2
"""A link spans only so many batches, so a few early reports shrink them no further than this share
of the long intervals. Pairs that are closer still are mostly neighbours in one turn."""


class Verdict(NamedTuple):
    pulse: Pulse | None  # None for scans
    is_sure: bool


def find_pulse(model: Model, groups: Sequence[Sequence[Scan]]) -> Verdict:
    """That of the sensor whose objects report most often, if any has its own times."""
    if space_of(model).chart.is_exclusive or space_of(model).state_names:
        return Verdict(None, True)
    first = groups[0][0].stamp
    is_clock = isinstance(first, datetime) or first > LATEST_FRAME
    sensors = [reports_of(model, groups, number) for number in range(len(model.sensor))]
    found = [intervals_despite_copies(reports, is_clock) for reports in sensors]
    if not (own := [(intervals, is_sure) for intervals, is_sure in found if intervals is not None]):
        return Verdict(None, all(is_sure for _, is_sure in found))
    intervals, is_sure = min(own, key=lambda pair: np.median(pair[0]))
    least = SHORTEST_SHARE * np.median(intervals)
    for reports, (timed, _) in zip(sensors, found):
        # Two of a sensor's scans in one batch would make two objects. Many are taken for returns.
        steps = np.diff(np.unique(reports.times))
        has_scans = timed is None and len(steps) >= LEAST_PAIRS and spacing_of(reports).is_shared
        if has_scans and least < np.median(steps) < np.median(intervals):
            intervals = steps
    return Verdict(pulse_of(intervals, groups), is_sure)


def pulse_of(intervals: Array, groups: Sequence[Sequence[Scan]]) -> Pulse:
    period, first = float(np.quantile(intervals, 0.5, method="lower")), groups[0][0].stamp
    batch = float(f"{BATCH_SHARE * _short_interval(intervals):.7g}")
    if isinstance(first, datetime):
        batch = max(round(batch, 6), 1e-6)
    elif all(isinstance(group[0].stamp, int) for group in groups):
        batch = max(batch // 1, 1.0)  # so that times stay whole numbers
    return Pulse(float(f"{period:.7g}"), batch, intervals)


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


def _could_be_a_young_feed(reports: Reports, rows: Array, is_clock: bool) -> bool:
    """A busy one fills each second of its clock, and has no courses until objects report thrice."""
    if len(reports.times) > MOST_YOUNG:
        return False
    if is_clock and np.diff(np.unique(reports.times)).min() == 1:
        return True
    latest = rows[len(rows) // 2 :]
    heads, drops = last_reports(reports, latest, is_opening=True)
    is_return = (drops > LEAST_DROP**2) & (reports.stamps[latest] - reports.stamps[heads] > 2)
    return bool(is_return.mean() > LEAST_RETURNS)


def _could_be_chance(intervals: Array, tried: int) -> bool:
    """A confined object comes back to where it was, after any length of time and not on a beat."""
    is_on_beat = np.isclose(intervals, np.quantile(intervals, 0.25, method="lower"), 0.05, 0)
    return len(intervals) < RETURNS_BY_CHANCE * tried and is_on_beat.mean() < 0.4


def intervals_despite_copies(reports: Reports, is_clock: bool) -> tuple[Array | None, bool]:
    """A feed from several receivers repeats reports a moment later, which is no object's beat.

    A sensor that holds a position repeats it too, but all through the time until the next.
    """
    ages = ages_of_places(reports)
    if (ages > 0).sum() > LEAST_COPIES * len(ages) and not spacing_of(reports).is_lone:
        intervals, is_sure = _intervals(only(reports, ages == 0), is_clock)
        if intervals is not None:
            ages /= np.median(intervals)
            copies, held = np.histogram(ages[ages > 0], [0, LATEST_COPY, 1 - LATEST_COPY])[0]
            if copies > LEAST_COPIES * len(ages) + 2 * held:
                return intervals, is_sure
    return _intervals(reports, is_clock)


def _intervals(reports: Reports, is_clock: bool) -> tuple[Array | None, bool]:
    """Between reports of one object, or None for scans; and whether the data settle that."""
    count = len(reports.times)
    if count < 2 * LEAST_PAIRS or not reports.stamps[-1]:
        return None, not count
    tried = np.unique(np.linspace(count // 4, count - 1, MOST_TRIED).astype(int))
    rows, heads = sure_pairs(reports, tried, may_wander=False)
    spacing = spacing_of(reports)
    found, is_sure = _by_nearness(reports, spacing, tried, rows, heads, is_clock)
    if spacing.is_shared or spacing.is_regular or len(rows) >= LEAST_SURE * len(tried):
        return found, is_sure
    if (beat := beat_of_lines(reports)) is None or (found is not None and _can_stand(found, beat)):
        return found, is_sure
    return beat, True


def _can_stand(intervals: Array, beat: Array) -> bool:
    """Whether they are about that beat, or the quicker ones keep a beat of their own."""
    least, short, usual = np.quantile(intervals, [0.1, 0.4, 0.5]) / np.median(beat)
    return bool(usual < BEAT_WIDTH and (usual > 1 / BEAT_WIDTH or short < TIGHT_BEAT * least))


def _by_nearness(
    reports: Reports, spacing: Spacing, tried: Array, rows: Array, heads: Array, is_clock: bool
) -> tuple[Array | None, bool]:
    """The same, from the rows among those tried that surely follow their `heads`."""
    count, (is_shared, is_regular, is_uneven) = len(reports.times), spacing
    # In regular scans, a lone object that goes round would seem to report once a lap.
    if is_regular and go_on_from_stamp_to_stamp(reports, tried):
        return None, True
    # Nearness alone settles nothing: in a radar's first turn, neighbours report one after another.
    if is_tentative := len(rows) < LEAST_PAIRS and not (is_shared or is_regular):
        rows, heads = sure_pairs(reports, tried, may_wander=True)
    lags = np.bincount(reports.stamps[rows] - reports.stamps[heads], minlength=3)
    are_scans = lags[1] >= (0.6 * len(rows) if is_uneven else 0.3 * lags[2:].max())
    intervals = reports.times[rows] - reports.times[heads]
    is_few = len(rows) < (LEAST_SHARED_PAIRS if is_shared and not are_scans else LEAST_PAIRS)
    if is_few or _could_be_chance(intervals, len(tried)):
        if not (is_shared or is_regular) and (beat := beat_in_clutter(reports)) is not None:
            return beat, True
        is_busy = count > 3 * (len(np.unique(reports.times)) - 1) and count > MOST_EARLIER // 8
        return None, is_busy and not _could_be_a_young_feed(reports, tried, is_clock)
    if are_scans:
        is_weak = is_shared and lags[1] < BY_CHANCE * len(tried)
        is_doubted = is_weak and _could_be_a_young_feed(reports, tried, is_clock)
        return None, not (is_tentative or is_doubted)
    return _telling_intervals(reports, rows, heads), not is_tentative


def _telling_intervals(reports: Reports, rows: Array, heads: Array) -> Array:
    """Those of the objects that report most often, without repeats or neighbours in one turn."""
    intervals, rows_apart = reports.times[rows] - reports.times[heads], rows - heads
    is_repeat = (reports.places[rows] == reports.places[heads]).all(axis=1)
    is_kept = ~is_repeat | (intervals > 0.1 * np.quantile(intervals, 0.75))
    is_hasty = hasty_ones(intervals, np.ones_like(is_kept)) & is_kept
    # Still objects are found on their courses far more often than moving ones, and outvote them.
    if keep_a_beat(intervals[is_hasty], rows_apart[is_hasty]):
        # A few moored neighbours make a course each time that they report. Many are a route.
        long = float(np.quantile(intervals, 0.75))
        if is_hasty.mean() > MOST_NEIGHBOURS or not _are_at_berths(reports, rows[is_hasty], long):
            return intervals[is_hasty]
        is_kept &= ~is_hasty
    # An object that reported twice running would have most of the reports.
    is_neighbour = is_hasty & (rows_apart <= 2)
    return intervals[is_kept & ~(is_neighbour & (is_neighbour.mean() < MOST_NEIGHBOURS))]


def _are_at_berths(reports: Reports, rows: Array, period: float) -> bool:
    """At least half of these rows."""
    lasts = last_at_berths(reports.places, reports.times / period)
    return bool(np.mean(lasts[rows] != NONE) >= 0.5)
