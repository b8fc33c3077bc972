"""Follow slow changes in each sensor's noise, misses and clutter, from the rows that become final.

Each is a ratio of what recent scans showed to what the model would have them show. It replaces the
one in use only when the two clearly differ, so a steady scene is tracked as its model says.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import NEARLY_ZERO, inside_unit
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.instrument import Instrument
from multiscan.model.space import StateSpace
from multiscan.samplers.protocol import Estimate, Rows
from multiscan.scans import USUAL, Conditions, Look
from multiscan.tracking.checkpoint import Header
from multiscan.tracking.residuals import Compared

KEYS = ("noise_std", "detection_probability", "clutter_rate")
REMEMBERED = 300.0
"""Events. Older scans are forgotten as soon as newer ones hold this many."""
SURE, LEAST_CHANGE = 3.0, 0.15
"""In standard errors, and as a share: the smallest difference that is taken for a change."""
WIDEST = 30.0
QUARTILE = 1.323
"""The upper one of the square of a standard normal number."""


class Weather:
    def __init__(self, model: Model, state: Header | None = None) -> None:
        self._model, count = model, len(model.sensor)
        state = state or {"now": [USUAL] * count, "sums": np.zeros((count, 3, 2))}
        self._now = [Conditions(*own) for own in state["now"]]
        self._sums = np.array(state["sums"])  # per sensor and key: found, and expected

    def state(self) -> Header:
        return {"now": self._now, "sums": self._sums.tolist()}

    def stamped(self, looks: Sequence[Look]) -> list[Look]:
        return [look._replace(conditions=self._now[look.sensor]) for look in looks]

    def learn(self, looks: Sequence[Look], estimate: Estimate) -> bool:
        """From looks that have become final. Returns whether the conditions have changed."""
        space, before = space_of(self._model), list(self._now)
        for number, instrument in enumerate(space.instruments):
            own = [at for at, look in enumerate(looks) if look.sensor == number]
            if not (own and instrument.sensor.follows):
                continue
            theirs, sums = [looks[at] for at in own], self._sums[number]
            now = list(self._now[number])
            measures = [
                partial(_noise, space, theirs, estimate.rows),
                partial(_misses, instrument, own, estimate.rows),
                partial(_clutter, instrument, theirs, estimate),
            ]
            for index in (KEYS.index(key) for key in instrument.sensor.follows):
                found = measures[index]()
                kept = max(1 - max(found) / REMEMBERED, 0.0)
                seen, expected = sums[index] = kept * sums[index] + found
                ratio = float(np.clip((seen + 1) / (expected + 1), 1 / WIDEST, WIDEST))
                if KEYS[index] == "clutter_rate":  # which can rise from next to nothing
                    surely_seen = seen - SURE * (np.sqrt(seen) + 1)
                    ratio = max(ratio, float(surely_seen / max(expected, NEARLY_ZERO)))
                least = max(SURE / np.sqrt(max(seen, expected * now[index]) + 1), LEAST_CHANGE)
                if abs(np.log(ratio / now[index])) > least:
                    now[index] = round(ratio, 3)
            self._now[number] = Conditions(*now)
        return self._now != before


def _noise(space: StateSpace, looks: Sequence[Look], rows: Rows) -> tuple[float, float]:
    """From a quartile of the residuals, which outliers and wrong links hardly move."""
    residuals = Compared.of(space, looks).residuals(rows)
    # Where the track follows each detection, its residual says nothing.
    is_telling = residuals.is_sure & (residuals.expected > 1 / 3)
    if is_telling.sum() < max(is_telling.size / 4, 1):
        return 0.0, 0.0
    squares = (residuals.squares * residuals.factors**2)[is_telling]
    ratio = np.sqrt(np.quantile(squares / residuals.expected[is_telling], 0.75) / QUARTILE)
    if ratio < 1 and residuals.often_repeat():
        return 0.0, 0.0
    return float(ratio * is_telling.sum() / 2), float(is_telling.sum() / 2)


def _misses(instrument: Instrument, indices: Sequence[int], rows: Rows) -> tuple[float, float]:
    """Single misses between two detections of a track, against what their odds would make."""
    order = np.lexsort((rows.look, rows.key))
    order = order[np.isin(rows.look[order], indices)]
    keys, is_seen = rows.key[order], rows.detection[order] >= 0
    is_between: Array = (keys[:-2] == keys[2:]) & is_seen[:-2] & is_seen[2:]
    missed, chance = (
        int((is_between & ~is_seen[1:-1]).sum()),
        inside_unit(instrument.sensor.detection_probability),
    )
    return missed, (is_between.sum() - missed) * (1 - chance) / chance


def _clutter(
    instrument: Instrument, looks: Sequence[Look], estimate: Estimate
) -> tuple[float, float]:
    is_own = np.isin(estimate.detections, np.concatenate([look.rows for look in looks]))
    sensor = instrument.sensor
    rate = sensor.clutter_rate + sum(source.rate for source in sensor.clutter_source)
    is_lone = np.isin(estimate.detections, _seen_once(estimate.rows))
    chances = np.where(is_lone, 1.0, estimate.clutter_probability)
    return float(chances[is_own].sum()), rate * len(looks)


def _seen_once(rows: Rows) -> Array:
    """Where clutter is thought rare, each false detection passes for such an object."""
    _, tracks, lengths = np.unique(rows.key, return_inverse=True, return_counts=True)
    is_inner = (rows.look > 0) & (rows.look < rows.look.max(initial=0))
    return rows.detection[(lengths[tracks] == 1) & is_inner]
