"""Several sensors that are in step, or all lose an object, or do not all see or name it alike."""

import numpy as np
import polars as pl
import pytest
from support import share_followed, track

import multiscan

pytestmark = pytest.mark.slow


def walkers(random, count, steps, speed=0.13, side=30):
    """(objects, steps, 2): they go straight, but now and then turn sharply."""
    turns = random.normal(0, 0.25, (count, steps // 5 + 1))
    turns = (turns * (random.random(turns.shape) < 0.15)).repeat(5, axis=1)[:, :steps]
    angles = random.uniform(0, 7, (count, 1)) + turns.cumsum(axis=1)
    moves = speed * np.stack([np.cos(angles), np.sin(angles)], axis=2)
    return random.uniform(0, side, (count, 1, 2)) + moves.cumsum(axis=1)


def seen(paths, is_seen, sensor, random, noise=0.1):
    objects, times = np.nonzero(is_seen & (random.random(paths.shape[:2]) < 0.95))
    x, y = random.normal(paths[objects, times], noise).T
    return pl.DataFrame({"time": times, "sensor": sensor, "x": x, "y": y, "object": objects})


def tracked(parts):
    table = pl.concat(parts).sort("time")
    result = track(table.drop("object"))
    return share_followed(table, result), result


@pytest.mark.parametrize("seed", range(2))
def test_sensors_in_step_do_not_cut_tracks_at_turns(seed):
    paths = walkers(random := np.random.default_rng(seed), 8, 250)
    assert tracked(seen(paths, True, name, random) for name in "abcd")[0] > 0.95


@pytest.mark.parametrize("seed", range(2))
def test_objects_that_hide_from_all_sensors_keep_their_tracks(seed):
    paths = walkers(random := np.random.default_rng(seed), 8, 300)
    is_seen = (random.random((8, 30)) > 0.12).repeat(10, axis=1)
    share, result = tracked(seen(paths, is_seen, name, random) for name in "ab")
    assert share > 0.93
    assert 4 < result.model.hiding.duration < 25


def test_a_tracker_learns_that_they_do():
    paths = walkers(random := np.random.default_rng(0), 8, 200)
    is_seen = (random.random((8, 20)) > 0.12).repeat(10, axis=1)
    table = pl.concat(seen(paths, is_seen, name, random) for name in "ab").sort("time", "sensor")
    tracker = multiscan.Tracker()
    for (time, sensor), scan in table.group_by("time", "sensor", maintain_order=True):
        tracker.update(time, scan.select("x", "y"), sensor=sensor)
    assert 4 < tracker.model.hiding.duration < 25


@pytest.mark.parametrize("seed", range(2))
def test_objects_that_only_the_slower_sensor_sees_are_tracked(seed):
    paths = walkers(random := np.random.default_rng(seed), 12, 400, speed=0.05)
    tags = seen(paths, np.arange(12)[:, None] < 8, "tags", random)
    _, result = tracked([tags, seen(paths, np.arange(400) % 6 == 0, "camera", random)])
    assert result.assignments["track"].is_null().mean() < 0.01


@pytest.mark.parametrize(
    "columns",
    [
        {"class": pl.col("sensor") + (pl.col("object") % 3).cast(pl.String)},
        {"size": (2 + pl.col("object") + pl.col("x") % 0.1) * (1 + (pl.col("sensor") == "a") / 2)},
    ],
    ids=["names", "sizes"],
)
def test_sensors_with_their_own_names_or_scales_share_their_tracks(columns):
    paths = walkers(random := np.random.default_rng(0), 8, 150)
    parts = [seen(paths, True, name, random).with_columns(**columns) for name in "ab"]
    assert tracked(parts)[0] > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_rounded_positions_that_all_vote_for_one_offset_are_tracked(seed):
    paths = walkers(random := np.random.default_rng(seed), 12, 60, speed=0, side=300)
    ours, theirs = (seen(paths.round() / 10, True, name, random, noise=0) for name in "ab")
    assert tracked([ours, theirs.with_columns(pl.col("x") + 0.7)])[0] > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_cameras_along_a_corridor_are_not_laid_over_each_other(seed):
    random, frames = np.random.default_rng(seed), np.arange(400)
    starts, speeds, y = random.uniform([-100, 0.4, 0], [400, 0.6, 10], (80, 3)).T[..., None]
    x = speeds * (frames - starts)
    x[::2] = 50 - x[::2]
    paths = np.stack([x, y + 0 * x], axis=2)
    parts = [seen(paths, np.abs(x - at) < 10, f"at {at}", random) for at in (10, 40)]
    share, result = tracked(parts)
    assert [sensor.offset for sensor in result.model.sensor] == [None, None]
    assert share > 0.9
