"""The five moves. Each leaves the exact posterior unchanged.

A sweep passes the looks in order. At the *cut* before a look, every belief to the left and every
message to the right is valid however the links across the cut change, so each option is priced in
constant time. A move whose present link is not among its candidates could not be undone, and is
skipped.
"""

import math

from multiscan.kernels.algebra.chance import NEGLIGIBLE, choose, uniform
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.links import connect, is_free_head, is_free_tail, too_far
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.weights import log_as_drawn, log_pair, log_triple
from multiscan.samplers.blocked.candidates import (
    CHOOSE_HEAD,
    CHOOSE_TAIL,
    EXCHANGE,
    REHOME,
    SWAP_TAILS,
    Candidates,
    log_lone_pair,
)

BEYOND_DOUBT = 9.0
"""A state that outweighs its rivals by this much with its present regimes alone is left be."""


@inlined
def note_doubt(candidates: Candidates, node: int, move: int, doubt: float) -> None:
    doubts = candidates.visits[node].doubts
    doubts[move] = max(doubts[move], doubt)


@kernel
def _draw_option(
    chain: Chain, candidates: Candidates, node: int, move: int, count: int, present: int
) -> int:
    chosen = choose(candidates.weights, count, chain.random)
    for index in range(count if candidates.is_greedy[0] else 0):
        if candidates.weights[index] > candidates.weights[chosen]:
            chosen = index
    note_doubt(candidates, node, move, 1.0 - candidates.weights[present])
    return candidates.options[chosen]


@kernel
def accept(chain: Chain, candidates: Candidates, node: int, move: int, log_ratio: float) -> bool:
    """Barker's rule, which is the Gibbs step between two states."""
    if log_ratio < NEGLIGIBLE:
        return False
    probability = 1.0 / (1.0 + math.exp(-log_ratio))
    note_doubt(candidates, node, move, probability)
    return probability > (0.5 if candidates.is_greedy[0] else uniform(chain.random))


@kernel
def choose_head(scene: Scene, chain: Chain, candidates: Candidates, tail: int) -> None:
    """Draw a tail's predecessor among the tracks that end before it, or let it start a track."""
    links, options, weights = chain.links, candidates.options, candidates.weights
    previous = links[tail].previous
    count, present = 1, 0 if is_free_tail(chain, tail) else NONE
    for slot in range(candidates.behind.shape[1]):
        head = candidates.behind[tail, slot].node
        if head == NONE:
            break
        if head == previous or is_free_head(chain, head):
            present = count if head == previous else present
            options[count], count = head, count + 1
    if count == 1 or present == NONE:
        return
    options[0] = NONE
    for index in range(count):
        weights[index] = log_pair(scene, chain, options[index], tail)
        weights[index] -= log_pair(scene, chain, options[index], NONE)
    chosen = _draw_option(chain, candidates, tail, CHOOSE_HEAD, count, present)
    connect(chain, previous, NONE)
    connect(chain, chosen, tail)


@kernel
def choose_tail(
    scene: Scene, chain: Chain, candidates: Candidates, head: int, cut: int, limit: int
) -> None:
    """Draw a head's successor among the tracks that start in nodes [cut, limit), or end it."""
    links, options, weights = chain.links, candidates.options, candidates.weights
    following = links[head].next
    count, present = 1, 0 if is_free_head(chain, head) else NONE
    for slot in range(candidates.ahead.shape[1]):
        tail = candidates.ahead[head, slot].node
        if tail == NONE:
            break
        if cut <= tail < limit and (tail == following or is_free_tail(chain, tail)):
            present = count if tail == following else present
            options[count], count = tail, count + 1
    if count == 1 or present == NONE:
        return
    options[0] = NONE
    for index in range(count):
        weights[index] = log_pair(scene, chain, head, options[index])
        weights[index] -= log_pair(scene, chain, NONE, options[index])
    chosen = _draw_option(chain, candidates, head, CHOOSE_TAIL, count, present)
    connect(chain, NONE, following)
    connect(chain, head, chosen)


@kernel
def swap_tails(scene: Scene, chain: Chain, candidates: Candidates, tail: int, cut: int) -> None:
    """Offer to swap what follows the cut between a tail's track and one other that crosses it."""
    links, previous = chain.links, chain.links[tail].previous
    count, is_listed = 0, False
    for slot in range(candidates.behind.shape[1]):
        head = candidates.behind[tail, slot].node
        if head == NONE:
            break
        if head == previous:
            is_listed = True
        elif links[head].next >= cut:
            candidates.options[count], count = head, count + 1
    if count == 0 or not is_listed:
        return
    head = candidates.options[int(uniform(chain.random) * count)]
    other = links[head].next
    log_ratio = log_pair(scene, chain, head, tail) + log_pair(scene, chain, previous, other)
    log_ratio -= log_pair(scene, chain, previous, tail) + log_pair(scene, chain, head, other)
    if accept(chain, candidates, tail, SWAP_TAILS, log_ratio):
        connect(chain, head, tail)
        connect(chain, previous, other)


@kernel
def _list_homes(
    chain: Chain, candidates: Candidates, node: int, end: int, limit: int
) -> tuple[int, int]:
    """List the tracks that could take a detection, as if it had been lifted out of its own.

    Each is given by the node before the place, or by its first node if it starts after it.
    Returns their number, counting NONE, and the index of the present one. Leaves each entry's
    `opening` in the weights.
    """
    links, options = chain.links, candidates.options
    previous, following = links[node].previous, links[node].next
    home = following if previous == NONE else previous
    options[0], count, present = NONE, 1, 0 if home == NONE else NONE
    for slot in range(candidates.behind.shape[1]):
        head = candidates.behind[node, slot].node
        if head == NONE:
            break
        if head == home or links[head].next >= end or is_free_head(chain, head):
            present = count if head == home else present
            candidates.weights[count] = candidates.behind[node, slot].opening
            options[count], count = head, count + 1
    for slot in range(candidates.ahead.shape[1]):
        tail = candidates.ahead[node, slot].node
        if tail == NONE:
            break
        if tail < limit and (tail == home or is_free_tail(chain, tail)):
            present = count if tail == home else present
            candidates.weights[count] = candidates.ahead[node, slot].opening
            options[count], count = tail, count + 1
    return count, present


@inlined
def _place_at(chain: Chain, node: int, home: int) -> tuple[int, int]:
    """The nodes on either side of a detection in a home from `_list_homes`."""
    if home == NONE or home > node:
        return NONE, home
    return home, chain.links[home].next


@kernel
def rehome(
    scene: Scene, chain: Chain, candidates: Candidates, node: int, end: int, limit: int
) -> float:
    """Draw which track has a detection, if any. Returns the probability that none has.

    `end` is the first node after the detection's look.
    """
    count, present = _list_homes(chain, candidates, node, end, limit)
    if count == 1 or present == NONE:
        return 1.0 if present == 0 else 0.0
    previous, following = chain.links[node].previous, chain.links[node].next
    if min(previous, following) != NONE and too_far(scene, previous, following):
        return 0.0
    connect(chain, previous, following)
    chain.links[node].previous = chain.links[node].next = NONE
    candidates.weights[0] = best_rival = 0.0
    for step in range(1, count):
        index = (present - 1 + step) % (count - 1) + 1  # the present home comes last
        home, opening = candidates.options[index], candidates.weights[index]
        weight = log_lone_pair(scene, chain, min(home, node), max(home, node), opening)
        if math.isnan(weight):
            head, tail = _place_at(chain, node, home)
            apart, weight = log_pair(scene, chain, head, tail) + scene.nodes[node].log_alone, NEVER
            if index == present and scene.regimes > 1:
                weight = log_as_drawn(scene, chain, head, node, tail) - apart
            if weight < best_rival + BEYOND_DOUBT:
                weight = log_triple(scene, chain, head, node, tail) - apart
        candidates.weights[index], best_rival = weight, max(best_rival, weight)
    head, tail = _place_at(
        chain, node, _draw_option(chain, candidates, node, REHOME, count, present)
    )
    connect(chain, head, node)
    connect(chain, node, tail)
    return candidates.weights[0]


@kernel
def exchange(scene: Scene, chain: Chain, candidates: Candidates, node: int, rival: int) -> None:
    """Offer to let two detections of one look take each other's places."""
    head, tail = chain.links[node].previous, chain.links[node].next
    other_head, other_tail = chain.links[rival].previous, chain.links[rival].next
    if max(head, tail, other_head, other_tail) == NONE or scene.nodes[rival].kin:
        return
    log_ratio = log_triple(scene, chain, head, rival, tail)
    log_ratio += log_triple(scene, chain, other_head, node, other_tail)
    if scene.regimes > 1:
        at_least = log_as_drawn(scene, chain, head, node, tail)
        at_least += log_as_drawn(scene, chain, other_head, rival, other_tail)
        if log_ratio < at_least - BEYOND_DOUBT:
            return
    log_ratio -= log_triple(scene, chain, head, node, tail)
    log_ratio -= log_triple(scene, chain, other_head, rival, other_tail)
    if accept(chain, candidates, node, EXCHANGE, log_ratio):
        connect(chain, head, rival)
        connect(chain, rival, tail)
        connect(chain, other_head, node)
        connect(chain, node, other_tail)
