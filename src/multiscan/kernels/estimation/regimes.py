"""Sum the regimes out of one link or of two in a row, with a regime in each lane of a vector.

The sums leave out what a link weighs whatever its regime, which is `log_gap`.
"""

import math

from multiscan.arrays import Array
from multiscan.kernels.algebra.mixtures import draw_part, log_sum
from multiscan.kernels.algebra.operations import fuse, overlap, predict
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.compiler.lanes import (
    WIDTH,
    Lanes,
    abreast,
    flat,
    if_above,
    lane_numbers,
    load,
)
from multiscan.kernels.estimation.links import carry, carry_back, level_of, link_move
from multiscan.kernels.estimation.records import KEPT_MOVES, NONE, Chain, Scene


@inlined
def _vectors(scene: Scene) -> int:
    """That hold all the regimes."""
    return (scene.regimes + WIDTH - 1) // WIDTH


@inlined
def _place_of_moves(scene: Scene, chain: Chain, first: int, head: int, node: int) -> int:
    """Where `lane_moves` has a link's, for the regimes from `first` on. They are kept for reuse."""
    move = link_move(scene, head, node) + first
    place = move % KEPT_MOVES
    if chain.kept_moves[place] != move:
        chain.kept_moves[place], moves = move, flat(abreast(chain.lane_moves)[place])
        for entry in range(len(moves)):
            start = move * len(moves) + entry
            moves[entry] = load(scene.moves, start, len(moves), scene.regimes - first)
    return place


@inlined
def _lay_out(
    scene: Scene, chain: Chain, first: int, earlier: int, head: int, node: int, has_tail: bool
) -> Lanes:
    """Fill `lane_message` for a link's regimes from `first` on, and return their log factors.

    It is about the state without the common motion. With `has_tail`, it is the whole tail's.
    """
    move, count = link_move(scene, head, node) + first, scene.regimes - first
    regimes = lane_numbers() + float(first)
    source, last_usual = chain.messages if has_tail else scene.measurements, scene.motions - 1
    usual, wide = flat(source[node * scene.levels]), flat(source[(node + 1) * scene.levels - 1])
    messages = flat(abreast(chain.lane_message))
    for entry in range(len(messages)):
        messages[entry] = if_above(regimes, float(last_usual), wide[entry], usual[entry])
    carry_back(scene, abreast(chain.lane_message), head, node, scene.nodes[head].look)
    factors = chain.links[node].log_tail if has_tail else scene.nodes[node].log_detect
    weights, row = if_above(regimes, float(last_usual), factors[1], factors[0]), scene.regimes + 1
    weights += load(scene.log_switch, move * row + earlier, row, count)
    later = chain.links[node].next
    if has_tail and later != NONE:
        later_move = link_move(scene, node, later) + chain.links[later].regime
        weights += load(scene.log_switch, later_move * row + first, 1, count)
    return if_above(regimes, float(scene.regimes - 1), -math.inf, weights)


@kernel
def log_any_link(
    scene: Scene, chain: Chain, belief: Array, regime: int, head: int, node: int, has_tail: bool
) -> float:
    """A detection, or the tail from it on, given a belief and regime at `head`."""
    messages = abreast(chain.lane_message)
    spare, work = abreast(chain.lane_beliefs)[0], abreast(chain.lane_work)
    parts, scale = abreast(chain.parts), scene.nodes[head].scale
    for vector in range(_vectors(scene)):
        weights = _lay_out(scene, chain, vector * WIDTH, regime, head, node, has_tail)
        moves = abreast(chain.lane_moves)[_place_of_moves(scene, chain, vector * WIDTH, head, node)]
        exponents, parts[1, vector] = overlap(belief, moves, scale, messages, spare, work)
        parts[0, vector] = weights + exponents
    return log_sum(chain.parts, _vectors(scene))


@inlined
def _go_on(
    scene: Scene, chain: Chain, first: int, regime: int, node: int, tail: int
) -> tuple[Lanes, Lanes]:
    """A tail in one regime, after each of the beliefs at a node. Like `overlap`."""
    spare, beliefs = abreast(chain.lane_beliefs)[0], abreast(chain.lane_beliefs)[1]
    move, level = link_move(scene, node, tail) + regime, level_of(scene, regime)
    message, scale = chain.messages[tail * scene.levels + level], scene.nodes[node].scale
    work, later = abreast(chain.lane_work), chain.links[tail].next
    exponents, volumes = overlap(beliefs, scene.moves[move], scale, message, spare, work)
    weight = chain.links[tail].log_tail[level]
    if later != NONE:
        weight += scene.log_switch[
            link_move(scene, tail, later) + chain.links[later].regime, regime
        ]
    switches = load(scene.log_switch[move], first, 1, scene.regimes - first)
    return exponents + switches + weight, volumes


@kernel
def log_any_two_links(scene: Scene, chain: Chain, head: int, node: int, tail: int) -> float:
    """A detection after a head, and then a tail unless that is NONE."""
    earlier, regime, vectors = chain.beliefs[head], chain.links[head].regime, _vectors(scene)
    if tail == NONE:
        return log_any_link(scene, chain, earlier, regime, head, node, False)
    beliefs, work = abreast(chain.lane_beliefs)[1], abreast(chain.lane_work)
    parts = abreast(chain.parts)
    for vector in range(vectors):
        weights = _lay_out(scene, chain, vector * WIDTH, regime, head, node, False)
        moves = abreast(chain.lane_moves)[_place_of_moves(scene, chain, vector * WIDTH, head, node)]
        predict(earlier, moves, scene.nodes[head].scale, beliefs, work)
        exponents, volumes = fuse(beliefs, abreast(chain.lane_message), work)
        carry(scene, beliefs, head, scene.nodes[node].look)
        carry(scene, beliefs, node, scene.nodes[tail].look)
        for later in range(scene.regimes):
            onward, widening = _go_on(scene, chain, vector * WIDTH, later, node, tail)
            parts[0, later * vectors + vector] = weights + exponents + onward
            parts[1, later * vectors + vector] = volumes * widening
    return log_sum(chain.parts, vectors * scene.regimes)


@inlined
def drawn_regime(scene: Scene, chain: Chain, tail: int) -> int:
    """Of the first link in the latest sum. `tail` is NONE unless that was over two links."""
    count = _vectors(scene) * (1 if tail == NONE else scene.regimes)
    return draw_part(chain.parts, count, chain.random) % (_vectors(scene) * WIDTH)
