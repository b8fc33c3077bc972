"""Notice a scan period that is so long that objects report several times in a scan."""

from collections.abc import Sequence

import numpy as np

from multiscan.fitting.pulse import intervals_despite_copies
from multiscan.fitting.reports import MOST_EARLIER, Reports
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan, elapsed

TOO_SOON = 0.05, 0.75
"""Intervals, in scan periods. Shorter ones are between several returns of an object."""
LEAST_SHARE = 0.2
"""Of the intervals."""


def grouping_doubts(model: Model, groups: Sequence[Sequence[Scan]], period: float) -> list[str]:
    """`groups` are scans that this period has made."""
    for sensor in range(len(model.sensor)):
        scans = [scan for group in groups for scan in group if scan.sensor == sensor]
        # In busier scans, the search would not reach an object's last report.
        if not 0 < sum(len(scan.rows) for scan in scans) <= MOST_EARLIER / 2 * len(scans):
            continue
        intervals, is_sure = intervals_despite_copies(_ungrouped(model, scans), is_clock=True)
        if intervals is None or not is_sure:
            continue
        short = intervals[(intervals > TOO_SOON[0] * period) & (intervals < TOO_SOON[1] * period)]
        if len(short) > LEAST_SHARE * len(intervals):
            return [
                f"Many objects report again after about {np.median(short):.2g}, well within the "
                f"scan period of {period:g}, so each may get several tracks. Leave the scan period "
                "out, or shorten it."
            ]
    return []


def _ungrouped(model: Model, scans: Sequence[Scan]) -> Reports:
    space, sensor = space_of(model), scans[0].sensor
    instrument, values = space.instruments[sensor], np.concatenate([own.values for own in scans])
    starts = [elapsed(scans[0].stamp, own.stamp) for own in scans]
    times = np.repeat(starts, [len(own.rows) for own in scans])
    times = times + instrument.delays(instrument.named(values))
    rows = np.flatnonzero(instrument.is_whole(values))
    rows = rows[times[rows].argsort(kind="stable")]
    places = space.observe(sensor, values[rows]).position
    return Reports(times[rows], np.unique(times[rows], return_inverse=True)[1], places - places[:1])
