"""Joins that nearness alone makes plain, in a scene whose objects neither come nor go.

Where nearly every scan has the same number of detections, most are objects. If tracks still end,
and nearly always where the nearest detections lead on, the model cannot follow some moves: a dart
from rest, or a turn. Few objects say too little about their region for chance to show that.
"""

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array, concatenate, take
from multiscan.fitting.closeness import is_too_steady_for_clutter
from multiscan.fitting.likelihood import NO_LINKS, Links
from multiscan.tracking.breaks import LEAST_POINTS

LONGEST_JOIN = 3
"""In scans."""
LEAST_JOINED = 2 / 3
"""The share of the tracks that end."""
MOST_RISE = 4.0
"""From the longest move so far to the next. Beyond it, one object has left and another has come."""


def plain_joins(places: Array, scans: Array, links: Links) -> Links:
    """`scans` has each detection's, in order. Runs of them are further apart than any join."""
    present, sizes = np.unique(scans, return_counts=True)
    loose = np.setdiff1d(np.flatnonzero(np.isin(scans + 1, present)), links.heads)
    ends = loose[links.track_sizes(len(scans))[loose] >= LEAST_POINTS]
    is_full = len(present) > 0.9 * np.diff(present).clip(max=LONGEST_JOIN).sum()
    if not (len(ends) and is_full and is_too_steady_for_clutter(sizes)):
        return NO_LINKS
    joins = _well_inside(_mutually_nearest(places, scans, links, loose), links, len(scans))
    joins = _well_inside(_gradual(joins, links, places, scans), links, len(scans))
    return joins if np.isin(ends, joins.heads).mean() >= LEAST_JOINED else NO_LINKS


def _mutually_nearest(places: Array, scans: Array, links: Links, loose: Array) -> Links:
    """From loose ends to starts that are each other's nearest among all in their scans."""
    apart = 2 * np.linalg.norm(np.ptp(places, axis=0)) + 1e-300
    tree = KDTree(np.column_stack([places, scans * apart]))

    def nearest(rows: Array, later: int) -> Array:
        """Or one past the last row, if that scan is empty."""
        wanted = np.column_stack([places[rows], (scans[rows] + later) * apart])
        return tree.query(wanted, distance_upper_bound=0.75 * apart)[1]

    is_start, found = np.append(np.ones(len(scans), bool), False), []
    is_start[links.tails] = False
    for gap in range(1, LONGEST_JOIN + 1):
        tails = nearest(loose, gap)
        is_joined = is_start[tails]
        is_joined[is_joined] = nearest(tails[is_joined], -gap) == loose[is_joined]
        heads, tails, loose = loose[is_joined], tails[is_joined], loose[~is_joined]
        is_start[tails] = False
        found.append(Links(heads, tails, np.zeros_like(heads)))
    return concatenate(found)


def _well_inside(joins: Links, links: Links, count: int) -> Links:
    """Those with a track's worth of detections on both sides, as clutter makes short trails."""
    tracks = concatenate([links, joins]).tracks(count)
    order, earlier = np.argsort(tracks, kind="stable"), np.zeros(count, int)
    earlier[order] = np.arange(count) - np.searchsorted(tracks[order], tracks[order])
    before = earlier[joins.tails]
    after = np.bincount(tracks)[tracks[joins.tails]] - before
    return take(joins, np.flatnonzero(np.minimum(before, after) >= LEAST_POINTS))


def _gradual(joins: Links, links: Links, places: Array, scans: Array) -> Links:
    """The shortest, up to the first that is far longer than all before it and all the links."""
    moves, lengths = (
        np.linalg.norm(places[tails] - places[heads], axis=1) / (scans[tails] - scans[heads])
        for heads, tails, _ in (links, joins)
    )
    order = np.argsort(lengths, kind="stable")
    longest = np.maximum.accumulate(np.append(moves.max(), lengths[order]))[:-1]
    return take(joins, order[np.logical_and.accumulate(lengths[order] <= MOST_RISE * longest)])
