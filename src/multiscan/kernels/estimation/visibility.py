"""The factor of a track's weight for how often it is seen, summed over its hidden group.

As for the state, each node has a belief and a message. The belief is about the group of its next
pause, and the message is what all later pauses say of the group of its last. In a model with no
groups both are empty, and every factor is 1. The silence after a track's last detection counts as
one more pause.
"""

import math

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import inlined
from multiscan.kernels.estimation.existence import ticks_between
from multiscan.kernels.estimation.records import NONE, Chain, Scene

EVEN, FINAL = -2, -1
"""The last rows of the odds: for any longer pause, and for the one that never ends."""


@inlined
def _row(scene: Scene, head: int, ticks: int) -> int:
    """Of the odds of a link from a node. The wait after a birth is no pause."""
    even = len(scene.pause_odds) + EVEN
    return min(ticks, even) if scene.nodes[head].site == NONE else even


@inlined
def _link_row(scene: Scene, head: int, tail: int) -> int:
    if tail == NONE:
        return FINAL if scene.nodes[head].site == NONE else EVEN
    return _row(scene, head, ticks_between(scene, head, tail))


@inlined
def _later_odds(chain: Chain, tail: int, group: int) -> float:
    return 1.0 if tail == NONE else chain.group_messages[tail, group]


@inlined
def log_pause(scene: Scene, belief: Array, head: int, ticks: int) -> float:
    """The log odds of a pause of this length, if nothing is known of the later ones."""
    if not len(belief):
        return 0.0
    total, odds = 0.0, scene.pause_odds[_row(scene, head, ticks)]
    for group in range(len(belief)):
        total += belief[group] * odds[group]
    return math.log(total)


@inlined
def log_pauses(scene: Scene, chain: Chain, belief: Array, head: int, tail: int) -> float:
    """Those of a link and of all that follows it, or of an end, given the belief at its head."""
    if not len(belief):
        return 0.0
    total, odds = 0.0, scene.pause_odds[_link_row(scene, head, tail)]
    for group in range(len(belief)):
        total += belief[group] * odds[group] * _later_odds(chain, tail, group)
    return math.log(total)


@inlined
def pass_pause(scene: Scene, belief: Array, head: int, tail: int, out: Array) -> float:
    """Write the belief at a link's tail. Returns the log odds of its pause."""
    if not len(belief):
        return 0.0
    total, odds = 0.0, scene.pause_odds[_link_row(scene, head, tail)]
    for group in range(len(belief)):
        out[group] = belief[group] * odds[group]
        total += out[group]
    for group in range(len(belief)):
        out[group] *= (1.0 - scene.regrouping) / total
        out[group] += scene.regrouping * scene.group_shares[group]
    return math.log(total)


@inlined
def update_group_belief(scene: Scene, chain: Chain, node: int) -> float:
    """Returns the log odds of the pause before the node."""
    head, belief = chain.links[node].previous, chain.group_beliefs[node]
    if head != NONE:
        return pass_pause(scene, chain.group_beliefs[head], head, node, belief)
    for group in range(len(belief)):
        belief[group] = scene.group_priors[node, group]
    return 0.0


@inlined
def update_group_message(scene: Scene, chain: Chain, node: int) -> float:
    """Returns the log of the factor that keeps its mean over all objects at 1."""
    tail, message = chain.links[node].next, chain.group_messages[node]
    if not len(message):
        return 0.0
    total, odds = 0.0, scene.pause_odds[_link_row(scene, node, tail)]
    for group in range(len(message)):
        message[group] = odds[group] * _later_odds(chain, tail, group)
        total += message[group] * scene.group_shares[group]
    for group in range(len(message)):
        message[group] = message[group] * (1.0 - scene.regrouping) / total + scene.regrouping
    return math.log(total)
