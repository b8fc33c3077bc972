"""Tell receivers of the same reports, as AIS stations are, from independent sensors.

Receivers give exact copies, and an object keeps its beat as it passes from one to another.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.courses import LEAST_PAIRS, MOST_TRIED
from multiscan.fitting.reports import LATEST_COPY, last_two_reports, reports_of
from multiscan.model.model import Model
from multiscan.scans import Scan

SAME_BEAT = 0.15
"""The share by which two intervals may differ. About that share of handovers agree by chance."""
LEAST_AGREEING, LEAST_SIGNS = 1 / 3, 6
LEAST_RUNNING = 0.1
"""The share of handovers on a beat in which one sensor is heard twice running."""
MINOR_SHARE = 0.1
"""A sensor with less of the reports needs to show nothing."""


def receivers_among(model: Model, groups: Sequence[Sequence[Scan]], period: float) -> list[int]:
    """One set of sensors, or none. The reports have their own times."""
    scans = [scan for group in groups for scan in group]
    times, stamps, places = reports_of(model, [[scan._replace(sensor=0) for scan in scans]], 0)
    sensors = np.array([scan.sensor for scan in scans])[stamps]
    while len(left := np.unique(sensors)) > 1 and len(times) > 4 * LEAST_PAIRS:
        agreeing, signs = _votes(times / period, places, np.searchsorted(left, sensors))
        excess = agreeing - LEAST_AGREEING * signs
        margins = excess / np.sqrt(signs + 1)
        is_major = np.bincount(sensors)[left] > MINOR_SHARE * len(times)
        margins[is_major & (signs < LEAST_SIGNS)] = -np.inf
        if margins.min() > -1 and excess.sum() > LEAST_SIGNS:
            return list(left.tolist())
        is_kept = sensors != left[margins.argmin()]
        times, places, sensors = times[is_kept], places[is_kept], sensors[is_kept]
    return []


def _votes(times: Array, places: Array, sensors: Array) -> tuple[Array, Array]:
    """For each sensor, the signs that it shares its reports with others, and all its signs."""

    def counts(rows: Array) -> Array:
        is_in = (sensors[rows][..., None] == np.arange(sensors.max() + 1)).any(axis=0)
        return np.asarray(is_in.sum(axis=0))

    copies = _copies(times, places, sensors)
    own = np.delete(np.arange(len(times)), copies[1])
    tried = np.unique(np.linspace(len(own) // 4, len(own) - 1, MOST_TRIED).astype(int))
    threes = own[last_two_reports(times[own], places[own], tried)]
    handovers = threes[:, np.ptp(sensors[threes], axis=0) > 0]
    earlier, later = np.diff(times[handovers], axis=0)
    is_on_beat = np.abs(later - earlier) < SAME_BEAT * earlier
    # Radars can take turns on a beat too, but none of them is then heard twice running.
    first, middle, last = sensors[handovers]
    is_in_turns = (first != middle) & (middle != last)
    if (is_on_beat & ~is_in_turns).sum() > LEAST_RUNNING * is_on_beat.sum():
        is_in_turns &= first == last
    agreeing = counts(handovers[:, is_on_beat & ~is_in_turns])
    agreeing = agreeing + counts(copies) * len(tried) / len(own)
    return agreeing, agreeing + counts(handovers[:, ~is_on_beat])


def _copies(times: Array, places: Array, sensors: Array) -> Array:
    """(2, found): reports, and their copies from other sensors."""
    order = np.lexsort(places.T)
    earlier, later = order[:-1], order[1:]
    is_copy = (places[earlier] == places[later]).all(axis=1) & (sensors[earlier] != sensors[later])
    is_copy &= times[later] - times[earlier] < LATEST_COPY
    return np.array([earlier[is_copy], later[is_copy]])
