"""Run the moves over a scene: first look by look as the data grew, then over all open looks."""

from typing import NamedTuple

from multiscan.kernels.compiler.jit import entry, inlined, kernel, prefetch
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.consensus import Draws
from multiscan.kernels.estimation.endings import price_ends
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.weights import draw_regime, update_belief, update_message
from multiscan.samplers.blocked.candidates import (
    CHOOSE_HEAD,
    CHOOSE_TAIL,
    CURRENT_LINK,
    EXCHANGE,
    MOVES,
    REHOME,
    SWAP_TAILS,
    Candidates,
    offer_link,
    survey,
)
from multiscan.samplers.blocked.divisions import choose_daughters, choose_mother, swap_daughters
from multiscan.samplers.blocked.moves import choose_head, choose_tail, exchange, rehome, swap_tails
from multiscan.samplers.blocked.repainting import Histories, repaint_tracks
from multiscan.samplers.blocked.seeding import Search, seed_tracks, weed_tracks

EVERY_MOVE, NO_MOVE = -1.0, 2.0
"""Values of the least doubt at which a move is made."""
HOPEFUL_GAIN = -1.5
"""The burn-in seeds a doubtful track too, as the moves undo one more easily than they make one."""


class Schedule(NamedTuple):
    first_new: int  # the first look that has never been linked
    last_needed: int  # later looks are held still while draws are kept
    burn_in: int
    sweeps_per_draw: int
    least_doubt: float  # a move that was never this likely to change a node waits for a full sweep
    full_every: int
    seed_every: int  # 0 for never
    repaint_every: int  # likewise
    is_hurried: bool


@inlined
def _fetch_neighbours(scene: Scene, chain: Chain, node: int) -> None:
    link = chain.links[node]
    prefetch(chain.beliefs, link.previous)
    prefetch(scene.nodes, link.previous)
    prefetch(chain.messages, link.next * scene.levels)
    prefetch(scene.nodes, link.next)
    prefetch(chain.messages, node * scene.levels)
    prefetch(scene.measurements, node * scene.levels)
    prefetch(scene.priors, node)


@kernel
def _move_across_cut(
    scene: Scene, chain: Chain, candidates: Candidates, look: int, limit: int, least_doubt: float
) -> None:
    cut = scene.looks[look].first_detection
    for site in range(scene.looks[look].first_node, cut):
        choose_tail(scene, chain, candidates, site, cut, limit)
    for node in range(cut, scene.looks[look].end_node):
        _fetch_neighbours(scene, chain, min(node + 4, len(scene.nodes) - 1))
        doubts = candidates.visits[node].doubts
        # For the last node of a track, `rehome` offers the same choices.
        if doubts[CHOOSE_HEAD] > least_doubt and chain.links[node].next != NONE:
            choose_head(scene, chain, candidates, node)
        if doubts[SWAP_TAILS] > least_doubt:
            swap_tails(scene, chain, candidates, node, cut)


@kernel
def _move_detections(
    scene: Scene, chain: Chain, candidates: Candidates, look: int, limit: int, least_doubt: float
) -> None:
    end = scene.looks[look].end_node
    for node in range(scene.looks[look].first_detection, end):
        link, visit = chain.links[node], candidates.visits[node]
        if scene.nodes[node].kin:
            continue
        if visit.doubts[REHOME] > least_doubt:
            visit.alone += rehome(scene, chain, candidates, node, end, limit)
        elif link.previous == NONE and link.next == NONE:
            visit.alone += 1.0
        for slot in range(
            candidates.rivals.shape[1] if visit.doubts[EXCHANGE] > least_doubt else 0
        ):
            if candidates.rivals[node, slot].node != NONE:
                exchange(scene, chain, candidates, node, candidates.rivals[node, slot].node)


@kernel
def _move_daughters(
    scene: Scene, chain: Chain, candidates: Candidates, look: int, least_doubt: float
) -> None:
    for node in range(scene.looks[look - 1].first_node, scene.looks[look].first_node):
        if least_doubt < NO_MOVE:
            choose_daughters(scene, chain, candidates, node)
    for node in range(scene.looks[look].first_detection, scene.looks[look].end_node):
        if candidates.visits[node].doubts[CHOOSE_HEAD] > least_doubt:
            choose_mother(scene, chain, candidates, node)
            swap_daughters(scene, chain, candidates, node)


@kernel
def _pass_beliefs(
    scene: Scene, chain: Chain, candidates: Candidates, look: int, limit: int, least_doubt: float
) -> None:
    end, horizon = scene.looks[look].end_node, scene.nodes[max(limit - 1, 0)].look
    for node in range(scene.looks[look].first_detection, end):
        link, visit = chain.links[node], candidates.visits[node]
        has_changed = visit.previous != link.previous or visit.next != link.next
        regime = link.regime
        if has_changed or visit.owes_regime or visit.doubts[REHOME] > least_doubt:
            visit.owes_regime = False
            if draw_regime(scene, chain, node, not has_changed) and link.next != NONE:
                candidates.visits[link.next].owes_regime = True
        visit.has_moved = has_changed or link.regime != regime or least_doubt == EVERY_MOVE
        if link.previous != NONE and candidates.visits[link.previous].has_moved:
            visit.has_moved = True
        if visit.has_moved:
            update_belief(scene, chain, node)
            survey(scene, chain, candidates, node, horizon)
        if has_changed:
            _reset_doubts(chain, candidates, node, 1.0)
        if visit.doubts[CHOOSE_TAIL] > least_doubt and link.previous != NONE:
            choose_tail(scene, chain, candidates, node, end, limit)


@inlined
def _reset_doubts(chain: Chain, candidates: Candidates, node: int, doubt: float) -> None:
    visit = candidates.visits[node]
    visit.previous, visit.next = chain.links[node].previous, chain.links[node].next
    for move in range(MOVES):
        visit.doubts[move] = doubt


@kernel
def _update_messages(
    scene: Scene, chain: Chain, candidates: Candidates, first: int, horizon: int, are_stale: bool
) -> None:
    """Unless all `are_stale`, only those whose tracks have changed from them onwards."""
    for node in range(scene.looks[horizon].end_node - 1, scene.looks[first].first_node - 1, -1):
        visit, following = candidates.visits[node], chain.links[node].next
        visit.is_retold = are_stale or following != visit.told_by
        if following != NONE:
            regime = chain.links[following].regime
            if regime != visit.told_regime or candidates.visits[following].is_retold:
                visit.is_retold, visit.told_regime = True, regime
        visit.told_by = following
        if visit.is_retold and scene.nodes[node].site == NONE:
            update_message(scene, chain, node)


@kernel
def _pass_look(
    scene: Scene, chain: Chain, candidates: Candidates, look: int, limit: int, least_doubt: float
) -> None:
    """Make the moves at one look, ignoring the nodes from `limit` on."""
    if look == scene.first_open:
        cut = scene.looks[look].first_node
        for node in range(cut):
            choose_tail(scene, chain, candidates, node, cut, limit)
    _move_across_cut(scene, chain, candidates, look, limit, least_doubt)
    # Moving detections spoils the look's messages unless it is the last. There, divisions come
    # second, as a new look has no links until then.
    divides, is_last = len(scene.division) > 0 and look > 0, limit == scene.looks[look].end_node
    if divides and not is_last:
        _move_daughters(scene, chain, candidates, look, least_doubt)
    _move_detections(scene, chain, candidates, look, limit, least_doubt)
    if divides and is_last:
        _move_daughters(scene, chain, candidates, look, least_doubt)
    _pass_beliefs(scene, chain, candidates, look, limit, least_doubt)


@inlined
def _survey_old_looks(
    scene: Scene, chain: Chain, candidates: Candidates, first_new: int, is_swept: bool
) -> None:
    """Unless they will be swept, only the ends of their tracks matter."""
    for node in range(len(scene.nodes)):
        update_belief(scene, chain, node)
        if not is_swept and chain.links[node].next != NONE:
            continue
        if scene.nodes[node].look < first_new or scene.nodes[node].site != NONE:
            survey(scene, chain, candidates, node, first_new - 1)
        if chain.links[node].next != NONE:
            offer_link(candidates, node, chain.links[node].next, CURRENT_LINK, False)


@entry
def run_chain(
    scene: Scene,
    chain: Chain,
    candidates: Candidates,
    search: Search,
    histories: Histories,
    schedule: Schedule,
    draws: Draws,
) -> None:
    """Fill `draws`, and leave the chain at the last one."""
    scene, chain, candidates = by_reference(scene), by_reference(chain), by_reference(candidates)
    horizon, count, visits = len(scene.looks) - 1, len(scene.nodes), candidates.visits
    counted = len(draws.weights) * schedule.sweeps_per_draw
    _survey_old_looks(scene, chain, candidates, schedule.first_new, schedule.burn_in + counted > 0)
    candidates.is_greedy[0] = schedule.is_hurried
    for look in range(schedule.first_new, horizon + 1):
        price_ends(scene, chain, max(look - scene.max_gap, 0), look)
        _update_messages(scene, chain, candidates, look, look, True)
        _pass_look(scene, chain, candidates, look, scene.looks[look].end_node, EVERY_MOVE)
        if scene.usual_gap < min(scene.max_gap, look + 1):
            lapsed = scene.looks[look - scene.usual_gap]
            for node in range(lapsed.first_node, lapsed.end_node):
                survey(scene, chain, candidates, node, look)
    candidates.is_greedy[0] = False
    price_ends(scene, chain, 0, horizon)
    for node in range(count):  # a link that is missing from either list could never be undone
        if chain.links[node].next != NONE:
            offer_link(candidates, node, chain.links[node].next, CURRENT_LINK, False)

    for sweep in range(schedule.burn_in + counted):
        done, are_stale = sweep - schedule.burn_in, sweep == 0 or len(scene.division) > 0
        if schedule.repaint_every and sweep % schedule.repaint_every == 0:
            repaint_tracks(scene, chain, by_reference(histories))
        weeds = schedule.is_hurried and done == 0
        if weeds or (done < 0 and schedule.seed_every and sweep % schedule.seed_every == 0):
            _update_messages(scene, chain, candidates, scene.first_open, horizon, are_stale)
            if weeds:
                weed_tracks(scene, chain)
            least_gain = 0.0 if weeds else HOPEFUL_GAIN
            seed_tracks(scene, chain, candidates, by_reference(search), least_gain)
        for node in range(count if sweep == 0 else 0):
            _reset_doubts(chain, candidates, node, 0.0)
        for node in range(count if done == 0 else 0):
            visits[node].alone = 0.0
        least_doubt = schedule.least_doubt if sweep % schedule.full_every else EVERY_MOVE
        _update_messages(scene, chain, candidates, scene.first_open, horizon, are_stale)
        for look in range(scene.first_open, horizon + 1):
            is_still = done >= 0 and look > schedule.last_needed
            _pass_look(scene, chain, candidates, look, count, NO_MOVE if is_still else least_doubt)
        if done >= 0 and (done + 1) % schedule.sweeps_per_draw == 0:
            _record(scene, chain, draws, done // schedule.sweeps_per_draw)
    for node in range(scene.looks[scene.first_open].first_node, count if counted else 0):
        if scene.nodes[node].site == NONE:
            draws.alone[node] = visits[node].alone / counted


@kernel
def _record(scene: Scene, chain: Chain, draws: Draws, draw: int) -> None:
    for node in range(len(scene.nodes)):
        link = chain.links[node]
        draws.successors[draw, node], draws.regimes[draw, node] = link.next, link.regime
        for index in range(2 if len(chain.kin) else 0):
            draws.daughters[draw, node, index] = chain.kin[node].daughters[index]
        if link.previous == NONE and link.next == NONE and not scene.nodes[node].kin:
            draws.alone[node] += draws.weights[draw]
