"""Find the numbers that a sensor writes for "unknown", such as -9999 or a position of (0, 0).

Such a code is 0 or an extreme of its column, and the rows that have it behave as no object does.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from multiscan.arrays import Array

LEAST_CASES = 4
WILD = 3.0
"""Times the upper quartile of the errors."""
LEAST_EXCESS = 0.1
"""The share of a code's errors that are wild, beyond twice that of the others."""
ERRATIC = 0.5
"""The standard deviation of the intervals between a position's reports, over their mean."""

Suspects = Mapping[tuple[str, float], Array]
"""For a column and a value, which cases have it."""


def suspects_in(name: str, values: Array) -> Suspects:
    """`values` is (numbers in each case, cases)."""
    return {(name, own): (values == own).any(axis=0) for own in _likely_codes(values)}


def _likely_codes(values: Array) -> list[float]:
    known = values[np.isfinite(values)]
    return sorted({0.0, float(known.min()), float(known.max())}) if len(known) else []


def is_above_suspicion(suspects: Suspects, count: int) -> Array:
    return ~np.any([np.zeros(count, bool), *suspects.values()], axis=0)


def wild_suspects(suspects: Suspects, errors: Array) -> Iterator[tuple[str, float]]:
    """Those whose cases are far out much more often than the rest. An error is NaN if unknown."""
    is_judged = np.isfinite(errors)
    usual = errors[is_judged & is_above_suspicion(suspects, len(errors))]
    if len(usual) < LEAST_CASES**2:
        return
    limit = WILD * np.quantile(usual, 0.75)
    least_share = 2 * (usual > limit).mean() + LEAST_EXCESS
    for suspect, has_it in suspects.items():
        others = {key: suspects[key] for key in suspects if key != suspect and key[0] == suspect[0]}
        is_wild = errors[is_judged & has_it & is_above_suspicion(others, len(errors))] > limit
        if is_wild.sum() >= LEAST_CASES and is_wild.mean() > least_share:
            yield suspect


def confidence_codes(confidences: Array) -> Iterator[float]:
    """Extremes that are no probability or percentage, and a whole range away from the others."""
    values = np.unique(confidences[np.isfinite(confidences)])
    if len(values) > LEAST_CASES**2:
        width = values[-2] - values[1]
        if values[0] < 0 and values[1] - values[0] >= width:
            yield float(values[0])
        if values[-1] > 100 and values[-1] - values[-2] >= width:
            yield float(values[-1])


def position_codes(measured: Array, times: Array) -> Iterator[float]:
    """Numbers that fill all the coordinates of some rows, at times too erratic for a still object.

    One could be a faint object unless it is outside the other rows, or is 0 twice in a scan.
    """
    is_uniform = (measured == measured[:, :1]).all(axis=1) & (measured.shape[1] > 1)
    for value in _likely_codes(measured[is_uniform]):
        has_it = is_uniform & (measured[:, 0] == value)
        others, intervals = measured[~has_it], np.diff(np.sort(times[has_it]))
        if len(intervals) < LEAST_CASES or not len(others):
            continue
        usual = np.median(intervals)
        is_erratic = intervals.std() > ERRATIC * intervals.mean()
        is_erratic &= (np.abs(intervals - usual) > usual / 2).sum() >= LEAST_CASES
        is_outside = ((others > value).all(axis=0) | (others < value).all(axis=0)).any()
        # On a coarse grid every point is repeated, at any times.
        nearest = others[np.abs(others - value).sum(axis=1).argmin()]
        stands_out = has_it.sum() > LEAST_CASES * (others == nearest).all(axis=1).sum()
        is_padding = value == 0 and (intervals == 0).any()
        if is_erratic and stands_out and (is_outside or is_padding):
            yield value
