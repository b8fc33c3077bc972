"""Values that a fit must recover, though another part of the model or the data could hide them."""

import numpy as np
import polars as pl
import pytest
from support import plain_model

import multiscan

pytestmark = pytest.mark.slow
STRAIGHT = {"kind": "constant-velocity", "acceleration_std": 0.3}


def square(half):
    return [[-half, half]] * 2


@pytest.mark.parametrize("far", [1e4, 1e5])
def test_one_stray_row_does_not_change_the_rates_of_a_scene_so_busy_that_it_is_cropped(far):
    sensor = {"region": square(700), "clutter_rate": 600.0}
    births = {"rate": 30, "initial_count": 600}
    model = plain_model(STRAIGHT | {"survival_probability": 0.95}, sensor, births)
    table = multiscan.simulate(model, scans=30).detections
    fitted = multiscan.fit(pl.concat([table, table.tail(1).with_columns(x=far, y=0.9 * far)]))
    assert fitted.sensor[0].clutter_rate == pytest.approx(600, rel=0.2)


def fitted_radar(unit, table):
    known = {"kind": "range-bearing", "bearing_convention": "clockwise-from-north"}
    return multiscan.fit(table, {"sensor": known | {"angle_unit": unit}}).sensor[0]


def radar_scene(bearings, clutter, objects):
    sensor = {
        "kind": "range-bearing",
        "angle_unit": "degrees",
        "bearing_convention": "clockwise-from-north",
        "noise_std": [10, 0.1],
        "region": [[2000, 20000], bearings],
        "clutter_rate": clutter,
    }
    births = {"rate": objects / 30, "initial_count": objects, "velocity_std": 30.0}
    table = multiscan.simulate(plain_model(STRAIGHT, sensor, births), scans=30).detections
    return table.filter(pl.col("bearing") <= bearings[1])


@pytest.mark.parametrize("bearings", [[0, 360], [-60, 60]])
def test_the_clutter_of_a_radar_so_busy_that_it_is_cropped(bearings):
    fitted = fitted_radar("degrees", radar_scene(bearings, 800.0, 200))
    assert fitted.clutter_rate == pytest.approx(800, rel=0.15)


@pytest.mark.parametrize(("unit", "degree"), [("degrees", 1.0), ("radians", np.pi / 180)])
def test_a_sector_across_north_is_not_taken_for_the_whole_circle(unit, degree):
    table = radar_scene([-40, 40], 10.0, 20).with_columns(pl.col("bearing") % 360 * degree)
    region = fitted_radar(unit, table).region
    assert np.divide(region[1], degree) == pytest.approx([-40, 40], abs=3)


def test_a_source_is_not_counted_again_beside_clutter_that_lasts():
    sensor = {
        "region": square(500),
        "clutter_rate": 5.0,
        "lasting_clutter": {"rate": 0.6, "position_std": 1.5, "scans": 3},
        "clutter_source": [{"rate": 15.0, "position": [100, 100], "position_std": 20.0}],
    }
    model = plain_model(STRAIGHT, sensor, {"rate": 0.6, "initial_count": 30})
    (fitted,) = multiscan.fit(multiscan.simulate(model, scans=100).detections).sensor
    assert fitted.lasting_clutter and fitted.clutter_source
    assert fitted.clutter_rate == pytest.approx(5, rel=0.3)


def test_clutter_that_lasts_is_fitted_where_no_steady_clutter_is_given():
    model = plain_model(sensor={"lasting_clutter": {"rate": 0.4, "position_std": 1.5, "scans": 3}})
    given = {"clutter_rate": 0.0, "lasting_clutter": model.sensor[0].lasting_clutter.model_dump()}
    fitted = multiscan.fit(multiscan.simulate(model, scans=60).detections, {"sensor": given})
    assert fitted.sensor[0].clutter_rate == 0


def in_turn(paths, sensors, random, steps_late=0):
    """`paths` is (steps, objects) of x + iy. A period has 20 steps. The second sensor is late."""
    tables = []
    for number in range(sensors):
        steps = np.arange(20 + 20 * number // sensors, len(paths), 20)
        places = paths[steps - steps_late * (number == 1)].ravel()
        x, y = random.normal([places.real, places.imag], 0.3)
        times = steps.repeat(paths.shape[1]) / 20
        tables.append(pl.DataFrame({"time": times, "x": x, "y": y, "sensor": f"s{number}"}))
    return pl.concat(tables).sort("time", maintain_order=True)


def scattered(random, count, size=500):
    return random.uniform(-size, size, (count, 2)) @ [1, 1j]


@pytest.mark.parametrize("degrees", [15, 25])
def test_the_latency_is_right_for_objects_that_turn(degrees):
    random = np.random.default_rng(0)
    turns = random.choice([-1, 1], 12) * np.radians(degrees) / 20
    headings = random.uniform(0, 7, 12) + np.arange(2400)[:, None] * turns
    paths = scattered(random, 12) + 0.5 * np.exp(1j * headings).cumsum(axis=0)
    sensors = multiscan.fit(in_turn(paths, 2, random, steps_late=4)).sensor
    assert [own.latency for own in sensors] == pytest.approx([0, 0.2], abs=0.02)


def test_a_regimes_duration_is_in_periods_however_many_sensors_look():
    random = np.random.default_rng(0)
    is_rough = (random.random((2400, 12)) < 1 / 200).cumsum(axis=0) % 2
    pushes = np.where(is_rough, 2, 0.1) * (random.normal(0, 20**-0.5, (2400, 12, 2)) @ [1, 1j])
    paths = scattered(random, 12) + pushes.cumsum(axis=0).cumsum(axis=0) / 20
    motion = {"kind": "switching", "regime": [{"kind": "constant-velocity"}] * 2}
    fitted = multiscan.fit(in_turn(paths, 4, random), {"motion": motion})
    assert all(5 < own < 25 for own in fitted.motion.duration)


def test_the_speed_of_objects_that_begin_at_rest_is_learned_as_they_set_off():
    random = np.random.default_rng(0)
    courses = random.normal(0, 3, (8, 20, 2)) @ [1, 1j] * (np.arange(8) % 2)[:, None]
    paths = scattered(random, 20) + courses.repeat(300, axis=0).cumsum(axis=0) / 20
    motion = {"kind": "switching", "regime": [{"kind": "random-walk"}, {"kind": STRAIGHT["kind"]}]}
    fitted = multiscan.fit(in_turn(paths, 1, random), {"motion": motion})
    assert np.mean(fitted.birth[0].velocity_std) == pytest.approx(3, rel=0.4)


def test_a_shaking_picture_does_not_widen_where_daughters_appear():
    random, tables = np.random.default_rng(0), []
    places = scattered(random, 50, 300)
    for time in range(50):
        tables.append(pl.DataFrame({"time": time, "x": places.real, "y": places.imag}))
        places = places + (random.normal(0, 1, (len(places), 2)) + random.normal(0, 6, 2)) @ [1, 1j]
        divides = random.random(len(places)) < 0.02
        halves = 5 * np.exp(7j * random.random(divides.sum()))
        places = np.hstack([places[~divides], places[divides] + halves, places[divides] - halves])
    assert multiscan.fit(pl.concat(tables), divisions=True).division.centre_std < 1.5


def test_the_accuracy_of_two_classes_allows_for_wrong_names_that_agree():
    random = np.random.default_rng(0)
    paths = scattered(random, 20) + (random.normal(0, 0.2, (2400, 20, 2)) @ [1, 1j]).cumsum(axis=0)
    table = in_turn(paths, 1, random)
    names = (np.arange(table.height) + (random.random(table.height) > 0.75)) % 2
    fitted = multiscan.fit(table.with_columns(cls=names))
    assert fitted.sensor[0].class_label.accuracy == pytest.approx(0.75, abs=0.03)


def sparse_table():
    model = plain_model(STRAIGHT, {"region": square(300), "clutter_rate": 1.5})
    return multiscan.simulate(model, scans=300).detections


@pytest.mark.parametrize("time", [-2000, -500, 1000])
def test_one_row_long_before_or_after_the_rest_does_not_change_the_rates(time):
    table = sparse_table()
    stray = table.head(1).with_columns(pl.col("time") * 0 + time)
    fitted = multiscan.fit(pl.concat([table, stray]))
    assert fitted.sensor[0].clutter_rate == pytest.approx(1.5, rel=0.2)


@pytest.mark.parametrize("code", [-1, 999])
def test_one_code_among_the_confidences_does_not_change_their_meaning(code):
    table = sparse_table()
    scores = np.random.default_rng(0).uniform(0.05, 1, table.height)
    clean = multiscan.fit(table.with_columns(score=scores)).sensor[0]
    scores[100] = code
    found = multiscan.fit(table.with_columns(score=scores)).sensor[0]
    assert [own.value for own in found.unknown] == [code]
    assert found.confidence_scale == clean.confidence_scale
    assert found.confidence_weight == pytest.approx(clean.confidence_weight, rel=0.2)


@pytest.mark.parametrize("unit", [0.001, 100.0])
def test_the_noise_of_reported_velocities_is_learned_where_their_unit_is_given(unit):
    random = np.random.default_rng(0)
    velocities = (random.normal(0, 0.1, (1200, 20, 2)) @ [1, 1j]).cumsum(axis=0)
    velocities += scattered(random, 20, 8)
    paths = scattered(random, 20) + velocities.cumsum(axis=0) / 20
    reported = velocities[20::20].ravel()
    vx, vy = random.normal([reported.real, reported.imag], 0.5)
    table = in_turn(paths, 1, random).with_columns(pl.col("x", "y") * unit, vx=vx, vy=vy)
    given = {"columns": ["vx", "vy"], "form": "components", "scale": unit}
    (fitted,) = multiscan.fit(table, {"sensor": {"reported_motion": given}}).sensor
    assert np.mean(fitted.reported_motion.noise_std) == pytest.approx(0.5 * unit, rel=0.2)


def test_misses_are_not_followed_where_objects_differ_in_how_often_they_are_seen():
    """The share of single misses would then pass for a change."""
    random = np.random.default_rng(0)
    paths = scattered(random, 20) + np.arange(3000)[:, None] * scattered(random, 20, 0.1)
    table = in_turn(paths, 2, random)
    chances = np.tile([0.95, 0.25], table.height // 2)
    fitted = multiscan.fit(table.filter(random.random(table.height) < chances))
    assert fitted.visibility
    assert not any("detection_probability" in own.follows for own in fitted.sensor)
