"""Find shifts of the whole picture that are too large to leave links that show them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.model.common_motion import Warps
from multiscan.model.model import Model, space_of
from multiscan.samplers.registration import first_warp
from multiscan.scans import Scan

SURE_SLIP = 20.0
POOR_MATCH, SUSPECTS = 0.7, (4, 30)
"""Scans are searched for a slip if they match less than this share as well as most do; but no
fewer and no more than so many."""
SHAKES_TRIED = 6


class ScanPair(NamedTuple):
    """Of successive scans, as `first_warp` takes them."""

    before: Array
    scales: Array
    after: Array


def longest_slip(warps: Warps, pairs: Sequence[ScanPair]) -> float:
    """Of the shifts that explain the scans that match the one before them worst, or 0 with none."""
    reach = 2 * warps.common.scatter
    shares = np.array(
        [np.mean(KDTree(own.after).query(own.before)[0] < reach * own.scales) for own in pairs]
    )
    count = np.clip((shares < POOR_MATCH * np.median(shares if pairs else 0)).sum(), *SUSPECTS)
    suspects = np.argsort(shares, kind="stable")[:count]
    return float(np.abs(_sure_shifts(warps, [pairs[at] for at in suspects])).max(initial=0.0))


def shakes(warps: Warps, pairs: Sequence[ScanPair]) -> bool:
    """Whether most scans have a shift of their own, so that none matches the one before well."""
    pairs = pairs[:: len(pairs) // SHAKES_TRIED + 1]
    shifts = _sure_shifts(warps, pairs)
    # Objects that keep a course together show one shift throughout.
    return len(shifts) > len(pairs) / 2 and np.std(shifts, axis=0).max() > warps.common.scatter


def _sure_shifts(warps: Warps, pairs: Sequence[ScanPair]) -> list[Array]:
    found = (first_warp(warps, *own) for own in pairs)
    return [warp[: warps.axes] for warp, gain in found if gain > SURE_SLIP]


def scan_pairs(model: Model, warps: Warps, groups: Sequence[Sequence[Scan]]) -> list[ScanPair]:
    """The earlier scan of each is carried by the steady flow of `warps`."""
    space, scans, pairs = space_of(model), [], []
    for scan, *_ in groups:
        values = scan.values[space.instruments[0].is_whole(scan.values)]
        if len(values):
            scans.append(space.observe(0, values).position)
    for before, after in pairwise(scans):
        before = before[:: len(before) // 100 + 1]
        places, scales = before[:, : warps.axes], space.chart.scale(before)
        pairs.append(ScanPair(places + warps.flow_at(places), scales, after[:, : warps.axes]))
    return pairs
