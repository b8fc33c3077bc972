"""Signs in a detection that its object is missed in the scan before or after it.

They depend on the data of its own look and on no hypothesis, so the sampler stays exact.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.cover import fill_cover
from multiscan.model.sensors.base import Lapses
from multiscan.model.sensors.instrument import Columns, Instrument

UNSIGNED = 1 / 3
"""The share of the chance that takes no heed of the signs. Alone they all but forbid a miss beside
a sure detection, and make the gaps of faint clutter so cheap that it is tracked."""


def signs_of(
    instrument: Instrument, values: Columns, looks: Array, confidences: tuple[float, float] | None
) -> Array:
    """(detections, 2): how covered each is and how faint, both from 0 to 1."""
    signs, column = np.zeros((len(looks), 2)), instrument.sensor.confidence_column
    if (corners := instrument.corners(values)) is not None:
        order, cover = np.lexsort((corners[:, 0], looks)), np.zeros(len(looks))
        looks_real = instrument.log_confidence(values) >= 0
        fill_cover(corners[order], looks[order].astype(np.int64), looks_real[order], cover)
        signs[order, 0] = cover
    if confidences and column:
        odds, ends = map(instrument.nominal_odds, (values[column], np.array(confidences)))
        signs[:, 1] = np.nan_to_num(np.interp(odds, ends, [1.0, 0.0]), nan=0.5)
    return signs


def log_lapse_ratios(lapses: Lapses, signs: Array) -> Array:
    """(detections, 2): the chances of a detection beside each and of a miss, over the usual."""
    odds = (
        lapses.plain / (1 - lapses.plain) * np.exp(signs @ np.log([lapses.covered, lapses.faint]))
    )
    ratios = np.column_stack([np.full(len(odds), 1 / (1 - lapses.usual)), odds / lapses.usual])
    return np.log(UNSIGNED + (1 - UNSIGNED) * ratios / (1 + odds[:, None]))
