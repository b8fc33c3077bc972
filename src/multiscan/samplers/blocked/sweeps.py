"""Run the moves over a scene: first look by look as the data grew, then over all open looks."""

from typing import NamedTuple

from multiscan.kernels.consensus import Draws
from multiscan.kernels.existence import price_ends
from multiscan.kernels.jit import entry, inlined, kernel
from multiscan.kernels.reference import by_reference
from multiscan.kernels.scene import NONE, Chain, Scene
from multiscan.kernels.weights import advance, update_belief, update_message
from multiscan.samplers.blocked.candidates import CURRENT_LINK, Candidates, offer_link, survey
from multiscan.samplers.blocked.moves import choose_head, choose_tail, exchange, rehome, swap_tails
from multiscan.samplers.blocked.seeding import Search, seed_tracks

SETTLED = 0.02
"""A node that no move has been this likely to change is visited only in full sweeps."""


class Schedule(NamedTuple):
    first_new: int  # the first look that has never been linked
    depth: int  # how many looks are swept as each new one is linked
    burn_in: int
    sweeps_per_draw: int
    full_every: int
    seed_every: int  # 0 for never


@inlined
def _is_due(candidates: Candidates, node: int, is_full: bool) -> bool:
    return is_full or candidates.visits[node].doubt > SETTLED


@kernel
def _pass_look(
    scene: Scene, chain: Chain, candidates: Candidates, look: int, limit: int, is_full: bool
) -> None:
    cut, end = scene.looks[look].first_detection, scene.looks[look].end_node
    for site in range(scene.looks[look].first_node, cut):
        choose_tail(scene, chain, candidates, site, cut, limit)
    for node in range(cut, end):
        if _is_due(candidates, node, is_full):
            if chain.links[node].next != NONE:  # otherwise `rehome` offers the same choices
                choose_head(scene, chain, candidates, node)
            swap_tails(scene, chain, candidates, node, cut)
    for node in range(cut, end):
        link = chain.links[node]
        alone = 1.0 if link.previous == NONE and link.next == NONE else 0.0
        if _is_due(candidates, node, is_full):
            alone = rehome(scene, chain, candidates, node, end, limit)
            for slot in range(candidates.rivals.shape[1]):
                if candidates.rivals[node, slot].node != NONE:
                    exchange(scene, chain, candidates, node, candidates.rivals[node, slot].node)
        candidates.visits[node].alone += alone
    for node in range(cut, end):
        advance(scene, chain, node)
        survey(scene, chain, candidates, node)
        if (chain.links[node].previous == NONE) != (chain.links[node].next == NONE):
            candidates.visits[node].doubt = 1.0  # the ends of a track are where it grows
        if _is_due(candidates, node, is_full) and chain.links[node].previous != NONE:
            choose_tail(scene, chain, candidates, node, end, limit)


@kernel
def _update_messages(scene: Scene, chain: Chain, first: int, horizon: int) -> None:
    for node in range(scene.looks[horizon].end_node - 1, scene.looks[first].first_node - 1, -1):
        if scene.nodes[node].site == NONE:
            update_message(scene, chain, node)


@kernel
def sweep(
    scene: Scene, chain: Chain, candidates: Candidates, first: int, horizon: int, is_full: bool
) -> None:
    """Sweep looks [first, horizon], ignoring the data after them."""
    cut, limit = scene.looks[first].first_node, scene.looks[horizon].end_node
    _update_messages(scene, chain, first, horizon)
    if first == scene.first_open:
        for node in range(cut):
            choose_tail(scene, chain, candidates, node, cut, limit)
    for look in range(first, horizon + 1):
        _pass_look(scene, chain, candidates, look, limit, is_full)


@kernel
def _link_new_looks(scene: Scene, chain: Chain, candidates: Candidates, schedule: Schedule) -> None:
    for node in range(len(scene.nodes)):
        update_belief(scene, chain, node)
        if scene.nodes[node].look < schedule.first_new or scene.nodes[node].site != NONE:
            survey(scene, chain, candidates, node)
        if chain.links[node].next != NONE:
            offer_link(candidates, node, chain.links[node].next, CURRENT_LINK)
    for look in range(schedule.first_new, len(scene.looks)):
        price_ends(scene, chain, max(look - scene.max_gap - schedule.depth, 0), look)
        first = max(look + 1 - schedule.depth, scene.first_open)
        sweep(scene, chain, candidates, first, look, len(scene.looks) > 0)


@entry
def run_chain(
    scene: Scene,
    chain: Chain,
    candidates: Candidates,
    search: Search,
    schedule: Schedule,
    draws: Draws,
) -> None:
    """Fill `draws`, and leave the chain at the last one."""
    scene, chain, candidates = by_reference(scene), by_reference(chain), by_reference(candidates)
    horizon, visits = len(scene.looks) - 1, candidates.visits
    price_ends(scene, chain, scene.nodes[0].look, horizon)
    _link_new_looks(scene, chain, candidates, schedule)
    for node in range(len(visits)):
        visits[node].doubt = 0.0
    counted = len(draws.weights) * schedule.sweeps_per_draw
    for done in range(-schedule.burn_in, counted):
        if done == 0:
            for node in range(len(visits)):
                visits[node].alone = 0.0
        if (
            done < 0
            and schedule.seed_every
            and (done + schedule.burn_in) % schedule.seed_every == 0
        ):
            _update_messages(scene, chain, scene.first_open, horizon)
            seed_tracks(scene, chain, candidates, by_reference(search))
        is_full = (done + schedule.burn_in) % schedule.full_every == 0
        sweep(scene, chain, candidates, scene.first_open, horizon, is_full)
        if done >= 0 and (done + 1) % schedule.sweeps_per_draw == 0:
            _record(scene, chain, draws, done // schedule.sweeps_per_draw)
    for node in range(scene.looks[scene.first_open].first_node, len(visits)):
        if scene.nodes[node].site == NONE and counted:
            draws.alone[node] = visits[node].alone / counted


@kernel
def _record(scene: Scene, chain: Chain, draws: Draws, draw: int) -> None:
    for node in range(len(scene.nodes)):
        link = chain.links[node]
        draws.successors[draw, node], draws.regimes[draw, node] = link.next, link.regime
        if link.previous == NONE and link.next == NONE:
            draws.alone[node] += draws.weights[draw]
