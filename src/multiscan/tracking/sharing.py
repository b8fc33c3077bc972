"""Notice a sensor that covers the others' ground but sees none of their objects.

It has probably been misplaced, and every object then gets a track from each sensor.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of
from multiscan.model.space import StateSpace
from multiscan.samplers.protocol import Rows

LEAST_JUDGED, LEAST_SHARED = 100, 0.2
"""Detections that could be in tracks of several sensors, and the share that must be."""
ADVICE = (
    "Check that the sensors have the same coordinates, units and clock; for a radar, also its "
    "position and the model's origin. If they look at different places, track each on its own."
)


def count_shared(space: StateSpace, rows: Rows, sensors: Array) -> Array:
    """(3, sensors) of the detections in tracks. `sensors` has each look's.

    Its own within another's reach; the others' within its reach; its own in tracks with others'.
    """
    seen = np.flatnonzero(rows.detection >= 0)
    is_own = sensors[rows.look[seen]] == np.arange(len(space.instruments))[:, None]
    keys, tracks = np.unique(rows.key[seen], return_inverse=True)
    is_shared = sum(np.bincount(tracks, own, len(keys)) > 0 for own in is_own) > np.ones(len(keys))
    places = rows.mean[seen, : space.axes]
    is_reached = np.array([own.reach().holds(places) for own in space.instruments])
    is_reached &= ~is_own & is_own.any(axis=1, keepdims=True)  # one that is down reaches nothing
    kinds = is_own & is_reached.any(axis=0), is_reached, is_own & is_shared[tracks]
    return np.asarray(np.sum(kinds, axis=2))


def sharing_problem(counts: list[list[int]], model: Model) -> str | None:
    """The first sensor is the one that the others are moved to, so it is named last."""
    if not counts:
        return None
    for instrument, own, others, shared in [*zip(space_of(model).instruments, *counts)][::-1]:
        name, judged = instrument.sensor.name, min(own, others)
        if instrument.is_misplaced():
            return f"Sensor {name} needs a very large offset to agree with the others. {ADVICE}"
        if judged >= LEAST_JUDGED and shared < LEAST_SHARED * judged:
            return (
                f"Sensor {name} covers the same ground as another, but seldom sees the same "
                f"objects, so those may be tracked twice. {ADVICE}"
            )
    return None
