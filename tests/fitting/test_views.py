"""Sensors that cover different places, with no model given."""

import numpy as np
import polars as pl
import pytest
from support import plain_model, quick_score, track

import multiscan

pytestmark = pytest.mark.slow

CROWD = {"rate": 0.3, "initial_count": 25, "velocity_std": 1.0}
GENTLE = {"kind": "constant-velocity", "acceleration_std": 0.1}
X, Y = pl.col("x"), pl.col("y")
EVERYWHERE = pl.lit(True)


def scene(first, second=EVERYWHERE, seed=0):
    """Two sensors, each of which keeps only the detections in its own part of the plane."""
    model = plain_model(GENTLE, [{"name": "a"}, {"name": "b"}], CROWD)
    detections, truth, _ = multiscan.simulate(model, scans=50, seed=seed)
    is_kept = pl.when(pl.col("sensor") == "a").then(first).otherwise(second)
    return detections.filter(is_kept), truth, model


@pytest.mark.parametrize("seed", [1, 2])
def test_objects_beyond_a_short_range_sensor_are_followed(seed):
    detections, truth, _ = scene(X**2 + Y**2 < 60**2, seed=seed)
    result = track(detections)
    near, far = result.model.sensor
    assert np.abs(near.field_of_view).max() == pytest.approx(60, rel=0.1) and not far.field_of_view
    assert quick_score(truth, result, 3)["idf1"] > 0.93


def test_a_view_is_round_where_no_detection_comes_near_its_corners():
    detections, _, _ = scene(X**2 + Y**2 < 60**2)
    assert multiscan.fit(detections).sensor[0].view_radius == pytest.approx(60, rel=0.15)


def test_sensors_side_by_side_hand_objects_over():
    detections, truth, _ = scene(X < 15, X > -15)
    result = track(detections)
    left, right = (sensor.field_of_view[0] for sensor in result.model.sensor)
    assert (left[1], right[0]) == pytest.approx((15, -15), abs=8)
    assert all(abs(own.detection_probability - 0.9) < 0.07 for own in result.model.sensor)
    assert quick_score(truth, result, 3)["idf1"] > 0.93


def test_sensors_that_see_the_same_places_get_no_view():
    assert not any(own.field_of_view for own in multiscan.fit(scene(EVERYWHERE)[0]).sensor)


def test_a_given_model_that_lacks_the_view_is_warned_of():
    detections, _, _ = scene((X.abs() < 40) & (Y.abs() < 40))
    sensors = [{"name": "a", "region": [[-40, 40]] * 2, "detection_probability": 0.9999}]
    sensors += [{"name": "b"}]
    with pytest.warns(multiscan.TrackingWarning) as caught:
        multiscan.track(detections, plain_model(GENTLE, sensors, CROWD))
    assert any("give it a field_of_view" in str(own.message) for own in caught)


def test_a_round_view_leaves_out_the_corners_of_its_box():
    """An object in a corner, which only the other sensor reports, is missed only by a box."""
    rows = [(time, "b", 45.0, 45.0) for time in range(6)]
    rows += [(time, "a", -1.0, 2.0) for time in range(6)]
    detections = pl.DataFrame(rows, ["time", "sensor", "x", "y"], orient="row").sort("time")

    def chance(**keys):
        sure = {"name": "a", "detection_probability": 0.9999, "field_of_view": [[-50, 50]] * 2}
        result = track(detections, plain_model(GENTLE, [sure | keys, {"name": "b"}]))
        return result.assignments["object_probability"].filter(detections["x"] > 0).mean()

    assert chance(view_radius=50) > 0.99 and chance() < 0.1


@pytest.mark.parametrize("turn", [15, 25])
def test_a_radar_that_is_turned_far_gets_its_offset_and_its_true_view(turn):
    known = {"kind": "range-bearing", "angle_unit": "degrees"}
    known |= {"bearing_convention": "clockwise-from-north"}
    sites = [known | {"name": name, "position": [x, -120]} for name, x in [("a", -50), ("b", 50)]]
    detections, _, _ = scene(EVERYWHERE)
    east, north = X - pl.col("sensor").replace_strict({"a": -50, "b": 50}), Y + 120
    bearing = pl.arctan2(east, north).degrees()
    table = detections.filter(bearing.abs() < 30).select(
        "time",
        "sensor",
        range=(east**2 + north**2).sqrt(),
        bearing=bearing + turn * (pl.col("sensor") == "b"),
    )
    second = multiscan.fit(table, {"sensor": sites}).sensor[1]
    assert second.offset == pytest.approx([0, turn], abs=0.5)
    assert second.field_of_view[1] == pytest.approx([-30, 30], abs=3)
