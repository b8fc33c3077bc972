"""Learn by how much several sensors disagree, in each one's own columns."""

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt, positions
from multiscan.fitting.likelihood import Links
from multiscan.fitting.summaries import places_and_times
from multiscan.model import sensor_changes
from multiscan.model.draft import Draft
from multiscan.model.model import Model, space_of
from multiscan.scans import Look

MOST_VOTERS, NEIGHBOURS, LEAST_VOTES = 600, 16, 6
SURE = 4.0
"""Standard errors, by which an offset must differ from none."""
LEAST_SHARE = 0.2
"""Of the scatter about the tracks. A smaller offset changes nothing."""
ANCHOR = 2e-3
"""How firmly the first sensor is held, where the data show only how the sensors differ."""


def _slopes(model: Model, sensor: int, values: Array) -> Array:
    """(n, axes, axes): how each position moves with each of the sensor's first columns."""
    space = space_of(model)
    steps = 1e-6 * np.ptp(model.sensor[sensor].region, axis=1)[: space.axes]
    before, moved = space.observe(sensor, values).position, []
    for step, column in zip(steps, np.eye(values.shape[1])):
        moved.append((space.observe(sensor, values + step * column).position - before) / step)
    return np.stack(moved, axis=-1)


def with_first_offsets(draft: Draft, excerpt: Excerpt) -> Draft:
    """Before anything is linked: the commonest difference from the first sensor's detections."""
    theirs = [look for look in excerpt.looks if look.sensor == 0 and len(look.rows)]
    for sensor in range(1, len(draft.model.sensor)):
        ours = [look for look in excerpt.looks if look.sensor == sensor and len(look.rows)]
        if sensor_changes.can_gain_offset(draft, sensor) and ours and len(theirs) > 1:
            draft = sensor_changes.with_offset(draft, sensor, _vote(draft.model, ours, theirs))
    return draft


def _vote(model: Model, ours: list[Look], theirs: list[Look]) -> Array | None:
    times, stride = np.array([look.time for look in theirs]), len(ours) // 100 + 1
    each, parts, steps, lengths = MOST_VOTERS * stride // len(ours) + 1, [], [], []
    for look in ours[::stride]:
        at = int(np.abs(times - look.time).argmin())
        values, others = look.values[:: len(look.rows) // each + 1], positions(model, theirs[at])
        places, tree = space_of(model).observe(look.sensor, values).position, KDTree(others)
        nearest = tree.query(places, np.arange(min(NEIGHBOURS, tree.n)) + 1)[1]
        slopes = _slopes(model, look.sensor, values)
        differences = (places[:, None] - others[nearest]) @ np.linalg.pinv(slopes).mT
        parts.append(differences.reshape(-1, places.shape[1]))
        lengths.append(np.linalg.norm(slopes, axis=1))
        steps.append(tree.query(positions(model, theirs[abs(at - 1)]))[0])
    units, needed = np.median(np.concatenate(lengths), axis=0), sum(map(len, lengths)) // 8
    if needed < LEAST_VOTES:
        return None
    votes = KDTree(np.concatenate(parts) * units)
    radii = votes.query(votes.data, [needed])[0][:, 0]
    radius, centre = radii.min(), votes.data[radii.argmin()]
    for _ in range(5):
        centre = votes.data[votes.query_ball_point(centre, 3 * radius + 1e-300)].mean(axis=0)
    is_sharp = radius <= 3 * np.median(np.concatenate(steps))
    is_apart = votes.query_ball_point(0 * centre, radius, return_length=True) < needed / 3
    return centre / units if is_sharp and is_apart else None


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
    if triples.shape[1] < 4 * LEAST_VOTES:
        return draft
    before, now, _ = times[triples]
    share = ((now - before) / np.ptp(times[triples], axis=0)).clip(0, 1)
    mix, axes = np.array([share - 1, np.ones(len(share)), -share]), places.shape[1]
    slopes = np.zeros((len(places), axes, len(free), axes))
    for index, sensor in enumerate(free):
        if own := [look.values for look in excerpt.looks if look.sensor == sensor]:
            slopes[sensors == sensor, :, index] = _slopes(model, sensor, np.concatenate(own))
    design = np.einsum("kn,knasb->nasb", mix, slopes[triples]).reshape(len(share), axes, -1)
    known = np.array([(model.sensor[sensor].offset or (0.0,) * axes)[:axes] for sensor in free])
    errors = np.einsum("kn,kna->na", mix, places[triples]) + design @ known.ravel()
    holds = np.repeat([ANCHOR if sensor == 0 else ANCHOR**2 for sensor in free], axes)
    offsets, is_clear = _solve(design, errors, known.ravel(), holds)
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
        weights = 1 / (1 + (sizes / (2 * scatter)) ** 2)
        information = np.einsum("n,nai,naj->ij", weights, design, design)
        doubt = np.linalg.inv(information + np.diag(holds * weights.sum()))
        offsets = doubt @ np.einsum("n,nai,na->i", weights, design, errors)
    least = np.maximum(SURE * np.sqrt((doubt @ information @ doubt).diagonal()), LEAST_SHARE)
    return offsets / units, np.abs(offsets) > least * scatter
