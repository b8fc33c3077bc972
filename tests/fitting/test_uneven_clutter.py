"""Clutter that fills a part of the view."""

import numpy as np
import polars as pl
import pytest
from support import feed, plain_model, quick_score, scans_of, track

import multiscan
from multiscan.fitting.closeness import Places, guess_motion
from multiscan.model.early_sources import early_sources
from multiscan.model.evidence import Sightings
from multiscan.model.model import space_of
from multiscan.model.sensors.updates import clutter_sources

SIDE, SCANS = 280, 60


def walkers(random, count, step, noise, seen):
    steps = random.normal(0, step, (count, SCANS, 2))
    paths = random.uniform(0, SIDE, (count, 1, 2)) + steps.cumsum(axis=1)
    objects, times = np.nonzero(random.random((count, SCANS)) < seen)
    return random.normal(paths[objects, times], noise), times


def patch(random, rate, std):
    times = np.repeat(np.arange(SCANS), random.poisson(rate, SCANS))
    return random.normal(SIDE / 3, std, (len(times), 2)), times


def table_of(*parts):
    places, times = map(np.concatenate, zip(*parts))
    return pl.DataFrame({"time": times, "x": places[:, 0], "y": places[:, 1]})


def sources_of(table):
    points, widths = table.select("x", "y").to_numpy(), np.full(2, SIDE)
    return early_sources(points, table["time"].to_numpy(), SCANS, widths, widths / 10_000)


@pytest.mark.parametrize("std", [1, 20])
def test_a_source_of_any_width_is_measured_with_no_links(std):
    random = np.random.default_rng(0)
    (source,) = sources_of(table_of(walkers(random, 5, 4, 0.5, 0.95), patch(random, 4, std)))
    assert source.size == pytest.approx(4 * SCANS, rel=0.25)
    assert source.centre == pytest.approx([SIDE / 3] * 2, abs=std / 3)
    assert source.std == pytest.approx([std] * 2, rel=0.25)


@pytest.mark.parametrize(("step", "seen"), [(0, 1), (0, 0.5), (4, 0.95), (4, 0.5)])
def test_objects_that_linger_are_no_source(step, seen):
    assert sources_of(table_of(walkers(np.random.default_rng(0), 12, step, 1, seen))) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 7])
def test_a_patch_with_no_clutter_around_it_is_not_tracked(seed):
    random = np.random.default_rng(seed)
    objects, clutter = walkers(random, 6, 4, 0.8, 0.95), patch(random, 2.3, 20)
    is_tracked = track(table_of(objects, clutter)).assignments["track"].is_not_null()
    assert is_tracked[: len(objects[1])].mean() > 0.95
    assert is_tracked[len(objects[1]) :].mean() < 0.15


@pytest.mark.slow
def test_walks_in_dense_clutter_are_not_taken_for_noise_about_straight_lines():
    random = np.random.default_rng(0)
    model = track(table_of(walkers(random, 7, 8, 0.6, 0.8), patch(random, 7, 70))).model
    assert model.motion.kind == "random-walk"
    assert model.motion.step_std == pytest.approx(8, rel=0.25)


def among(shape, scans, seed):
    """Objects that keep a course through 25 false detections a scan, and their truth."""
    random = np.random.default_rng(seed)
    model = plain_model(sensor={"clutter_rate": 0.5}, birth={"rate": 0.2, "initial_count": 8})
    detections, truth, _ = multiscan.simulate(model, scans=scans, seed=seed)
    along, errors = random.random(25 * scans), random.normal(size=(2, 25 * scans))
    x, y = {
        "shore": [200 * along - 100, 60 * np.sin(6 * along) + 10 * errors[0]],
        "ring": (80 + 8 * errors[0]) * [np.cos(7 * along), np.sin(7 * along)],
        "islands": random.uniform(-95, 95, (2, 30))[:, (30 * along).astype(int)] + 3 * errors,
    }[shape]
    clutter = pl.DataFrame({"time": random.integers(1, scans + 1, len(x)), "x": x, "y": y})
    return pl.concat([detections, clutter]).sort("time"), truth


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["shore", "ring", "islands"])
def test_clutter_of_any_shape_is_not_tracked(shape):
    detections, truth = among(shape, 80, seed=3)
    assert quick_score(truth, track(detections), 4)["idf1"] > 0.95


@pytest.mark.slow
def test_a_stream_stops_tracking_clutter_that_it_first_took_for_objects():
    detections, truth = among("ring", 200, seed=0)
    tracks, is_late = feed(multiscan.Tracker(), scans_of(detections)), pl.col("time") > 140
    assert quick_score(truth.filter(is_late), tracks.filter(is_late), 4)["idf1"] > 0.9


def test_clutter_that_new_sources_leave_out_is_spread_evenly():
    random = np.random.default_rng(0)
    even = random.uniform(0, SIDE, (10 * SCANS, 2))
    points = np.vstack([even, random.normal(SIDE / 3, 2, (3 * SCANS, 2))])
    source = {"rate": 13, "position": [SIDE / 2] * 2, "position_std": SIDE / 3}
    sensor = {"region": [[0, SIDE]] * 2, "clutter_rate": 0.01, "clutter_source": [source]}
    rows = np.arange(len(points))
    seen = Sightings(points, rows % SCANS, SCANS, 1.0, -np.ones_like(rows), rows < 2, rows)
    found = clutter_sources(space_of(plain_model(sensor=sensor)).instruments[0], seen)
    assert [own["rate"] for own in found["clutter_source"]] == pytest.approx([3], rel=0.1)
    assert found["clutter_rate"] == pytest.approx(10, rel=0.1)


def test_clutter_that_gathers_does_not_hide_the_scale_of_the_motion():
    random = np.random.default_rng(0)
    paths = random.uniform(0, 200, (16, 2)) + random.normal(0, 1, (SCANS, 16, 2)).cumsum(axis=0)
    scans = np.hstack([paths, random.uniform(0, 200, (SCANS, 60, 2))])
    scans[:, ::2] += 300
    assert guess_motion(Places(list(scans), np.log(500**2), 1e-6, 1.0)).scatter < 2
