"""Clutter that follows earlier detections: false ones that last, and those that gather.

Its density depends on the data of earlier looks and on no hypothesis, so every sampler stays exact.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.echoes import Parents, Trail, sum_echoes
from multiscan.model.base import per_axis
from multiscan.model.evidence import EchoSums
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.base import Echo
from multiscan.model.sensors.instrument import ECHO_LOOKS, Instrument, fading_of
from multiscan.scans import Look, Looks


class Past:
    """Some successive looks of one sensor, ready for sums over earlier detections.

    The sums are for the detections that are `wanted`.
    """

    def __init__(self, instrument: Instrument, looks: Sequence[Look], wanted: Array) -> None:
        self._instrument, index, looks = instrument, np.arange(len(looks)), Looks(looks)
        self._values, owners = instrument.named(looks.stacks[looks[0].sensor].values), looks.owners
        positions = instrument.observe(self._values).position

        def trail(rows: Array) -> tuple[Array, Trail]:
            order = np.lexsort((positions[rows, 0], owners[rows]))
            starts = np.searchsorted(owners[rows], np.arange(len(looks) + 1))
            return order, Trail(positions[rows[order]], starts)

        self._parent_order, parents = trail(np.arange(len(owners)))
        self._order, self._children = trail(wanted)
        self._parents, self._scales = parents, instrument.chart.scale(parents.positions)
        self._reaches = index - np.maximum.accumulate(index * looks.restarts)

    def sums(self, echo: Echo, lasts: bool) -> EchoSums:
        """For a rate of 1."""
        instrument, (count, axes) = self._instrument, self._children.positions.shape
        weights = instrument.parent_weights(self._values, lasts)
        sums, std = np.zeros((count, 2 + axes)), per_axis(echo.position_std, axes, "position_std")
        parents = Parents(self._parents, self._scales, weights[self._parent_order], self._reaches)
        sum_echoes(parents, self._children, std, fading_of(echo), sums)
        sums[self._order] = sums / instrument.unseen_volume()
        return EchoSums(sums[:, 0], sums[:, 1], sums[:, 2:], float(weights.sum()))

    def density(self) -> Array:
        echoes = self._instrument.echoes()
        return np.sum([own.rate * self.sums(own, lasts).density for own, lasts in echoes], axis=0)


def with_echoes(model: Model, earlier: Sequence[Look], looks: Sequence[Look]) -> list[Look]:
    """The looks, each knowing the clutter that those before it imply."""
    looks = list(looks)
    for number, instrument in enumerate(space_of(model).instruments):
        own = [index for index, look in enumerate(looks) if look.sensor == number]
        if own and instrument.echoes():
            before = [look for look in earlier if look.sensor == number][-ECHO_LOOKS:]
            ends = np.cumsum([len(looks[index].rows) for index in own])
            wanted = sum(len(look.rows) for look in before) + np.arange(ends[-1])
            density = Past(instrument, before + [looks[index] for index in own], wanted).density()
            for index, part in zip(own, np.split(density, ends)):
                looks[index] = looks[index]._replace(echoes=part)
    return looks
