"""Find by voting how far several sensors' detections lie apart, before any are linked."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt, positions
from multiscan.fitting.offsets import column_slopes
from multiscan.model import sensor_changes
from multiscan.model.draft import Draft
from multiscan.model.model import Model, space_of
from multiscan.scans import Look

MOST_VOTERS, NEIGHBOURS, LEAST_VOTES = 600, 16, 6


class _Vote(NamedTuple):
    radius: float  # that holds the votes needed
    offset: Array | None


def with_first_offsets(draft: Draft, excerpt: Excerpt) -> Draft:
    """The commonest difference from the first sensor's detections.

    A sensor may share no ground with the first, so one that agrees better with another is left be.
    """
    looks = [
        [look for look in excerpt.looks if look.sensor == sensor and len(look.rows)]
        for sensor in range(len(draft.model.sensor))
    ]
    for sensor, ours in enumerate(looks):
        if sensor and sensor_changes.can_gain_offset(draft, sensor) and ours:
            offset = _best_vote(draft.model, ours, looks[:sensor])
            draft = sensor_changes.with_offset(draft, sensor, offset)
            if offset is None:
                continue
            # A large turn is far from linear, so some of it is left.
            if (rest := _best_vote(draft.model, ours, looks[:sensor])) is not None:
                draft = sensor_changes.with_offset(draft, sensor, offset + rest)
    return draft


def _best_vote(model: Model, ours: list[Look], others: list[list[Look]]) -> Array | None:
    votes = (_vote(model, ours, theirs) for theirs in others)
    if (first := next(votes)).offset is None:
        return None
    return min([first, *votes], key=lambda own: own.radius).offset


def _vote(model: Model, ours: list[Look], theirs: list[Look]) -> _Vote:
    if len(theirs) < 2:
        return _Vote(np.inf, None)
    times, stride = np.array([look.time for look in theirs]), len(ours) // 100 + 1
    each = MOST_VOTERS * stride // len(ours) + 1
    parts, voters, steps, lengths = [], [], [], []
    for look in ours[::stride]:
        at = int(np.abs(times - look.time).argmin())
        values, others = look.values[:: len(look.rows) // each + 1], positions(model, theirs[at])
        places, tree = space_of(model).observe(look.sensor, values).position, KDTree(others)
        nearest = tree.query(places, np.arange(min(NEIGHBOURS, tree.n)) + 1)[1]
        slopes = column_slopes(model, look.sensor, values)
        differences = (places[:, None] - others[nearest]) @ np.linalg.pinv(slopes).mT
        parts.append(differences.reshape(-1, places.shape[1]))
        voters.append(places.repeat(nearest.shape[1], axis=0))
        lengths.append(np.linalg.norm(slopes, axis=1))
        steps.append(tree.query(positions(model, theirs[abs(at - 1)]))[0])
    units, needed = np.median(np.concatenate(lengths), axis=0), sum(map(len, lengths)) // 8
    if needed < LEAST_VOTES:
        return _Vote(np.inf, None)
    votes = KDTree(np.concatenate(parts) * units)
    radii = votes.query(votes.data, [needed])[0][:, 0]
    radius, centre = radii.min(), votes.data[radii.argmin()]
    for _ in range(5):
        # Rounded positions give equal votes, whose mean can differ from them in its last digits.
        backers = votes.query_ball_point(centre, 3 * radius + 1e-9 * np.abs(centre).max())
        centre = votes.data[backers].mean(axis=0)
    # Two objects that are far apart can keep abreast for a short way.
    origins = np.concatenate(voters)
    reach = np.linalg.norm(np.ptp(origins[backers], axis=0))
    is_wide = reach > np.linalg.norm(centre) or len(backers) >= 4 * needed
    sharp = 3 * np.median(np.concatenate(steps))
    # Sensors side by side see a stream of objects that one offset would roughly match.
    is_far = np.linalg.norm(centre) > np.linalg.norm(np.ptp(origins, axis=0)) / 2
    is_sharp = (votes.query(centre, [4 * needed])[0][0] if is_far else radius) <= sharp
    is_apart = votes.query_ball_point(0 * centre, radius, return_length=True) < needed / 3
    return _Vote(radius, centre / units if is_wide and is_sharp and is_apart else None)
