"""Three more moves, for objects that divide. Each leaves the exact posterior unchanged.

A head can have one tail in the next look, or two. The other moves take the divisions as given.
"""

import math

from multiscan.kernels.algebra.chance import choose, log_add, uniform
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.families import log_division, log_family
from multiscan.kernels.estimation.gating import find_nearest
from multiscan.kernels.estimation.links import connect
from multiscan.kernels.estimation.records import DAUGHTER, MOTHER, NEVER, NONE, Chain, Scene
from multiscan.samplers.blocked.candidates import (
    CHOOSE_HEAD,
    CURRENT_LINK,
    Candidates,
    offer_link,
)
from multiscan.samplers.blocked.moves import accept, note_doubt


@inlined
def _head_of(chain: Chain, tail: int) -> int:
    return max(chain.links[tail].previous, chain.kin[tail].mother)


@inlined
def _sister_of(chain: Chain, tail: int) -> int:
    mother = chain.kin[tail].mother
    if mother == NONE:
        return NONE
    return chain.kin[mother].daughters[0] + chain.kin[mother].daughters[1] - tail


@kernel
def _mark(scene: Scene, node: int, role: int, has_it: bool) -> None:
    """A node in a division is certainly an object."""
    own = scene.nodes[node]
    own.kin, as_object = (
        (own.kin | role if has_it else own.kin & ~role),
        own.log_start + own.log_end,
    )
    own.log_alone = as_object if own.has_past or own.kin else log_add(as_object, 0.0)


@kernel
def _part(scene: Scene, chain: Chain, head: int) -> None:
    """Leave a head with nothing after it."""
    if head == NONE:
        return
    connect(chain, NONE, chain.links[head].next)
    connect(chain, head, NONE)
    for index in range(2):
        daughter = chain.kin[head].daughters[index]
        if daughter != NONE:
            chain.kin[daughter].mother = chain.kin[head].daughters[index] = NONE
            _mark(scene, daughter, DAUGHTER, False)
    _mark(scene, head, MOTHER, False)


@kernel
def _join(
    scene: Scene, chain: Chain, candidates: Candidates, head: int, one: int, other: int
) -> None:
    """The reverse of `_part`. Any of the three may be NONE."""
    first, second = min(one, other), max(one, other)
    if head == NONE or second == NONE:
        return
    if first == NONE:
        connect(chain, head, second)
        offer_link(candidates, head, second, CURRENT_LINK, False)
        return
    chain.kin[head].daughters[0], chain.kin[head].daughters[1] = first, second
    _mark(scene, head, MOTHER, True)
    for daughter in (first, second):
        chain.kin[daughter].mother = head
        _mark(scene, daughter, DAUGHTER, True)


@kernel
def _near(scene: Scene, candidates: Candidates, node: int, look: int, reach: float) -> int:
    """List a look's detections around a node."""
    own = scene.nodes[node]
    x, y = own.x, own.y
    if len(scene.carries) and look != own.look:
        # Going back, some node of that look stands in for the unknown mother.
        carry = scene.carries[
            node if look > own.look else max(scene.looks[look].end_node - 1, 0), 1
        ]
        x += (look - own.look) * carry[0]
        y += (look - own.look) * carry[1] if len(carry) > 1 else 0.0
    return find_nearest(scene, look, x, y, reach, reach, candidates.found)


@kernel
def choose_daughters(scene: Scene, chain: Chain, candidates: Candidates, head: int) -> None:
    """Draw whether a track that ends does so in two of the tracks that begin in the next look.

    Daughters are often too far from their mother to be linked to her one at a time.
    """
    found, free, listed = candidates.found, 0, 0
    if chain.links[head].next != NONE:
        return
    for index in range(
        _near(scene, candidates, head, scene.nodes[head].look + 1, scene.division[0].reach)
    ):
        tail = found[index].node
        if _head_of(chain, tail) == NONE or _head_of(chain, tail) == head:
            found[free].node, free, listed = (
                tail,
                free + 1,
                listed + (_head_of(chain, tail) == head),
            )
    if free < 2 or (scene.nodes[head].kin & MOTHER and listed < 2):
        return
    _part(scene, chain, head)
    alone, total = log_family(scene, chain, head, NONE, NONE), 0.0
    one = other = NONE
    for first in range(free):
        for second in range(first):
            a, b = found[first].node, found[second].node
            weight = log_family(scene, chain, head, a, b)
            if weight > NEVER:
                weight -= (
                    alone
                    + log_family(scene, chain, NONE, a, NONE)
                    + log_family(scene, chain, NONE, b, NONE)
                )
                total = log_add(total, weight)
                if uniform(chain.random) < math.exp(weight - total):
                    one, other = a, b
    _join(scene, chain, candidates, head, one, other)


@kernel
def choose_mother(scene: Scene, chain: Chain, candidates: Candidates, tail: int) -> None:
    """Draw a tail's head in the look before. One that has a tail already becomes a mother."""
    head, sister, found = _head_of(chain, tail), _sister_of(chain, tail), candidates.found
    count = _near(scene, candidates, tail, scene.nodes[tail].look - 1, scene.division[0].reach)
    present = count if head == NONE else NONE
    for index in range(count):
        present = index if found[index].node == head else present
    if present == NONE or not count:
        return
    _part(scene, chain, head)
    _join(scene, chain, candidates, head, sister, NONE)
    weights = candidates.weights
    for index in range(count):
        option = found[index].node
        child, weights[index] = chain.links[option].next, NEVER
        if scene.nodes[option].kin & MOTHER:
            continue
        if child == NONE or log_division(scene, option, child, tail) > NEVER:
            weights[index] = log_family(scene, chain, option, child, tail)
            weights[index] -= log_family(scene, chain, option, child, NONE)
    weights[count] = log_family(scene, chain, NONE, tail, NONE)
    chosen = choose(weights, count + 1, chain.random)
    note_doubt(candidates, tail, CHOOSE_HEAD, 1.0 - weights[present])
    if chosen < count:
        head = found[chosen].node
        sister = chain.links[head].next
        _part(scene, chain, head)
        _join(scene, chain, candidates, head, sister, tail)


@kernel
def swap_daughters(scene: Scene, chain: Chain, candidates: Candidates, tail: int) -> None:
    """Offer to swap heads with each later tail near it, where either of the two is a daughter."""
    look, reach = scene.nodes[tail].look, scene.division[0].reach
    for index in range(_near(scene, candidates, tail, look, reach)):
        other = candidates.found[index].node
        sister, cousin = _sister_of(chain, tail), _sister_of(chain, other)
        if other <= tail or other == sister or max(sister, cousin) == NONE:
            continue
        ours, theirs = _head_of(chain, tail), _head_of(chain, other)
        _part(scene, chain, ours)
        _part(scene, chain, theirs)
        log_ratio = log_family(scene, chain, ours, sister, other)
        log_ratio += log_family(scene, chain, theirs, cousin, tail)
        log_ratio -= log_family(scene, chain, ours, sister, tail)
        log_ratio -= log_family(scene, chain, theirs, cousin, other)
        swaps = accept(chain, candidates, tail, CHOOSE_HEAD, log_ratio)
        _join(scene, chain, candidates, ours, sister, other if swaps else tail)
        _join(scene, chain, candidates, theirs, cousin, tail if swaps else other)
