"""The density of false detections that earlier detections imply."""

import math
from typing import NamedTuple

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry

REACH = 5.0
"""In standard deviations."""


class Trail(NamedTuple):
    """One sensor's detections, by look and then by their first axis."""

    positions: Array
    scales: Array
    weights: Array  # as parents
    starts: Array  # each look's first detection, and then their number
    reaches: Array  # per look, how many looks before it can hold parents


@entry
def sum_echoes(trail: Trail, first: int, std: Array, fading: Array, sums: Array) -> None:
    """For each detection from look `first` on, add up Gaussians about the earlier ones.

    A row of `sums` gets the density, then that times the lag, then that times each squared offset.
    """
    positions, starts, axes, norm = trail.positions, trail.starts, len(std), 1.0
    for axis in range(axes):
        norm /= math.sqrt(2.0 * math.pi) * std[axis]
    for look in range(first, len(trail.reaches)):
        for lag in range(1, min(len(fading), trail.reaches[look]) + 1):
            low, end = starts[look], starts[look + 1]
            for parent in range(starts[look - lag], starts[look - lag + 1]):
                scale, weight = trail.scales[parent], trail.weights[parent] * fading[lag - 1] * norm
                x, reach = positions[parent, 0], REACH * std[0] * scale
                while low < end and positions[low, 0] < x - reach:
                    low += 1
                while low > starts[look] and positions[low - 1, 0] >= x - reach:
                    low -= 1
                for child in range(low, end):
                    if positions[child, 0] > x + reach:
                        break
                    distance = 0.0
                    for axis in range(axes):
                        offset = positions[child, axis] - positions[parent, axis]
                        distance += (offset / (scale * std[axis])) ** 2
                    if distance < REACH**2 + axes:
                        density = weight * math.exp(-0.5 * distance) / scale**axes
                        sums[child, 0] += density
                        sums[child, 1] += density * lag
                        for axis in range(axes):
                            offset = positions[child, axis] - positions[parent, axis]
                            sums[child, 2 + axis] += density * (offset / scale) ** 2
