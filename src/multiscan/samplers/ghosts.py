"""Ghosts: false detections that last and move as objects do.

They never convince their detector, or no other sensor confirms them. They are linked like objects,
which keeps their detections from other tracks. What is wrong with them repeats, so they are judged
as whole tracks and not one detection at a time.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.records import NONE, Scene
from multiscan.model.model import Model
from multiscan.model.sensors.ghosts import are_ghosts
from multiscan.samplers.nodes import Nodes


def ghost_tracks(model: Model, scene: Scene, nodes: Nodes, owners: Array, count: int) -> Array:
    """Which of so many tracks are ghosts, given each node's track or NONE.

    One that has been reported, or takes part in a division, is not.
    """
    is_ghost = np.zeros(count + 1, bool)  # NONE lands on the spare entry
    if nodes.is_doubtful.any():
        is_ghost[owners[nodes.is_doubtful]] = True
        is_ghost[owners[(nodes.rows >= 0) & ~nodes.is_doubtful]] = False
    seen_by = seen_in_tracks(nodes, owners, count)
    for number, sensor in enumerate(model.sensor):
        if sensor.ghosts:
            is_ghost |= are_ghosts(sensor.ghosts, number, seen_by)
    if is_ghost.any():
        is_ghost[owners[(nodes.keys != NONE) | (scene.nodes["kin"] != 0)]] = False
    return is_ghost[:-1]


def seen_in_tracks(nodes: Nodes, owners: Array, count: int) -> Array:
    """For each of so many tracks, and then for NONE, its detections by each sensor."""
    totals = np.zeros((count + 1, nodes.seen_by.shape[1]), nodes.seen_by.dtype)
    if totals.size:
        np.add.at(totals, owners, nodes.seen_by)
    return totals
