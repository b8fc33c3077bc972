"""A model in other units than the detections brings a warning, and a generous one does not."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, track

import multiscan
from multiscan.cluster import tiled_run
from multiscan.jobs.track import TrackJob
from multiscan.tracking.options import Options

CLEAN = {"clutter_rate": 0.1}
WALK = {"kind": "random-walk", "step_std": 2}
WALKERS = {"motion": WALK, "birth": [{"kind": "anywhere", "rate": 0.5, "initial_count": 30}]}
GENEROUS = {"region": [[-1000, 1000], [-1000, 1000]]}


def warnings_of(detections, model, length=1, time=1):
    scaled = detections.with_columns(pl.col("x", "y") * length, pl.col("time") * time)
    return track(scaled, model, effort=0.3).warnings


@pytest.mark.parametrize("length", [0.001, 0.1, 0.3048, 10, 1000])
def test_a_swarm_in_another_unit_of_length(swarm, length):
    [warning] = warnings_of(swarm.detections, swarm.model, length)
    assert "same units" in warning


@pytest.mark.parametrize(
    ("keys", "length"),
    [
        ({"sensor": CLEAN, "birth": {"initial_count": 6}}, 0.001),
        ({"sensor": CLEAN | {"outlier_probability": 0.02}, "birth": {"initial_count": 15}}, 0.001),
        ({"sensor": CLEAN, **WALKERS}, 0.001),
        ({"sensor": CLEAN, **WALKERS}, 0.1),
    ],
)
def test_shrunken_objects_without_clutter(keys, length):
    detections, _, model = multiscan.simulate(plain_model(**keys), scans=15, seed=2)
    assert warnings_of(detections, model) == []
    [warning] = warnings_of(detections, model, length)
    assert "too close" in warning and "same units" in warning


@pytest.mark.parametrize("length", [0.1, 0.3])
def test_objects_that_miss_their_birth_sites(length):
    detections, _, model = multiscan.simulate("paper")
    [warning] = warnings_of(detections, model, length)
    assert "same units" in warning


def test_times_in_a_smaller_unit_where_gaps_are_not_filled():
    model = plain_model(sensor=CLEAN, fill_gaps=False, **WALKERS)
    detections = multiscan.simulate(model, scans=20).detections
    assert warnings_of(detections, model) == []
    assert "same unit as the times" in warnings_of(detections, model, time=60)[-1]


def test_own_times_in_a_smaller_unit():
    scene = plain_model(sensor={"clutter_rate": 0.3}, **WALKERS)
    detections = multiscan.simulate(scene, scans=20).detections.drop_nulls()
    delays = np.random.default_rng(0).uniform(0, 0.9, detections.height)
    detections = detections.with_columns(pl.col("time") + delays).sort("time")
    model = multiscan.fit(detections)
    assert warnings_of(detections, model) == []
    assert "units of length and time" in warnings_of(detections, model, time=10)[-1]


@pytest.mark.parametrize(
    "detections",
    [
        line(60),
        line(60, velocity=(0, 0), noise=0.5),
        pl.concat([line(60, (0, 5 * n), seed=n, noise=0.5) for n in range(5)]).sort("time"),
    ],
    ids=["single", "still", "abreast"],
)
@pytest.mark.parametrize("time", [1, 10])
def test_a_generous_region_or_rare_scans_alone_bring_no_warning(detections, time):
    model = plain_model(
        motion={"kind": "constant-velocity", "acceleration_std": 0.01},
        sensor=GENEROUS | CLEAN,
        fill_gaps=False,
    )
    assert warnings_of(detections, model, time=time) == []


def test_a_lone_object_in_clutter_brings_no_warning_though_more_are_expected():
    model = plain_model(sensor={"clutter_rate": 10}, birth={"rate": 0.2})
    x, y = np.random.default_rng(0).uniform(-100, 100, (2, 600))
    clutter = pl.DataFrame({"time": np.arange(600) // 10, "x": x, "y": y})
    assert warnings_of(pl.concat([line(60, noise=0.5), clutter]).sort("time"), model) == []


def test_a_close_pair_that_crosses_the_region_slowly_is_not_blamed_on_units():
    pair = [line(180, (-90, n), (1, 0), seed=n, noise=0.5) for n in range(2)]
    found = warnings_of(pl.concat(pair).sort("time"), plain_model(sensor=CLEAN))
    assert "units" not in " ".join(found)


@pytest.mark.parametrize(("length", "is_told"), [(1, False), (0.1, True)])
def test_tiles_are_checked_together(swarm, swarm_files, length, is_told):
    swarm.detections.with_columns(pl.col("x", "y") * length).write_csv("scaled.csv")
    job = TrackJob(Path("scaled.csv"), Path("model.toml"), {"tracks": Path("out.csv")}, Options())
    with ThreadPoolExecutor(1) as executor, mock.patch.object(tiled_run.track, "run") as whole:
        found = tiled_run.track_in_tiles(job, executor, 2)
    assert not whole.called
    assert ["same units" in warning for warning in found] == [True] * is_told


def test_each_sensors_detections_are_measured_against_its_own_region():
    near = {"name": "near", "region": [[-10, 10], [-10, 10]], "detection_probability": 0.5}
    model = plain_model(sensor=[{"name": "far"} | GENEROUS, near])
    detections = multiscan.simulate(model, scans=20).detections
    assert "cover only" in warnings_of(detections, model, 0.001)[0]
    assert "cover only 0." in warnings_of(detections.filter(sensor="far"), model, 0.005)[0]
