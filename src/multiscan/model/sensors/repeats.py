"""The least noise that a fit may find. Positions that repeat exactly would drive it to 0.

They repeat where they are rounded, and where a sensor reports its last one until it has a new one.
Either way the error is about that of rounding to the step by which they then change.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.model.evidence import Sightings
from multiscan.model.sensors.instrument import Instrument, grid_steps

LEAST_RUNS, MOST_RUNS = 4, 300
LEAST_SLICES = 3
LEAST_SHARE = 0.03
"""Of the detections, that repeat an earlier one."""
PATIENCE = 3
"""Periods after the end of a run, in which the object's next position is looked for."""
FINEST_COPY = 1e-4
"""Of the region's side. With far less noise, reports at their own times spoil the algebra."""
CHANCE = 0.2
"""Of a detection as near, above which it says nothing of the object."""


def least_noise(instrument: Instrument, seen: Sightings, looks_per_period: float) -> Array:
    measured = seen.values[:, : len(instrument.sensor.columns)]
    least = instrument.least_noise(measured)
    if instrument.separable and instrument.chart.is_plain and len(least) > 1:
        for column, step in enumerate(grid_steps(measured)):
            if step / np.sqrt(12) > 1.5 * least[column] and _is_sliced(
                measured, seen.looks, column, step
            ):
                least[column] = step / np.sqrt(12)
    if step := _step_after_runs(instrument, seen, measured, PATIENCE * looks_per_period):
        held = np.asarray(instrument.noise_for(step / np.sqrt(12), np.inf))
        # Runs that end with one step of the grid are rounding, which is already counted.
        return np.where(held > 1.5 * least, held, least)
    return least


def least_among_copies(
    instrument: Instrument, seen: Sightings, every: Sequence[Sightings]
) -> Array:
    """That of a sensor whose positions others also give. They cannot show its error, if any."""
    others = [own.values[:, :2] for own in every if own is not seen and own.values.shape[1] > 1]
    if not others or seen.values.shape[1] < 2:
        return np.zeros(1)
    is_copy = np.isin(seen.values[:, :2] @ [1, 1j], np.concatenate(others) @ [1, 1j])
    side = np.exp(instrument.log_coverage() / instrument.chart.spatial_axes)
    are_many = is_copy.sum() > LEAST_SHARE * len(is_copy)
    return np.asarray(instrument.noise_for(are_many * FINEST_COPY * side, np.inf))


def _is_sliced(measured: Array, looks: Array, column: int, step: float) -> bool:
    """Whether one column is on a coarser grid than the rest, as a microscope's z can be.

    Objects in lanes have such values too, but do not hop between them while they stay in place.
    """
    values, others = measured[:, column], np.delete(measured, column, axis=1)
    if not LEAST_SLICES <= len(np.unique(values)) < len(values) / 4:
        return False
    apart = 2 * np.linalg.norm(np.ptp(others, axis=0)) + step
    tree = KDTree(np.column_stack([others, looks * apart]))
    distances, nearest = tree.query(np.column_stack([others, (looks + 1) * apart]), 2)
    is_own = (distances[:, 0] < distances[:, 1] / 3) & (distances[:, 0] < apart)
    is_own &= distances[:, 0] <= 3 * np.median(distances[:, 0])
    hops = np.rint(np.abs(values[nearest[:, 0]] - values)[is_own] / step)
    return bool((hops == 1).sum() > 3 * (hops == 2).sum() + 1)


def _step_after_runs(
    instrument: Instrument, seen: Sightings, measured: Array, patience: float
) -> float:
    """The lower quartile, or 0 if runs of one position are rare or lead nowhere."""
    if len(np.unique(measured[:, 0])) > (1 - LEAST_SHARE) * len(measured):
        return 0.0
    _, rows, kinds = np.unique(measured, axis=0, return_index=True, return_inverse=True)
    firsts, lasts = seen.looks[rows], np.zeros(len(rows), int)
    np.maximum.at(lasts, kinds.ravel(), seen.looks)
    runs = np.flatnonzero((lasts > firsts) & (lasts + 1 < seen.look_count))
    if len(runs) < LEAST_RUNS or len(rows) > (1 - LEAST_SHARE) * len(measured):
        return 0.0
    runs, order = runs[:: len(runs) // MOST_RUNS + 1], np.argsort(firsts, kind="stable")
    positions = instrument.observe(instrument.named(seen.values[rows])).position
    axes = instrument.chart.spatial_axes
    places, volume = positions[:, :axes], np.exp(instrument.log_coverage()) * seen.share
    windows = np.searchsorted(firsts[order], lasts[runs, None] + [0, patience], side="right")
    steps = np.array(
        [
            np.abs(places[order[start:stop]] - places[run]).max(axis=1).min(initial=np.inf)
            for run, (start, stop) in zip(runs, windows)
        ]
    )
    is_own = np.ptp(windows, axis=1).clip(1) * (2 * steps) ** axes < CHANCE * volume
    if is_own.mean() < 0.5:
        return 0.0
    return float(np.quantile((steps / instrument.chart.scale(positions[runs]))[is_own], 0.25))
