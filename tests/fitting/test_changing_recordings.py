"""Recordings whose scan rate, clutter or traffic changes part of the way through."""

import numpy as np
import polars as pl
import pytest
from support import feed, plain_model, quick_score, scans_of, share_followed, track

import multiscan
from multiscan.fitting.stretches import with_busiest, with_stormiest
from multiscan.fitting.unrest import unrest_of
from multiscan.io import source

slow = pytest.mark.slow
TIME = pl.col("time")
GENTLE = {"kind": "constant-velocity", "acceleration_std": 0.1, "survival_probability": 0.97}


def scene(scans, objects=8, clutter=2.0, seed=0):
    births = {"rate": 0.03 * objects, "initial_count": objects, "velocity_std": 0.7}
    return multiscan.simulate(
        plain_model(GENTLE, {"clutter_rate": clutter}, births), scans=scans, seed=seed
    )


def idf1_after(time, truth, rows):
    is_later = TIME.gt(time)
    return quick_score(truth.filter(is_later), rows.filter(is_later), 3)["idf1"]


def with_clutter(table, times, rate):
    random = np.random.default_rng(0)
    times = random.choice(times, round(rate * len(times)))
    x, y = random.uniform(-100, 100, (2, len(times)))
    false = pl.DataFrame({"time": times, "x": x, "y": y})
    return pl.concat([table.drop_nulls(), false], how="vertical_relaxed").sort("time")


def slowed(table):
    return table.filter((TIME < 100) | (TIME % 5 == 0))


@slow
@pytest.mark.parametrize("objects", [2, 8])
def test_a_sensor_that_slows_down_is_not_thought_to_miss_everything(objects):
    detections, truth, _ = scene(1000, objects, clutter=objects / 4)
    table = slowed(detections.drop_nulls())
    for rows in track(table).tracks, feed(multiscan.Tracker(current=False), scans_of(table)):
        assert idf1_after(400, slowed(truth), rows) > 0.8


@slow
def test_scans_that_are_empty_by_chance_are_still_filled():
    table = scene(400, objects=1, clutter=0.3).detections.drop_nulls()
    assert table["time"].n_unique() < 350 and multiscan.fit(table).fill_gaps


@slow
def test_clutter_that_begins_after_a_clean_spell_is_learned():
    detections, truth, _ = scene(900, clutter=1e-9)
    table = with_clutter(detections, np.arange(400, 900), 30)
    kept = multiscan.fit(table.filter(TIME < 400))
    for rows in track(table, kept).tracks, feed(multiscan.Tracker(current=False), scans_of(table)):
        assert idf1_after(700, truth, rows) > 0.9


@slow
@pytest.mark.parametrize("is_streamed", [False, True])
def test_objects_that_come_for_a_short_while_are_fitted(monkeypatch, tmp_path, is_streamed):
    monkeypatch.setattr(source, "STREAMED_BYTES", 0 if is_streamed else 2**30)
    detections, truth, _ = scene(250, objects=20, clutter=1e-9)
    table = with_clutter(detections.with_columns(TIME + 870), np.arange(3000), 3)
    table.write_csv(tmp_path / "in.csv")
    assert idf1_after(0, truth.with_columns(TIME + 870), track(tmp_path / "in.csv").tracks) > 0.9


def test_only_a_far_busier_stretch_replaces_the_quietest():
    runs, sizes = [range(10, 20), range(50, 60)], np.full(100, 10)
    sizes[10:20], sizes[80:90] = 9, 12
    assert with_busiest(runs, sizes) == runs
    sizes[80:90] = 30
    assert with_busiest(runs, sizes) == [range(50, 60), range(80, 90)]


def test_unrest_is_the_step_but_not_a_slip_or_the_spacing_of_clutter():
    random = np.random.default_rng(0)
    steps = np.repeat([1.0, 5.0, 1.0, 1.0], 20)
    steps[10] = 9
    scans = random.uniform(0, 1000, (12, 2)) + np.outer(steps.cumsum(), [0.6, 0.8])[:, None]
    scans[60:] = random.uniform(0, 1000, (20, 12, 2))
    assert unrest_of(scans) == pytest.approx(np.repeat([1, 5, 1, 1], 20))


@pytest.mark.parametrize(
    ("storm", "runs"),
    [(12, [(10, 20), (50, 60)]), (30, [(10, 20), (25, 35), (50, 60)]), (62, [(10, 20), (50, 67)])],
)
def test_a_change_of_pace_that_no_stretch_holds_is_added(storm, runs):
    unrest = np.where(np.arange(100) < storm, 1.0, 4.0)
    assert with_stormiest([range(10, 20), range(50, 60)], unrest) == [range(*own) for own in runs]


@slow
@pytest.mark.parametrize("is_streamed", [False, True])
def test_a_camera_that_swings_round_once_cuts_no_tracks(monkeypatch, tmp_path, is_streamed):
    monkeypatch.setattr(source, "STREAMED_BYTES", 0 if is_streamed else 2**30)
    random, frames = np.random.default_rng(0), np.arange(600)
    angles = np.interp(frames, [180, 185, 215, 220], [0, 0.02, 0.02, 0]).cumsum()
    paths = random.uniform(-500, 500, (50, 2)).view(complex) * np.exp(1j * angles)
    objects, times = np.indices(paths.shape).reshape(2, -1)
    x, y = random.normal([paths.real.ravel(), paths.imag.ravel()], 0.5)
    table = pl.DataFrame({"time": times, "x": x, "y": y, "object": objects}).sort("time")
    table.drop("object").write_csv(tmp_path / "in.csv")
    assert share_followed(table, track(tmp_path / "in.csv")) > 0.95
