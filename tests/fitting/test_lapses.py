"""Misses that come beside covered or faint detections."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from support import feed, plain_model, quietly, scans_of

import multiscan
from multiscan.fitting.lapses import PRIOR_STD, _regression
from multiscan.model.model import space_of
from multiscan.samplers.lapses import signs_of

SIDES = ["left", "top", "width", "height"]
BOXES = {"kind": "box", "region": [[0, 1000], [0, 500]], "noise_std": 0.02}
BOXES |= {"confidence_column": "score", "occlusion_probability": 0.02}


def test_cover_is_the_largest_share_under_one_likely_box_of_the_frame():
    random = np.random.default_rng(0)
    boxes = random.integers([0, 0, 1, 1], [30, 30, 12, 12], (120, 4))
    looks, scores = np.sort(random.integers(0, 4, 120)), random.uniform(0.2, 1, 120)
    pixels = [{(x + i, y + j) for i, j in np.ndindex(w, h)} for x, y, w, h in boxes]
    above = (looks[:, None] == looks) & (scores >= 0.5) & ~np.eye(120, dtype=bool)
    expected = [
        max(len(own & pixels[other]) for other in np.flatnonzero(others)) / len(own)
        for own, others in zip(pixels, above)
    ]
    (instrument,) = space_of(plain_model(sensor=BOXES)).instruments
    values = dict(zip(SIDES, boxes.T.astype(float))) | {"score": scores}
    np.testing.assert_allclose(signs_of(instrument, values, looks, None)[:, 0], expected)


@pytest.mark.parametrize("true", [(-4, 3, 1.5), (-2, -2, 2)])
def test_the_regression_agrees_with_a_general_optimiser(true):
    random = np.random.default_rng(0)
    terms = np.column_stack([np.ones(900), random.random((900, 2))])
    misses = random.binomial(2, expit(terms @ true))

    def cost(effects):
        odds = terms @ effects
        prior = (effects[1:] ** 2).sum() / 2 / PRIOR_STD**2
        return prior - misses @ log_expit(odds) - (2 - misses) @ log_expit(-odds)

    best = minimize(cost, np.zeros(3), bounds=[(None, None), (0, None), (0, None)]).x
    np.testing.assert_allclose(
        _regression(terms[:, 1:], misses, np.full(900, 2))[0], best, atol=0.01
    )


def passers(seed, is_physical=True, count=12, frames=150):
    """Along one street. A box that is mostly behind a taller one is lost, or any is at random."""
    random = np.random.default_rng(seed)
    heights, speeds = np.linspace(100, 130, count), random.normal(0, 4, count)
    lefts = random.uniform(200, 800, count) + np.outer(np.arange(frames) - frames / 2, speeds)
    is_behind = np.triu(np.abs(lefts[:, :, None] - lefts[:, None]) < 15, 1).any(axis=2)
    is_lost = is_behind if is_physical else np.roll(is_behind, count // 2, axis=1)[::-1]
    times, objects = np.nonzero(~is_lost)
    sides = [
        lefts[times, objects],
        300 - heights[objects],
        0.4 * heights[objects],
        heights[objects],
    ]
    table = pl.DataFrame(dict(zip(SIDES, random.normal(sides, 1.5))))
    return table.select(time=times, **table.to_dict(), score=random.beta(8, 2, len(times)))


@pytest.mark.slow
def test_a_fit_learns_that_boxes_are_lost_behind_others():
    lapses = quietly(multiscan.fit, passers(0)).sensor[0].lapses
    assert lapses.covered > 20 and lapses.faint < 2 and lapses.plain < lapses.usual / 3


@pytest.mark.slow
def test_it_learns_none_where_losses_have_no_signs():
    (sensor,) = quietly(multiscan.fit, passers(0, is_physical=False)).sensor
    assert sensor.occlusion_probability and sensor.lapses is None


def test_a_checkpoint_keeps_the_signs_of_hidden_objects(tmp_path):
    lapses = {"usual": 0.03, "plain": 0.003, "covered": 300.0}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.002}
    model = plain_model(motion, BOXES | {"lapses": lapses}, {"velocity_std": 0.03})
    scans, tracker = list(scans_of(passers(0, frames=60))), multiscan.Tracker(model, window=3)
    for scan in scans[:31]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    resumed = feed(multiscan.Tracker.load(tmp_path / "state"), scans[31:])
    assert resumed.equals(feed(tracker, scans[31:]))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"occlusion_probability": 0.0}, "needs an occlusion_probability"),
        ({"confidence_column": None}, "needs a confidence_column"),
        ({"lapses": {"usual": 0.1, "plain": 0.1, "faint": 2.0}}, "faint needs confidences"),
        ({"lapses": {"usual": 0.1, "plain": 0.1, "confidences": [0.9, 0.3]}}, "must rise"),
    ],
)
def test_lapses_that_could_have_no_effect_are_refused(changes, cause):
    lapses = {"usual": 0.1, "plain": 0.01, "faint": 30.0, "confidences": [0.5, 0.9]}
    with pytest.raises(ValueError, match=cause):
        plain_model(sensor=BOXES | {"lapses": lapses} | changes)
