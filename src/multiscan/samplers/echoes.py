"""Clutter that follows earlier detections: false ones that last, and those that gather.

Its density depends on the data of earlier looks and on no hypothesis, so every sampler stays exact.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.echoes import Trail, sum_echoes
from multiscan.model.base import per_axis
from multiscan.model.evidence import EchoSums
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.base import Echo
from multiscan.model.sensors.instrument import ECHO_LOOKS, Instrument, fading_of
from multiscan.scans import Look


class Past:
    """Some successive looks of one sensor, ready for sums over earlier detections."""

    def __init__(self, instrument: Instrument, looks: Sequence[Look]) -> None:
        self._instrument, sizes = instrument, [len(look.rows) for look in looks]
        self._values = instrument.named(np.concatenate([look.values for look in looks]))
        seen, index = instrument.observe(self._values), np.arange(len(looks))
        self._order = np.lexsort((seen.position[:, 0], np.repeat(index, sizes)))
        positions = seen.position[self._order]
        reaches = index - np.maximum.accumulate(index * [look.restarts for look in looks])
        scales, starts = instrument.chart.scale(positions), np.cumsum([0, *sizes])
        self._trail = Trail(positions, scales, scales, starts, reaches)

    def sums(self, echo: Echo, lasts: bool, first: int = 0) -> EchoSums:
        """For a rate of 1, and the detections from look `first` on."""
        instrument, axes = self._instrument, self._trail.positions.shape[1]
        weights = instrument.parent_weights(self._values, lasts)
        sums, std = (
            np.zeros((len(weights), 2 + axes)),
            per_axis(echo.position_std, axes, "position_std"),
        )
        sum_echoes(
            self._trail._replace(weights=weights[self._order]), first, std, fading_of(echo), sums
        )
        sums[self._order] = sums / instrument.unseen_volume()
        sums = sums[self._trail.starts[first] :]
        return EchoSums(sums[:, 0], sums[:, 1], sums[:, 2:], float(weights.sum()))

    def density(self, first: int) -> Array:
        echoes = self._instrument.echoes()
        return np.sum(
            [own.rate * self.sums(own, lasts, first).density for own, lasts in echoes], axis=0
        )


def with_echoes(model: Model, earlier: Sequence[Look], looks: Sequence[Look]) -> list[Look]:
    """The looks, each knowing the clutter that those before it imply."""
    looks = list(looks)
    for number, instrument in enumerate(space_of(model).instruments):
        own = [index for index, look in enumerate(looks) if look.sensor == number]
        if own and instrument.echoes():
            before = [look for look in earlier if look.sensor == number][-ECHO_LOOKS:]
            density = Past(instrument, before + [looks[index] for index in own]).density(
                len(before)
            )
            ends = np.cumsum([len(looks[index].rows) for index in own])
            for index, part in zip(own, np.split(density, ends)):
                looks[index] = looks[index]._replace(echoes=part)
    return looks
