"""Streams whose sensors differ in their columns, or in when they begin."""

import numpy as np
import polars as pl
import pytest
from support import quietly

import multiscan

RADAR = {"kind": "range-bearing", "angle_unit": "radians", "position": [-3000.0, 0.0]}
RADAR |= {"name": "radar", "bearing_convention": "anticlockwise-from-east"}


def test_a_sensor_may_lack_the_evidence_that_another_has():
    tracker, places = multiscan.Tracker(), {"x": [0.0, 50.0], "y": [0.0, 9.0]}
    for time in range(8):
        ids = tracker.update(time, places | {"class": ["car", "bus"]}, sensor="a").ids
        others = tracker.update(time, places, sensor="b").ids
    assert ids.tolist() == others.tolist() and len(set(ids)) == 2
    with pytest.raises(multiscan.InputError, match="no column y"):
        tracker.update(8, {"x": [0.0]}, sensor="b")


def test_a_lone_sensor_may_not_lack_its_evidence():
    tracker = multiscan.Tracker()
    tracker.update(0, {"x": [0.0], "y": [0.0], "class": ["car"]})
    with pytest.raises(multiscan.InputError, match="no column class"):
        tracker.update(1, {"x": [0.0], "y": [0.0]})


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("is_saved", [False, True])
def test_a_radar_that_joins_late_is_used_from_its_first_plots(is_saved, tmp_path):
    random, finals = np.random.default_rng(0), []
    starts, velocities = random.normal(0, [[500], [3]], (12, 2, 2)).transpose(1, 2, 0)
    tracker = multiscan.Tracker({"sensor": [{"name": "camera"}, RADAR]}, current=False)
    for time in range(100):
        x, y = random.normal(starts + time * velocities, 3)
        seen = {"x": x, "y": y, "confidence": random.uniform(0.6, 1, 12)}
        finals.append(tracker.update(time, seen, sensor="camera").final)
        if time >= 70:
            offsets = [1, 1j] @ random.normal(starts + time * velocities, 3) + 3000
            plots = {"range": np.abs(offsets), "bearing": np.angle(offsets)}
            finals.append(tracker.update(time, plots, sensor="radar").final)
        if is_saved and time == 70:
            tracker.save(tmp_path / "saved")
            tracker = multiscan.Tracker.load(tmp_path / "saved")
    finals.append(quietly(tracker.finish))
    tracks = pl.concat(own.assignments["track"] for own in finals if len(own.assignments))
    assert tracks.null_count() < 0.01 * len(tracks) and tracks.drop_nulls().n_unique() == 12
