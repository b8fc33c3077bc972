"""Places where points gather far more than a uniform spread would have them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.model.base import bell

MOST_SPOTS = 12
MOST_SEEDS = 600
WIDEST = 0.04
"""The largest standard deviation of a spot, as a share of the region's width."""
LEAST_SURPRISE = 2.0
"""In log likelihood. A box with less is not worth comparing with its surroundings."""
SURROUND, CONTRAST = 2.5, 3.0
"""A spot is compared with CONTRAST times the density out to SURROUND times its reach."""


class Spot(NamedTuple):
    size: float  # how many points it explains
    centre: Array
    std: Array
    members: Array  # the indices of those that it explains best

    def place(self) -> dict[str, list[float]]:
        return {"position": self.centre.tolist(), "position_std": self.std.tolist()}


def find_spots(
    points: Array, widths: Array, least_std: Array, most: int = MOST_SPOTS
) -> list[Spot]:
    """Add Gaussians to a uniform mixture one at a time, while each pays for its parameters."""
    if len(points) < 3:
        return []
    origin, axes = points.min(axis=0), points.shape[1]
    unit, floor = (points - origin) / widths, np.minimum(least_std / widths, WIDEST)
    spots, left = list[Spot](), np.arange(len(points))
    while len(spots) < most and len(left) >= 3:
        gain, count, centre, std, shares = _best_spot(unit[left], floor)
        # The price of its place is the number of places where it could have been.
        if gain < -np.log(2.5 * std).sum() + 0.5 * axes * np.log(count + 1) + 1:
            break
        spots.append(Spot(count, origin + centre * widths, std * widths, left[shares > 0.5]))
        left = left[shares < 0.2]
    return spots


def _most_surprising(points: Array, floor: float) -> tuple[Array, float, float, float]:
    """The centre and reach of a box, its excess of points, and the density around it.

    It must stand out from its surroundings too, or any part of a broad plateau would be a spot.
    """
    total, axes = points.shape
    tree, seeds = KDTree(points), points[:: total // MOST_SEEDS + 1]
    best, found = -np.inf, (points[0], WIDEST, 1.0, float(total))
    for reach in 2 * WIDEST * 2.0 ** -np.arange(12):
        if reach < floor:
            break
        inner = tree.query_ball_point(seeds, reach, p=np.inf, return_length=True)
        volume = (2 * reach) ** axes
        may_lead = _surprise(inner - 1, total * volume) > max(best, LEAST_SURPRISE)
        may_lead[inner.argmax()] = True
        hopefuls, inner = seeds[may_lead], inner[may_lead]
        outer = tree.query_ball_point(hopefuls, SURROUND * reach, p=np.inf, return_length=True)
        densities = np.maximum(CONTRAST * (outer - inner) / (volume * (SURROUND**axes - 1)), total)
        expected = densities * volume
        surprises = _surprise(inner - 1, expected)
        if surprises[at := surprises.argmax()] > best:
            best = surprises[at]
            found = (hopefuls[at], reach, max(inner[at] - expected[at], 1), densities[at])
        if inner.max() == 1:
            break
    return found


def _surprise(counts: Array, expected: Array | float) -> Array:
    """The log likelihood ratio of a Poisson excess."""
    return counts * np.log(np.maximum(counts / expected, 1)) - np.maximum(counts - expected, 0)


def _best_spot(points: Array, floor: Array) -> tuple[float, float, Array, Array, Array]:
    centre, reach, count, surroundings = _most_surprising(points, floor.min())
    total, std = len(points), np.maximum(reach / 2, floor)
    for _ in range(15):
        density = count * bell(points, centre, std)
        background = max(total - count, 1.0)
        shares = density / (density + background)
        gain = np.log((density + background) / total).sum() + total - count - background
        if surroundings > total:
            gain = min(gain, np.log1p(density / surroundings).sum() - count)
        count = shares.sum() + 1e-9
        centre = shares @ points / count
        std = np.sqrt(shares @ (points - centre) ** 2 / max(count - 1, 1)).clip(floor, WIDEST)
    return float(gain), float(count), centre, std, shares
