"""Each move, applied to exact draws from the posterior, must give exact draws."""

from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from reference import GROUPED_SCENES, GROUPS, TINY_SCENES, TinyScene
from scipy.stats import chisquare

import multiscan
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import price_ends
from multiscan.kernels.estimation.links import connect
from multiscan.kernels.estimation.records import NONE, new_chain
from multiscan.kernels.estimation.weights import draw_regime, update_belief, update_message
from multiscan.samplers.blocked import moves
from multiscan.samplers.blocked.candidates import (
    CHOOSE_HEAD,
    CHOOSE_TAIL,
    EXCHANGE,
    MOVES,
    REHOME,
    SWAP_TAILS,
    new_candidates,
)
from multiscan.samplers.blocked.repainting import new_histories, repaint_tracks
from multiscan.samplers.blocked.seeding import weed_tracks
from multiscan.samplers.echoes import with_echoes
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Look

TRIALS = 150_000
REPAINT = MOVES
SCENES = (
    TINY_SCENES
    | GROUPED_SCENES
    | {
        "six regimes": TinyScene(
            [[0.3], [1.1], [6.0], [2.2]],
            rate=2.5,
            accelerations=(0.2, 1.0, 3.0),
            outliers=(0.03, 4.0),
        ),
        "likely tracks": TinyScene([[0.3], [0.9, 4.4], [1.7], [2.4, -3.0]], rate=4.0, clutter=0.3),
        "likely at sites": TinyScene([[0.3], [0.9, 4.4], [1.7]], sites=[(0.6, 0.5)], clutter=1.5),
        "likely in groups": TinyScene(
            [[0.3], [0.9, 4.4], [1.7], [2.4]], rate=4.0, clutter=0.3, groups=GROUPS
        ),
        "one long track": TinyScene(
            [[0.0], [0.1], [2.5], [4.0], [3.5], [3.9]], rate=2.5, accelerations=(0.1, 3.0)
        ),
    }
)


@kernel
def restore(chain, state):
    for node in range(len(chain.links)):
        chain.links[node].previous = NONE
    for node in range(len(chain.links)):
        connect(chain, node, state[0, node])
        chain.links[node].regime = state[1, node]


@entry
def apply_move(scene, chain, candidates, move, states):
    scene, chain, candidates = by_reference(scene), by_reference(chain), by_reference(candidates)
    count = len(scene.nodes)
    price_ends(scene, chain, 0, len(scene.looks) - 1)
    for trial in range(len(states)):
        restore(chain, states[trial])
        for node in range(count - 1, -1, -1):
            if scene.nodes[node].site == NONE:
                update_message(scene, chain, node)
        for look in range(len(scene.looks)):
            cut, end = scene.looks[look].first_detection, scene.looks[look].end_node
            for site in range(scene.looks[look].first_node, cut):
                update_belief(scene, chain, site)
                if move == CHOOSE_TAIL:
                    moves.choose_tail(scene, chain, candidates, site, cut, count)
            for node in range(cut, end):
                if move == CHOOSE_HEAD:
                    moves.choose_head(scene, chain, candidates, node)
                elif move == SWAP_TAILS:
                    moves.swap_tails(scene, chain, candidates, node, cut)
                elif move == REHOME:
                    moves.rehome(scene, chain, candidates, node, end, count)
                elif move == EXCHANGE and node > cut:
                    moves.exchange(scene, chain, candidates, node, node - 1)
            for node in range(cut, end):
                draw_regime(scene, chain, node, move == NONE)
                update_belief(scene, chain, node)
                if move == CHOOSE_TAIL:
                    moves.choose_tail(scene, chain, candidates, node, end, count)
        for node in range(count):
            states[trial, 0, node] = chain.links[node].next
            states[trial, 1, node] = chain.links[node].regime


@entry
def repaint(scene, chain, histories, states):
    scene, chain, histories = by_reference(scene), by_reference(chain), by_reference(histories)
    for trial in range(len(states)):
        restore(chain, states[trial])
        repaint_tracks(scene, chain, histories)
        for node in range(len(scene.nodes)):
            states[trial, 1, node] = chain.links[node].regime


@entry
def weed(scene, chain, states):
    scene, chain = by_reference(scene), by_reference(chain)
    price_ends(scene, chain, 0, len(scene.looks) - 1)
    for trial in range(len(states)):
        restore(chain, states[trial])
        for node in range(len(scene.nodes) - 1, -1, -1):
            if scene.nodes[node].site == NONE:
                update_message(scene, chain, node)
        weed_tracks(scene, chain)
        for node in range(len(scene.nodes)):
            states[trial, 0, node] = chain.links[node].next


@cache
def exact_states(name):
    """The scene, every state of its links and regimes, and their probabilities."""
    tiny = SCENES[name]
    window, first = Window(Physics(multiscan.Model.model_validate(tiny.settings()))), 0
    looks = []
    for time, values in enumerate(tiny.scans):
        rows, first = first + np.arange(len(values)), first + len(values)
        looks.append(Look(time, time, 0, np.array(values)[:, None], rows, np.zeros(1)))
    window.append(with_echoes(window.physics.model, [], looks))
    scene, nodes, _ = window.scene()
    places = zip(scene.nodes["look"].tolist(), scene.nodes["site"].tolist(), nodes.rows.tolist())
    index = {row if row >= 0 else (look, site): at for at, (look, site, row) in enumerate(places)}
    probabilities = defaultdict(float)
    for history, probability in tiny.hypotheses().items():
        successors, regimes = [NONE] * len(index), [scene.regimes] * len(index)
        for label, rows, _, path in history:
            own = [index[node] for node in ([label] if label else []) + list(rows)]
            for head, tail, regime in zip(own, own[1:], path):
                successors[head], regimes[tail] = tail, regime
        probabilities[tuple(successors), tuple(regimes)] += probability
    return scene, np.array(list(probabilities)), np.array(list(probabilities.values()))


def some_candidates(scene, random):
    """Most links, but not all: a move must also be exact where the present link is unlisted."""
    count, looks = len(scene.nodes), scene.nodes["look"]
    candidates, is_site = new_candidates(count, count, 0.0, 0.0, 0.0), scene.nodes["site"] != NONE
    can_follow = (looks[:, None] < looks + is_site[:, None]) & ~is_site
    for lists, allowed in ((candidates.ahead, can_follow), (candidates.behind, can_follow.T)):
        for node in range(count):
            listed = np.flatnonzero(allowed[node] & (random.random(count) < 0.85))
            lists["node"][node, : len(listed)] = listed
    return candidates


@pytest.mark.parametrize("name", TINY_SCENES | GROUPED_SCENES)
@pytest.mark.parametrize("move", [CHOOSE_HEAD, SWAP_TAILS, REHOME, EXCHANGE, CHOOSE_TAIL])
def test_a_move_leaves_the_posterior_unchanged(name, move):
    assert changed_share(name, move, part=0) > 0.005


def test_drawing_many_regimes_one_link_at_a_time_leaves_it_unchanged():
    assert changed_share("six regimes", NONE, part=1) > 0.1


@pytest.mark.parametrize("name", ["six regimes", "one long track"])
def test_drawing_the_motions_of_whole_tracks_leaves_it_unchanged(name):
    assert changed_share(name, REPAINT, part=1) > 0.1


@pytest.mark.parametrize("name", ["likely tracks", "likely at sites", "likely in groups"])
def test_weeding_keeps_just_the_tracks_that_make_a_state_likelier(name):
    scene, states, probabilities = exact_states(name)
    after = states.copy()
    weed(scene, new_chain(scene, states[0, 0], states[0, 1], stream(0)), after)

    chances = {tuple(state[0]): chance for state, chance in zip(states, probabilities)}
    outcomes = set()
    for before, left in zip(states[:, 0], after[:, 0]):
        for first in set(np.flatnonzero(before != NONE)) - set(before):
            track = [first]
            while before[track[-1]] != NONE:
                track.append(before[track[-1]])
            without = before.copy()
            without[track] = NONE
            pays = chances[tuple(before)] > chances[tuple(without)]
            assert (left[track] == (before if pays else without)[track]).all()
            outcomes.add(pays)
    assert outcomes == {True, False}


def changed_share(name, move, part):
    """Of the draws whose links (0) or regimes (1) change. Fails unless they stay exact."""
    scene, states, probabilities = exact_states(name)
    random = np.random.default_rng(abs(move))
    before = states[random.choice(len(states), TRIALS, p=probabilities)]
    after = before.copy()
    chain = new_chain(scene, states[0, 0], states[0, 1], stream(abs(move)))
    if move == REPAINT:
        repaint(scene, chain, new_histories(scene, len(scene.nodes)), after)
    else:
        apply_move(scene, chain, some_candidates(scene, random), move, after)

    number = {state.tobytes(): index for index, state in enumerate(states)}
    counts = np.bincount([number[state.tobytes()] for state in after], minlength=len(states))
    cell = np.where(probabilities * TRIALS > 10, np.arange(len(states)), probabilities.argmax())
    expected, seen = np.bincount(cell, probabilities * TRIALS), np.bincount(cell, counts)
    assert chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-4
    return (after[:, part] != before[:, part]).any(axis=1).mean()
