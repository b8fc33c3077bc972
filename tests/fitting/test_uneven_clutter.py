"""Clutter that fills a part of the view, among objects that have no lasting course."""

import numpy as np
import polars as pl
import pytest
from support import track

from multiscan.model.early_sources import early_sources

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
