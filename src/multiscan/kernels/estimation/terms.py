"""The weight of a partition as a sum of terms, with the regimes summed out. For fitting."""

import math

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import log_add
from multiscan.kernels.algebra.operations import copy, fuse, overlap, predict
from multiscan.kernels.compiler.jit import entry, inlined, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import price_ends
from multiscan.kernels.estimation.existence import log_gap
from multiscan.kernels.estimation.links import carry, level_of, link_move
from multiscan.kernels.estimation.records import DAUGHTER, MOTHER, NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.visibility import update_group_belief
from multiscan.kernels.estimation.weights import log_ending

FORGOTTEN = -20.0
"""A history with a lower log share than this is dropped."""


@inlined
def _enter_regime(
    scene: Scene, chain: Chain, head: int, regime: int, beliefs: Array, shares: Array
) -> float:
    """The log weight of the step from a head in one regime, summed over the regime before it."""
    node, scale, out = chain.links[head].next, scene.nodes[head].scale, beliefs[1, regime]
    move, level = link_move(scene, head, node) + regime, level_of(scene, regime)
    step, message = scene.moves[move], scene.measurements[node * scene.levels + level]
    peak, total, largest, likeliest = -math.inf, 0.0, 0.0, 0
    for earlier in range(scene.regimes + 1):
        if shares[earlier] <= NEVER:
            continue
        belief = beliefs[0, earlier % scene.regimes]
        exponent, volume = overlap(belief, step, scale, message, out, chain.work)
        exponent += shares[earlier] + scene.log_switch[move, earlier]
        if exponent > peak:  # the sum is kept outside the logarithm, relative to the peak
            fall = math.exp(peak - exponent)
            peak, total, largest = exponent, total * fall, largest * fall
        part = math.exp(exponent - peak) / math.sqrt(volume)
        total += part
        if part > largest:
            largest, likeliest = part, earlier
    predict(beliefs[0, likeliest % scene.regimes], step, scale, out, chain.work)
    fuse(out, message, chain.work)
    return peak + math.log(total) + scene.nodes[node].log_detect[level] if total else NEVER


@kernel
def _log_link(scene: Scene, chain: Chain, head: int, beliefs: Array, shares: Array) -> float:
    """Pass one link. Row 0 of `beliefs` and `shares` is at the head; row 1 is scratch.

    Each regime keeps the belief of its likeliest history and the summed weight of them all, which
    is exact for one regime, and for several up to a track's third node.
    """
    node, total = chain.links[head].next, NEVER
    for regime in range(scene.regimes):
        carry(scene, beliefs[0, regime], head, scene.nodes[node].look)
    for regime in range(scene.regimes):
        shares[1, regime] = _enter_regime(scene, chain, head, regime, beliefs, shares[0])
        total = log_add(total, shares[1, regime])
    shares[0, scene.regimes] = NEVER
    for regime in range(scene.regimes):
        share = shares[1, regime] - total
        shares[0, regime] = share if share > FORGOTTEN else NEVER
        copy(beliefs[1, regime], beliefs[0, regime])
    return total + log_gap(scene, head, node)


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
        update_group_belief(scene, chain, first)
        while chain.links[node].next != NONE:
            head, node = node, chain.links[node].next
            if has_motion:
                arrivals[node] = _log_link(scene, chain, head, beliefs, shares)
            else:
                arrivals[node] = log_gap(scene, head, node) + scene.nodes[node].log_detect[0]
            arrivals[node] += update_group_belief(scene, chain, node)
        if not scene.nodes[node].kin & MOTHER:
            endings[node] = log_ending(scene, chain, chain.group_beliefs[node], node)
