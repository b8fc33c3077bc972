"""Positions that repeat exactly show no error, however large it is."""

import numpy as np
import polars as pl
import pytest
from support import plain_model, track

import multiscan


def table_of(paths):
    """`paths` is (objects, scans, 2), with NaN where an object is not there."""
    objects, times = np.nonzero(np.isfinite(paths[..., 0]))
    x, y = paths[objects, times].T
    return pl.DataFrame({"time": times, "x": x, "y": y}), objects


def is_one_track_each(result, objects):
    pairs = result.assignments.select("track", object=objects).drop_nulls()
    counts = {pairs.n_unique(), pairs["track"].n_unique(), objects.max() + 1}
    return len(counts) == 1 and pairs.height > 0.99 * len(objects)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [0, 2])
def test_a_sensor_that_reports_its_last_position_again_keeps_its_noise(speed):
    random, shape = np.random.default_rng(0), (8, 80, 2)
    steps = np.broadcast_to(random.normal(0, speed, (8, 1, 2)), shape)
    paths = random.normal(random.uniform(0, 2000, (8, 1, 2)) + steps.cumsum(axis=1))
    latest = np.maximum.accumulate(np.arange(80) * (random.random(shape[:2]) < 0.5), axis=1)
    table, objects = table_of(np.take_along_axis(paths, latest[..., None], axis=1))
    result = multiscan.track(table)
    assert is_one_track_each(result, objects) and np.min(result.model.sensor[0].noise_std) > 0.2


@pytest.mark.slow
def test_still_objects_that_leave_add_no_noise_from_those_that_come():
    random, times = np.random.default_rng(0), np.arange(80)
    starts = random.integers(-20, 70, (60, 1))
    is_there = (starts <= times) & (times < starts + 30)
    paths = np.where(is_there[..., None], random.uniform(0, 1000, (60, 1, 2)), np.nan)
    table, objects = table_of(paths)
    result = track(table)
    assert is_one_track_each(result, objects) and np.max(result.model.sensor[0].noise_std) < 0.1


def test_the_noise_that_is_followed_does_not_vanish_where_positions_are_rounded():
    random, places = np.random.default_rng(0), 15.0 * np.arange(1, 7).repeat(2).reshape(6, 1, 2)
    places[0] += 0.45  # so it is often rounded the other way
    table, objects = table_of(np.rint(random.normal(places, 0.1, (6, 200, 2))))
    sensor = {"noise_std": 0.29, "follows": ["noise_std"], "clutter_rate": 0.01}
    model = plain_model({"kind": "random-walk", "step_std": 0.001}, sensor, {"velocity_std": None})
    assert is_one_track_each(track(table, model), objects)
