"""Numbers that stand for "unknown" are found, and cost no more than empty cells."""

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, quick_score, run, track

import multiscan
from multiscan.model.sensors.codes import position_codes
from multiscan.model.sensors.reported import ReportedMotion, velocity_of


@pytest.fixture(scope="module")
def scene():
    """The truth, and detections with every column of evidence. `own` is fixed for an object."""
    model = plain_model(birth={"rate": 0.3, "initial_count": 12}, sensor={"clutter_rate": 8.0})
    detections, truth, _ = multiscan.simulate(model, scans=60, seed=1)
    random, count = np.random.default_rng(0), detections.height
    truth = truth.sort("track", "time")
    steps = truth.select("detection", "track", pl.col("x", "y").diff().over("track")).drop_nulls()
    rows, (vx, vy), own = steps["detection"], random.normal(0, 2, (2, count)), random.random(count)
    vx[rows], vy[rows] = random.normal([steps["x"], steps["y"]], 0.15)
    own[rows] = (steps["track"] * 0.618) % 1
    columns = {"vx": vx, "vy": vy, "own": own, "chance": random.random(count)}
    columns |= {"speed": np.hypot(vx, vy), "course": np.degrees(np.arctan2(vx, vy)) % 360}
    columns["altitude"] = random.normal(1000 + 9000 * own, 30)
    shifted = pl.col("x", "y") + 300
    return truth.with_columns(shifted), detections.with_columns(shifted, **columns)


def coded(table, kept, columns, value, where):
    changes = {name: pl.when(where).then(value).otherwise(name) for name in columns}
    return table.with_columns(**changes).select("time", "x", "y", *kept)


def codes_of(model):
    return {(name, code.value) for code in model.sensor[0].unknown for name in code.columns}


SOME_ROWS, SOME_OBJECTS = pl.col("chance") < 0.06, pl.col("own") < 0.25
COMPONENTS, POLAR = ("vx", "vy"), ("speed", "course")


@pytest.mark.parametrize(
    ("kept", "columns", "value", "where"),
    [
        (COMPONENTS, COMPONENTS, 0, SOME_OBJECTS),
        (COMPONENTS, COMPONENTS, -9999, SOME_ROWS),
        (POLAR, ["speed"], 102.3, SOME_ROWS),
        (POLAR, ["course"], 0, SOME_OBJECTS),
        (["altitude"], ["altitude"], -9999, SOME_ROWS),
        ([], "xy", 0, SOME_ROWS),
        ([], "xy", -9999, SOME_ROWS),
    ],
)
def test_a_code_is_found_and_does_as_well_as_an_empty_cell(scene, kept, columns, value, where):
    truth, table = scene
    result, empty = (track(coded(table, kept, columns, own, where)) for own in (value, None))
    assert codes_of(result.model) == {(name, value) for name in columns}
    assert not codes_of(empty.model)
    assert bool(result.model.sensor[0].reported_motion) == (len(kept) == 2)
    assert quick_score(truth, result, 5)["idf1"] > quick_score(truth, empty, 5)["idf1"] - 0.01


def test_one_absurd_velocity_spoils_neither_the_others_nor_its_own_track(scene):
    truth, table = scene
    row = truth["detection"].drop_nulls()[5]
    result = track(coded(table, COMPONENTS, COMPONENTS, -9999, pl.int_range(pl.len()) == row))
    assert result.model.sensor[0].reported_motion.spread < 5
    assert result.assignments["track"][row] and quick_score(truth, result, 5)["idf1"] > 0.98


@pytest.mark.parametrize(("spread", "is_used"), [({}, True), ({"spread": 1.0}, False)])
def test_only_a_spread_that_is_set_makes_a_speed_unbelievable(spread, is_used):
    reported = ReportedMotion(columns=COMPONENTS, form="components", **spread)
    found = velocity_of(reported, np.array([[200.0, 0.0]]), np.zeros(1))
    assert np.isfinite(found.variance).all() == is_used


def test_codes_in_a_model_give_the_tracks_of_empty_cells(scene, tmp_path):
    unknown = [{"columns": ["x", "y"], "value": -1}, {"columns": ["altitude"], "value": 0}]
    feature = [{"column": "altitude", "noise_std": 30, "spread": 2500}]
    sensor = {"unknown": unknown, "feature": feature, "region": [[200, 400]] * 2}
    multiscan.save_model(plain_model(sensor=sensor), path := tmp_path / "model.toml")
    results = []
    for place, height in ((-1, 0), (None, None)):
        table = coded(scene[1], ["altitude", "chance"], "xy", place, SOME_ROWS)
        table = coded(table, ["altitude"], ["altitude"], height, pl.col("chance") > 0.8)
        results.append(track(table, path))
    assert results[0].tracks.drop("altitude").equals(results[1].tracks.drop("altitude"))
    assert results[0].assignments.equals(results[1].assignments)


def test_the_user_is_told_of_a_code_and_can_forbid_it(scene, tmp_path):
    coded(scene[1], [], "xy", 0, SOME_ROWS).write_csv(path := tmp_path / "in.csv")
    messages = run(["track", path, "-o", tmp_path / "out.csv"]).err
    assert "0 for unknown x and y" in messages and "Rows skipped" in messages
    assert not codes_of(multiscan.fit(path, {"sensor": {"unknown": []}}))


def test_a_code_must_name_columns_that_are_read():
    with pytest.raises(ValueError, match="unknown names speed, which the sensor does not read"):
        track(line(), plain_model(sensor={"unknown": [{"columns": ["speed"], "value": 0}]}))


def test_the_position_that_ais_gives_for_none_is_skipped():
    table = line().select("time", lat=50 + pl.col("x") / 1e4, lon=pl.col("y") / 1e4)
    table[7, "lat"], table[7, "lon"] = 91, 181
    result = track(table)
    assert result.assignments["track"].to_list() == [1] * 7 + [None] + [1] * 12
    assert any("Rows skipped" in own for own in result.warnings)


@pytest.mark.parametrize(
    ("times", "others_from", "is_code"),
    [
        (np.arange(100), 10, False),
        (np.r_[0:30, 70:100], 10, False),
        (np.random.default_rng(0).choice(100, 20, replace=False), -50, False),
        (np.random.default_rng(0).choice(100, 20, replace=False), 10, True),
        (np.arange(100).repeat(2), -50, True),
    ],
    ids=["still", "hidden once", "faint among others", "erratic outside", "padding"],
)
def test_an_object_at_the_origin_is_no_code(times, others_from, is_code):
    others = np.random.default_rng(1).uniform(others_from, 50, (300, 2))
    measured = np.vstack([others, np.zeros((len(times), 2))])
    found = position_codes(measured, np.append(np.arange(300) // 3, times))
    assert list(found) == [0] * is_code


def test_the_corner_of_a_coarse_grid_is_no_code():
    measured = np.random.default_rng(0).integers(0, 6, (3000, 2)).astype(float)
    assert not list(position_codes(measured, np.arange(3000) // 30))
