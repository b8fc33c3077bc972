"""Detections that fill little of the box around them, as on a road or in wells far apart."""

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, quick_score, track

import multiscan

TURNED = {"x": (pl.col("x") - pl.col("y")) / 2**0.5, "y": (pl.col("x") + pl.col("y")) / 2**0.5}


def test_a_filled_share_is_the_same_as_a_smaller_region():
    small = plain_model(sensor={"clutter_rate": 20.0})
    large = {"clutter_rate": 20.0, "region": [[-100, 900], [-100, 300]], "filled_share": 0.1}
    detections = multiscan.simulate(small, scans=20).detections
    ours, theirs = (
        track(detections, model).assignments["object_probability"].to_numpy()
        for model in (plain_model(sensor=large), small)
    )
    assert ours == pytest.approx(theirs, abs=1e-6) and ((ours > 0.05) & (ours < 0.95)).any()


def test_a_road_is_tracked_as_well_at_an_angle_as_along_an_axis():
    model = plain_model(
        {"kind": "constant-velocity", "acceleration_std": [0.3, 0.02]},
        {"clutter_rate": 25.0, "region": [[-1500, 1500], [-12, 12]]},
        {"rate": 0.2, "initial_count": 8, "velocity_std": [2, 0.1]},
    )
    detections, truth, _ = multiscan.simulate(model, scans=60)
    along, turned = track(detections), track(detections.with_columns(**TURNED))
    assert along.model.sensor[0].filled_share == 1 > 10 * turned.model.sensor[0].filled_share
    score = quick_score(truth.with_columns(**TURNED), turned, 4)["idf1"]
    assert score > quick_score(truth, along, 4)["idf1"] - 0.02


def crowd(seed, shift):
    model = plain_model(
        {"kind": "random-walk", "step_std": 2.5, "survival_probability": 0.97},
        {"clutter_rate": 0.1, "detection_probability": 0.99},
        [{"kind": "anywhere", "rate": 4.0, "initial_count": 130}],
    )
    detections, truth, _ = multiscan.simulate(model, scans=20, seed=seed)
    moved = pl.col("x", "y") + shift
    return detections.with_columns(moved), truth.with_columns(moved, pl.col("track") + 1000 * seed)


@pytest.mark.slow
def test_the_distance_between_two_crowds_does_not_matter():
    scores = []
    for shift in (220, 4000):
        detections, truth = map(pl.concat, zip(crowd(0, 0), crowd(1, shift)))
        scores.append(quick_score(truth, track(detections), 4)["idf1"])
    assert scores[1] > scores[0] - 0.03


def test_the_trails_of_a_few_objects_are_not_all_that_is_filled():
    table = pl.concat([line(100, (0, 60 * n), (1, 1), seed=n) for n in range(3)])
    assert multiscan.fit(table).sensor[0].filled_share == 1


def test_a_region_is_taken_to_be_full_if_it_is_given_with_a_rate_or_said_to_be():
    random = np.random.default_rng(0)
    along = random.uniform(0, 1000, 600)
    table = pl.DataFrame({"time": np.arange(600) // 30, "x": along, "y": random.normal(along, 3)})
    assert multiscan.fit(table).sensor[0].filled_share < 0.1
    region = {"region": [[0, 1000], [0, 1000]]}
    assert multiscan.fit(table, {"sensor": region}).sensor[0].filled_share < 0.1
    for given in (
        {"sensor": region | {"clutter_rate": 30}},
        {"sensor": region | {"filled_share": 1}},
        {"sensor": region, "birth": [{"kind": "anywhere", "rate": 0.1}]},
    ):
        assert multiscan.fit(table, given).sensor[0].filled_share == 1
