"""Sums over regimes in the lanes of vectors, against one dense Gaussian for each regime."""

import itertools

import numpy as np
import pytest
from reference import TinyScene
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

import multiscan
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.algebra.mixtures import draw_part, log_sum
from multiscan.kernels.compiler.jit import entry
from multiscan.kernels.compiler.lanes import WIDTH, room_for
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import price_ends
from multiscan.kernels.estimation.records import NONE, new_chain
from multiscan.kernels.estimation.weights import log_pair, log_triple, update_belief, update_message
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Look


@entry
def sum_and_draw(parts, count, random, counts, draws):
    total = log_sum(parts, count)
    for _ in range(draws):
        counts[draw_part(parts, count, random)] += 1
    return total


def summed(exponents, volumes, draws=0):
    vectors, counts = len(exponents) // WIDTH, np.zeros(len(exponents))
    parts = room_for((2, vectors))
    parts.reshape(2, -1)[:] = exponents, volumes
    return sum_and_draw(parts, vectors, stream(0), counts, draws), counts


@pytest.mark.parametrize("spread", [0.1, 3.0, 50.0, 1e6])
def test_a_sum_keeps_its_digits_however_far_apart_its_terms_are(spread):
    random = np.random.default_rng(0)
    for _ in range(200):
        exponents, log_volumes = (
            random.normal(0, spread, 3 * WIDTH),
            random.uniform(0, 90, 3 * WIDTH),
        )
        exponents[-2:] = -np.inf, -1e30
        expected = logsumexp(exponents - log_volumes / 2)
        found = summed(exponents, np.exp(log_volumes))[0]
        assert found == pytest.approx(expected, abs=1e-12, rel=1e-14)


def test_terms_are_drawn_in_proportion_and_empty_lanes_never():
    exponents, volumes = np.linspace(-2, 1, 2 * WIDTH), np.linspace(1, 9, 2 * WIDTH)
    exponents[-3:] = -np.inf
    counts = summed(exponents, volumes, 50_000)[1]
    shares = softmax(exponents - np.log(volumes) / 2)
    assert not counts[-3:].any()
    assert chisquare(counts[:-3], 50_000 * shares[:-3]).pvalue > 0.001


@entry
def weigh(scene, chain):
    scene, chain = by_reference(scene), by_reference(chain)
    price_ends(scene, chain, 0, len(scene.looks) - 1)
    for node in range(3, -1, -1):
        update_message(scene, chain, node)
    update_belief(scene, chain, 0)
    return log_pair(scene, chain, 0, 1), log_triple(scene, chain, 0, 1, 2)


@pytest.mark.parametrize("is_separable", [True, False])
@pytest.mark.parametrize("motions", [1, 3, 4, 5])
def test_one_link_and_two_are_summed_over_every_regime(motions, is_separable, monkeypatch):
    accelerations = (0.2, 0.5, 1.0, 2.0, 4.0)[:motions]
    scans = [[0.3], [1.1], [], [6.0], [4.2]]
    tiny = TinyScene(scans, rate=2.5, accelerations=accelerations, outliers=(0.1, 4.0))
    physics = Physics(multiscan.Model.model_validate(tiny.settings()))
    if not is_separable:
        monkeypatch.setattr(physics.space, "separable", False)
        physics = Physics(physics.model)
    window, rows = Window(physics), itertools.count()
    for time, own in enumerate(scans):
        numbers = np.array([next(rows) for _ in own], int)
        window.append([Look(time, time, 0, np.reshape(own, (-1, 1)), numbers, np.zeros(1))])
    scene, regimes = window.scene()[0], range(2 * motions)
    held = np.array([2 * motions, 0, 2 * motions - 1, motions - 1])
    chain = new_chain(scene, np.array([1, 2, 3, NONE]), held, stream(0))
    weights = np.array(
        [
            [tiny.weight(None, (0, 1, 2, 3), 4, (first, second, held[3])) for second in regimes]
            for first in regimes
        ]
    )
    expected = np.log([weights[:, held[2]].sum(), weights.sum()])
    np.testing.assert_allclose(weigh(scene, chain), expected, atol=1e-9)
