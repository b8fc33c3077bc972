"""Turn one partition into one set of trajectories, by drawing all that it has summed out."""

from typing import NamedTuple

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import uniform
from multiscan.kernels.algebra.operations import (
    collapse,
    copy,
    displace,
    fuse,
    moments,
    predict,
    retrodict,
)
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import price_ends
from multiscan.kernels.estimation.lifetimes import looks_after, looks_before
from multiscan.kernels.estimation.links import carry, carry_back, move_index, slot_of, tick_at
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.smoothing import last_node, regime_near
from multiscan.kernels.estimation.weights import object_share, update_message


class Realisation(NamedTuple):
    """One entry for each row."""

    nodes: Array  # the node at this look, or NONE
    states: Array
    unused_covariance: Array


@kernel
def _draw_looks(chain: Chain, reach: int) -> int:
    """From the chain's fates."""
    looks, luck = 0, uniform(chain.random)
    while looks < reach and luck < chain.fates[looks + 1]:
        looks += 1
    return looks


@entry
def draw_lives(scene: Scene, chain: Chain, starts: Array, ends: Array) -> None:
    """For each node that begins a real object, draw the looks [start, end) at which it exists."""
    scene, chain, horizon = by_reference(scene), by_reference(chain), len(scene.looks) - 1
    price_ends(scene, chain, 0, horizon)
    for first in range(len(scene.nodes)):
        link = chain.links[first]
        if link.previous != NONE:
            continue
        if link.next == NONE and uniform(chain.random) >= object_share(scene, chain, first):
            continue
        last = last_node(chain, first)
        before = _draw_looks(chain, looks_before(scene, chain, first, last))
        after = _draw_looks(chain, looks_after(scene, chain, first, last))
        starts[first] = scene.nodes[first].look - before
        ends[first] = scene.nodes[last].look + after + 1


@kernel
def _draw_track(
    scene: Scene, chain: Chain, first: int, start: int, end: int, out: Realisation, row: int
) -> None:
    """Each state is drawn given the one before it and the message from all that follows."""
    state, moved, message = chain.spare_beliefs[0], chain.spare_beliefs[1], chain.spare_messages[0]
    before, after = first, first
    if scene.nodes[first].site == NONE:
        predict(scene.priors[first], scene.moves[-1], 1.0, state, chain.work)
    else:
        copy(scene.priors[first], state)
        after = chain.links[first].next
    for look in range(start, end):
        regime = regime_near(scene, chain, before if after == NONE else after)
        scale = scene.nodes[before].scale
        tick = tick_at(scene, after, look)
        if look > start:
            later = tick - tick_at(scene, before, look - 1)
            predict(
                state,
                scene.moves[move_index(scene, look - 1, look, later) + regime],
                scale,
                moved,
                chain.work,
            )
            copy(moved, state)
            since = look - scene.nodes[before].look
            if len(scene.carries) > 0 and since > 0:
                carry(scene, state, before, look)
                displace(state, scene.carries[before, since - 1], -1.0)
        out.nodes[row] = NONE
        if after != NONE:
            own = scene.nodes[after]
            move = scene.moves[move_index(scene, look, own.look, own.tick - tick) + regime]
            retrodict(
                chain.messages[slot_of(scene, chain, after)], move, scale, message, chain.work
            )
            if before != after:
                carry_back(scene, message, before, after, look)
            fuse(state, message, chain.work)
            if scene.nodes[after].look == look:
                out.nodes[row], before, after = after, after, chain.links[after].next
        collapse(state, chain.random, chain.work)
        moments(state, scene.readout, out.states[row], out.unused_covariance)
        row += 1


@entry
def draw_states(scene: Scene, chain: Chain, starts: Array, ends: Array, out: Realisation) -> None:
    scene, chain, row = by_reference(scene), by_reference(chain), 0
    for node in range(len(scene.nodes) - 1, -1, -1):
        if scene.nodes[node].site == NONE:
            update_message(scene, chain, node)
    for first in range(len(scene.nodes)):
        if starts[first] < ends[first]:
            _draw_track(scene, chain, first, starts[first], ends[first], out, row)
            row += ends[first] - starts[first]
