"""The rows that merged detections stand for, and how far they spread about their objects."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array, concatenate, take
from multiscan.model.space import StateSpace
from multiscan.scans import Look
from multiscan.tracking.tables import Tables


def with_members(tables: Tables, looks: Sequence[Look]) -> Tables:
    """Each row of a merged detection gets that detection's assignment."""
    pairs = [(look.rows[own.owners], own.rows) for look in looks if (own := look.members)]
    if not pairs:
        return tables
    leaders, rows = np.concatenate(pairs, axis=1)
    found, follows = tables.assignments, leaders != rows
    followers = take(found, np.searchsorted(found.detection, leaders[follows]))
    found = concatenate([found, followers._replace(detection=rows[follows])])
    return tables._replace(assignments=take(found, np.argsort(found.detection)))


def with_extents(space: StateSpace, tables: Tables, looks: Sequence[Look]) -> Tables:
    """Per axis, the standard deviation of each track's returns about their centres in these looks.

    It is NaN for a track that has only single ones there.
    """
    if not any(own.sensor.returns for own in space.instruments):
        return tables
    axes, (numbers, tracks) = space.chart.spatial_axes, np.unique(tables.tracks.track, False, True)
    sums, freedom = np.zeros((len(numbers) + 1, axes)), np.zeros(len(numbers) + 1)
    for look in looks:
        if own := look.members:
            places = space.observe(look.sensor, np.vstack([look.values, own.values])).position
            offsets = (places[len(look.rows) :] - places[own.owners])[:, :axes]
            holders = _holders(tables, look.rows, numbers)
            np.add.at(sums, holders[own.owners], offsets**2)
            np.add.at(freedom, holders, np.bincount(own.owners) - 1)
    extents = np.sqrt(sums / np.where(freedom, freedom, np.nan)[:, None])[tracks]
    names = [f"extent_{name}" for name in space.chart.direction_names[:axes]]
    return tables.with_columns(dict(zip(names, extents.T)))


def _holders(tables: Tables, detections: Array, numbers: Array) -> Array:
    """For each detection, the index of its track among `numbers`, or one past the last."""
    found = tables.assignments
    known, tracks = found.detection, found.track
    if not tables.counts.size:  # current rows have no assignments
        order = np.argsort(tables.tracks.detection)
        known, tracks = tables.tracks.detection[order], tables.tracks.track[order]
    own = np.append(tracks, -1)[np.searchsorted(known, detections)]
    is_held = np.isin(detections, known) & (own >= 0)
    return np.where(is_held, np.searchsorted(numbers, own), len(numbers))
