"""Posterior means that need no smoothing: how many objects there are, and which nodes are real."""

import math

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.consensus import Draws
from multiscan.kernels.estimation.endings import price_ends
from multiscan.kernels.estimation.existence import fill_fates
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.weights import object_share


@kernel
def _count_beyond_ends(
    scene: Scene, chain: Chain, node: int, starts: float, ends: float, counts: Array
) -> None:
    """Add the looks around a node, given the probabilities that a track starts and ends there."""
    own, horizon = scene.nodes[node], len(scene.looks) - 1
    if abs(ends) > 1e-6:
        fill_fates(scene, chain, node, horizon)
        for gap in range(min(scene.max_gap, horizon - own.look) + 1):
            counts[own.look + gap] += ends * chain.fates[gap]
    look = own.look
    while own.site == NONE and look > scene.first_open and abs(starts) > 1e-6:
        starts *= scene.looks[look].carried
        look -= 1
        counts[look] += starts


@entry
def count_objects(
    scene: Scene, chain: Chain, draws: Draws, reached: Array, counts: Array, real: Array
) -> None:
    """Add each look's mean number of objects that have a node, and set each node's `real`.

    `reached` is zeroed room, per node, for the probability that it has a predecessor. This also
    prices the ends for the whole scene, which smoothing relies on.
    """
    scene, chain = by_reference(scene), by_reference(chain)
    price_ends(scene, chain, scene.nodes[0].look, len(scene.looks) - 1)
    for node in range(len(scene.nodes)):
        continues = 0.0
        for draw in range(len(draws.weights)):
            successor = draws.successors[draw, node]
            if successor != NONE:
                continues += draws.weights[draw]
                reached[successor] += draws.weights[draw]
                for look in range(scene.nodes[node].look, scene.nodes[successor].look):
                    counts[look] += draws.weights[draw]
        own, share = scene.nodes[node], object_share(scene, chain, node)
        if own.kin and not own.has_past:  # it is in no division in the draws that have it alone
            share = 1.0 / (1.0 + math.exp(-own.log_alone))
        clutter = draws.alone[node] * (1.0 - share)
        real[node] = min(max(1.0 - clutter, 0.0), 1.0)
        starts, ends = real[node] - reached[node], real[node] - continues
        for draw in range(len(draws.daughters)):
            if draws.daughters[draw, node, 0] != NONE:
                ends -= draws.weights[draw]
                counts[scene.nodes[node].look] += draws.weights[draw]
                for daughter in draws.daughters[draw, node]:
                    reached[daughter] += draws.weights[draw]
        _count_beyond_ends(scene, chain, node, starts, ends, counts)
