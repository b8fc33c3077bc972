"""Find tracks among the unlinked detections by search, to start the chain near them.

Two detections alone are a poor track even when ten are a certain one, so local moves are slow to
begin a track, or to carry one over a bad patch. This search keeps the best path into every unlinked
detection and links the paths that pay. It runs before any draw is kept, so the draws of a long
chain owe nothing to it.
"""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.operations import copy
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.existence import first_chance, ticks_between
from multiscan.kernels.estimation.gating import OUT_OF_REACH, gate
from multiscan.kernels.estimation.links import connect, is_free_head, is_free_tail
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.visibility import log_pause, log_pauses, pass_pause
from multiscan.kernels.estimation.weights import (
    log_ending,
    log_head,
    log_onward,
    log_pair,
    log_step,
    update_belief,
    update_message,
)
from multiscan.samplers.blocked.candidates import (
    CURRENT_LINK,
    Candidates,
    log_allowance,
    log_lone_pair,
    offer_link,
)

HOPELESS = 3.0
"""A path is abandoned when it falls this far below the log odds of a typical new track."""

PATH = np.dtype(
    [
        ("previous", np.int32),
        ("begins", np.bool_),  # at the previous node, whatever path leads into that
        ("regime", np.int8),
        ("score", np.float32),  # log odds against leaving its nodes as they are, before any death
        ("best_gain", np.float32),  # the highest from ending it at an earlier node
    ],
    align=True,
)


class Search(NamedTuple):
    paths: Array  # PATH: the best one into each node
    beliefs: Array  # at the end of each
    group_beliefs: Array


@inlined
def _gain(scene: Scene, chain: Chain, search: Search, node: int) -> float:
    """The log odds of the path that ends at a node, or that joins the track starting there."""
    if chain.links[node].next != NONE:
        return search.paths[node].score
    return search.paths[node].score + log_ending(scene, chain, search.group_beliefs[node], node)


@kernel
def _reach(scene: Scene, chain: Chain, search: Search, head: int, tail: int, begins: bool) -> None:
    """Offer a tail the path that begins at a head, or else the best one through it."""
    if begins:
        belief, regime = chain.beliefs[head], chain.links[head].regime
        score = log_head(scene, chain, head) - log_pair(scene, chain, head, NONE)
    else:
        belief, regime = search.beliefs[head], search.paths[head].regime
        score = search.paths[head].score
    score += log_onward(scene, chain, belief, regime, head, tail, NONE)
    groups = (chain.group_beliefs if begins else search.group_beliefs)[head]
    score -= log_pair(scene, chain, NONE, tail)
    if chain.links[tail].next == NONE:
        score += log_pause(scene, groups, head, ticks_between(scene, head, tail))
        score -= scene.nodes[tail].log_end
    else:
        score += log_pauses(scene, chain, groups, head, tail)
    path = search.paths[tail]
    if score > path.score:
        path.previous, path.begins, path.score, path.best_gain = head, begins, score, NEVER
        if not begins:
            path.best_gain = max(search.paths[head].best_gain, _gain(scene, chain, search, head))


@kernel
def _extend(scene: Scene, chain: Chain, candidates: Candidates, search: Search, node: int) -> None:
    """Carry the path into an unlinked detection on to whatever lies in its gate."""
    path, own, best = search.paths[node], scene.nodes[node], NEVER
    earlier, regime = search.beliefs[path.previous], search.paths[path.previous].regime
    if path.begins:
        earlier, regime = chain.beliefs[path.previous], np.int8(chain.links[path.previous].regime)
    for option in range(scene.regimes):
        belief = chain.spare_beliefs[1]
        weight = log_step(scene, chain, earlier, regime, path.previous, node, option, belief)
        if weight > best:
            best, path.regime = weight, option
            copy(belief, search.beliefs[node])
    groups = chain.group_beliefs if path.begins else search.group_beliefs
    pass_pause(scene, groups[path.previous], path.previous, node, search.group_beliefs[node])
    floor = max(
        candidates.log_start - HOPELESS - path.score, candidates.log_floor + candidates.log_death
    )
    reach = min(scene.faint_gap, scene.max_gap) if len(scene.group_shares) else scene.usual_gap
    last_look = min(own.look + reach, len(scene.looks) - 1)
    for look in range(first_chance(own), last_look + 1):
        found = candidates.found
        belief = search.beliefs[node]
        least = floor - log_allowance(scene, search.group_beliefs[node], node, look)
        count = gate(
            scene, chain, belief, path.regime, node, look, least, candidates.log_start, found
        )
        if count == OUT_OF_REACH:
            break
        for index in range(count):
            if is_free_tail(chain, found[index].node):
                _reach(scene, chain, search, node, found[index].node, False)


@kernel
def _adopt(chain: Chain, candidates: Candidates, paths: Array, last: int) -> None:
    """Link the path into a node, back to its start or to where another path has taken over."""
    node = last
    while True:
        if chain.links[paths[node].previous].next != NONE:
            return
        if paths[node].begins:
            break
        node = paths[node].previous
    node = last
    while True:
        head = paths[node].previous
        connect(chain, head, node)
        chain.links[node].regime = paths[node].regime
        offer_link(candidates, head, node, CURRENT_LINK, False)
        if paths[node].begins:
            return
        node = head


@kernel
def seed_tracks(
    scene: Scene, chain: Chain, candidates: Candidates, search: Search, least_gain: float
) -> None:
    """Needs valid beliefs and messages, and leaves them stale."""
    paths, links = search.paths, chain.links
    for node in range(len(paths)):
        paths[node].previous, paths[node].regime = NONE, 0
        paths[node].score = candidates.log_start - HOPELESS
    for node in range(len(paths)):
        if not is_free_head(chain, node):
            continue
        if log_head(scene, chain, node) > NEVER:
            for slot in range(candidates.ahead.shape[1]):
                tail = candidates.ahead[node, slot].node
                if tail == NONE:
                    break
                odds = log_lone_pair(scene, chain, node, tail, candidates.ahead[node, slot].opening)
                is_beaten = odds - scene.nodes[tail].log_end < paths[tail].score
                if is_free_tail(chain, tail) and not is_beaten:
                    _reach(scene, chain, search, node, tail, True)
        if paths[node].previous != NONE:
            _extend(scene, chain, candidates, search, node)
    for node in range(len(paths) - 1, -1, -1):
        if paths[node].previous == NONE or links[node].previous != NONE:
            continue
        if _gain(scene, chain, search, node) > max(least_gain, paths[node].best_gain):
            _adopt(chain, candidates, paths, node)


@inlined
def _log_odds_of_track(scene: Scene, chain: Chain, first: int) -> float:
    """Against its nodes being unlinked. A mother's or a daughter's is beyond question."""
    odds, node = log_pair(scene, chain, NONE, first), first
    while node != NONE:
        if scene.nodes[node].kin:
            return -NEVER
        odds -= scene.nodes[node].log_alone
        node = chain.links[node].next
    return odds


@kernel
def weed_tracks(scene: Scene, chain: Chain) -> None:
    """Unlink the tracks that do not pay. Needs valid beliefs and messages, and keeps them so."""
    for first in range(len(scene.nodes)):
        link = chain.links[first]
        if link.previous != NONE or link.next == NONE:
            continue
        node = first if _log_odds_of_track(scene, chain, first) < 0.0 else NONE
        while node != NONE:
            following = chain.links[node].next
            chain.links[node].previous = chain.links[node].next = NONE
            update_belief(scene, chain, node)
            if scene.nodes[node].site == NONE:
                update_message(scene, chain, node)
            node = following
