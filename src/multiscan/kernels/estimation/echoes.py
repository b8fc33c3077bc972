"""The density of false detections that earlier detections imply."""

import math
from typing import NamedTuple

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry

REACH = 5.0
"""In standard deviations."""


class Trail(NamedTuple):
    """Detections of one sensor, by look and then by their first axis."""

    positions: Array
    starts: Array  # each look's first detection, and then their number


class Parents(NamedTuple):
    trail: Trail
    scales: Array
    weights: Array
    reaches: Array  # per look, how many looks before it can hold parents


@entry
def sum_echoes(parents: Parents, children: Trail, std: Array, fading: Array, sums: Array) -> None:
    """For each of the `children`, add up Gaussians about the detections of earlier looks.

    A row of `sums` gets the density, then that times the lag, then that times each squared offset.
    """
    (origins, firsts), (positions, starts), axes, norm = parents.trail, children, len(std), 1.0
    for axis in range(axes):
        norm /= math.sqrt(2.0 * math.pi) * std[axis]
    for look in range(len(parents.reaches)):
        low, end = starts[look], starts[look + 1]
        for lag in range(1, min(len(fading), parents.reaches[look]) + 1 if low < end else 0):
            for parent in range(firsts[look - lag], firsts[look - lag + 1]):
                scale, weight = parents.scales[parent], parents.weights[parent] * fading[lag - 1]
                x, reach = origins[parent, 0], REACH * std[0] * scale
                while low < end and positions[low, 0] < x - reach:
                    low += 1
                while low > starts[look] and positions[low - 1, 0] >= x - reach:
                    low -= 1
                for child in range(low, end):
                    if positions[child, 0] > x + reach:
                        break
                    distance = 0.0
                    for axis in range(axes):
                        offset = positions[child, axis] - origins[parent, axis]
                        distance += (offset / (scale * std[axis])) ** 2
                    if distance < REACH**2 + axes:
                        density = weight * norm * math.exp(-0.5 * distance) / scale**axes
                        sums[child, 0] += density
                        sums[child, 1] += density * lag
                        for axis in range(axes):
                            offset = positions[child, axis] - origins[parent, axis]
                            sums[child, 2 + axis] += density * (offset / scale) ** 2
