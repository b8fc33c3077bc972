"""Bring tracks whose rows have times of their own onto common scans, so that they can be scored."""

import numpy as np
import polars as pl

from multiscan.arrays import Array, ranges
from multiscan.io.track_tables import as_numbers, usual_interval
from multiscan.metrics.distances import Points


def common_times(truth: pl.DataFrame, tracks: pl.DataFrame) -> Array | None:
    """The truth's scans or, if it has none, a regular grid. None if both tables are in scans."""
    true_times, times = (np.unique(as_numbers(own["time"].drop_nulls())) for own in (truth, tracks))
    if not (len(true_times) and len(times)):
        return None
    if step := usual_interval(truth):
        return np.arange(min(true_times[0], times[0]), max(true_times[-1], times[-1]), step)
    return true_times if usual_interval(tracks) else None


def resampled(points: Points, times: Array, wanted: Array) -> Points:
    """Each track at the wanted times between its first and its last, on straight lines.

    `times` are those of the points' scans.
    """
    tracks, scans, positions = points
    order = np.lexsort((scans, tracks))
    tracks, times, positions = tracks[order], times[scans[order]], positions[order]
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
