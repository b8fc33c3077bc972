"""How far a sample of one sensor's detections lie from their tracks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.model.sensors.observation import Observation
from multiscan.model.space import StateSpace
from multiscan.samplers.protocol import Rows
from multiscan.scans import Look

MOST_COMPARED = 5000
"""Detections per sensor and commit whose positions are examined."""
MOST_REPEATS = 0.25
LEAST_SMOOTHED = 0.1
"""Of the noise's variance. A track that takes out less than this leaves out nothing."""
LEAST_EXISTENCE = 0.95
"""A doubtful row is an average over associations, and need not be near its detection."""


class Residuals(NamedTuple):
    """A row for each detection in a track. The first four have a column for each axis."""

    positions: Array
    offsets: Array
    squares: Array  # in units of the noise's variance
    expected: Array  # what the model would have those be: under 1, as tracks follow detections
    is_sure: Array
    factors: Array  # by which the conditions widened the noise
    tracks: Array
    looks: Array

    def often_repeat(self) -> bool:
        """Whether many coordinates equal those of their track's last detection. Their residuals
        are 0, however large the noise is."""
        is_same = np.equal(*self.positions[self._pairs()])
        return bool(is_same.sum() > MOST_REPEATS * is_same.size)

    def same_sides(self) -> Array:
        """For each smoothed coordinate, whether it is on the same side of its track as the last."""
        earlier, later = self._pairs()
        is_same = self.offsets[earlier] * self.offsets[later] > 0
        return is_same[self.expected[later] > LEAST_SMOOTHED]

    def _pairs(self) -> Array:
        """(2, pairs) of rows that follow each other in a track."""
        order = np.lexsort((self.looks, self.tracks))
        return np.array([order[:-1], order[1:]])[:, np.diff(self.tracks[order]) == 0]


class Compared(NamedTuple):
    """Evenly spaced detections of some looks."""

    numbers: Array
    values: Array
    looks: Array  # the index of each one's look
    factors: Array  # by which the conditions widened the noise
    seen: Observation

    @staticmethod
    def of(space: StateSpace, looks: Sequence[Look]) -> "Compared":
        step = sum(len(look.rows) for look in looks) // MOST_COMPARED + 1
        numbers = [look.rows[::step] for look in looks]
        values = np.concatenate([look.values[::step] for look in looks])
        owners = np.repeat(np.arange(len(looks)), [len(own) for own in numbers])
        factors = np.array([look.conditions.noise for look in looks])[owners]
        seen = space.observe(looks[0].sensor, values).widened(factors)
        return Compared(np.concatenate(numbers), values, owners, factors, seen)

    def residuals(self, rows: Rows) -> Residuals:
        _, ours, theirs = np.intersect1d(self.numbers, rows.detection, return_indices=True)
        positions = self.seen.position[ours]
        axes = positions.shape[1]
        noise = np.einsum("nii->ni", self.seen.covariance[ours])
        smoothed = np.einsum("nii->ni", rows.covariance[theirs])[:, :axes]
        offsets = positions - rows.mean[theirs, :axes]
        return Residuals(
            positions,
            offsets,
            offsets**2 / noise,
            1 - smoothed / noise,
            rows.existence[theirs, None] > LEAST_EXISTENCE,
            self.factors[ours, None],
            rows.key[theirs],
            rows.look[theirs],
        )
