"""Log weights of tracks that differ at one place, each in constant time.

A *head* is a track up to some node, summarised by that node's belief. A *tail* is a track from some
node onwards, summarised by that node's message. Weights leave out what the head weighed before its
last node, which is the same in every option of a move.

The regime of the motion is constant from one node of a track to the next. The links being priced
have their regimes summed out; `draw_regime` draws one as a sweep passes the node.
"""

import math

from multiscan.arrays import Array
from multiscan.kernels.algebra.operations import absorb, copy, fuse, overlap, predict, retrodict
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.existence import log_gap
from multiscan.kernels.estimation.links import (
    carry,
    carry_back,
    level_of,
    link_move,
    slot_of,
    too_far,
)
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.regimes import drawn_regime, log_any_link, log_any_two_links
from multiscan.kernels.estimation.visibility import (
    log_pauses,
    pass_pause,
    update_group_belief,
    update_group_message,
)

FEW_REGIMES = 4
"""With no more than these, it costs little to draw those of two links together."""
SUSPECT = 2.0
"""A detection may be an outlier unless its step is likelier by this much without being one."""


@inlined
def log_head(scene: Scene, chain: Chain, head: int) -> float:
    return scene.nodes[head].log_start if chain.links[head].previous == NONE else 0.0


@inlined
def log_ending(scene: Scene, chain: Chain, groups: Array, node: int) -> float:
    """A track is never detected after a node, given the belief about its group there."""
    return scene.nodes[node].log_end + log_pauses(scene, chain, groups, node, NONE)


@inlined
def log_lone_object(scene: Scene, chain: Chain, node: int) -> float:
    return scene.nodes[node].log_start + log_ending(scene, chain, scene.group_priors[node], node)


@inlined
def object_share(scene: Scene, chain: Chain, node: int) -> float:
    """The probability that an unlinked node is an object."""
    return math.exp(log_lone_object(scene, chain, node) - scene.nodes[node].log_alone)


@kernel
def log_onward(
    scene: Scene, chain: Chain, belief: Array, regime: int, head: int, tail: int, only: int
) -> float:
    """A tail, given a belief and regime at `head`. `only` fixes the link's regime unless NONE."""
    if too_far(scene, head, tail):
        return NEVER
    weight = log_gap(scene, head, tail)
    if only == NONE and scene.regimes > 1:
        return weight + log_any_link(scene, chain, belief, regime, head, tail, True)
    only = max(only, 0)
    move, level = link_move(scene, head, tail) + only, level_of(scene, only)
    message = chain.messages[tail * scene.levels + level]
    if len(scene.carries):
        copy(belief, chain.spare_beliefs[2])
        belief = chain.spare_beliefs[2]
        carry(scene, belief, head, scene.nodes[tail].look)
    scale, spare, later = scene.nodes[head].scale, chain.spare_beliefs[0], chain.links[tail].next
    exponent, volume = overlap(belief, scene.moves[move], scale, message, spare, chain.work)
    if scene.regimes > 1:
        weight += scene.log_switch[move, regime]
        if later != NONE:
            weight += scene.log_switch[
                link_move(scene, tail, later) + chain.links[later].regime, only
            ]
    return weight + chain.links[tail].log_tail[level] + exponent - 0.5 * math.log(volume)


@inlined
def log_from_start(scene: Scene, chain: Chain, first: int, tail: int, only: int) -> float:
    """A tail after a track's first node."""
    weight = log_onward(scene, chain, scene.priors[first], scene.regimes, first, tail, only)
    return weight + log_pauses(scene, chain, scene.group_priors[first], first, tail)


@kernel
def log_pair(scene: Scene, chain: Chain, head: int, tail: int) -> float:
    """A head followed by a tail. If either is NONE, the other is a whole track."""
    links = chain.links
    if head == NONE:
        if tail == NONE:
            return 0.0
        later, log_start = links[tail].next, scene.nodes[tail].log_start
        if later == NONE:
            return scene.nodes[tail].log_alone
        if log_start <= NEVER:
            return NEVER
        return log_start + log_from_start(scene, chain, tail, later, links[later].regime)
    if tail == NONE:
        if links[head].previous == NONE:
            return scene.nodes[head].log_alone
        return log_ending(scene, chain, chain.group_beliefs[head], head)
    weight = log_head(scene, chain, head)
    if weight <= NEVER:
        return NEVER
    belief, regime = chain.beliefs[head], links[head].regime
    weight += log_pauses(scene, chain, chain.group_beliefs[head], head, tail)
    return weight + log_onward(scene, chain, belief, regime, head, tail, NONE)


@inlined
def log_step(
    scene: Scene,
    chain: Chain,
    belief: Array,
    regime: int,
    head: int,
    node: int,
    new_regime: int,
    out: Array,
) -> float:
    """One more detection, given a belief and regime at `head`. Writes the belief that results."""
    move, level = link_move(scene, head, node) + new_regime, level_of(scene, new_regime)
    predict(belief, scene.moves[move], scene.nodes[head].scale, out, chain.work)
    carry(scene, out, head, scene.nodes[node].look)
    exponent, volume = fuse(out, scene.measurements[node * scene.levels + level], chain.work)
    weight = scene.log_switch[move, regime] + scene.nodes[node].log_detect[level]
    return weight + log_gap(scene, head, node) + exponent - 0.5 * math.log(volume)


@inlined
def _log_both_pauses(scene: Scene, chain: Chain, head: int, node: int, tail: int) -> float:
    spare = chain.group_beliefs[-1]
    first = pass_pause(scene, chain.group_beliefs[head], head, node, spare)
    return first + log_pauses(scene, chain, spare, node, tail)


@kernel
def _log_in_regimes(scene: Scene, chain: Chain, head: int, node: int, tail: int) -> float:
    """A detection and a tail after a head, in the regimes that the chain holds."""
    links, belief = chain.links, chain.spare_beliefs[1]
    regime = links[node].regime % scene.regimes  # a new link may not have drawn one yet
    weight = log_step(
        scene, chain, chain.beliefs[head], links[head].regime, head, node, regime, belief
    )
    if tail == NONE:
        return weight + scene.nodes[node].log_end
    later = links[tail].regime % scene.regimes
    return weight + log_onward(scene, chain, belief, regime, node, tail, later)


@kernel
def log_triple(scene: Scene, chain: Chain, head: int, node: int, tail: int) -> float:
    """A head, one detection and a tail."""
    own = scene.nodes[node]
    if head == NONE:
        if tail == NONE:
            return own.log_alone
        if own.log_start <= NEVER:
            return NEVER
        return own.log_start + log_from_start(scene, chain, node, tail, NONE)
    weight = log_head(scene, chain, head)
    if (
        weight <= NEVER
        or too_far(scene, head, node)
        or (tail != NONE and too_far(scene, node, tail))
    ):
        return NEVER
    weight += _log_both_pauses(scene, chain, head, node, tail)
    if scene.regimes == 1:
        return weight + _log_in_regimes(scene, chain, head, node, tail)
    weight += log_gap(scene, head, node) + (
        own.log_end if tail == NONE else log_gap(scene, node, tail)
    )
    return weight + log_any_two_links(scene, chain, head, node, tail)


@kernel
def log_as_drawn(scene: Scene, chain: Chain, head: int, node: int, tail: int) -> float:
    """The part of `log_triple` that has the regimes which the chain holds: a cheap lower bound."""
    if head == NONE:
        return log_triple(scene, chain, head, node, tail)
    weight = log_head(scene, chain, head) + _log_both_pauses(scene, chain, head, node, tail)
    return weight + _log_in_regimes(scene, chain, head, node, tail)


@kernel
def update_belief(scene: Scene, chain: Chain, node: int) -> None:
    """Recompute a node's belief from its predecessor's."""
    link = chain.links[node]
    update_group_belief(scene, chain, node)
    if link.previous == NONE:
        copy(scene.priors[node], chain.beliefs[node])
        if not scene.nodes[node].has_past:
            link.regime = scene.regimes
        return
    move = scene.moves[link_move(scene, link.previous, node) + link.regime]
    scale, belief = scene.nodes[link.previous].scale, chain.beliefs[node]
    predict(chain.beliefs[link.previous], move, scale, belief, chain.work)
    carry(scene, belief, link.previous, scene.nodes[node].look)
    fuse(belief, scene.measurements[slot_of(scene, chain, node)], chain.work)


@kernel
def _is_suspect(scene: Scene, chain: Chain, head: int, node: int) -> bool:
    """An outlier can also be read as a jump out and a jump back, so both links must change at once.

    The test uses neither link's regime, so it cannot bias their draw.
    """
    belief, earlier, spare = chain.beliefs[head], chain.links[head].regime, chain.spare_beliefs[1]
    odds = 0.0
    for level in range(scene.levels if scene.levels > 1 else 0):
        regime = earlier % scene.motions + level * scene.motions
        odds = log_step(scene, chain, belief, earlier, head, node, regime, spare) - odds
    return scene.levels > 1 and odds > -SUSPECT


@kernel
def draw_regime(scene: Scene, chain: Chain, node: int, is_settled: bool) -> bool:
    """Of the link into a node. Returns whether the next link's must then be drawn too.

    `is_settled` says that the node's message and the next link's regime are valid.
    """
    link, head = chain.links[node], chain.links[node].previous
    if head == NONE:
        return False
    before, link.regime = link.regime, 0
    if scene.regimes == 1:
        return False
    if is_settled and scene.regimes > FEW_REGIMES and not _is_suspect(scene, chain, head, node):
        log_any_link(scene, chain, chain.beliefs[head], chain.links[head].regime, head, node, True)
        link.regime = drawn_regime(scene, chain, NONE)
        return False
    log_any_two_links(scene, chain, head, node, link.next)
    link.regime = drawn_regime(scene, chain, link.next)
    return link.regime != before


@kernel
def update_message(scene: Scene, chain: Chain, node: int) -> None:
    """Recompute a detection's messages from its successor's."""
    link, own, first = chain.links[node], scene.nodes[node], node * scene.levels
    weight = update_group_message(scene, chain, node)
    if link.next == NONE:
        for level in range(scene.levels):
            copy(scene.measurements[first + level], chain.messages[first + level])
            link.log_tail[level] = weight + own.log_detect[level] + own.log_end
        return
    following, later = chain.links[link.next], chain.messages[slot_of(scene, chain, link.next)]
    move = scene.moves[link_move(scene, node, link.next) + following.regime]
    weight += retrodict(later, move, own.scale, chain.messages[first], chain.work)
    carry_back(scene, chain.messages[first], node, link.next, own.look)
    weight += (
        log_gap(scene, node, link.next) + following.log_tail[level_of(scene, following.regime)]
    )
    if scene.regimes > 1 and following.next != NONE:
        later_move = link_move(scene, link.next, following.next)
        weight += scene.log_switch[
            later_move + chain.links[following.next].regime, following.regime
        ]
    for level in range(1, scene.levels):
        copy(chain.messages[first], chain.messages[first + level])
    for level in range(scene.levels):
        seen = absorb(chain.messages[first + level], scene.measurements[first + level], chain.work)
        link.log_tail[level] = weight + seen + own.log_detect[level]
