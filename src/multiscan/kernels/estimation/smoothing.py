"""The smoothed state of one track at each look, and the probability that it exists there."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.operations import fuse, moments, predict, retrodict
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.lifetimes import looks_after, looks_before
from multiscan.kernels.estimation.links import carry, carry_back, move_index, slot_of, tick_at
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.weights import object_share, update_belief, update_message

LEAST_EXISTENCE = 0.04
"""A track is followed beyond its detections while it is at least this likely to exist."""

POINT = np.dtype(
    [
        ("existence", np.float64),
        ("before", np.int32),  # the track's last node at or before this look
        ("after", np.int32),  # and its first node after it
    ],
    align=True,
)


class Trace(NamedTuple):
    """Room for one track, with an entry for every look of the scene."""

    points: Array  # POINT
    means: Array
    covariances: Array


def new_trace(scene: Scene) -> Trace:
    looks, size = len(scene.looks), len(scene.readout)
    return Trace(np.zeros(looks, POINT), np.zeros((looks, size)), np.zeros((looks, size, size)))


@kernel
def last_node(chain: Chain, node: int) -> int:
    while chain.links[node].next != NONE:
        node = chain.links[node].next
    return node


@kernel
def find_span(
    scene: Scene, chain: Chain, first: int, low: int, high: int, trace: Trace
) -> tuple[int, int]:
    """The looks within [low, high) at which a track may exist. Sets their existence."""
    last = last_node(chain, first)
    certainty = object_share(scene, chain, first) if first == last else 1.0
    start, end = scene.nodes[first].look, scene.nodes[last].look
    if certainty < LEAST_EXISTENCE:
        return low, low
    for look in range(max(start, low), min(end + 1, high)):
        trace.points[look].existence = certainty
    for gap in range(1, looks_before(scene, chain, first, last) + 1 if start > low else 0):
        if start == low or certainty * chain.fates[gap] < LEAST_EXISTENCE:
            break
        start -= 1
        trace.points[start].existence = certainty * chain.fates[gap]
    for gap in range(1, looks_after(scene, chain, first, last) + 1 if end + 1 < high else 0):
        if end + 1 == high or certainty * chain.fates[gap] < LEAST_EXISTENCE:
            break
        end += 1
        trace.points[end].existence = certainty * chain.fates[gap]
    return max(start, low), max(min(end + 1, high), start, low)


@inlined
def regime_near(scene: Scene, chain: Chain, node: int) -> int:
    """The regime of the link into a node or, at a track's start, out of it."""
    link = chain.links[node]
    if link.regime < scene.regimes:
        return link.regime
    return 0 if link.next == NONE else chain.links[link.next].regime


@kernel
def smooth(scene: Scene, chain: Chain, first: int, start: int, end: int, trace: Trace) -> None:
    """Fill in the trace for looks [start, end) of the track that begins at a node."""
    node = last_node(chain, first)
    while node != NONE and scene.nodes[node].site == NONE and scene.nodes[node].look >= start:
        update_message(scene, chain, node)
        node = chain.links[node].previous
    belief, message = chain.spare_beliefs[0], chain.spare_messages[0]
    before, after = NONE, first
    for look in range(start, end):
        while after != NONE and scene.nodes[after].look <= look:
            update_belief(scene, chain, after)
            before, after = after, chain.links[after].next
        regime = regime_near(scene, chain, before if after == NONE else after)
        scale = scene.nodes[first if before == NONE else before].scale
        tick = tick_at(scene, before, look)
        if before == NONE:
            predict(scene.priors[first], scene.moves[-1], 1.0, belief, chain.work)
        else:
            own = scene.nodes[before]
            move = scene.moves[move_index(scene, own.look, look, tick - own.tick) + regime]
            predict(chain.beliefs[before], move, scale, belief, chain.work)
            carry(scene, belief, before, look)
        if after != NONE:
            own = scene.nodes[after]
            move = scene.moves[move_index(scene, look, own.look, own.tick - tick) + regime]
            retrodict(
                chain.messages[slot_of(scene, chain, after)], move, scale, message, chain.work
            )
            carry_back(scene, message, before, after, look)
            fuse(belief, message, chain.work)
        moments(belief, scene.readout, trace.means[look], trace.covariances[look])
        trace.points[look].before, trace.points[look].after = before, after
