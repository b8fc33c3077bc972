"""Several detections of one object in a scan become one, at their centre.

Groups are merged, the likeliest pair first, while one object explains them better than two. That
depends on the look's data alone, so the samplers stay exact for the merged detections.
"""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import per_axis
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.base import Returns
from multiscan.model.sensors.instrument import Instrument
from multiscan.scans import Look, Members

NEIGHBOURS = 4
REACH = 12.0
"""In standard deviations of the scatter."""
FREEDOM = 12.0
"""Of the Student's t for the distance between two groups of one object, as objects differ."""


def with_returns_merged(model: Model, looks: Sequence[Look]) -> list[Look]:
    """In a batch, reports that repeat a position exactly are merged too."""
    looks = list(looks)
    for number, instrument in enumerate(space_of(model).instruments):
        if not (instrument.sensor.returns or model.batch):
            continue
        own = [at for at, look in enumerate(looks) if look.sensor == number and len(look.rows) > 1]
        if not own:
            continue
        sizes = [len(looks[at].rows) for at in own]
        values = np.concatenate([looks[at].values for at in own])
        leaders = find_leaders(instrument, values, np.repeat(np.arange(len(own)), sizes))
        is_follower, starts = leaders != np.arange(len(leaders)), np.cumsum([0, *sizes])
        for index in np.flatnonzero(np.add.reduceat(is_follower, starts[:-1])).tolist():
            local = leaders[starts[index] : starts[index + 1]] - starts[index]
            looks[own[index]] = _merged(instrument, looks[own[index]], local)
    return looks


def find_leaders(instrument: Instrument, values: Array, looks: Array) -> Array:
    """For each detection, the first of its group. Those of a look are sorted by value."""
    measured, index = values[:, : len(instrument.sensor.columns)], np.arange(len(values))
    if not (returns := instrument.sensor.returns):
        is_repeat = (measured[1:] == measured[:-1]).all(axis=1) & (looks[1:] == looks[:-1])
        return np.maximum.accumulate(index * ~np.append(False, is_repeat))
    chart, places = instrument.chart, instrument.observe(instrument.named(values)).position
    std = per_axis(returns.position_std, chart.spatial_axes, "returns.position_std")
    scatter = scatter_with_sides(std, places.shape[1])
    log_room = len(std) * math.log(returns.spacing) - float(np.log(scatter).sum())
    return _agglomerate(places / scatter, chart.scale(places), looks, returns, log_room)


def scatter_with_sides(std: Array, axes: int) -> Array:
    """A box's sides must agree too. They scatter twice as much as its centre, in a room of 1."""
    return np.append(std, 2 * std)[:axes]


def _agglomerate(
    places: Array, scales: Array, looks: Array, returns: Returns, log_room: float
) -> Array:
    """`log_room` is that of the volume for each object, in the unit of `places`."""
    from scipy.spatial import KDTree  # which is slow to import

    axes, leaders, reach = places.shape[1], np.arange(len(places)), REACH * scales.max()
    # With 1 + Poisson(extra) returns, a group of n weighs n extra^(n - 1) exp(-extra).
    log_prior = math.log(returns.extra) + returns.extra + log_room
    active = np.ones(len(places), bool)
    while active.any():
        rows = np.flatnonzero(active)
        firsts, owners, sizes = np.unique(leaders[rows], return_inverse=True, return_counts=True)
        centres = np.column_stack([np.bincount(owners, own) / sizes for own in places[rows].T])
        apart = np.column_stack([centres, 2 * reach * looks[firsts]])
        distances, others = KDTree(apart).query(apart, NEIGHBOURS + 1, distance_upper_bound=reach)
        index, others = np.arange(len(firsts)), others.clip(max=len(firsts) - 1)
        variances = 1 / sizes[:, None] + 1 / sizes[others]
        squares = distances**2 / variances / (scales[firsts, None] * scales[firsts][others])
        gains = log_prior + np.log(variances) - axes / 2 * np.log(2 * np.pi * variances)
        gains -= (FREEDOM + axes) / 2 * np.log1p(squares / FREEDOM)
        gains[others == index[:, None]] = -np.inf
        best, is_keen = others[index, gains.argmax(axis=1)], gains.max(axis=1) > 0
        # A group may be the best of one that is too far down its own list to be the reverse.
        joins = is_keen & ((best[best] == index) & (best < index) | ~is_keen[best])
        targets = np.where(joins, best, index)
        lowest = np.full(len(index), len(places))
        np.minimum.at(lowest, targets, firsts)
        leaders[rows] = lowest[targets][owners]
        active = np.isin(looks, looks[firsts[joins]])
    return leaders


def _merged(instrument: Instrument, look: Look, leaders: Array) -> Look:
    """A group has the mean place and delay, and the other values of its most confident row."""
    firsts, owners, sizes = np.unique(leaders, return_inverse=True, return_counts=True)
    sensor, best = instrument.sensor, firsts
    if sensor.confidence_column:
        doubts = -look.values[:, instrument.inputs.index(sensor.confidence_column)]
        best = np.lexsort((doubts, owners))[np.cumsum(sizes) - sizes]
    values = look.values[best]
    for column, name in enumerate(instrument.inputs):
        if name in (*sensor.columns, sensor.delay_column):
            offsets = look.values[:, column] - values[owners, column]
            if turn := instrument.full_turns().get(name):
                offsets = (offsets + turn / 2) % turn - turn / 2
            values[:, column] += np.bincount(owners, offsets) / sizes
    members = Members(look.rows, look.values, owners)
    return look._replace(values=values, rows=look.rows[firsts], members=members)


def members_of(look: Look) -> Members:
    return look.members or Members(look.rows, look.values, np.arange(len(look.rows)))


def leaders_of(rows: Array, looks: Sequence[Look]) -> Array:
    """For each row, the number of the detection that stands for it in these merged looks."""
    pairs = (
        zip(own.rows.tolist(), look.rows[own.owners].tolist())
        for look in looks
        if (own := look.members)
    )
    leaders = dict(chain.from_iterable(pairs))
    return np.array([leaders.get(row, row) for row in rows.tolist()], np.int64) if leaders else rows
