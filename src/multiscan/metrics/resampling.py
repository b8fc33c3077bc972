"""Bring tracks whose rows have times of their own onto common scans, so that they can be scored."""

import numpy as np
import polars as pl

from multiscan.arrays import Array, ranges
from multiscan.io.track_tables import as_numbers, usual_interval
from multiscan.metrics.distances import Points

MOST_PASSED = 0.25
"""Of the tracks' times. Beyond it the truth is on another clock, and does not just have gaps."""
LONGEST_STEP = 2
"""Of the truth's usual ones. A longer one is a gap."""
ROUNDING = 0.05
"""Of the shortest step."""


def common_times(truth: pl.DataFrame, tracks: pl.DataFrame) -> Array | None:
    """The truth's scans or, if it has none, a regular grid. None if both tables share scans."""
    true_times, times = (np.unique(as_numbers(own["time"].drop_nulls())) for own in (truth, tracks))
    if not (len(true_times) and len(times)):
        return None
    if step := usual_interval(truth):
        return np.arange(min(true_times[0], times[0]), max(true_times[-1], times[-1]), step)
    is_apart = usual_interval(tracks) or _share_passed(truth, true_times, times) > MOST_PASSED
    return true_times if is_apart else None


def _share_passed(truth: pl.DataFrame, true_times: Array, times: Array) -> float:
    """Of these times, those at which the truth has no row although one of its objects lives."""
    if len(true_times) < 2:
        return 0.0
    rows = truth.select("track").with_columns(time=as_numbers(truth["time"])).drop_nans("time")
    lives = rows.group_by("track").agg(first=pl.min("time"), last=pl.max("time"))
    born, gone = (np.searchsorted(np.sort(lives[end]), times) for end in ("first", "last"))
    steps = np.diff(true_times)
    around = steps[np.searchsorted(true_times[1:-1], times)]
    is_passed = (born > gone) & ~np.isin(times, true_times)
    return float((is_passed & (around <= LONGEST_STEP * np.median(steps))).mean())


def _snapped(times: Array, wanted: Array) -> Array:
    """So that rounding cannot cost a track its first row or its last."""
    if len(wanted) < 2:
        return times
    nearest = wanted[np.searchsorted((wanted[1:] + wanted[:-1]) / 2, times)]
    return np.where(np.abs(times - nearest) < ROUNDING * np.diff(wanted).min(), nearest, times)


def resampled(points: Points, times: Array, wanted: Array) -> Points:
    """Each track at the wanted times between its first and its last, on straight lines.

    `times` are those of the points' scans.
    """
    tracks, scans, positions = points
    order = np.lexsort((scans, tracks))
    tracks, times, positions = (
        tracks[order],
        _snapped(times, wanted)[scans[order]],
        positions[order],
    )
    ahead = np.arange(len(tracks)) + (np.diff(tracks, append=-1) == 0)
    starts = np.searchsorted(wanted, times)
    is_last = ahead == np.arange(len(tracks))
    ends = np.where(is_last, np.searchsorted(wanted, times, side="right"), starts[ahead])
    rows, at = np.repeat(np.arange(len(tracks)), ends - starts), ranges(starts, ends - starts)
    spans = np.where(is_last, 1.0, times[ahead] - times)[rows]
    shares = ((wanted[at] - times[rows]) / spans)[:, None]
    places = positions[rows] + shares * (positions[ahead[rows]] - positions[rows])
    by_scan = np.argsort(at, kind="stable")
    return Points(tracks[rows][by_scan], at[by_scan], places[by_scan])
