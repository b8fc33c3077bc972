"""The short lists of neighbours from which moves are proposed.

A node's lists grow whenever it is seen with a new past, and a full list keeps its strongest
entries. That bounds the work on any scene, and the lists soon stop changing.
"""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import log_add, scramble
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.existence import first_chance
from multiscan.kernels.estimation.gating import MOST_EXAMINED, NEIGHBOUR, OUT_OF_REACH, gate
from multiscan.kernels.estimation.records import FAINT, MISSED, NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.visibility import log_pause, log_pauses
from multiscan.kernels.estimation.weights import log_head

RIVALS = 3
CURRENT_LINK = 1e6
"""A strength that keeps an inherited link on the lists."""

ENTRY = np.dtype(
    [
        ("node", np.int32),
        ("strength", np.float32),  # the link's highest log weight with any past
        ("opening", np.float32),  # its log weight with no past, which most moves ask for; or NaN
    ],
    align=True,
)

CHOOSE_HEAD, SWAP_TAILS, REHOME, EXCHANGE, CHOOSE_TAIL, MOVES = range(6)

VISIT = np.dtype(
    [
        ("pasts", np.uint64),  # one bit for each past that it has been surveyed with
        ("reach", np.int32),  # in looks, of the last survey
        ("alone", np.float32),  # summed probability of having no link
        ("previous", np.int32),  # its links when it was last passed
        ("next", np.int32),
        ("owes_regime", np.bool_),  # it was summed out when the link before was drawn
        ("has_moved", np.bool_),  # its belief, in this sweep
        ("is_retold", np.bool_),  # its message, likewise
        ("told_by", np.int32),  # the node that its message came from, and the regime between them
        ("told_regime", np.int8),
        ("doubts", np.float32, (MOVES,)),  # per move, the largest probability of a change
    ],
    align=True,
)


class Candidates(NamedTuple):
    ahead: Array  # (nodes, width) ENTRY, ended by NONE
    behind: Array
    rivals: Array  # earlier detections of the same look that one head could take instead
    visits: Array  # VISIT
    found: Array  # room for one gate
    options: Array  # room for the nodes and weights of one choice
    weights: Array
    is_greedy: Array  # one flag: moves take their likeliest option instead of drawing one
    log_floor: float  # links with lower odds against a break in the track are not listed
    log_death: float
    log_start: float  # of a typical new track


def new_candidates(
    count: int, width: int, log_floor: float, log_death: float, log_start: float
) -> Candidates:
    def lists(size: int) -> Array:
        return np.full((count, 3 * size), NONE, np.int32).view(ENTRY)  # those bits are also a NaN

    return Candidates(
        lists(width),
        lists(width),
        lists(RIVALS),
        np.zeros(count, VISIT),
        np.zeros(MOST_EXAMINED, NEIGHBOUR),
        np.zeros(2 * width + 1, np.int64),
        np.zeros(max(2 * width, MOST_EXAMINED) + 1),
        np.zeros(1, np.bool_),
        log_floor,
        log_death,
        log_start,
    )


@kernel
def _offer(entries: Array, node: int, strength: float, opens: bool) -> None:
    """`opens` says that the strength is that of a track which starts with this link."""
    weakest = 0
    for slot in range(len(entries)):
        entry = entries[slot]
        if entry.node == NONE or entry.node == node:
            entry.strength = strength if entry.node == NONE else max(entry.strength, strength)
            entry.node, entry.opening = node, strength if opens else entry.opening
            return
        if entry.strength < entries[weakest].strength:
            weakest = slot
    if strength > entries[weakest].strength:
        entry = entries[weakest]
        entry.node, entry.strength, entry.opening = node, strength, strength if opens else math.nan


@inlined
def offer_link(candidates: Candidates, head: int, tail: int, strength: float, opens: bool) -> None:
    _offer(candidates.ahead[head], tail, strength, opens)
    _offer(candidates.behind[tail], head, strength, opens)


@inlined
def log_lone_pair(scene: Scene, chain: Chain, head: int, tail: int, opening: float) -> float:
    """The log odds of linking two unlinked nodes, or NaN if that is not what the entry gives."""
    first, second = chain.links[head], chain.links[tail]
    if max(first.previous, first.next, second.previous, second.next) != NONE:
        return math.nan
    if scene.nodes[head].kin or scene.nodes[tail].kin:
        return math.nan
    apart = scene.nodes[head].log_alone + scene.nodes[tail].log_alone
    opening += log_pauses(scene, chain, scene.group_priors[head], head, tail)
    return opening + scene.nodes[tail].log_end - apart


@inlined
def _needs_survey(chain: Chain, candidates: Candidates, head: int, reach: int) -> bool:
    """Whether its past is a new one, or it is to look further than it last did."""
    previous, visit = chain.links[head].previous, candidates.visits[head]
    earlier = NONE if previous == NONE else chain.links[previous].previous
    bit = np.uint64(1) << (scramble((previous << 32) + earlier) >> np.uint64(58))
    if visit.pasts & bit and reach <= visit.reach:
        return False
    visit.pasts, visit.reach = visit.pasts | bit, reach
    return True


@inlined
def log_allowance(scene: Scene, groups: Array, head: int, look: int) -> float:
    """By which a gate is widened, where an object's past makes a pause so long likelier."""
    ticks = (look - scene.nodes[head].look) * scene.ticks
    return max(log_pause(scene, groups, head, ticks), 0.0)


@kernel
def survey(scene: Scene, chain: Chain, candidates: Candidates, head: int, horizon: int) -> None:
    """List what a head could reach, unless that was done for the past that it has now.

    It looks beyond the usual gap only if its track has nothing nearer, up to the look `horizon`,
    and then not far past where its track goes on.
    """
    own, found, following = scene.nodes[head], candidates.found, chain.links[head].next
    unseen_until = horizon if following == NONE else scene.nodes[following].look - 1
    log_own, reach = log_head(scene, chain, head), scene.usual_gap
    if unseen_until >= own.look + scene.usual_gap:
        reach = scene.max_gap if log_own > FAINT else min(scene.faint_gap, scene.max_gap)
        if following != NONE:
            reach = min(reach, 2 * (unseen_until + 1 - own.look))
    if log_own <= NEVER or not _needs_survey(chain, candidates, head, reach):
        return
    log_break = candidates.log_death + min(own.log_beside[MISSED], 0.0)
    opens = chain.links[head].previous == NONE
    if opens and not own.has_past:
        log_break = log_add(-log_own, log_break)
    belief, regime = chain.beliefs[head], chain.links[head].regime
    floor = candidates.log_floor + log_break
    last_look = min(own.look + reach, len(scene.looks) - 1)
    for look in range(max(first_chance(own), scene.first_open), last_look + 1):
        least = floor - log_allowance(scene, chain.group_beliefs[head], head, look)
        count = gate(scene, chain, belief, regime, head, look, least, candidates.log_start, found)
        if count == OUT_OF_REACH:
            break
        best = 0
        for index in range(count):
            offer_link(candidates, head, found[index].node, log_own + found[index].strength, opens)
            if found[index].strength > found[best].strength:
                best = index
        for index in range(count):
            if index != best:
                one, other = found[best].node, found[index].node
                strength = log_own + found[index].strength
                _offer(candidates.rivals[max(one, other)], min(one, other), strength, False)
