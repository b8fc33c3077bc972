"""Rounding can spoil the scatter that the tracks show, and ask for ever larger spreads."""

import numpy as np
import pytest
from support import plain_model

import multiscan
from multiscan.fitting import spreads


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
