"""Ghosts: false detections that last and move as objects do, but never convince their detector.

They are linked like objects, which keeps their detections from other tracks. Their confidences
repeat, so they are judged as whole tracks and not one detection at a time.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.records import NONE, Scene
from multiscan.samplers.nodes import Nodes


def ghost_tracks(scene: Scene, nodes: Nodes, owners: Array, count: int) -> Array:
    """Which of so many tracks are ghosts, given each node's track or NONE.

    One that has been reported, or takes part in a division, is not.
    """
    is_ghost = np.zeros(count + 1, bool)  # NONE lands on the spare entry
    if nodes.is_doubtful.any():
        convinces = (nodes.rows >= 0) & ~nodes.is_doubtful
        is_ghost[owners[nodes.is_doubtful]] = True
        is_ghost[owners[convinces | (nodes.keys != NONE) | (scene.nodes["kin"] != 0)]] = False
    return is_ghost[:-1]
