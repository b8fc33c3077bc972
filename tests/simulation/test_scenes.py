import numpy as np
import polars as pl
import pytest
from support import plain_model, quick_score, track

import multiscan


def test_a_scene_has_its_models_statistics():
    model = plain_model(sensor={"clutter_rate": 30}, birth={"rate": 4, "initial_count": 200})
    detections, truth, _ = multiscan.simulate(model, scans=100)
    seen = truth.join(detections.with_row_index("detection"), "detection")
    assert (seen["time"] == seen["time_right"]).all()
    assert (seen["x"] - seen["x_right"]).std() == pytest.approx(0.5, rel=0.03)
    assert seen.height / truth.height == pytest.approx(0.9, abs=0.01)
    assert (detections.height - seen.height) / 100 == pytest.approx(30, rel=0.06)
    assert truth.height / 100 == pytest.approx(4 / 0.02, rel=0.1)
    bends = truth.select(pl.col("y").diff().diff().over("track"))["y"]
    assert bends.std() == pytest.approx(0.3 * np.sqrt(2 / 3), rel=0.03)


def test_the_papers_scene_has_its_births_and_deaths():
    lives = (
        multiscan.simulate("paper")
        .truth.group_by("track")
        .agg(first=pl.min("time"), last=pl.max("time"))
    )
    assert sorted(lives.drop("track").rows()) == [(1, 10)] * 4 + [(20, 40)] * 4 + [(50, 90)] * 4


def test_crossing_objects_meet():
    truth = multiscan.simulate("crossing", objects=8).truth
    assert truth.filter(time=40).select("x", "y").to_numpy().std(axis=0).max() < 5
    assert truth.filter(time=25)["x"].std() > 10
    assert truth["track"].n_unique() == 8


@pytest.mark.parametrize("objects", [300, 3000])
def test_a_swarm_keeps_its_size_and_density(objects):
    _, truth, model = multiscan.simulate("swarm", objects=objects, scans=40)
    assert truth.filter(time=40).height == pytest.approx(objects, rel=0.15)
    assert np.ptp(model.sensor[0].region, axis=1).prod() / objects == pytest.approx(500, rel=0.01)


@pytest.mark.parametrize("echo", [None, {"rate": 0.02, "position_std": 3.0}])
def test_a_model_with_reported_motion_gives_a_scene_that_it_can_track(echo):
    reported = {"columns": ["SOG", "COG"], "form": "degrees-from-north", "spread": 2.0}
    sensor = {"reported_motion": reported, "gathered_clutter": echo}
    model = plain_model(sensor=sensor, birth={"initial_count": 10})
    detections, truth, _ = multiscan.simulate(model, scans=15)
    assert detections.select("SOG", "COG").count().row(0) == (0, 0)
    assert quick_score(truth, track(detections, model), 5)["idf1"] > 0.9


def test_boxes_that_shrink_to_nothing_can_be_simulated():
    box = {"kind": "box", "noise_std": 0.02, "region": [[0, 1920], [0, 1080]]}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.005}
    model = plain_model(motion, box, {"initial_count": 30, "velocity_std": 0.2})
    detections, truth, _ = multiscan.simulate(model, scans=30)
    assert truth["height"].min() < 0 < detections["height"].min()
