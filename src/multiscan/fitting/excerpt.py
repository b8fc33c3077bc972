"""The bounded part of the data that a model is fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.stretches import MOST_DETECTIONS, MOST_SCANS
from multiscan.model.draft import Key
from multiscan.model.model import Model, space_of
from multiscan.samplers.echoes import with_echoes
from multiscan.samplers.physics import Physics
from multiscan.samplers.returns import with_returns_merged
from multiscan.scans import Look, Looks, Scan, elapsed, size_of
from multiscan.tracking.timeline import Timeline

LONG_PAUSE, STRAY_SHARE = 100, 0.05
"""In periods; and the most of the times or rows, on one side of such a pause, that are strays."""


class Sample(NamedTuple):
    groups: Sequence[Sequence[Scan]]  # all that could be held, for the timing and the regions
    runs: Sequence[Sequence[Sequence[Scan]]]  # of successive times, to be fitted
    is_whole: bool
    is_certain: bool = False  # every detection has a confidence of 1


class Excerpt(NamedTuple):
    looks: Looks  # with their detections numbered from 0
    scan_count: int
    share: float  # of the region's volume
    is_whole: bool
    floors: dict[Key, Array]  # the least values that these data allow


def take_excerpt(model: Model, runs: Sequence[Sequence[Sequence[Scan]]], is_whole: bool) -> Excerpt:
    """The runs are laid end to end, on a clock of their own."""
    looks, scan_count, physics = list[Look](), 0, Physics(model)
    most = round(2 * MOST_SCANS * physics.space.looks_per_period)
    for groups in runs:
        timeline = Timeline(model)
        for group in _without_strays(model, groups):
            if len(timeline.open) < most:
                timeline.insert(group)
        scans = timeline.open[:most]
        own = [look for scan in scans for look in scan]
        times = np.append(0, physics.steps_between(np.array([look.time for look in own])).cumsum())
        times += looks[-1].time + (model.batch or physics.space.layout.period) if looks else 0
        own[0] = own[0]._replace(restarts=bool(looks))
        looks += [look._replace(time=time) for look, time in zip(own, times.tolist())]
        scan_count += len(scans)
    total = sum(len(look.rows) for look in looks)
    share, space = 1.0, space_of(model)
    if total > 2.5 * MOST_DETECTIONS and space.chart.spatial_axes == space.axes:
        looks, share = _cropped(model, looks, 1.5 * MOST_DETECTIONS / total)
    numbered = _without_far_side(model, _numbered(looks))
    return Excerpt(numbered, scan_count, float(share), is_whole and share == 1, {})


def _without_strays(model: Model, groups: Sequence[Sequence[Scan]]) -> Sequence[Sequence[Scan]]:
    """A few rows long before or after the rest would fill the excerpt with empty scans."""
    steps = np.diff([elapsed(groups[0][0].stamp, group[0].stamp) for group in groups])
    least = max(LONG_PAUSE, model.max_gap or 0) * space_of(model).layout.period
    if not len(steps) or steps.max() <= max(least, steps.sum() / 3):
        return groups
    cut = int(steps.argmax()) + 1
    fewer, more = sorted([groups[:cut], groups[cut:]], key=len)
    share = min(
        len(fewer) / len(groups), sum(map(size_of, fewer)) / max(sum(map(size_of, groups)), 1)
    )
    return _without_strays(model, more) if share < STRAY_SHARE else groups


def _without_far_side(model: Model, looks: Looks) -> Looks:
    """The few detections that the map cannot show would seem to move more wildly than any."""
    space = space_of(model)
    if not space.chart.is_stretched:
        return looks
    is_far = np.zeros(len(looks.owners), bool)
    for sensor, stack in looks.stacks.items():
        is_far[stack.rows] = space.chart.is_far_side(space.observe(sensor, stack.values).position)
    if not 0 < is_far.sum() < len(is_far) / 2:
        return looks
    return _numbered([look._replace(values=look.values[~is_far[look.rows]]) for look in looks])


def merged(model: Model, excerpt: Excerpt) -> Excerpt:
    """With one detection for all the returns of an object."""
    return excerpt._replace(looks=_numbered(with_returns_merged(model, excerpt.looks)))


def as_seen_by(model: Model, excerpt: Excerpt) -> Excerpt:
    """With the clutter that this model expects after each detection."""
    if not any(own.echoes() for own in space_of(model).instruments):
        return excerpt
    return excerpt._replace(looks=Looks(with_echoes(model, [], excerpt.looks)))


def _numbered(looks: Sequence[Look]) -> Looks:
    ends = np.cumsum([len(look.values) for look in looks])
    return Looks(
        look._replace(rows=np.arange(end - len(look.values), end), members=None)
        for look, end in zip(looks, ends)
    )


def positions(model: Model, look: Look) -> Array:
    return space_of(model).observe(look.sensor, look.values).position


def _cropped(model: Model, looks: list[Look], share: float) -> tuple[list[Look], float]:
    """This share of the detections, in a box around a typical one, and its share of the region."""
    places, widths = _within_region(model, looks)
    sample = np.concatenate([own[:: len(own) // 20_000 + 1] for own in places])
    centre = sample[np.abs((sample - np.median(sample, axis=0)) / widths).max(axis=1).argmin()]
    reach = np.quantile(np.abs((sample - centre) / widths).max(axis=1), share)
    low, high = sample.min(axis=0), sample.max(axis=0)
    sides = np.minimum(centre + reach * widths, high) - np.maximum(centre - reach * widths, low)
    kept = [
        look._replace(values=look.values[np.abs((own - centre) / widths).max(axis=1) <= reach])
        for look, own in zip(looks, places)
    ]
    return kept, float(np.prod(np.where(sides > 0, sides / widths, 1.0).clip(max=1)))


def _within_region(model: Model, looks: list[Look]) -> tuple[list[Array], Array]:
    """Each look's places, and the widths of the region that holds them.

    A lone sensor's are its own coordinates, as it is in those that its clutter is even.
    """
    space = space_of(model)
    if len(space.instruments) > 1:
        return [positions(model, look) for look in looks], np.ptp(space.bounds, axis=1) + 1e-300
    (instrument,), ends = space.instruments, np.cumsum([len(look.values) for look in looks])
    points = instrument.region_points(
        np.concatenate([own.values[:, : space.axes] for own in looks])
    )
    return np.split(points, ends[:-1]), np.ptp(instrument.sensor.region[: space.axes], axis=1)
