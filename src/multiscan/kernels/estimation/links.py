"""What a link between two nodes needs of a scene, and making and breaking links."""

from multiscan.arrays import Array
from multiscan.kernels.algebra.operations import displace, displace_message
from multiscan.kernels.compiler.jit import inlined
from multiscan.kernels.estimation.records import NONE, Chain, Scene


@inlined
def move_index(scene: Scene, start_look: int, end_look: int, later: int) -> int:
    """The move between two looks in the first regime. Those of the other regimes follow it.

    Its end's tick is `later` than its start's.
    """
    start = scene.looks[start_look]
    ticks = (scene.looks[end_look].instant - start.instant) * scene.ticks + later
    return start.first_move + ticks * scene.regimes


@inlined
def link_move(scene: Scene, head: int, tail: int) -> int:
    start, end = scene.nodes[head], scene.nodes[tail]
    return move_index(scene, start.look, end.look, end.tick - start.tick)


@inlined
def tick_at(scene: Scene, node: int, look: int) -> int:
    """That of a track's state at a look, if this is its nearest node."""
    return scene.nodes[node].tick if node != NONE and scene.nodes[node].look == look else 0


@inlined
def carry(scene: Scene, belief: Array, head: int, look: int) -> None:
    """Add the common motion from a node up to a look. It commutes with the object's own."""
    if len(scene.carries):
        displace(belief, scene.carries[head, look - scene.nodes[head].look], 1.0)


@inlined
def carry_back(scene: Scene, message: Array, head: int, tail: int, look: int) -> None:
    """Take out of a tail's message the common motion since a look on the link to it."""
    if len(scene.carries) and head != NONE:
        start = scene.nodes[head].look
        displace_message(message, scene.carries[head, scene.nodes[tail].look - start], -1.0)
        displace_message(message, scene.carries[head, look - start], 1.0)


@inlined
def level_of(scene: Scene, regime: int) -> int:
    return 1 if scene.motions <= regime < scene.regimes else 0


@inlined
def slot_of(scene: Scene, chain: Chain, node: int) -> int:
    """The index of a node's measurement and message at its present level."""
    return node * scene.levels + level_of(scene, chain.links[node].regime)


@inlined
def too_far(scene: Scene, head: int, tail: int) -> bool:
    return scene.nodes[tail].look - scene.nodes[head].look > scene.max_gap


@inlined
def connect(chain: Chain, head: int, tail: int) -> None:
    """Make `tail` follow `head`. Either may be NONE."""
    if head != NONE:
        chain.links[head].next = tail
    if tail != NONE:
        chain.links[tail].previous = head


@inlined
def is_free_head(chain: Chain, node: int) -> bool:
    """Nothing follows it, not even daughters."""
    if chain.links[node].next != NONE:
        return False
    return not len(chain.kin) or chain.kin[node].daughters[0] == NONE


@inlined
def is_free_tail(chain: Chain, node: int) -> bool:
    """It follows nothing, not even a mother."""
    if chain.links[node].previous != NONE:
        return False
    return not len(chain.kin) or chain.kin[node].mother == NONE
