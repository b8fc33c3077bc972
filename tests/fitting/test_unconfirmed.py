"""One sensor's false tracks are told from objects by the silence of the others."""

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, track

import multiscan
from multiscan.fitting import rounds

WARY = {"ghosts": {"detections": 40, "shared": 0.2}}


def pair_of(first=WARY):
    return plain_model(sensor=[{"name": "a"} | first, {"name": "b", "detection_probability": 0.3}])


def scene(*seen_by_b, scans=60):
    """Sensor a sees some objects at each of so many scans, and b sees each at the times given."""
    silent = sorted(set(range(scans)).difference(*seen_by_b))
    tables = [pl.DataFrame({"time": silent}, {"time": int}).with_columns(sensor=pl.lit("b"))]
    for number, times in enumerate(seen_by_b):
        for seed, sensor in enumerate("ab"):
            own = line(scans, (-50, -25 * number), seed=2 * number + seed)
            own = own.with_columns(sensor=pl.lit(sensor), object=number)
            tables.append(own.filter(pl.col("time").is_in(list(times)) | (sensor == "a")))
    return pl.concat(tables, how="diagonal").sort("time", "sensor", maintain_order=True)


def first_times(table, result):
    """At which each object's detections are in a track."""
    tracked = table.filter(result.assignments["track"].is_not_null())
    return dict(tracked.group_by("object").agg(pl.col("time").min()).rows())


def test_a_track_needs_its_share_from_another_sensor():
    table = scene(range(30), range(0, 30, 3), range(0, 30, 8), [], scans=30)
    result = track(table.drop("object"), pair_of(), window="all")
    assert first_times(table, result) == {0: 0, 1: 0}
    assert result.assignments.filter(table["object"] > 1)["object_probability"].max() == 0
    assert len(first_times(table, track(table.drop("object"), pair_of({}), window="all"))) == 4


def test_one_detection_does_not_confirm_a_short_track():
    table = scene([1, 2], [1], scans=4)
    assert first_times(table, track(table.drop("object"), pair_of())) == {0: 0}


def test_a_track_that_outlasts_the_ghosts_is_reported_though_its_past_is_frozen():
    table = scene([])
    assert 30 <= first_times(table, track(table.drop("object"), pair_of(), window=5))[0] <= 35
    assert first_times(table, track(table.drop("object"), pair_of(), window="all")) == {0: 0}


def test_a_late_burst_is_weighed_against_the_frozen_past():
    table = scene(range(30, 34), scans=36)
    assert track(table.drop("object"), pair_of(), window=3).tracks.is_empty()


def test_a_confirmed_track_goes_on_alone():
    table = scene(range(4), scans=35)
    assert track(table.drop("object"), pair_of(), window=3).tracks["time"].n_unique() == 35


def test_a_checkpoint_keeps_the_counts(tmp_path):
    scans = scene(range(60), []).drop("object").partition_by("time", "sensor")
    tracker, shown = multiscan.Tracker(pair_of(), window=4), []
    for scan in scans:
        time, sensor = scan["time"][0], scan["sensor"][0]
        if (time, sensor) == (25, "a"):
            tracker.save(tmp_path / "saved")
            tracker = multiscan.Tracker.load(tmp_path / "saved")
        update = tracker.update(time, scan.select("x", "y").drop_nulls(), sensor=sensor)
        shown += [update.current.tracks.height] * (sensor == "b")
    assert shown == [0] + [1] * 38 + [2] * 21


def test_draws_have_no_unconfirmed_tracks():
    table = scene(range(20), [], scans=20)
    draws = multiscan.sample(table.drop("object"), pair_of(), draws=5)
    assert set(table["object"].gather(draws["detection"].drop_nulls())) == {0}


def test_it_is_said_when_many_tracks_are_left_out():
    with pytest.warns(multiscan.TrackingWarning, match="33% of the linked .* no other sensor"):
        multiscan.track(scene(range(30), [], scans=30).drop("object"), pair_of())


@pytest.mark.parametrize("method", ["gibbs", "filter"])
def test_the_papers_methods_say_that_they_keep_them(method):
    table = scene([], [], scans=12).drop("object")
    with pytest.warns(multiscan.TrackingWarning, match=f"{method} cannot use the model's ghosts"):
        result = multiscan.track(table, pair_of(), method=method)
    assert result.tracks["track"].n_unique() == 2


def harbour(seed, lone, lone_life, scans=400, lasting=True):
    """Both sensors see the boats. Only a sees the `lone` things, and any clutter that lasts."""
    random, tables = np.random.default_rng(seed), []

    def add(kind, sensor, times, places, noise):
        is_seen = (random.random(len(times)) < 0.9) & (times >= 0) & (times < scans)
        x, y = random.normal(places, noise)[is_seen].T
        columns = {"time": times[is_seen], "x": x, "y": y}
        tables.append(pl.DataFrame(columns).with_columns(sensor=pl.lit(sensor), kind=pl.lit(kind)))

    def path(life):
        times = random.integers(-life, scans) + np.arange(random.geometric(1 / life))
        steps = random.normal(0, 1, 2) + random.normal(0, 0.03, (len(times), 2)).cumsum(axis=0)
        return times, random.uniform(0, 1000, 2) + steps.cumsum(axis=0)

    for times, places in (path(120) for _ in range(20)):
        add("boat", "a", times, places, 0.5)
        add("boat", "b", times[times % 2 == 0], places[times % 2 == 0], 1.5)
    for _ in range(lone):
        add("lone", "a", *path(lone_life), 0.5)
    for start in random.integers(0, scans, scans * lasting):
        times = start + random.integers(0, 3, random.geometric(0.5))
        add("clutter", "a", times, np.tile(random.uniform(0, 1000, 2), (len(times), 1)), 5)
    times = 2 * random.integers(0, scans // 2, scans)
    add("clutter", "b", times, random.uniform(0, 1000, (scans, 2)), 1)
    return pl.concat(tables).sort("time")


def tracked_shares(table, known=None):
    result = track(table.drop("kind"), known)
    tracked = table.select("kind", result.assignments["track"].is_not_null())
    return dict(tracked.group_by("kind").mean().rows()), result.model


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_short_tracks_that_one_sensor_makes_are_learned_and_left_out(seed):
    shares, model = tracked_shares(harbour(seed, lone=50, lone_life=12))
    assert shares["boat"] > 0.97 and shares["lone"] < 0.3
    assert model.sensor[1].ghosts is None


@pytest.mark.slow
def test_ghosts_are_learned_where_they_are_a_sensors_only_clutter():
    shares, _ = tracked_shares(harbour(0, lone=50, lone_life=12, lasting=False))
    assert shares["boat"] > 0.97 and shares["lone"] < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("is_given", [False, True])
def test_ghosts_put_an_end_to_hiding_unless_it_was_given(is_given, monkeypatch):
    hiding = {"hiding": {"probability": 0.01, "duration": 4}}

    def as_if_found(draft, excerpt, linked, random):
        return draft.changed((), hiding), linked

    monkeypatch.setattr(rounds, "with_long_gaps", as_if_found)
    _, model = tracked_shares(harbour(0, lone=50, lone_life=12), hiding if is_given else None)
    assert model.sensor[0].ghosts and bool(model.hiding) == is_given


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_objects_that_one_sensor_cannot_see_are_no_ghosts(seed):
    shares, model = tracked_shares(harbour(seed, lone=10, lone_life=120))
    assert model.sensor[0].lasting_clutter and model.sensor[0].ghosts is None
    assert min(shares["boat"], shares["lone"]) > 0.95


def shares_with_a_view(ghosts):
    table = harbour(0, ghosts, lone_life=12).filter((pl.col("sensor") == "a") | (pl.col("x") < 700))
    view = {"name": "b", "field_of_view": [[-500, 700], [-500, 1500]]}
    return tracked_shares(table, {"sensor": [{"name": "a"}, view]})[0]


@pytest.mark.slow
def test_many_ghosts_are_learned_though_the_other_sensor_has_a_view():
    shares = shares_with_a_view(ghosts=200)
    assert shares["boat"] > 0.9 and shares["lone"] < 0.3


@pytest.mark.slow
def test_objects_beyond_a_view_lose_nothing_for_the_sake_of_fewer_ghosts():
    assert shares_with_a_view(ghosts=50)["boat"] > 0.97
