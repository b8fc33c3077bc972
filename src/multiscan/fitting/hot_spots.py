"""Places where points gather far more than a uniform spread would have them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array

MOST_SPOTS = 12
MOST_SEEDS = 600
WIDEST = 0.04
"""The largest standard deviation of a spot, as a share of the region's width."""


class Spot(NamedTuple):
    size: float  # how many points it explains
    centre: Array
    std: Array
    members: Array  # the indices of those that it explains best


def find_spots(points: Array, widths: Array, least_std: Array) -> list[Spot]:
    """Add Gaussians to a uniform mixture one at a time, while each pays for its parameters."""
    if len(points) < 3:
        return []
    origin, axes = points.min(axis=0), points.shape[1]
    unit, floor = (points - origin) / widths, np.minimum(least_std / widths, WIDEST)
    spots, left = list[Spot](), np.arange(len(points))
    while len(spots) < MOST_SPOTS and len(left) >= 3:
        gain, count, centre, std, shares = _best_spot(unit[left], floor)
        # The price of its place is the number of places where it could have been.
        if gain < -np.log(2.5 * std).sum() + 0.5 * axes * np.log(count + 1) + 1:
            break
        spots.append(Spot(count, origin + centre * widths, std * widths, left[shares > 0.5]))
        left = left[shares < 0.2]
    return spots


def _best_spot(points: Array, floor: Array) -> tuple[float, float, Array, Array, Array]:
    total, axes = points.shape
    tree, seeds = KDTree(points), points[:: total // MOST_SEEDS + 1]
    best, centre, radius, count = -np.inf, points[0], WIDEST, 1.0
    for reach in 2 * WIDEST * 2.0 ** -np.arange(12):
        if reach < floor.min():
            break
        counts = tree.query_ball_point(seeds, reach, p=np.inf, return_length=True)
        expected, most = total * (2 * reach) ** axes, counts.max()
        surprise = (most - 1) * np.log(max((most - 1) / expected, 1)) - max(most - 1 - expected, 0)
        if surprise > best:
            best, centre, radius, count = (
                surprise,
                seeds[counts.argmax()],
                reach,
                max(most - expected, 1),
            )
    std = np.maximum(np.full(axes, radius / 2), floor)
    for _ in range(15):
        peak = count / np.prod(np.sqrt(2 * np.pi) * std)
        density = peak * np.exp(-0.5 * (((points - centre) / std) ** 2).sum(axis=1))
        background = max(total - count, 1.0)
        shares = density / (density + background)
        gain = np.log((density + background) / total).sum() + total - count - background
        count = shares.sum() + 1e-9
        centre = shares @ points / count
        std = np.sqrt(shares @ (points - centre) ** 2 / max(count - 1, 1)).clip(floor, WIDEST)
    return float(gain), float(count), centre, std, shares


def fires_at_random(spot: Spot, scans: Array, scan_count: int) -> bool:
    """Whether a spot's detections come in Poisson numbers, unlike those of objects that linger."""
    counts = np.bincount(scans[spot.members], minlength=scan_count).astype(float)
    mean, centred = counts.mean(), counts - counts.mean()
    if (counts >= 2).sum() < 3 or not 0.6 * mean < counts.var() < 1.8 * mean:
        return False
    return bool(centred[1:] @ centred[:-1] < (0.15 + 2 / np.sqrt(scan_count)) * (centred @ centred))
