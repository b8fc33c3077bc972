"""What the time stamps of a recording say about its scans."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from multiscan.model.evidence import Timing
from multiscan.scans import Scan, elapsed, size_of

MOST_ROUNDING = 0.04
"""Of the period. Times that are nearer than this to a regular grid are taken to be on it."""
SEVERAL, MANY = 3, 6
"""Detections in a scan."""
BEATS = 6
"""So many random steps have a common factor less than once in fifty times."""
LONGEST_STEP = 2**40


def timing(groups: Sequence[Sequence[Scan]]) -> Timing:
    first = groups[0][0].stamp
    steps = np.concatenate(
        [
            np.diff(
                [elapsed(first, s.stamp) for group in groups for s in group if s.sensor == sensor]
            )
            for sensor in {scan.sensor for group in groups for scan in group}
        ]
    )
    if not len(steps):
        return Timing(1.0, False, False)
    usual = np.quantile(steps, 0.25, method="lower")
    usual = steps[np.abs(steps / usual - 1) < 0.4].mean()
    jitter = np.abs(steps / usual - np.rint(steps / usual).clip(1))
    is_regular = (jitter < 0.3).mean() > 0.95
    is_single = all(scan.sensor == 0 for group in groups for scan in group)
    period = float(f"{usual if is_regular else np.median(steps):.7g}")
    # Rounding makes a step one of two lengths, where real jitter makes it any.
    single = steps[np.rint(steps / usual) == 1]
    nearest = np.minimum(single - single.min(), single.max() - single)
    is_rounded = is_single and 0 < jitter.max() < MOST_ROUNDING
    is_rounded = is_rounded and nearest.max() < max(0.05 * np.ptp(single), 1e-4 * usual)
    is_sparse = np.quantile([size_of(group) for group in groups], 0.1) < MANY
    could_be_empty = is_regular and is_single and is_sparse and not has_outages(groups, usual)
    is_jittered = is_regular and is_single and jitter.max() > 1e-9
    return Timing(period, bool(could_be_empty), bool(is_rounded), bool(is_jittered))


def has_outages(groups: Sequence[Sequence[Scan]], period: float) -> bool:
    """Whether most of the absent scans can hardly have been empty.

    Several objects are seldom all missed twice, and chance does not keep to a slower beat.
    """
    times = [elapsed(earlier[0].stamp, later[0].stamp) for earlier, later in pairwise(groups)]
    steps = np.rint(np.divide(times, period)).clip(1, LONGEST_STEP).astype(int)
    sizes, absent = np.array([size_of(group) for group in groups]), steps - 1
    around = np.minimum(sizes[:-1], sizes[1:])
    is_outage = (around >= SEVERAL) & (around * absent >= MANY)
    if len(steps) >= BEATS:
        is_outage[BEATS - 1 :] |= np.gcd.reduce(sliding_window_view(steps, BEATS), axis=1) > 1
    return bool(absent[is_outage].sum() > absent.sum() / 2)
