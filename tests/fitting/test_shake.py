"""A picture that shakes, with no model given."""

import numpy as np
import polars as pl
import pytest
from support import plain_model, track

pytestmark = pytest.mark.slow

SCANS = 30


def shaken(seed, count, speed, noise, shake, clutter=0):
    """Objects that keep their course, and the object of each row."""
    random, side = np.random.default_rng(seed), 100 * np.sqrt(count)
    speeds = random.normal(0, speed, (count, 1, 2))
    speeds = speeds + random.normal(0, speed / 10, (count, SCANS, 2)).cumsum(axis=1)
    paths = random.normal(random.uniform(0, side, (count, 1, 2)) + speeds.cumsum(axis=1), noise)
    paths = np.vstack([paths, random.uniform(0, side, (clutter, SCANS, 2))])
    x, y = (paths + random.normal(0, shake, (SCANS, 2))).reshape(-1, 2).T
    objects, times = np.indices(paths.shape[:2]).reshape(2, -1)
    return pl.DataFrame({"time": times, "x": x, "y": y}), objects


def share_in_main_tracks(table, objects, count):
    found = track(table).assignments["track"].to_numpy()[objects < count].reshape(count, SCANS)
    return np.mean(found == np.median(np.nan_to_num(found, nan=-1), axis=1, keepdims=True))


@pytest.mark.parametrize(("count", "shake"), [(10, 15), (60, 20), (80, 3)])
def test_a_shift_that_is_first_found_roughly_breaks_no_precise_tracks(count, shake):
    assert share_in_main_tracks(*shaken(2, count, 3, 0.15, shake), count) > 0.98


def test_a_shake_that_leaves_no_true_links_is_found_in_clutter():
    assert share_in_main_tracks(*shaken(2, 50, 6, 2, 45, clutter=40), 50) > 0.9


@pytest.mark.parametrize("seed", [0, 1])
def test_one_long_slip_of_a_picture_that_hardly_shakes_breaks_no_tracks(seed):
    table, objects = shaken(seed, 40, 4, 0.15, 0.2)
    table = table.with_columns(pl.col("x") + 170 * (pl.col("time") > 20))
    assert share_in_main_tracks(table, objects, 40) > 0.98


@pytest.mark.parametrize("method", ["gibbs", "filter"])
def test_the_papers_methods_are_fitted_a_model_with_no_common_motion(method):
    table, objects = shaken(0, 12, speed=2, noise=0.5, shake=0)
    result = track(table, None, method=method, keep=50)
    assert result.model.common_motion is None
    pairs = pl.DataFrame({"object": objects, "track": result.assignments["track"]}).drop_nulls()
    assert pairs["object"].n_unique() == 12
    assert pairs.unique().height == pairs["track"].n_unique()


@pytest.mark.parametrize("seed", range(3))
def test_a_shake_that_is_small_beside_the_parallax_breaks_no_smooth_tracks(seed):
    random, count = np.random.default_rng(seed), 100
    travel = np.outer(random.uniform(15, 40, count), np.arange(SCANS))[..., None] * [1, 0]
    paths = random.uniform(0, 1500, (count, 1, 2)) + travel + random.normal(0, 5, (SCANS, 2))
    x, y = random.normal(paths, 0.3).reshape(-1, 2).T
    table = pl.DataFrame({"time": np.tile(np.arange(SCANS), count), "x": x, "y": y})
    model = plain_model(
        {"kind": "constant-velocity", "acceleration_std": 0.02},
        {"noise_std": 0.3, "clutter_rate": 0.01, "region": [[0, 2700], [0, 1500]]},
        {"initial_count": count, "velocity_std": [25.0, 0.01]},
        common_motion={"shift_std": 7.0, "scatter": 25.0, "matched": 0.9},
    )
    assert track(table, model).assignments["track"].n_unique() == count
