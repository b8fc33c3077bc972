"""Learn by how much several sensors disagree, in each one's own columns and in time."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.summaries import mean_velocities, places_and_times
from multiscan.model import sensor_changes
from multiscan.model.draft import Draft
from multiscan.model.model import Model, space_of

LEAST_TRIPLES = 24
SURE = 4.0
"""Standard errors, by which an offset must differ from none."""
LEAST_SHARE = 0.2
"""Of the scatter about the tracks. A smaller offset changes nothing."""
MOST_DOUBLINGS = 4
"""Of the one link each way over which a velocity is measured."""
ANCHOR = 2e-3
"""How firmly the first sensor is held, where the data show only how the sensors differ."""


def column_slopes(model: Model, sensor: int, values: Array) -> Array:
    """(n, axes, axes): how each position moves with each of the sensor's first columns."""
    space = space_of(model)
    steps = 1e-6 * np.ptp(model.sensor[sensor].region, axis=1)[: space.axes]
    before, moved = space.observe(sensor, values).position, []
    for step, column in zip(steps, np.eye(values.shape[1])):
        moved.append((space.observe(sensor, values + step * column).position - before) / step)
    return np.stack(moved, axis=-1)


class _Triples(NamedTuple):
    """Successive detections of a track, from more than one sensor."""

    rows: Array  # (3, triples)
    mix: Array  # their weights in how far the middle one is from the line between the others

    def strays(self, values: Array) -> Array:
        """`values` has a row for each detection."""
        return np.einsum("kn,kn...->n...", self.mix, values[self.rows])


def shared_triples(links: Links, sensors: Array, times: Array) -> _Triples:
    heads, tails, _ = links.between_detections()
    _, into, out_of = np.intersect1d(tails, heads, return_indices=True)
    rows = np.array([heads[into], tails[into], tails[out_of]])
    rows = rows[:, (np.ptp(sensors[rows], axis=0) > 0) & (np.ptp(times[rows], axis=0) > 0)]
    before, now, _ = times[rows]
    share = ((now - before) / np.ptp(times[rows], axis=0)).clip(0, 1)
    return _Triples(rows, np.array([share - 1, np.ones(len(share)), -share]))


def _by_sensor(links: Links, sensors: Array) -> Links:
    """Between each sensor's own detections of a track, as those have no offsets from each other."""
    pieces = links.tracks(len(sensors)) * (sensors.max() + 1) + sensors
    order = pieces.argsort(kind="stable")
    goes_on = np.diff(pieces[order]) == 0
    return Links(order[:-1][goes_on], order[1:][goes_on], np.zeros(goes_on.sum(), int))


def _velocities(places: Array, times: Array, links: Links) -> Array:
    """Over a short span they are noisy, and over a long one they cut corners.

    Longer spans come closer to the shortest one's velocities until they begin to do that.
    """
    doublings = range(MOST_DOUBLINGS + 1)
    spans = [np.nan_to_num(mean_velocities(places, times, links, own)) for own in doublings]
    misfits = [np.linalg.norm(own - spans[0], axis=1).mean() for own in spans[1:]]
    return spans[int(np.argmin(misfits))]


def _offset_slopes(model: Model, excerpt: Excerpt, free: list[int]) -> Array:
    """(detections, axes, offsets), for the offsets of these sensors."""
    count, axes = len(excerpt.looks.owners), space_of(model).axes
    slopes = np.zeros((count, axes, len(free), axes))
    for index, sensor in enumerate(free):
        if stack := excerpt.looks.stacks.get(sensor):
            slopes[stack.rows, :, index] = column_slopes(model, sensor, stack.values)
    return slopes.reshape(count, axes, len(free) * axes)


def improve_offsets(draft: Draft, excerpt: Excerpt, links: Links) -> Draft:
    """By robust least squares, on how far detections lie from the lines between neighbours."""
    model, count, space = draft.model, len(draft.model.sensor), space_of(draft.model)
    free = [sensor for sensor in range(count) if sensor_changes.can_gain_offset(draft, sensor)]
    are_free = sensor_changes.can_gain_latencies(draft)
    if not (free or are_free):
        return draft
    (places, times), axes = places_and_times(model, excerpt), space.axes
    sensors = excerpt.looks.sensors[excerpt.looks.owners]
    triples = shared_triples(links, sensors, times)
    if triples.rows.shape[1] < LEAST_TRIPLES:
        return draft
    design = triples.strays(_offset_slopes(model, excerpt, free))
    known = np.ravel([(model.sensor[sensor].offset or (0.0,) * axes)[:axes] for sensor in free])
    errors = triples.strays(places) + design @ known
    holds = np.repeat([ANCHOR if sensor == 0 else ANCHOR**2 for sensor in free], axes)
    # What a sensor reports late has been left behind, along its own velocity.
    latencies = np.array([sensor.latency for sensor in model.sensor]) * space.keeps_velocity
    velocities = _velocities(places, times * space.layout.period, _by_sensor(links, sensors))
    lags = -velocities[triples.rows[1], :, None] * triples.strays(np.eye(count)[sensors])[:, None]
    if not are_free:
        errors -= lags @ latencies
    offsets, is_clear = _solve(design, errors, known, holds)
    if are_free:
        both, are_clear = _solve(
            np.concatenate([design, lags[..., 1:]], axis=2),
            errors,
            np.pad(known, (0, count - 1)),
            np.append(holds, [ANCHOR**2] * (count - 1)),
        )
        latencies = np.append(0, (both * are_clear)[len(known) :])
        if latencies.any():
            offsets, is_clear = both[: len(known)], are_clear[: len(known)]
        draft = sensor_changes.with_latencies(draft, latencies - latencies.min())
    for sensor, offset, kept in zip(free, offsets.reshape(-1, axes), is_clear.reshape(-1, axes)):
        draft = sensor_changes.with_offset(draft, sensor, offset if kept.any() else None)
    return draft


def _solve(design: Array, errors: Array, offsets: Array, holds: Array) -> tuple[Array, Array]:
    """The offsets, and which of them are clearly there. `design` is (n, axes, offsets)."""
    units = np.sqrt((design**2).sum(axis=1).mean(axis=0)) + 1e-300
    design, offsets = design / units, offsets * units
    for _ in range(4):
        sizes = np.linalg.norm(errors - design @ offsets, axis=1)
        scatter = np.median(sizes) + 1e-300
        weights = (2 * scatter / np.hypot(2 * scatter, sizes)) ** 2
        information = np.einsum("n,nai,naj->ij", weights, design, design)
        doubt = np.linalg.inv(information + np.diag(holds * weights.sum()))
        offsets = doubt @ np.einsum("n,nai,na->i", weights, design, errors)
    least = np.maximum(SURE * np.sqrt((doubt @ information @ doubt).diagonal()), LEAST_SHARE)
    return offsets / units, np.abs(offsets) > least * scatter
