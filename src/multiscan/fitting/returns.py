"""Find whether objects give several detections a scan, and how those scatter.

They do if detections have close neighbours in their own scan, all through the recording, and if
those neighbours are nothing else. A fixed source of clutter is as close in a distant scan. Objects
that travel together keep their offsets or their formation. Clutter around an object is further from
it than its own next detection is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.model import sensor_changes
from multiscan.model.draft import Draft
from multiscan.model.grid import coarse
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.instrument import Instrument
from multiscan.samplers.returns import REACH, find_leaders, scatter_with_sides
from multiscan.scans import Look

LEAST_SHARE, LEAST_COUNT = 0.08, 20
"""Of the detections, that must have such a neighbour."""
LEAST_OWN_TIME_SHARE = 0.02
"""Objects that report at random times do so twice in a batch now and then."""
MOST_REPEATED = 0.5
"""Of reports at their own times. If more have such a neighbour, the objects are extended."""
LEAST_CHANGE = 0.6
"""Of the offset to a neighbour from one scan to the next. It is about 0.9 for random ones."""
PATTERN, HEIRS, MOST_COMPARED = 4, 16, 400
CLEARLY_BEST = 0.8
"""A pattern's least misfit over its next least. It is about 0.9 for random ones."""
SLOWEST, SLOWER_DROP = 6, 3
"""The period is the quickest sensor's. One is up to so many times slower if its next reports are
then so many times nearer."""
BUSY, PARTIAL_SHARE = 0.9, 0.25
"""A scan is partial if it has under such a share of that quantile of the scans' sizes."""
STEPS, MOST_GROWTH = 5, 1.03
MEDIAN_SQUARE = 0.455
"""Of a standard Gaussian."""


class _Points(NamedTuple):
    values: Array
    looks: Array
    places: Array
    scales: Array


class _Near(NamedTuple):
    distance: float  # the usual one to another return of the same object
    share: float  # of the detections that have one


def with_returns(draft: Draft, excerpt: Excerpt) -> Draft:
    for number, instrument in enumerate(space_of(draft.model).instruments):
        looks = [look for look in excerpt.looks if look.sensor == number and len(look.rows)]
        looks = looks if draft.model.batch else _without_partial(looks)
        if len(looks) < 8 or not sensor_changes.can_gain_returns(draft, number):
            continue
        whole, chart = _points(instrument, looks), instrument.chart
        points = whole._replace(places=whole.places[:, : chart.spatial_axes])
        # One box can be inside another, so their sides must be close too.
        has_sides = chart.spatial_axes < len(chart.names)
        scatter = _scatter(points, draft.model)
        if scatter and (not has_sides or _scatter(whole, draft.model)):
            draft = _fitted(draft, number, whole, scatter, excerpt.share)
    return draft


def _without_partial(looks: list[Look]) -> list[Look]:
    """Beside scans that show few of the objects, any neighbours seem close and seem not to last."""
    sizes = [len(look.rows) for look in looks]
    busy = np.quantile(sizes or [0], BUSY)
    return [look for look in looks if len(look.rows) >= PARTIAL_SHARE * busy]


def _points(instrument: Instrument, looks: Sequence[Look]) -> _Points:
    values = np.concatenate([look.values for look in looks])
    places, chart = instrument.observe(instrument.named(values)).position, instrument.chart
    index = np.repeat(np.arange(len(looks)), [len(look.rows) for look in looks])
    return _Points(values, index, places, chart.scale(places))


def _scatter(points: _Points, model: Model) -> _Near | None:
    _, looks, places, scales = points
    apart, count = 4 * np.ptp(places, axis=0).sum() + 1, looks[-1] + 1
    tree = KDTree(np.column_stack([places, apart * looks]))

    def nearest(lag: int) -> tuple[Array, Array]:
        wanted = np.column_stack([places, apart * ((looks + lag) % count)])
        distances, others = tree.query(wanted, [1 if lag else 2])
        return distances[:, 0] / scales, others[:, 0]

    (beside, mates), (onward, heirs), (distant, _) = nearest(0), nearest(1), nearest(count // 2)
    sizes = np.bincount(looks)  # in a scan that is busier than most, everything is closer
    distant *= np.minimum(np.median(sizes) / sizes[looks], 1) ** (1 / places.shape[1])
    least_share = LEAST_OWN_TIME_SHARE if model.batch else LEAST_SHARE
    if model.batch:  # an object's next report is seldom in the very next batch
        lags = min(math.ceil(space_of(model).looks_per_period), count // 4)
        most = min(SLOWEST * lags, count // 4) if len(model.sensor) > 1 else lags
        within = np.minimum.accumulate([nearest(lag + 1)[0] for lag in range(most)])
        is_slower = np.median(within[lags - 1]) > SLOWER_DROP * np.median(within[-1])
        onward = within[-1 if is_slower else lags - 1]
        is_near = beside <= 2 * np.median(onward)
        if not (is_near.any() and _thins_out(beside, np.median(beside[is_near]))):
            return None
        beside = np.where(is_near, beside, 2 * apart)
    radii = np.sort(beside)
    own, chance = (np.searchsorted(np.sort(one), radii, side="right") for one in (beside, distant))
    at = int(np.argmax(own - 3 * chance))
    is_close = beside <= min(radii[at], np.median(distant))
    shares = [part.mean() for part in np.array_split(is_close, 4)]
    if own[at] - 3 * chance[at] < max(least_share * len(looks), LEAST_COUNT):
        return None
    if sorted(shares)[1] < max(least_share, np.mean(shares) / 3):
        return None
    usual = float(np.median(beside[is_close]))
    if not usual:  # exact repeats
        return _Near(np.median(onward[onward > 0]) / 100, 1.0) if onward.any() else None
    offsets = (places[mates] - places) / scales[:, None]
    changes = np.minimum(*(np.linalg.norm(offsets[heirs] + s * offsets, axis=1) for s in (1, -1)))
    goes_on = is_close & is_close[heirs]
    if goes_on.sum() > is_close.sum() / 4 and np.median(changes[goes_on]) < LEAST_CHANGE * usual:
        return None
    if np.quantile(beside[is_close], 0.25) > 2 * np.quantile(onward[is_close], 0.25):
        return None
    return None if _keep_formation(tree, apart, is_close) else _Near(usual, is_close.mean())


def _keep_formation(tree: KDTree, apart: float, is_close: Array) -> bool:
    """Whether a detection's neighbours fit around one in the next scan far better than any other.

    A flock can move further than its members are apart, so that one need not be the nearest.
    """
    rows = np.flatnonzero(is_close)
    own = tree.data[rows[:: len(rows) // MOST_COMPARED + 1]]
    distances, others = tree.query(own, PATTERN + 1)
    reaches, heirs = tree.query(own + apart * np.eye(tree.m)[-1], HEIRS)
    is_grouped = distances[:, -1] < min(4 * np.median(distances[:, 1]), apart / 2)
    is_grouped &= reaches[:, PATTERN] < apart / 2
    if is_grouped.sum() < max(LEAST_COUNT, len(own) / 4):
        return False
    patterns = (tree.data[others[:, 1:]] - own[:, None])[is_grouped]
    misfits = tree.query(tree.data[heirs[is_grouped]][:, :, None] + patterns[:, None])[0].sum(
        axis=2
    )
    best, second = np.sort(np.where(reaches[is_grouped] < apart / 2, misfits, np.inf))[:, :2].T
    return bool((best < CLEARLY_BEST * second).mean() > 0.5)


def _thins_out(distances: Array, usual: float) -> bool:
    """A turning sensor's batch is a narrow wedge, whose clutter is close too, but evenly spread."""
    return bool((distances <= 6 * usual).sum() < 1.25 * (distances <= 3 * usual).sum())


def _fitted(draft: Draft, sensor: int, points: _Points, near: _Near, share: float) -> Draft:
    """Alternate between grouping the returns and measuring the groups.

    The boxes of people side by side overlap, and ships in a harbour report in one batch. Each that
    is merged widens the scatter, and so lets in the next. So where neighbours can be that close,
    it starts narrow and follows the typical group, and none are merged if it keeps growing.
    """
    values, looks, places, scales = points
    space, trial, scatter = space_of(draft.model), draft, near.distance
    axes = space.chart.spatial_axes
    are_boxes = places.shape[1] > axes
    volume = share * np.exp(space.instruments[sensor].log_coverage()) * (looks[-1] + 1)
    is_wary = are_boxes or (draft.model.batch is not None and near.share < MOST_REPEATED)
    std, groups, room = np.full(axes, (0.5 if is_wary else 1.5) * scatter), len(looks) / 2, np.inf
    for _ in range(STEPS + 1):
        spacing = max((volume / groups) ** (1 / axes) / np.median(scales), 10 * std.max())
        found = {
            "extra": float(coarse(max(len(looks) / groups - 1, 0.01))),
            "position_std": coarse(std, scatter).tolist(),
            "spacing": float(coarse(min(spacing, room ** (1 / axes)), scatter)),
        }
        trial = trial.changed(("sensor", sensor), {"returns": found})
        leaders = find_leaders(space_of(trial.model).instruments[sensor], values, looks)
        firsts, owners, sizes = np.unique(leaders, return_inverse=True, return_counts=True)
        centres = np.column_stack([np.bincount(owners, own) / sizes for own in places.T])
        squares = ((places - centres[owners])[:, :axes] / scales[:, None]) ** 2
        last, groups = std, len(sizes)
        std = np.sqrt((squares.sum(axis=0) + std**2) / (len(looks) - groups + 1))
        if is_wary and (is_merged := sizes[owners] > 1).any():
            typical = np.median(squares[is_merged] / (1 - 1 / sizes[owners][is_merged, None]), 0)
            std = np.minimum(std, np.sqrt(typical / MEDIAN_SQUARE) + std / 100)
            room = _room_among(_Points(values[firsts], looks[firsts], centres, scales[firsts]), std)
    return draft if is_wary and (std > MOST_GROWTH * last).any() else trial


def _room_among(objects: _Points, std: Array) -> float:
    """For each object, just beyond its returns.

    Those that walk together have far less than the whole picture suggests, and are alike in size.
    """
    dimensions = objects.places.shape[1]
    units = scatter_with_sides(std, dimensions)
    scaled = objects.places / units
    apart = np.column_stack([scaled, 2 * REACH * objects.scales.max() * objects.looks])
    counts = KDTree(apart).query_ball_point(apart, REACH * objects.scales, return_length=True)
    ball = math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1) * REACH**dimensions
    return float(ball * units.prod() * len(counts) / (counts.sum() - len(counts) + 1))
