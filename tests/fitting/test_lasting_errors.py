"""Detections that stray from their tracks in the same way for many frames."""

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter
from support import track

import multiscan

pytestmark = pytest.mark.slow

FRAMES, HEIGHT, ERROR = 150, 100.0, 0.03
SIDES = ["left", "top", "width", "height"]


def walkers(seed, correlation):
    """Boxes on straight paths, whose errors have this correlation from frame to frame."""
    random, frames, tables = np.random.default_rng(seed), np.arange(FRAMES), []
    for lane in range(6):
        centre = np.add([300 + 400 * lane, 400], np.outer(frames, random.normal(0, 1, 2)))
        shocks = random.normal(0, ERROR * HEIGHT, (FRAMES, 4))
        boxes = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks, axis=0)
        boxes += np.hstack([centre, np.tile([0.4 * HEIGHT, HEIGHT], (FRAMES, 1))])
        boxes[:, :2] -= boxes[:, 2:] / 2
        tables.append(pl.DataFrame(boxes, SIDES).with_columns(frame=frames))
    return pl.concat(tables)


@pytest.mark.parametrize("seed", range(3))
def test_the_uncertainty_of_a_box_allows_for_errors_that_last(seed):
    result = track(walkers(seed, correlation=0.75))
    heights = result.tracks.select("height", "height_std")
    covered = (heights["height"] - HEIGHT).abs() < 1.96 * heights["height_std"]
    assert result.tracks["track"].n_unique() == 6
    assert covered.mean() > 0.85
    assert result.warnings == []


def test_errors_that_do_not_last_are_found_as_they_are():
    result = track(walkers(0, correlation=0.0))
    np.testing.assert_allclose(result.model.sensor[0].noise_std, ERROR, rtol=0.1)


def test_a_given_noise_is_not_widened():
    given = {"sensor": [{"kind": "box", "noise_std": 0.01}]}
    model = multiscan.fit(walkers(0, correlation=0.75), given)
    assert model.motion.transitions and model.sensor[0].noise_std == 0.01


def streamed(tracker, table):
    for (frame,), scan in table.sort("frame").group_by("frame", maintain_order=True):
        tracker.update(frame, scan.drop("frame"))
    return tracker


def test_a_ladder_that_was_only_assumed_widens_no_noise():
    model = streamed(multiscan.Tracker(), walkers(0, correlation=0.0)).model
    assert model.motion.transitions
    np.testing.assert_allclose(model.sensor[0].noise_std, ERROR, rtol=0.2)


def test_a_stream_keeps_the_allowance_of_its_fit_through_lessons_and_a_checkpoint(tmp_path):
    table, is_early = walkers(0, correlation=0.75), pl.col("frame") < 50
    streamed(multiscan.Tracker(current=False), table.filter(is_early)).save(tmp_path / "saved")
    tracker = multiscan.Tracker.load(tmp_path / "saved")
    first = tracker.model
    streamed(tracker, table.filter(~is_early))
    assert first.motion.transitions and tracker.model != first
    assert np.mean(tracker.model.sensor[0].noise_std) > 0.8 * ERROR


@pytest.mark.parametrize(("correlation", "count"), [(0.0, 0), (0.5, 1)])
def test_it_is_said_when_the_tracks_leave_out_a_confined_motion(correlation, count):
    random, places = np.random.default_rng(0), np.indices((5, 5)).reshape(2, -1).T * 3.0
    shocks = random.normal(0, 0.13, (100, *places.shape))
    x, y = (places + lfilter([1], [1, -correlation], shocks, axis=0)).reshape(-1, 2).T
    result = track({"frame": np.arange(100).repeat(len(places)), "x": x, "y": y})
    assert result.tracks["track"].n_unique() == len(places)
    assert ["objects sway" in own for own in result.warnings] == [True] * count
