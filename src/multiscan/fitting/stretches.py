"""Which scans of a long recording a model is fitted to."""

import math

import numpy as np

from multiscan.arrays import Array

MOST_DETECTIONS = 8000
MOST_SCANS = 600
MOST_STRETCHES, LONG_STRETCH, SILENCES_IN_STRETCH = 6, 60, 4
LEAST_SCANS = 24
"""Busy scans are cropped in space until this many of them fit."""
BUSIER, STORMIER = 1.25, 2.0


def stretches(
    scans: int, detections: int, per_period: float = 1.0, silence: float = 0.0, rarest: float = 1.0
) -> list[range]:
    """The scans to fit to: all of them, or runs that are spread over the recording.

    As far as they can, the runs hold several of the longest `silence`, which is in periods, and
    are long for the sensor that looks in only the `rarest` share of the scans.
    """
    if per_period > 1:
        runs = stretches(math.ceil(scans / per_period), detections, silence=silence)
        return [
            range(int(own.start * per_period), min(math.ceil(own.stop * per_period), scans))
            for own in runs
        ]
    wanted = int(np.clip(MOST_DETECTIONS * scans / max(detections, 1), LEAST_SCANS, MOST_SCANS))
    if scans <= 1.25 * wanted:
        return [range(scans)]
    fewest = min(max(scans // (4 * LEAST_SCANS), 1), 3)
    count = int(np.clip(rarest * wanted // LONG_STRETCH, fewest, MOST_STRETCHES))
    count = int(np.clip(wanted // (SILENCES_IN_STRETCH * silence + 1), 1, count))
    length = max(wanted // count, LEAST_SCANS)
    starts = (np.arange(count) + 0.5) * scans / count - length / 2
    return [range(start, start + length) for start in starts.astype(int).tolist()]


def with_busiest(runs: list[range], sizes: Array) -> list[range]:
    """All these runs may miss the objects, so a far busier one takes the place of the quietest."""
    if len(runs) < 2:
        return runs
    length = len(runs[0])
    totals = _totals(sizes, length)
    held, start = totals.take([run.start for run in runs], mode="clip"), int(totals.argmax())
    if totals[start] < BUSIER * held.max() + 3 * math.sqrt(held.max()):
        return runs
    busiest = range(start, start + length)
    kept = [run for run in runs if run.stop <= busiest.start or run.start >= busiest.stop]
    if len(kept) == len(runs):
        del kept[held.argmin()]
    return sorted([*kept, busiest], key=lambda run: run.start)


def with_stormiest(runs: list[range], unrest: Array) -> list[range]:
    """And one in which the pace changes far more than in any, as when a camera swings round."""
    length = len(runs[0])
    means, powers = (_totals(own, length) / length for own in (unrest, unrest**2))
    spreads = np.sqrt((powers - means**2).clip(0))
    held, start = spreads.take([run.start for run in runs], mode="clip"), int(spreads.argmax())
    calmest = unrest[start : start + length].min()
    if spreads[start] <= max(STORMIER * held.max(), calmest / STORMIER):
        return runs
    is_taken = np.zeros(len(unrest), bool)
    for run in (*runs, range(start, start + length)):
        is_taken[run.start : run.stop] = True
    edges = np.flatnonzero(np.diff(is_taken, prepend=False, append=False))
    return [range(*own) for own in edges.reshape(-1, 2).tolist()]


def _totals(values: Array, length: int) -> Array:
    """Over the run of this length that starts at each scan."""
    sums = np.append(0, np.cumsum(values))
    return sums[length:] - sums[:-length]
