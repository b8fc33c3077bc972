"""Draw the motions of a whole track at once. This leaves the exact posterior unchanged.

A track's first links say little, so its first motion is a guess. Where motions last, draws of
single links take many sweeps to wear a wrong one away. The proposal filters along the track, with
one history for each motion, and samples back. Metropolis and Hastings's rule corrects it.
"""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import choose, log_add, uniform
from multiscan.kernels.algebra.operations import copy
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.links import level_of, link_move
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.weights import log_step


class Histories(NamedTuple):
    log_weights: Array  # (nodes, motions): of the track so far, if the link into the node has each
    beliefs: Array  # (2, motions): at the last node, and at the next
    spared: Array  # per node, the regime that the chain does not hold: proposed, or given up
    room: Array  # for one choice


def new_histories(scene: Scene, count: int) -> Histories:
    return Histories(
        np.zeros((count, scene.motions)),
        np.zeros((2, scene.motions, *scene.priors.shape[1:]), scene.priors.dtype),
        np.zeros(count, np.int64),
        np.zeros(scene.motions),
    )


@inlined
def _regime_with(scene: Scene, chain: Chain, node: int, motion: int) -> int:
    """An outlier stays one."""
    return motion + scene.motions * level_of(scene, chain.links[node].regime)


@kernel
def _step(
    scene: Scene, chain: Chain, belief: Array, earlier: int, head: int, regime: int, out: Array
) -> float:
    return log_step(scene, chain, belief, earlier, head, chain.links[head].next, regime, out)


@kernel
def _filter(scene: Scene, chain: Chain, histories: Histories, head: int) -> None:
    """Pass the link from a head, in each motion, after the likeliest history for that."""
    node, weights, beliefs = chain.links[head].next, histories.log_weights, histories.beliefs
    for motion in range(scene.motions):
        regime = _regime_with(scene, chain, node, motion)
        belief, earlier, total = scene.priors[head], int(chain.links[head].regime), 0.0
        if chain.links[head].previous != NONE:
            switches = scene.log_switch[link_move(scene, head, node) + regime]
            best = total = -math.inf
            for other in range(scene.motions):
                weight = weights[head, other] + switches[other]
                total = log_add(total, weight)
                if weight > best:
                    best, earlier = weight, other
            belief, total = beliefs[0, earlier], total - switches[earlier]
        step = _step(scene, chain, belief, earlier, head, regime, beliefs[1, motion])
        weights[node, motion] = total + step
    for motion in range(scene.motions):
        copy(beliefs[1, motion], beliefs[0, motion])


@kernel
def _log_choices(scene: Scene, chain: Chain, histories: Histories, node: int, later: int) -> float:
    """Leave in `room` the log weight of each motion before the regime `later`, and sum them."""
    following, total = chain.links[node].next, -math.inf
    for motion in range(scene.motions):
        histories.room[motion] = histories.log_weights[node, motion]
        if following != NONE:
            move = link_move(scene, node, following) + later
            histories.room[motion] += scene.log_switch[move, motion]
        total = log_add(total, histories.room[motion])
    return total


@kernel
def _propose(scene: Scene, chain: Chain, histories: Histories, last: int) -> bool:
    """Fill `spared` back from a track's last node. Returns whether any regime would change."""
    node, differs = last, False
    while chain.links[node].previous != NONE:
        _log_choices(scene, chain, histories, node, histories.spared[chain.links[node].next])
        motion = choose(histories.room, scene.motions, chain.random)
        histories.spared[node] = _regime_with(scene, chain, node, motion)
        differs |= histories.spared[node] != chain.links[node].regime
        node = chain.links[node].previous
    return differs


@kernel
def _weigh(scene: Scene, chain: Chain, histories: Histories, first: int, swaps: bool) -> float:
    """The log of a track's weight over its chance of being proposed. It renews its beliefs.

    If it `swaps`, the track first trades its regimes for the spared ones.
    """
    links, node = chain.links, chain.links[first].next
    while swaps and node != NONE:
        links[node].regime, histories.spared[node] = histories.spared[node], links[node].regime
        node = links[node].next
    head, total = first, 0.0
    while links[head].next != NONE:
        node = links[head].next
        belief = scene.priors[head] if head == first else chain.beliefs[head]
        earlier, regime = links[head].regime, links[node].regime
        total += _step(scene, chain, belief, earlier, head, regime, chain.beliefs[node])
        total += _log_choices(scene, chain, histories, node, links[links[node].next].regime)
        head, total = node, total - histories.room[regime % scene.motions]
    return total


@kernel
def repaint_tracks(scene: Scene, chain: Chain, histories: Histories) -> None:
    """Leaves the messages stale."""
    for first in range(len(scene.nodes)):
        if chain.links[first].previous != NONE:
            continue
        last = first
        while chain.links[last].next != NONE:
            _filter(scene, chain, histories, last)
            last = chain.links[last].next
        if _propose(scene, chain, histories, last):
            before = _weigh(scene, chain, histories, first, False)
            after = _weigh(scene, chain, histories, first, True)
            if not uniform(chain.random) < math.exp(min(after - before, 0.0)):
                _weigh(scene, chain, histories, first, True)
