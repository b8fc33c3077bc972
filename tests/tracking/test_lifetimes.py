"""Rows beyond a track's detections, among objects that differ in how often they are seen."""

import numpy as np
import polars as pl
import pytest
from support import track

import multiscan

PLAIN, FAINT, SURVIVAL = 0.95, 0.3, 0.98
EDGES = np.array([1.5, 2.5, 5.5, 23.0])
FIRST, LAST = 40, 100


def model_with_groups():
    """The pauses of each group are geometric, and so are cut short by death."""
    unseen = SURVIVAL * (1 - np.array([[PLAIN], [FAINT]]))
    chances = -np.diff(unseen ** np.floor(np.append(0, EDGES)))
    sensor = {"kind": "position", "columns": ["x"], "noise_std": 0.1, "region": [[-500, 500]]}
    return multiscan.Model.model_validate(
        {
            "period": 1.0,
            "visibility": {
                "edges": EDGES.tolist(),
                "chances": chances.tolist(),
                "shares": [0.5, 0.5],
                "duration": 1000,
            },
            "motion": {"kind": "random-walk", "step_std": 0.1, "survival_probability": SURVIVAL},
            "sensor": [sensor | {"detection_probability": 0.5, "clutter_rate": 0.01}],
            "birth": [{"kind": "anywhere", "rate": 0.05}],
        }
    )


def detections():
    """A bystander, a plain object and a faint one."""
    times = {-300: range(160), 0: range(FIRST, LAST + 1), 300: range(FIRST, LAST + 1, 4)}
    rows = [(time, float(x)) for x, own in times.items() for time in own]
    return pl.DataFrame(sorted(rows), ["time", "x"], orient="row")


def test_only_a_faint_objects_track_goes_on_beyond_its_detections():
    rows = track(detections(), model_with_groups(), window="all").tracks
    plain, faint = (rows.filter((pl.col("x") - x).abs() < 10) for x in (0, 300))
    assert (plain["time"].min(), plain["time"].max()) == (FIRST, LAST)
    existence = dict(faint.select("time", "existence").iter_rows())
    # With a geometric pause, each scan further out is less likely by the same factor.
    for time in FIRST - 1, LAST + 1:
        assert existence[time] == pytest.approx(SURVIVAL * (1 - FAINT), abs=0.05)
