"""Find each report's last one from the same object, with no model.

Going back in time from a report, the nearest earlier one gets suddenly nearer at its object's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from multiscan.arrays import Array, take
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan, elapsed

MOST_EARLIER = 4096
"""Rows that are searched for an object's last report."""
LEAST_DROP = 2.5
LATEST_COPY = 0.25
"""In periods: by how much a receiver can be late with the same report."""


class Reports(NamedTuple):
    times: Array
    stamps: Array  # counted from 0
    places: Array


class Spacing(NamedTuple):
    """Of the reports' times."""

    is_shared: bool  # by several reports each
    is_regular: bool
    is_uneven: bool  # and not shared

    @property
    def is_lone(self) -> bool:
        """Like the scans of one object."""
        return self.is_regular and not self.is_shared


def reports_of(model: Model, groups: Sequence[Sequence[Scan]], sensor: int) -> Reports:
    scans = [scan for group in groups for scan in group if scan.sensor == sensor]
    space, sizes = space_of(model), [len(scan.rows) for scan in scans]
    if not scans or sum(sizes) > MOST_EARLIER / 16 * len(scans):
        return Reports(np.zeros(0), np.zeros(0, int), np.zeros((0, 1)))
    values = np.concatenate([scan.values for scan in scans])
    is_whole = space.instruments[sensor].is_whole(values)
    stamps = np.repeat(np.arange(len(scans)), sizes)[is_whole]
    times = np.array([elapsed(scans[0].stamp, scan.stamp) for scan in scans])
    places = space.observe(sensor, values[is_whole]).position
    return Reports(times[stamps], stamps, places - places[:1])


def only(reports: Reports, is_kept: Array) -> Reports:
    times, stamps, places = take(reports, np.flatnonzero(is_kept))
    return Reports(times, np.unique(stamps, return_inverse=True)[1], places)


def ages_of_places(reports: Reports) -> Array:
    """For each, the time since its very place was first reported."""
    _, firsts, kinds = np.unique(reports.places, return_index=True, return_inverse=True, axis=0)
    return np.asarray(reports.times - reports.times[firsts[kinds.ravel()]], float)


def spacing_of(reports: Reports) -> Spacing:
    steps = np.diff(np.unique(reports.times))
    is_shared = len(reports.times) >= 1.5 * len(steps)
    is_regular = len(steps) and np.isclose(steps, np.median(steps), 0.05, 0).mean() > 0.6
    return Spacing(is_shared, bool(is_regular), not is_shared and steps.std() > 0.3 * steps.mean())


def last_reports(reports: Reports, rows: Array, is_opening: bool = False) -> tuple[Array, Array]:
    """For each row, the earlier one at which the nearest gets nearer by most, and that factor.

    In a stream's opening, it may be any report, and one row has too few to show what is typical.
    """
    reach = min(MOST_EARLIER, len(reports.times) // (1 if is_opening else 2))
    firsts = np.searchsorted(reports.stamps, reports.stamps[rows])
    # Latest first, and then the very first again for as long as a window needs.
    latest = np.pad(reports.places[::-1].T, ((0, 0), (0, reach)), "edge")
    windows, squares = sliding_window_view(latest, reach, axis=1), np.zeros((len(rows), reach))
    for own, window in zip(reports.places.T, windows):
        squares += (window[len(own) - firsts] - own[rows, None]) ** 2
    typical = np.median(squares[:, :: reach // 64 + 1], axis=1)[:, None]
    if is_opening:
        typical[:] = 2 * reports.places.var(axis=0).sum()
    least = np.minimum.accumulate(np.hstack([typical, squares]), axis=1)
    # Exact repeats would otherwise be infinitely nearer than the rest of a still object's reports.
    positive = np.sqrt(least.min(axis=1, where=least > 0, initial=np.inf))
    floor = np.quantile(positive, 0.25, method="lower").clip(max=1e300)
    row, lag = np.nonzero(least[:, 1:] < least[:, :-1])
    drops = np.ones(squares.shape)
    drops[row, lag] = (np.sqrt(least[row, lag]) + floor) / (np.sqrt(least[row, lag + 1]) + floor)
    best = drops.argmax(axis=1)
    return (firsts - 1 - best).clip(0), drops[np.arange(len(rows)), best] * (firsts > 0)


def last_two(reports: Reports, rows: Array) -> tuple[Array, Array]:
    """(3, rows): each after its last two reports; and the lesser of their drops."""
    heads, drops = last_reports(reports, rows)
    firsts, earlier_drops = last_reports(reports, heads)
    return np.array([firsts, heads, rows]), np.minimum(drops, earlier_drops)


def last_two_reports(times: Array, places: Array, rows: Array) -> Array:
    """(3, found): those of the rows that plainly have two earlier reports, after those two."""
    threes, drops = last_two(Reports(times, np.arange(len(times)), places), rows)
    return threes[:, drops >= LEAST_DROP]
