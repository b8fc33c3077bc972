"""Learn by how much several sensors disagree, in each one's own columns and in time."""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.summaries import places_and_times
from multiscan.model import sensor_changes
from multiscan.model.draft import Draft
from multiscan.model.model import Model, space_of

LEAST_TRIPLES = 24
SURE = 4.0
"""Standard errors, by which an offset must differ from none."""
LEAST_SHARE = 0.2
"""Of the scatter about the tracks. A smaller offset changes nothing."""
DOUBLINGS = 4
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


def improve_offsets(draft: Draft, excerpt: Excerpt, links: Links) -> Draft:
    """By robust least squares, on how far detections lie from the lines between neighbours."""
    model, count = draft.model, len(draft.model.sensor)
    free = [sensor for sensor in range(count) if sensor_changes.can_gain_offset(draft, sensor)]
    if not free:
        return draft
    places, times = places_and_times(model, excerpt)
    sensors = np.repeat(
        [look.sensor for look in excerpt.looks], [len(k.rows) for k in excerpt.looks]
    )
    heads, tails, _ = links.between_detections()
    _, into, out_of = np.intersect1d(tails, heads, return_indices=True)
    triples = np.array([heads[into], tails[into], tails[out_of]])
    triples = triples[
        :, (np.ptp(sensors[triples], axis=0) > 0) & (np.ptp(times[triples], axis=0) > 0)
    ]
    if triples.shape[1] < LEAST_TRIPLES:
        return draft
    before, now, _ = times[triples]
    share = ((now - before) / np.ptp(times[triples], axis=0)).clip(0, 1)
    mix, axes = np.array([share - 1, np.ones(len(share)), -share]), places.shape[1]
    slopes = np.zeros((len(places), axes, len(free), axes))
    for index, sensor in enumerate(free):
        if own := [look.values for look in excerpt.looks if look.sensor == sensor]:
            slopes[sensors == sensor, :, index] = column_slopes(model, sensor, np.concatenate(own))
    design = np.einsum("kn,knasb->nasb", mix, slopes[triples]).reshape(len(share), axes, -1)
    known = np.array([(model.sensor[sensor].offset or (0.0,) * axes)[:axes] for sensor in free])
    errors = np.einsum("kn,kna->na", mix, places[triples]) + design @ known.ravel()
    holds = np.repeat([ANCHOR if sensor == 0 else ANCHOR**2 for sensor in free], axes)
    # What a sensor reports late has been left behind, along its own velocity.
    space = space_of(model)
    latencies = np.array([sensor.latency for sensor in model.sensor]) * space.keeps_velocity
    velocities = _velocities(places, times * space.layout.period - latencies[sensors], heads, tails)
    shares = np.einsum("kn,kns->ns", mix, np.eye(count)[sensors[triples]])
    lags = -velocities[triples[1], :, None] * shares[:, None]
    if not (are_free := sensor_changes.can_gain_latencies(draft)):
        errors -= lags @ latencies
    offsets, is_clear = _solve(design, errors, known.ravel(), holds)
    if are_free:
        both, are_clear = _solve(
            np.concatenate([design, lags[..., 1:]], axis=2),
            errors,
            np.pad(known.ravel(), (0, count - 1)),
            np.append(holds, [ANCHOR**2] * (count - 1)),
        )
        latencies = np.append(0, (both * are_clear)[known.size :])
        if latencies.any():
            offsets, is_clear = both[: known.size], are_clear[: known.size]
        draft = sensor_changes.with_latencies(draft, latencies - latencies.min())
    for sensor, offset, kept in zip(free, offsets.reshape(-1, axes), is_clear.reshape(-1, axes)):
        draft = sensor_changes.with_offset(draft, sensor, offset if kept.any() else None)
    return draft


def _velocities(places: Array, times: Array, heads: Array, tails: Array) -> Array:
    """Over several links each way, so that the sensors' disagreement hardly shows in them."""
    before, after = np.tile(np.arange(len(times)), (2, 1))
    before[tails], after[heads] = heads, tails
    for _ in range(DOUBLINGS):
        before, after = before[before], after[after]
    spans = times[after] - times[before]
    return (places[after] - places[before]) / np.where(spans > 0, spans, np.inf)[:, None]


def _solve(design: Array, errors: Array, offsets: Array, holds: Array) -> tuple[Array, Array]:
    """The offsets, and which of them are clearly there. `design` is (n, axes, offsets)."""
    units = np.sqrt((design**2).sum(axis=1).mean(axis=0)) + 1e-300
    design, offsets = design / units, offsets * units
    for _ in range(4):
        sizes = np.linalg.norm(errors - design @ offsets, axis=1)
        scatter = np.median(sizes) + 1e-300
        weights = 1 / (1 + (sizes / (2 * scatter)) ** 2)
        information = np.einsum("n,nai,naj->ij", weights, design, design)
        doubt = np.linalg.inv(information + np.diag(holds * weights.sum()))
        offsets = doubt @ np.einsum("n,nai,na->i", weights, design, errors)
    least = np.maximum(SURE * np.sqrt((doubt @ information @ doubt).diagonal()), LEAST_SHARE)
    return offsets / units, np.abs(offsets) > least * scatter
