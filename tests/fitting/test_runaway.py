"""Rounding can spoil the scatter that the tracks show, and ask for ever larger spreads."""

from fractions import Fraction

import numba
import numpy as np
import polars as pl
import pytest
from support import plain_model, share_followed, track

import multiscan
from multiscan.fitting import spreads
from multiscan.kernels.algebra import axes


@pytest.mark.slow
def test_a_long_step_is_not_taken_if_it_lowers_the_likelihood(monkeypatch):
    model = plain_model(birth={"initial_count": 10})
    table, calls = multiscan.simulate(model, scans=60).detections, []
    usual = multiscan.fit(table).sensor[0].noise_std
    along_each = spreads._Slopes.along_each

    def spoiled(self, scatter):
        calls.append(scatter)
        return along_each(self, scatter) * [[1e6 if len(calls) % 4 == 0 else 1], [1]]

    monkeypatch.setattr(spreads._Slopes, "along_each", spoiled)
    assert np.mean(multiscan.fit(table).sensor[0].noise_std) == pytest.approx(usual, rel=0.2)


def test_the_slope_of_a_wild_move_into_a_nearly_exact_detection_is_right():
    belief = np.rec.array([(1e4, 3.0, 2.1e7, 3.3e6, 7e5)], axes.BELIEF)
    message = np.rec.array([(1.3e4, 0.0, 0.0, 3e9, 0.0, 0.0)], axes.MESSAGE)
    slope = np.zeros(2)
    numba.njit(axes.surprise)(belief, message, slope, np.zeros((2, 2)), np.zeros(0))
    exact = 3000 / (Fraction(2.1e7) + 1 / Fraction(3e9))
    assert slope == pytest.approx([float(exact), 0], rel=1e-9, abs=0)


@pytest.mark.slow
def test_rounded_places_keep_their_noise_beside_a_height_that_is_not_rounded():
    random = np.random.default_rng(0)
    moves = random.normal(0, 3, (12, 2)) * (np.arange(12) < 5)[:, None]
    places = random.uniform(0, 5000, (12, 2)) + np.arange(100)[:, None, None] * moves
    x, y = places.reshape(-1, 2).round().T
    table = pl.DataFrame({"time": np.arange(100).repeat(12), "x": x, "y": y})
    result = track(table.with_columns(z=random.normal(0, 2, len(x))))
    assert min(np.ravel(result.model.sensor[0].noise_std)) > 0.9 / np.sqrt(12)
    assert share_followed(table.with_columns(object=np.tile(range(12), 100)), result) > 0.99
