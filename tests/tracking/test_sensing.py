"""What each kind of sensor and motion makes possible."""

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, track

import multiscan

RADAR = {
    "kind": "range-bearing",
    "columns": ["range", "bearing"],
    "angle_unit": "degrees",
    "bearing_convention": "clockwise-from-north",
    "noise_std": [0.5, 0.5],
    "region": [[0, 200], [-180, 180]],
}


def assert_one_track_along(result, truth, within):
    assert result.tracks["track"].to_list() == [1] * truth.height
    np.testing.assert_allclose(result.tracks.select("x", "y"), truth.select("x", "y"), atol=within)


@pytest.mark.parametrize("method", ["blocked", "gibbs", "filter"])
def test_a_target_passing_through_the_bearings_wrap_stays_one_track(method):
    truth = line(30, (-15, -60), (1, 0), noise=0)
    x, y = truth["x"].to_numpy(), truth["y"].to_numpy()
    polar = {
        "time": truth["time"],
        "range": np.hypot(x, y),
        "bearing": np.degrees(np.arctan2(x, y)),
    }
    assert np.ptp(polar["bearing"]) > 350
    assert_one_track_along(
        track(polar, plain_model(sensor=RADAR | {"clutter_rate": 0.1}), method=method), truth, 0.1
    )


def test_a_moving_turning_platform_with_range_rate():
    truth, time = line(25, (40, 10), (1, -1), noise=0), np.arange(25)
    ship, heading = np.outer(time, [-2, 1.5]), 0.2 * time
    offset = truth.select("x", "y").to_numpy() - ship
    distance = np.hypot(*offset.T)
    table = {
        "time": time,
        "r": distance,
        "b": np.arctan2(*offset.T[::-1]) - heading,
        "doppler": offset @ [3, -2.5] / distance,
    }
    table |= {
        "px": ship[:, 0],
        "py": ship[:, 1],
        "pu": np.full(25, -2),
        "pv": np.full(25, 1.5),
        "heading": heading,
    }
    sensor = RADAR | {
        "columns": ["r", "b", "doppler"],
        "measures": ["range", "bearing", "range-rate"],
    }
    sensor |= {
        "angle_unit": "radians",
        "bearing_convention": "anticlockwise-from-east",
        "noise_std": [0.5, 0.01, 0.1],
    }
    sensor |= {
        "position_columns": ["px", "py"],
        "velocity_columns": ["pu", "pv"],
        "heading_column": "heading",
    }
    result = track(
        table, plain_model(sensor=sensor | {"region": [[0, 200], [-3.14, 3.14], [-9, 9]]})
    )
    assert_one_track_along(result, truth, 0.1)
    np.testing.assert_allclose(result.tracks.select("vx", "vy"), [[1, -1]] * 25, atol=0.05)


def test_two_sensors_beat_either_alone():
    sensors = [
        {"name": "camera", "detection_probability": 0.5, "clutter_rate": 10, "noise_std": 1.5},
        RADAR
        | {"name": "radar", "detection_probability": 0.5, "clutter_rate": 10, "position": [0, -60]},
    ]
    birth = {"rate": 0.5, "initial_count": 15, "velocity_std": 1, "region": [[-50, 50]] * 2}
    detections, truth, model = multiscan.simulate(
        plain_model(sensor=sensors, birth=birth), scans=30
    )
    both = multiscan.score(truth, track(detections, model), 10)["gospa"]
    for sensor in sensors:
        alone = track(
            detections.filter(sensor=sensor["name"]), plain_model(sensor=sensor, birth=birth)
        )
        assert both < 0.8 * multiscan.score(truth, alone, 10)["gospa"]


@pytest.mark.parametrize("method", ["blocked", "gibbs", "filter"])
def test_being_missed_outside_a_field_of_view_costs_nothing(method):
    """Two sensors take turns, with a blind strip between their views."""
    truth = line(60, (-30, 0), (1, 0), noise=0.1).with_columns(
        sensor=pl.Series(["west", "east"] * 30)
    )
    is_seen = pl.when(sensor="west").then(pl.col("x") < -6).otherwise(pl.col("x") > 6)
    detections = truth.with_columns(pl.when(is_seen).then(pl.col("x", "y")))
    views = {"west": [[-100, -6], [-100, 100]], "east": [[6, 100], [-100, 100]]}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.05}
    sensor = {"detection_probability": 0.99, "clutter_rate": 0.1}
    model = plain_model(
        motion, [sensor | {"name": name, "field_of_view": view} for name, view in views.items()]
    )
    assert_one_track_along(track(detections, model, method=method), truth, 1.5)
    blind = plain_model(motion, [sensor | {"name": name} for name in views])
    assert track(detections, blind, method=method).tracks["track"].n_unique() > 1


def test_an_object_that_stops_and_starts_keeps_its_identity():
    steps = np.repeat([[4, 0], [0, 0], [-2, 4], [0, 0]], 12, axis=0)
    x, y = np.random.default_rng(0).normal(steps.cumsum(axis=0), 0.1).T
    truth = pl.DataFrame({"time": np.arange(48), "x": x, "y": y})
    straight = {"kind": "constant-velocity", "acceleration_std": 0.05}
    switching = {
        "kind": "switching",
        "regime": [straight, {"kind": "random-walk", "step_std": 0.05}],
    }
    sensor, birth = {"noise_std": 0.1}, {"velocity_std": 3}
    assert_one_track_along(track(truth, plain_model(switching, sensor, birth)), truth, 0.5)
    assert track(truth, plain_model(straight, sensor, birth)).tracks["track"].n_unique() == 4


def test_turns_at_several_rates_keep_one_identity():
    heading = np.radians(np.repeat([0, 20, 0, -20], 10).cumsum())
    truth = pl.DataFrame(
        {
            "time": np.arange(40),
            "x": 3 * np.cos(heading).cumsum(),
            "y": 3 * np.sin(heading).cumsum(),
        }
    )
    motion = {
        "kind": "coordinated-turn",
        "acceleration_std": 0.1,
        "turn_rate_degrees": [-20, 0, 20],
    }
    assert_one_track_along(track(truth, plain_model(motion, {"noise_std": 0.2})), truth, 0.5)


@pytest.mark.parametrize(
    ("evidence", "values"),
    [
        ({"class_label": {"column": "tag"}}, ["cat", "dog"]),
        ({"feature": [{"column": "tag", "noise_std": 1, "spread": 10}]}, [3.0, 20.0]),
    ],
)
def test_classes_and_features_tell_a_bounce_from_a_crossing(evidence, values):
    time = np.arange(21.0)
    pair = [
        pl.DataFrame({"time": time, "x": time, "y": side * abs(time - 10) / 2, "tag": value})
        for side, value in zip((1, -1), values)
    ]
    for sensor, sides in (({}, 2), (evidence, 1)):
        tracks = track(pl.concat(pair), plain_model(sensor=sensor)).tracks.filter(
            abs(pl.col("y")) > 1
        )
        assert (
            tracks.group_by("track").agg(pl.col("y").sign().n_unique())["y"].to_list()
            == [sides] * 2
        )


def test_grouped_rows_are_used_at_their_own_times():
    """Each object moves 40 noise widths in a scan, and is seen at its own point in the sweep."""
    random, scans = np.random.default_rng(0), np.arange(20)
    times = (scans[:, None] + [0, 0.3, 0.7]).ravel()
    places = np.column_stack([20 * times - 200, np.tile([-50, 0, 50], len(scans))])
    rows = np.column_stack([times, random.normal(places, 0.5)])
    model = plain_model(sensor={"region": [[-250, 250]] * 2}, birth={"velocity_std": 15})
    result = multiscan.track(rows, model, scan_period=1)
    assert result.tracks["track"].value_counts()["count"].to_list() == [20] * 3
    np.testing.assert_allclose(result.tracks["x"], 20 * result.tracks["time"] - 200, atol=1.5)
    assert multiscan.track(rows, result.model, scan_period=1).tracks.equals(result.tracks)
    with pytest.raises(multiscan.InputError, match="give scan_period"):
        multiscan.track(pl.DataFrame(rows, ["time", "x", "y"]), result.model)


def test_a_result_made_of_stubs_is_reported():
    birth = {"rate": 2, "initial_count": 4, "velocity_std": 1}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.3, "survival_probability": 0.3}
    model = plain_model(motion, {"clutter_rate": 0.1}, birth)
    with pytest.warns(multiscan.TrackingWarning, match=r"only 1\.\d detections each"):
        multiscan.track(multiscan.simulate(model, scans=30).detections, model)


def test_impossible_values_are_refused():
    with pytest.raises(
        multiscan.InputError, match="at time 0: c must be from 0 to 1, but a detection has 7"
    ):
        track(line().with_columns(c=7), plain_model(sensor={"confidence_column": "c"}))
    with pytest.raises(multiscan.InputError, match="s must be above 0"):
        track(line().with_columns(s=0), plain_model(sensor={"noise_columns": ["s"]}))


@pytest.mark.parametrize(
    ("change", "scale", "message"),
    [
        ({"noise_std": 0.01}, 1, "noise_std"),
        ({"noise_std": 5}, 1, "noise_std is probably too large"),
        ({}, 1000, "same units"),
        ({}, 0.001, "same units"),
        ({"detection_probability": 0.3}, 1, "detection_probability is 0.3"),
    ],
)
def test_a_model_that_contradicts_the_data_is_reported(change, scale, message):
    birth = {"initial_count": 20, "rate": 0.4, "velocity_std": 1}
    detections = multiscan.simulate(plain_model(birth=birth), scans=30).detections
    assert multiscan.track(detections, plain_model(birth=birth)).warnings == []
    with pytest.warns(multiscan.TrackingWarning, match=message):
        multiscan.track(
            detections.with_columns(pl.col("x", "y") * scale),
            plain_model(sensor=change, birth=birth),
            effort=0.2,
        )


def test_a_radars_bearings_are_from_true_north_where_it_stands():
    import pyproj

    plane = pyproj.Proj(proj="sterea", lat_0=60, lon_0=10, ellps="WGS84")
    site, ranges = (15.0, 61.0), 60_000 + 100 * np.arange(12.0)
    longitudes, latitudes, _ = pyproj.Geod(ellps="WGS84").fwd(
        *np.transpose([(*site, 40.0, distance) for distance in ranges])
    )
    radar = {"name": "radar", "kind": "range-bearing", "position": plane(*site)}
    radar |= {"angle_unit": "degrees", "bearing_convention": "clockwise-from-north"}
    radar |= {"noise_std": [5, 0.01], "region": [[0, 1e5], [0, 360]]}
    beacon = {"name": "beacon", "kind": "geographic", "noise_std": 5, "region": [[58, 62], [4, 16]]}
    model = plain_model(sensor=[radar, beacon], birth={"velocity_std": 100}, origin=(60, 10))
    table = {
        "time": np.arange(12),
        "sensor": ["radar"] * 12,
        "range": ranges,
        "bearing": [40.0] * 12,
    }
    tracks = track(table | dict.fromkeys(("latitude", "longitude"), [np.nan] * 12), model).tracks
    np.testing.assert_allclose(tracks["latitude"], latitudes, atol=1e-5)
    np.testing.assert_allclose(tracks["longitude"], longitudes, atol=2e-5)

    born = {"kind": "site", "probability": 1, "position": [latitudes[0], longitudes[0]]}
    born |= {"position_std": 0, "velocity_std": 1e-6}
    sure = {"detection_probability": 1, "clutter_rate": 0}
    model = plain_model(sensor=[radar | sure, beacon | sure], birth=[born], origin=(60, 10))
    drawn = multiscan.simulate(model, scans=1).detections.row(0, named=True)
    assert (drawn["range"] / 1000, drawn["bearing"]) == pytest.approx((60, 40), abs=0.04)


def test_degrees_that_are_read_as_radians_are_reported():
    seen = pl.DataFrame(
        {"time": np.arange(60) // 2, "range": [50, 90] * 30, "bearing": [40, 170] * 30}
    )
    assert multiscan.track(seen, plain_model(sensor=RADAR)).warnings == []
    in_radians = RADAR | {"angle_unit": "radians", "region": [[0, 200], [-3.14, 3.14]]}
    with pytest.warns(multiscan.TrackingWarning, match="angles included"):
        multiscan.track(seen, plain_model(sensor=in_radians))


@pytest.mark.parametrize(("clutter", "is_told"), [(0.01, False), (5e3, True)])
def test_scans_that_are_held_and_then_called_clutter_bring_a_warning(clutter, is_told):
    fresh = pl.concat([line(20, (-50, 20 * lane), seed=lane) for lane in range(3)])
    held = pl.concat([fresh.with_columns(time=3 * pl.col("time") + copy) for copy in range(3)])
    result = track(held, plain_model(sensor={"clutter_rate": clutter}))
    assert any("repeat the one before" in own for own in result.warnings) == is_told


@pytest.mark.parametrize("method", ["gibbs", "filter"])
def test_a_track_can_reach_its_longest_gap_between_the_looks_of_one_time(method):
    leaving, staying = line(6, (0, 0)), line(14, (0, 50), seed=1)
    both = pl.concat([leaving, staying])
    table = pl.concat([both.with_columns(sensor=pl.lit(name)) for name in "ab"]).sort("time")
    sensors = [{"name": name, "detection_probability": 0.5, "clutter_rate": 0.01} for name in "ab"]
    tracks = track(table, plain_model(sensor=sensors, max_gap=1), method=method, keep=1).tracks
    seen = tracks.drop_nulls("detection").group_by("track").agg(pl.col("time").max())
    assert sorted(seen["time"]) == [leaving["time"].max(), staying["time"].max()]


def test_tracks_begin_where_births_are_far_rarer_than_clutter():
    table = pl.concat(line(40, (-60, 20 * n - 60), (2, 0), seed=n) for n in range(6))
    model = plain_model(sensor={"clutter_rate": 20.0}, birth={"rate": 1e-6, "initial_count": 1e-6})
    assert track(table, model).assignments["track"].is_not_null().mean() > 0.95
