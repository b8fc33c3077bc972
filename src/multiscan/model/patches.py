"""A map of where points lie, as Gaussian patches on an even background.

Clutter along a shore, or thinning out from a sensor, has no spots that stand out. Nor have the
births in the far part of a view. Where a model expects too few of either, they are linked wrongly.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.model.base import bell
from multiscan.model.hot_spots import MOST_SPOTS, Spot

MOST_POINTS, NEIGHBOURS = 2000, 25
LEAST_POINTS = 2 * NEIGHBOURS
STEPS = 12
LEAST_GAIN = 0.01
"""In log likelihood for each point. A patch that brings less is not worth its time."""


def with_patches(
    spots: Sequence[Spot], points: Array, widths: Array, least_std: Array, most: int = MOST_SPOTS
) -> list[Spot]:
    """The spots, reshaped beside any further patches that pay for their parameters."""
    some, found = points[:: len(points) // MOST_POINTS + 1], list(spots)
    if len(some) < LEAST_POINTS:
        return found
    reaches, nearest = KDTree(some / widths).query(some / widths, NEIGHBOURS, p=np.inf)
    volumes = np.maximum(2 * reaches[:, -1:] * widths, least_std).prod(axis=1)
    crowding, size = NEIGHBOURS / len(some) / volumes, NEIGHBOURS * len(points) / len(some)
    price = max((points.shape[1] + 1) * np.log(len(some)), LEAST_GAIN * len(some))
    densities = _densities(found, some, len(points), widths).sum(axis=0)
    while len(found) < most:
        group = some[nearest[np.log(crowding / densities)[nearest].mean(axis=1).argmax()]]
        std = np.maximum(2 * group.std(axis=0), least_std)
        trial = [*found, Spot(size, group.mean(axis=0), std, np.zeros(0, int))]
        for _ in range(STEPS):
            trial = _improved(trial, some, len(points), widths, least_std)
        better = _densities(trial, some, len(points), widths).sum(axis=0)
        if np.log(better / densities).sum() < price:
            break
        found, densities = trial, better
    return found


def with_members(spots: Sequence[Spot], points: Array, widths: Array) -> list[Spot]:
    """Each with the points that it explains best."""
    owners = _densities(spots, points, len(points), widths).argmax(axis=0)
    return [own._replace(members=np.flatnonzero(owners == at)) for at, own in enumerate(spots)]


def _densities(spots: Sequence[Spot], points: Array, total: int, widths: Array) -> Array:
    """Of each spot's share of the total, and last of the background's."""
    parts = [own.size * bell(points, own.centre, own.std) for own in spots]
    rest = max(total - sum(own.size for own in spots), 0.01 * total)
    return np.array([*parts, np.full(len(points), rest / widths.prod())]) / total


def _improved(
    spots: Sequence[Spot], points: Array, total: int, widths: Array, least_std: Array
) -> list[Spot]:
    """One step of EM."""
    parts, found = _densities(spots, points, total, widths), []
    for own, shares in zip(spots, parts / parts.sum(axis=0) + 1e-12):
        centre = shares @ points / shares.sum()
        std = np.sqrt(shares @ (points - centre) ** 2 / shares.sum()).clip(least_std)
        found.append(own._replace(size=float(total * shares.mean()), centre=centre, std=std))
    return found
