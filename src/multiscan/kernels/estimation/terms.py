"""The weight of a partition as a sum of terms, with the regimes summed out. For fitting."""

import math

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import log_add
from multiscan.kernels.algebra.operations import copy
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import price_ends
from multiscan.kernels.estimation.existence import log_gap
from multiscan.kernels.estimation.records import DAUGHTER, MOTHER, NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.weights import log_step


@kernel
def _log_link(scene: Scene, chain: Chain, head: int, beliefs: Array, shares: Array) -> float:
    """Pass one link. Row 0 of `beliefs` and `shares` is at the head; row 1 is scratch.

    Each regime keeps the belief of its likeliest history and the summed weight of them all, which
    is exact for one regime, and for several up to a track's third node.
    """
    node, total, moved = chain.links[head].next, NEVER, chain.spare_beliefs[1]
    for regime in range(scene.regimes):
        best, shares[1, regime] = -math.inf, NEVER
        for earlier in range(scene.regimes + 1):
            if shares[0, earlier] > NEVER:
                belief = beliefs[0, earlier % scene.regimes]
                weight = log_step(scene, chain, belief, earlier, head, node, regime, moved)
                weight += shares[0, earlier]
                shares[1, regime] = log_add(shares[1, regime], weight)
                if weight > best:
                    best = weight
                    copy(moved, beliefs[1, regime])
        total = log_add(total, shares[1, regime])
    shares[0, scene.regimes] = NEVER
    for regime in range(scene.regimes):
        shares[0, regime] = shares[1, regime] - total
        copy(beliefs[1, regime], beliefs[0, regime])
    return total


@entry
def track_terms(
    scene: Scene, chain: Chain, beliefs: Array, shares: Array, terms: Array, has_motion: bool
) -> None:
    """Per node, the log weight of reaching it, and that of its track ending there.

    Without `has_motion`, the terms leave out how well the positions follow each other. They
    always leave out the weights of divisions.
    """
    arrivals, endings = terms[0], terms[1]
    scene, chain = by_reference(scene), by_reference(chain)
    price_ends(scene, chain, 0, len(scene.looks) - 1)
    for first in range(len(scene.nodes)):
        if chain.links[first].previous != NONE:
            continue
        if chain.links[first].next == NONE and not scene.nodes[first].kin:
            arrivals[first] = scene.nodes[first].log_alone
            continue
        arrivals[first], node = scene.nodes[first].log_start, first
        if scene.nodes[first].kin & DAUGHTER:
            arrivals[first] = scene.log_real[first]
        copy(scene.priors[first], beliefs[0, 0])
        for regime in range(scene.regimes + 1):
            shares[0, regime] = 0.0 if regime == scene.regimes else NEVER
        while chain.links[node].next != NONE:
            head, node = node, chain.links[node].next
            if has_motion:
                arrivals[node] = _log_link(scene, chain, head, beliefs, shares)
            else:
                arrivals[node] = log_gap(scene, head, node) + scene.nodes[node].log_detect[0]
        endings[node] = 0.0 if scene.nodes[node].kin & MOTHER else scene.nodes[node].log_end
