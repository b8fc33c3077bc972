"""Several sensors with their own rates, clocks and ground."""

import numpy as np
import polars as pl
import pytest
from support import run, share_followed, track

pytestmark = pytest.mark.slow


def traffic(random, count, end, size, speeds, headings=None):
    """Each object's time, place and velocity as it is somewhere in a square that it crosses."""
    angles = random.choice(headings, count) if headings else random.uniform(0, 2 * np.pi, count)
    velocities = random.uniform(*speeds, count) * np.array([np.cos(angles), np.sin(angles)])
    return random.uniform(0, end, count), random.uniform(0, size, (count, 2)), velocities.T


def fused(seed, sensors, count=30, end=400, size=2000, speeds=(3, 9), headings=None):
    random, tables = np.random.default_rng(seed), []
    moments, places, velocities = traffic(random, count, end, size, speeds, headings)

    def add(name, period, noise, clutter=0.0, latency=0.0, bias=0, turns=False, view=(0, 1)):
        def into_turn(points):
            return turns * period * (np.arctan2(*(points - size / 2).T) / (2 * np.pi) % 1)

        starts = np.arange(random.uniform(0, period), end, period)
        times, objects = starts.repeat(count), np.tile(np.arange(count), len(starts))
        points = places[objects] + (times - moments[objects])[:, None] * velocities[objects]
        delays = into_turn(points)
        times, points = times + delays, points + delays[:, None] * velocities[objects]
        false = random.uniform(0, size, (round(clutter * len(starts)), 2))
        times = np.append(times, random.choice(starts, len(false)) + into_turn(false))
        points, objects = np.vstack([points, false]), np.append(objects, [-1] * len(false))
        is_seen = ((points > 0) & (points < size)).all(axis=1) & (random.random(len(times)) < 0.9)
        is_seen &= (points[:, 0] > view[0] * size) & (points[:, 0] < view[1] * size)
        x, y = random.normal(points + bias, noise).T
        columns = {"time": (times + latency).round(3), "x": x, "y": y, "object": objects * 1.0}
        tables.append(pl.DataFrame(columns).filter(is_seen).with_columns(sensor=pl.lit(name)))

    for name, keys in sensors.items():
        add(name, **keys)
    return pl.concat(tables).sort("time", "sensor")


def tracked(table):
    result = track(table.drop("object"))
    return share_followed(table, result), result.model.sensor


def road(seed, headings=(0, np.pi), **camera):
    sensors = {
        "camera": {"period": 0.1, "noise": 0.3, "clutter": 0.1} | camera,
        "radar": {"period": 0.075, "noise": 0.4, "clutter": 1},
    }
    return fused(seed, sensors, 30, 35, 150, (15, 28), headings)


@pytest.mark.parametrize(("seed", "latency"), [(0, 0.04), (1, 0.1), (2, 0.3)])
def test_a_latency_is_learned_and_not_taken_for_an_offset(seed, latency):
    share, (camera, radar) = tracked(road(seed, latency=latency))
    assert share > 0.98
    assert (camera.latency, radar.latency) == (pytest.approx(latency, rel=0.1), 0)
    assert not any(own.offset or own.field_of_view for own in (camera, radar))


@pytest.mark.parametrize("headings", [(0,), (0, np.pi)], ids=["one way", "two ways"])
def test_an_offset_along_a_road_is_no_latency(headings):
    share, (camera, radar) = tracked(road(0, headings, bias=(2, 0)))
    assert share > 0.98 and camera.latency == radar.latency == 0
    assert radar.offset == pytest.approx((-2, 0), abs=0.1)


def test_a_given_latency_is_not_made_up_for_again_by_an_offset():
    known = {"sensor": [{"name": "camera", "latency": 0.04}, {"name": "radar"}]}
    sensors = track(road(0, (0,), latency=0.04).drop("object"), known).model.sensor
    assert sensors[0].latency == 0.04 and not any(own.offset for own in sensors)


def test_a_latency_is_learned_where_the_offsets_are_given():
    known = {"sensor": [{"name": name, "offset": [0.0, 0.0]} for name in ("camera", "radar")]}
    camera, _ = track(road(1, latency=0.1).drop("object"), known).model.sensor
    assert camera.latency == pytest.approx(0.1, rel=0.1)


TURNING = {"period": 2.5, "noise": 8, "clutter": 3, "turns": True}


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("turns", [False, True])
def test_a_turning_radar_beside_a_quicker_lidar_has_one_track_and_return_an_object(seed, turns):
    lidar = {"period": 1, "noise": 1.5, "clutter": 0.3, "turns": turns}
    share, sensors = tracked(fused(seed, {"lidar": lidar, "radar": TURNING}, 24))
    assert share > 0.98 and not any(own.returns for own in sensors)


NEAR_AND_FAR = {
    "lidar": {"period": 0.5, "noise": 1, "clutter": 0.3, "view": (0.37, 0.63)},
    "radar": {"period": 2.5, "noise": 8},
}


@pytest.mark.parametrize("seed", range(3))
def test_ships_that_only_a_slow_radar_reaches_are_followed(seed):
    share, sensors = tracked(fused(seed, NEAR_AND_FAR, 40, 600))
    assert share > 0.98 and sensors[1].ghosts is None


@pytest.mark.parametrize("seed", [1, 2])
def test_they_are_followed_though_the_radar_has_more_clutter_that_lasts(seed):
    table, random = fused(seed, NEAR_AND_FAR, 40, 600), np.random.default_rng(seed)
    turns, lives = table.filter(sensor="radar")["time"].unique().sort(), random.geometric(0.4, 400)
    at = random.integers(len(turns) - 4, size=400).repeat(lives) + random.integers(
        4, size=sum(lives)
    )
    x, y = random.normal(random.uniform(0, 2000, (400, 2)).repeat(lives, axis=0), 25).T
    false = pl.DataFrame({"time": turns[at], "x": x, "y": y, "object": -1.0, "sensor": "radar"})
    share, sensors = tracked(pl.concat([table, false]).sort("time"))
    assert share > 0.98 and sensors[1].lasting_clutter and sensors[1].ghosts is None


@pytest.mark.parametrize(
    ("seed", "views"), [(3, [(0, 0.53), (0.47, 1)]), (0, [(0, 0.45), (0.3, 0.7), (0.6, 1)])]
)
def test_people_abreast_before_different_cameras_give_a_pipe_no_offset(seed, views, tmp_path):
    """All walk along the cameras' borders, so that some pair keeps its distance for a while."""
    cameras = {
        name: {"period": 0.1, "noise": 0.1, "view": view} for name, view in zip("abc", views)
    }
    table = fused(seed, cameras, 16, 20, 30, (1.1, 1.3), (np.pi / 2,))
    outcome = run(
        ["track", "-", "-o", tmp_path / "tracks.csv"], table.drop("object").write_csv().encode()
    )
    assert "Learned" in outcome.err and "offset" not in outcome.err
    assert pl.read_csv(tmp_path / "tracks.csv")["x"].is_between(-2, 32).all()
