"""Sources of clutter, found before there are links. The first links would make objects of them."""

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.model.hot_spots import MOST_SPOTS, Spot, find_spots
from multiscan.model.patches import LEAST_POINTS, with_members, with_patches

MATES = 3
"""The nearest detections in the whole recording. An object's are from about its own time."""
MOST_SOURCES, PATCHES_AT_ONCE = 48, 2
LEAST_PURITY = 0.8
"""Of a weak source, as a share of the detections in it. Faint objects that linger have less."""
CLUMP = 20
"""Detections, that one still object may have given."""


def early_sources(
    points: Array, scans: Array, scan_count: int, widths: Array, least_std: Array
) -> list[Spot]:
    loose, share = _off_trails(points / widths, scans, scan_count)

    def random_ones(spots: list[Spot]) -> list[Spot]:
        whole = [own._replace(size=own.size / share) for own in spots]
        found = zip(spots, with_members(whole, points, widths))
        return [
            spot
            for spot, own in found
            if _is_pure(own) and _fires_at_random(own, scans, scan_count)
        ]

    first = find_spots(points[loose], widths, least_std)
    spots = random_ones(first)
    # Objects gather too, so the search goes on only while it finds clutter.
    if len(first) == MOST_SPOTS and len(spots) > MOST_SPOTS / 4:
        spots = random_ones(find_spots(points[loose], widths, least_std, MOST_SOURCES))
    while True:
        most = min(len(spots) + PATCHES_AT_ONCE, MOST_SOURCES)
        found = with_patches(spots, points[loose], widths, least_std, most)
        kept = random_ones(found)
        if len(kept) <= len(spots) or len(found) < most:
            return [own._replace(size=own.size / share) for own in kept]
        spots = kept


def unlike_still_objects(
    spots: list[Spot], points: Array, scans: Array, widths: Array
) -> list[Spot]:
    """Objects that lie still and seldom report keep a beat if alone, and make clumps if many."""

    def is_random(spot: Spot) -> bool:
        if len(spot.members) <= 2 * CLUMP:
            return False
        waits, own = np.diff(np.sort(scans[spot.members])), points[spot.members] / spot.std
        # A thin spot is so stretched that only its length shows the clumps, as along a quay.
        is_smooth = all(map(_is_smooth, [own, *(np.unique(axis)[:, None] for axis in own.T)]))
        return bool(is_smooth and waits.std() > 0.6 * waits.mean())

    return [spot for spot, own in zip(spots, with_members(spots, points, widths)) if is_random(own)]


def _is_smooth(points: Array) -> bool:
    """Where points are scattered, the volume that holds the nearest grows with their number."""
    near, far = KDTree(points).query(points, [2, CLUMP + 1])[0].T ** points.shape[1]
    return len(points) <= CLUMP or bool(3 * CLUMP * np.median(near) > np.median(far))


def _off_trails(points: Array, scans: Array, scan_count: int) -> tuple[Array, float]:
    """The rows that show no object's trail, and the share of any clutter that they keep."""
    reach = max(scan_count // 25, 2)
    if len(points) <= MATES or scan_count < 8 * reach:
        return np.arange(len(points)), 1.0
    mates = KDTree(points).query(points, MATES + 1)[1]
    is_close = np.abs(scans[mates] - scans[:, None]) <= reach
    is_close &= mates != np.arange(len(points))[:, None]
    return np.flatnonzero(~is_close.any(axis=1)), (1 - (2 * reach + 1) / scan_count) ** MATES


def _is_pure(spot: Spot) -> bool:
    return spot.size >= min(LEAST_PURITY * len(spot.members), LEAST_POINTS)


def _fires_at_random(spot: Spot, scans: Array, scan_count: int) -> bool:
    """Whether a spot's detections come in Poisson numbers, unlike those of objects that linger."""
    counts = np.bincount(scans[spot.members], minlength=scan_count).astype(float)
    mean, centred = counts.mean(), counts - counts.mean()
    if (counts >= 2).sum() < 3 or not 0.6 * mean < counts.var() < 1.8 * mean:
        return False
    return bool(centred[1:] @ centred[:-1] < (0.15 + 2 / np.sqrt(scan_count)) * (centred @ centred))
