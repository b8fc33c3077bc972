"""With no model given: own times, reported motion, several returns, offsets and platforms."""

import logging

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, quick_score, run, scans_of, share_followed, track

import multiscan
from multiscan.fitting.pulse import find_pulse
from multiscan.scans import Scan

pytestmark = pytest.mark.slow

RADAR = {"kind": "range-bearing", "angle_unit": "degrees"}
RADAR |= {"bearing_convention": "clockwise-from-north"}


def is_whole(result, objects):
    """Whether each object's rows, and no others, share one track."""
    pairs = pl.DataFrame({"object": objects, "track": result.assignments["track"]}).unique()
    return pairs["track"].null_count() == 0 and pairs.height == pairs["track"].n_unique() == len(
        set(objects)
    )


def ships(rates=(2, 2, 3, 10, 10, 10, 60, 180), end=1200, seed=0):
    random, parts = np.random.default_rng(seed), []
    for number, every in enumerate(rates):
        times = np.arange(random.uniform(0, every), end, every)
        times = (times + random.normal(0, 0.05, len(times))).round(3)
        course, speed = random.uniform(0, 360), 0 if every > 100 else random.uniform(2, 6)
        way = np.array([np.sin(np.radians(course)), np.cos(np.radians(course))])
        x, y = random.normal(random.uniform(0, 6000, 2) + np.outer(times, speed * way), 3).T
        sog = np.abs(random.normal(speed, 0.05, len(times))) * 3600 / 1852
        columns = {"time": times, "x": x, "y": y, "SOG": sog, "COG": course if speed else 360.0}
        parts.append(pl.DataFrame(columns | {"object": number}))
    return pl.concat(parts).sort("time")


def test_a_few_wanderers_with_their_own_times_are_not_taken_for_one_object():
    random, objects = np.random.default_rng(0), np.arange(3).repeat(30)
    times = 60.0 * np.arange(30) + random.uniform(0, 60, (3, 1))
    places = random.uniform(0, 2000, (3, 1, 2)) + random.normal(0, 5, (3, 30, 2)).cumsum(axis=1)
    x, y = places.reshape(-1, 2).T
    assert is_whole(track(pl.DataFrame({"time": times.ravel(), "x": x, "y": y})), objects)


def test_a_lone_object_that_goes_round_is_seen_in_every_scan_and_not_once_a_lap():
    random, angles = np.random.default_rng(0), 2 * np.pi / 21 * np.arange(100)
    x, y = random.normal([10 * np.cos(angles), 10 * np.sin(angles)], 0.02)
    assert multiscan.fit(pl.DataFrame({"time": np.arange(100), "x": x, "y": y})).batch is None


def test_objects_with_their_own_rates_repeats_and_a_wild_position(caplog):
    table = ships()
    table = pl.concat([table, table[::9]]).sort("time")
    wild = table[500].with_columns(x=4e6, object=pl.lit(-1, pl.Int32))
    with caplog.at_level(logging.INFO, "multiscan"):
        result = multiscan.track(pl.concat([table, wild]).drop("object"))
    found = result.assignments["track"]
    pairs = pl.DataFrame({"object": table["object"], "track": found[:-1]})
    # The slowest one's first report is final before its second comes.
    assert pairs["track"].null_count() <= 1
    assert pairs.drop_nulls().n_unique() == pairs["track"].drop_nulls().n_unique() == 8
    assert found[-1] not in pairs["track"].drop_nulls()
    assert set(result.tracks["time"]) >= set(table.filter(found[:-1].is_not_null())["time"])
    assert result.model.sensor[0].reported_motion.scale == pytest.approx(1852 / 3600, rel=0.05)
    assert "each object's own rate" in caplog.text and "'COG' as a course" in caplog.text


@pytest.mark.parametrize("count", [3, 10])
def test_objects_abreast_that_report_at_random_times_are_one_track_each(count):
    random = np.random.default_rng(0)
    times = random.exponential(2.0, (count, 150)).cumsum(axis=1)
    x, y = random.normal([5 * times, 300.0 * np.arange(count)[:, None] + 0 * times], 0.5)
    found = track({"time": times.ravel(), "x": x.ravel(), "y": y.ravel()}).assignments["track"]
    for own in found.to_numpy().reshape(count, 150):
        assert (own == np.nanmedian(own)).mean() > 0.98
    assert found.drop_nulls().n_unique() == count


def test_a_few_early_reports_stay_in_their_tracks():
    table = ships((2,) * 12, 600).with_columns(step=pl.int_range(pl.len()).over("object"))
    is_early = np.random.default_rng(0).random(table.height) < 0.005
    table = table.filter((pl.col("step") % 5 == 0) | is_early)
    assert is_whole(track(table.drop("object", "step")), table["object"])


def verdict_on(table):
    scans = [
        [Scan(time, 0, points, np.arange(len(points)))]
        for time, points in scans_of(table.select("time", "x", "y"))
    ]
    return find_pulse(plain_model(), scans)


def pulse_of(table):
    return verdict_on(table).pulse


def test_neighbours_in_a_radars_first_turn_do_not_settle_that_rows_are_scans():
    random = np.random.default_rng(0)
    airfields = 1e5 * np.exp(2j * np.pi * np.arange(8) / 8).repeat(8)
    places = airfields + random.normal(0, 1000, (64, 2)) @ [1, 1j]
    times = 4 * (np.angle(places * 1j**0.25) / (2 * np.pi) % 1)
    table = pl.DataFrame({"time": times, "x": places.real, "y": places.imag}).sort("time")
    assert not verdict_on(table).is_sure


def test_scans_that_miss_most_objects_are_still_scans():
    draws = (multiscan.simulate("paper", seed=seed).detections for seed in range(100))
    assert not any(map(pulse_of, draws))


def test_own_times_are_found_though_rounding_makes_reports_share_them():
    table = ships((6,) * 30, 300).with_columns(pl.col("time").round())
    assert pulse_of(table).period == 6


def test_the_unit_of_time_changes_no_link():
    table = ships((2, 3, 5, 10, 20), 300).select("time", "x", "y")
    seconds, hours = track(table), track(table.with_columns(pl.col("time") / 3600))
    assert hours.model.batch * 3600 == pytest.approx(seconds.model.batch, rel=1e-5)
    assert hours.assignments["track"].equals(seconds.assignments["track"])


@pytest.mark.parametrize("form", ["components", "radians", "shuffled"])
def test_reported_motion_is_learned_in_any_form_or_ignored(form, caplog):
    table = ships((4, 4, 5, 6, 7, 8), 300)
    angle = pl.col("COG").radians()
    table = {
        "components": table.with_columns(
            vx=pl.col("SOG") * angle.sin(), vy=pl.col("SOG") * angle.cos()
        ).drop("SOG", "COG"),
        "radians": table.with_columns(COG=np.pi / 2 - angle),
        "shuffled": table.with_columns(pl.col("COG").shuffle(1)),
    }[form]
    with caplog.at_level(logging.INFO, "multiscan"):
        result = track(table.drop("object"))
    reported = result.model.sensor[0].reported_motion
    assert is_whole(result, table["object"])
    if form == "shuffled":
        assert reported is None and "Ignoring 'SOG' and 'COG'" in caplog.text
    else:
        assert reported.form == {"radians": "radians-from-east"}.get(form, form)
        assert reported.scale == pytest.approx(1852 / 3600, rel=0.05)


def plots(clutter, turns=70, seed=0):
    """A radar that turns in 4 s. Its objects circle it both ways, so they cross any seam."""
    random, rows = np.random.default_rng(seed), []
    for number in range(8):
        distance, start = 2500.0 + 900 * number, random.uniform(0, 360)
        rate = (-1) ** number * np.degrees(60 / distance)
        times = (start + 360 * np.arange(turns)) / (90 - rate)
        rows += [(t, distance, start + rate * t, number) for t in times if random.random() < 0.95]
    for time in random.uniform(0, 4 * turns, clutter * turns):
        rows.append((time, random.uniform(500, 12_000), 90 * time, -1))
    time, distance, bearing, objects = np.transpose(sorted(rows))
    noisy = random.normal(distance, 10), random.normal(bearing, 0.1) % 360
    return pl.DataFrame({"time": time, "range": noisy[0], "bearing": noisy[1], "object": objects})


@pytest.mark.parametrize(("clutter", "seed"), [(0, 0), (25, 0), (25, 2)])
def test_a_turning_radar_splits_no_object_at_a_seam(clutter, seed):
    table = plots(clutter, seed=seed)
    result = track(table.drop("object"), {"sensor": RADAR})
    assert (result.model.period, result.model.batch) == pytest.approx((4, 3), rel=0.03)
    real = table.with_columns(result.assignments["track"]).filter(pl.col("object") >= 0)
    assert real["track"].null_count() < 0.02 * real.height
    assert real.drop_nulls().select("object", "track").n_unique() == 8


def test_own_times_work_on_a_pipe_and_in_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = ships((2, 3, 5, 5, 9), 400).select("time", "x", "y")
    table.write_csv("in.csv")
    assert run("track - -o out.csv --current now.csv", table.write_csv().encode()).code == 0
    tracks = pl.read_csv("out.csv")
    assert tracks["track"].n_unique() == 5 and tracks["time"].equals(table["time"])
    assert run("report out.csv --detections in.csv --truth out.csv --cutoff 9 -o r.html").code == 0
    counts = (tmp_path / "r.html").read_text().partition('"counts":[')[2].partition("]")[0]
    assert np.median(np.array(counts.split(","), int)) == 5


def test_a_partly_empty_altitude_loses_no_row():
    table = pl.concat(
        [
            line(40, (0, 20 * n), seed=n).with_columns(z=100.0 * n + pl.col("time") % 3)
            for n in range(3)
        ]
    )
    result = track(table.with_columns(z=pl.when(pl.col("time") % 4 > 0).then("z")))
    assert is_whole(result, np.repeat(range(3), 40))
    assert [own.column for own in result.model.sensor[0].feature] == ["z"]


def clouds(mean_count, seed=0):
    random = np.random.default_rng(seed)
    lanes = pl.concat([line(50, (0, 25 * n), noise=0).with_columns(object=n) for n in range(4)])
    table = lanes[np.repeat(np.arange(200), 1 + random.poisson(mean_count - 1, 200))]
    scatter = random.normal(0, [1.2, 0.5], (table.height, 2))
    return table.with_columns(x=table["x"] + scatter[:, 0], y=table["y"] + scatter[:, 1])


@pytest.mark.parametrize("mean_count", [1.6, 12])
def test_an_object_with_several_returns_is_one_track_with_an_extent(mean_count):
    table = clouds(mean_count)
    result = multiscan.track(table.drop("object"))
    assert is_whole(result, table["object"]) and len(result) == 200
    extents = result.tracks.select("extent_x", "extent_y").mean().row(0)
    assert extents == pytest.approx((1.2, 0.5), rel=0.15)
    tracker = multiscan.Tracker(result.model)
    for (time,), scan in (
        table.filter(pl.col("time") < 9).sort("time").group_by("time", maintain_order=True)
    ):
        now = tracker.update(time, scan).current.tracks
    assert now.columns == result.tracks.columns and now.height == 4


def test_objects_that_travel_side_by_side_are_not_one():
    pairs = [
        line(50, (0, 40 * n + side), seed=2 * n + side, noise=0.1)
        for n in range(4)
        for side in (0, 1)
    ]
    result = track(pl.concat(pairs))
    assert result.model.sensor[0].returns is None and is_whole(result, np.repeat(range(8), 50))


@pytest.mark.parametrize(("seed", "nearest", "moored"), [(0, 10, 10), (1, 20, 15)])
def test_reports_given_twice_do_not_merge_ships_in_a_harbour(seed, nearest, moored):
    random, ships = np.random.default_rng(seed), []
    for number in range(60):
        times = np.arange(random.uniform(0, 10), 400, random.uniform(9, 11))
        times = np.append(times, times[random.random(len(times)) < 0.05] + 0.1)
        spread, speed = (nearest * 1.25**number, 0.1) if number < moored else (3000, 4)
        places = random.normal(0, spread, 2) + np.outer(times, random.normal(0, speed, 2))
        x, y = random.normal(places, 4).T
        ships.append(pl.DataFrame({"time": times.round(3), "x": x, "y": y, "object": number}))
    table = pl.concat(ships).sort("time")
    result = track(table.drop("object"))
    assert result.model.sensor[0].returns.position_std == pytest.approx((4, 4), rel=0.3)
    assert share_followed(table, result) > 0.95


CROWD = {"rate": 0.3, "initial_count": 20, "velocity_std": 1.0}
GENTLE = {"kind": "constant-velocity", "acceleration_std": 0.1}


@pytest.mark.parametrize("offset", [(0, 0), (0.6, 0), (-14, 9)])
def test_an_offset_between_sensors_is_learned(offset):
    model = plain_model(GENTLE, [{"name": "a"}, {"name": "b"}], CROWD)
    detections, truth, _ = multiscan.simulate(model, scans=40)
    is_moved = pl.col("sensor") == "b"
    result = track(
        detections.with_columns(
            x=pl.col("x") + offset[0] * is_moved, y=pl.col("y") + offset[1] * is_moved
        )
    )
    first, second = (sensor.offset for sensor in result.model.sensor)
    assert first is None and (second is None) == (offset == (0, 0))
    assert (second or (0, 0)) == pytest.approx(offset, abs=0.12)
    assert quick_score(truth, result, 3)["idf1"] > 0.95


def test_a_radars_range_and_bearing_bias_is_learned():
    places = {"a": [-150, 0], "b": [0, -160]}
    known = [RADAR | {"name": name, "position": place} for name, place in places.items()]
    view = {"noise_std": [0.4, 0.15], "region": [[20, 330], [-180, 180]]}
    birth = CROWD | {"region": [[-80, 80]] * 2}
    model = plain_model(GENTLE, [own | view for own in known], birth)
    detections, truth, _ = multiscan.simulate(model, scans=40)
    is_biased = pl.col("sensor") == "b"
    detections = detections.with_columns(
        pl.col("range") + 4 * is_biased, pl.col("bearing") - 1.5 * is_biased
    )
    result = track(detections, {"sensor": known})
    assert result.model.sensor[1].offset == pytest.approx((4, -1.5), rel=0.1)
    assert quick_score(truth, result, 3)["idf1"] > 0.95


@pytest.mark.parametrize(
    ("convention", "way"), [("clockwise-from-north", -1), ("anticlockwise-from-east", 1)]
)
def test_a_cartesian_sensor_on_a_platform_gives_the_worlds_tracks(convention, way):
    world = pl.concat([line(30, (0, 25 * n), seed=n) for n in range(3)])
    time = world["time"].to_numpy()
    platform, heading = 3 * time - 2j * time, 11.0 * time
    seen = (world["x"].to_numpy() + 1j * world["y"].to_numpy() - platform) * np.exp(
        -1j * way * np.radians(heading)
    )
    table = {
        "time": time,
        "x": seen.real,
        "y": seen.imag,
        "e": platform.real,
        "n": platform.imag,
        "yaw": heading,
    }
    pose = {
        "position_columns": ["e", "n"],
        "heading_column": "yaw",
        "angle_unit": "degrees",
        "bearing_convention": convention,
    }
    moving, still = (
        track(*own).tracks.select("x", "y", "vx", "vy", "x_std")
        for own in ((table, plain_model(sensor=pose)), (world, plain_model()))
    )
    np.testing.assert_allclose(moving, still, atol=0.02)
    assert is_whole(track(table, {"sensor": pose}), np.repeat(range(3), 30))


@pytest.mark.parametrize("seed", [0, 1])
def test_velocities_that_are_held_between_updates_cut_no_track(seed):
    random, times = np.random.default_rng(seed), np.arange(60)
    speeds = random.normal(0, 4, (20, 1, 2)) + random.normal(0, 0.4, (20, 60, 2)).cumsum(axis=1)
    places = random.uniform(0, 500, (20, 1, 2)) + speeds.cumsum(axis=1)
    x, y = random.normal(places, 0.15).reshape(-1, 2).T
    vx, vy = random.normal(speeds, 0.1)[:, times // 7 * 7].reshape(-1, 2).T
    table = pl.DataFrame({"time": np.tile(times, 20), "x": x, "y": y, "vx": vx, "vy": vy})
    is_seen = random.random(table.height) < 0.85
    result = track(table.filter(is_seen))
    assert result.model.sensor[0].reported_motion.scale == pytest.approx(1, rel=0.1)
    assert is_whole(result, np.arange(20).repeat(60)[is_seen])


def ships_reporting(intervals, end):
    random, ships = np.random.default_rng(0), []
    for every in intervals:
        times = np.arange(random.uniform(0, every), end, every)
        places = random.uniform(0, 5000, 2) + np.outer(times, random.normal(0, 5, 2))
        x, y = random.normal(places, 1).T
        ships.append(pl.DataFrame({"time": times.round(3), "x": x, "y": y}))
    return pl.concat(ships).sort("time")


@pytest.mark.parametrize(("scan_period", "is_too_long"), [(10, True), (2.5, False)])
def test_a_scan_period_in_which_objects_report_again_brings_a_warning(scan_period, is_too_long):
    result = track(ships_reporting([2.5] * 4 + [10] * 8, end=300), scan_period=scan_period)
    assert ("report again after about 2.5," in " ".join(result.warnings)) == is_too_long


@pytest.mark.parametrize("key", ["fill_gaps", "steady"])
@pytest.mark.parametrize("is_default", [True, False])
def test_a_key_for_scans_keeps_own_times_at_its_default_and_else_warns(key, is_default):
    value = (key == "fill_gaps") == is_default
    result = track(ships_reporting([10] * 8, end=200), {key: value, "period": 10.0})
    assert bool(result.model.batch) == is_default
    assert (f"but {key} = " in " ".join(result.warnings)) != is_default
    assert not is_default or result.tracks["track"].n_unique() == 8
