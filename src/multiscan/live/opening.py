"""A timing to go on with, while a stream is too young to show whether its rows are scans.

Taken for scans, the first reports of many objects would be the track of one wild object.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.fitting.pulse import pulse_of
from multiscan.fitting.reports import LEAST_DROP, Reports, last_reports, reports_of, spacing_of
from multiscan.model.evidence import Pulse
from multiscan.model.model import Model
from multiscan.scans import Scan

LEAST_REPORTS, MOST_REPORTS = 4, 512
MOST_STRANGERS = 128
"""Reports that pass for as many objects. One still object looks the same, and has to wait."""
LEAST_RETURNS, LEAST_SHARE = 3, 0.4
"""Of the latest reports, that are plainly near one from before the last time."""
MOST_SUCCESSIVE = 0.7
"""The share of reports whose last one is from the last time. More than this are scans."""
HASTY = 0.25
"""Of the usual interval. Shorter ones are more likely chance."""


def opening_pulse(model: Model, groups: Sequence[Sequence[Scan]]) -> Pulse | None:
    """None where the rows had better be taken for scans."""
    sensors = (reports_of(model, groups, number) for number in range(len(model.sensor)))
    reports = max(sensors, key=lambda own: len(own.times))
    rows = np.flatnonzero(reports.times > reports.times[:1])
    if not (len(rows) and LEAST_REPORTS <= len(reports.times) <= MOST_REPORTS):
        return None
    is_shared, is_regular, is_uneven = spacing_of(reports)
    heads, drops = last_reports(reports, rows, is_opening=True)
    is_successive = reports.stamps[rows] - reports.stamps[heads] == 1
    if (is_shared and is_regular) or is_successive.mean() > MOST_SUCCESSIVE:
        return None
    latest = slice(-max(len(rows) // 4, 2 * LEAST_RETURNS), None)
    is_return = ((drops > LEAST_DROP) & ~is_successive)[latest]
    if is_return.sum() >= LEAST_RETURNS and is_return.mean() > LEAST_SHARE:
        intervals = (reports.times[rows] - reports.times[heads])[latest][is_return]
        usual = np.median(intervals)
        if usual * len(rows) > reports.times[-1]:  # or most periods would have had no report
            return pulse_of(intervals[intervals > HASTY * usual], groups)
    if (
        is_uneven
        and len(rows) < MOST_STRANGERS
        and not (is_regular or _are_frames(groups, reports))
    ):
        return pulse_of(2 * reports.times[-1:], groups)  # no object has reported twice yet
    return None


def _are_frames(groups: Sequence[Sequence[Scan]], reports: Reports) -> bool:
    """Lone detections in some of a series of frames are more likely clutter."""
    steps = np.diff(np.unique(reports.times))
    skips = steps / steps.min()
    has_empty_scans = not all(len(scan.rows) for group in groups for scan in group)
    return has_empty_scans or (np.median(skips) < 8 and np.allclose(skips, np.rint(skips), 0, 0.05))
