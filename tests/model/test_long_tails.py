"""The tables for regimes over gaps, hidden objects, echoes and scores, against direct sums."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats
from support import plain_model

import multiscan
from multiscan.model.model import space_of
from multiscan.model.motions import ladder
from multiscan.model.motions.rivals import raised
from multiscan.samplers.echoes import with_echoes
from multiscan.samplers.physics import Physics
from multiscan.scans import Look

CHANGES = np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0.2, 0.5, 0.3]])
RING = np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]])  # its corner has one eigenvector


@pytest.mark.parametrize("changes", [CHANGES, RING], ids=["mixing", "ring"])
@pytest.mark.parametrize("scans", [1, 2, 5])
def test_a_links_regime_is_the_wildest_on_its_way(scans, changes):
    expected = np.zeros((3, 3))
    for path in itertools.product(range(3), repeat=scans + 1):
        expected[path[0], max(path[1:])] += changes[path[:-1], path[1:]].prod()
    np.testing.assert_allclose(ladder.wildest_chances(changes, np.array([scans]))[0, :3], expected)


def test_a_long_link_is_mostly_quiet_even_if_it_was_wild_once():
    one, long = ladder.blends(CHANGES, np.array([1, 500]))
    np.testing.assert_allclose(one, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(long[2], np.linalg.matrix_power(CHANGES, 99)[0], atol=0.01)


def test_a_jump_is_the_last_regime_with_a_far_larger_step():
    regimes = [{"kind": "constant-velocity", "acceleration_std": 0, "step_std": s} for s in (1, 2)]
    motion = {
        "kind": "switching",
        "regime": regimes,
        "jump_scale": 8,
        "transitions": CHANGES.tolist(),
    }
    noises = space_of(plain_model(motion)).step_matrices(np.ones(1))[1][0]
    assert noises[:, 0, 0].tolist() == [1, 4, 4 + 16**2]
    assert noises[:, 2, 2].tolist() == [0, 0, 4**2]
    noises = space_of(plain_model(motion | {"jump_kept": 0.5})).step_matrices(np.ones(1))[1][0]
    assert noises[:, 2, 2].tolist() == [0, 0, 8**2]


def test_varied_occlusion_is_a_beta_mixture_of_fixed_durations():
    hiding = {"occlusion_probability": 0.1, "occlusion_duration": 5, "occlusion_varies": True}
    streaks = Physics(plain_model(sensor=hiding)).streaks
    for misses in (1, 2, 7, 30):
        # The chance of coming back has the beta distribution whose mean duration is 5.
        hidden = stats.beta(2, 4).expect(lambda back, n=misses: (1 - back) ** (n - 1))
        found = np.exp(streaks["log_missed"][misses]) * 0.1**misses
        assert found == pytest.approx(0.9 * 0.1**misses + 0.1 * hidden, rel=1e-6)
    assert integrate.quad(lambda back: stats.beta.pdf(back, 2, 4) / back, 0, 1)[0] == pytest.approx(
        5
    )


def test_lasting_clutter_follows_the_boxes_that_look_false():
    echo = {"rate": 0.7, "position_std": [0.2, 0.3, 0.1, 0.1], "scans": 1.25}
    sensor = {"kind": "box", "region": [[0, 99]] * 2, "lasting_clutter": echo}
    scores = {"confidence_column": "score", "confidence_scale": "percent", "neutral_confidence": 50}
    model = plain_model(sensor=sensor | scores | {"confidence_weight": 2})
    boxes = np.random.default_rng(0).uniform([0, 0, 18, 38, 5], [9, 9, 22, 42, 95], (3, 6, 5))
    looks = [Look(n, n, 0, own, np.arange(6), own[0]) for n, own in enumerate(boxes)]
    states = boxes[..., :4] + np.pad(boxes[..., 2:4] / 2, ((0, 0), (0, 0), (0, 2)))
    shares, expected = np.array([1, 0.2, 0.04]) / 1.24, np.zeros(6)
    for lag, parent in itertools.product((1, 2), range(6)):
        place, score = states[2 - lag, parent], boxes[2 - lag, parent, 4]
        density = stats.norm.pdf(states[2], place, place[3] * np.array(echo["position_std"]))
        expected += (
            0.7 * shares[lag - 1] * density.prod(axis=1) / (1 + (score / (100 - score)) ** 2)
        )
    np.testing.assert_allclose(
        with_echoes(model, looks[:2], looks[2:])[0].echoes, expected, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transitions": [[1, 0]]}, "2 rows of chances"),
        ({"transitions": [[0.5, 0.1], [0.5, 0.5]]}, "add up to 1"),
        ({"jump_scale": 8}, "jump_scale needs transitions"),
    ],
)
def test_wrong_transitions_are_named(keys, message):
    regimes = [{"kind": "random-walk", "step_std": std} for std in (1, 2)]
    with pytest.raises(ValueError, match=message):
        multiscan.Switching(regime=regimes, **keys)


def ladder_with_shares(shares):
    regimes = [
        {"kind": "constant-velocity", "acceleration_std": size / 10, "step_std": size}
        for size in (0.1, 0.5, 2.0)
    ]
    return {"kind": "switching", "regime": regimes, "jump_scale": 8.0, "transitions": [shares] * 4}


def test_common_jumps_become_a_regime_in_place_of_the_least_used():
    def step_stds(motion):
        noises = space_of(plain_model(motion)).step_matrices(np.ones(1))[1]
        return np.sqrt(noises[0, :, 0, 0])

    motion = ladder_with_shares([0.5, 0.05, 0.25, 0.2])
    before, after = step_stds(motion), step_stds(motion | raised(motion, 1.0))
    assert after == pytest.approx([*before[[0, 2, 3]], 8 * before[3]], rel=0.03)
    assert ladder.usual_shares(np.array(raised(motion, 1.0)["transitions"]))[-1] < 0.05
    assert not raised(ladder_with_shares([0.5, 0.24, 0.25, 0.01]), 1.0)
