"""Single molecules and cargo under a microscope, with no model given."""

import numpy as np
import polars as pl
import pytest
from support import plain_model, share_followed, track

pytestmark = pytest.mark.slow
SIDE = 100


def film(random, births, life, steps_for, noise=0.15):
    """`births` has a mean for each frame, and `steps_for` gives so many steps of one object."""
    parts = []
    for number, first in enumerate(np.arange(len(births)).repeat(random.poisson(births))):
        length = min(random.geometric(1 / life), len(births) - first)
        places = random.uniform(0, SIDE, 2) + steps_for(length).cumsum(axis=0)
        times, objects = first + np.arange(length), np.full(length, number)
        parts.append(np.column_stack([times, random.normal(places, noise), objects]))
    table = pl.DataFrame(np.vstack(parts), ["time", "x", "y", "object"]).sort("time")
    return table.filter(random.random(table.height) < 0.95)


@pytest.mark.parametrize("seed", [0, 1])
def test_free_molecules_among_bound_ones_are_not_clutter(seed):
    random = np.random.default_rng(seed)

    def steps_for(length):
        return random.normal(0, 2 if random.random() < 0.3 else 0.05, (length, 2))

    table = film(random, np.full(400, 2), 5, steps_for)
    assert share_followed(table, track(table.drop("object"))) > 0.88


def test_false_detections_that_gather_round_bound_molecules_stay_clutter():
    random = np.random.default_rng(0)
    table = film(random, np.full(200, 0.5), 20, lambda length: random.normal(0, 0.05, (length, 2)))
    false = table.filter(random.random(table.height) < 0.4)
    shifts = random.normal(0, 2, (2, false.height))
    false = false.select(pl.col("time") + 1, pl.col("x") + shifts[0], pl.col("y") + shifts[1])
    found = track(pl.concat([table.drop("object"), false])).assignments
    assert found["track"][table.height :].is_null().mean() > 0.9


@pytest.mark.parametrize("seed", [0, 1])
def test_a_film_that_bleaches_has_tracks_of_the_true_length(seed):
    random = np.random.default_rng(seed)
    births = 20 * np.exp(-np.arange(600) / 30) + 0.5
    table = film(random, births, 4, lambda length: random.normal(0, 1, (length, 2)), 0.25)
    model = track(table.drop("object")).model
    assert model.motion.survival_probability == pytest.approx(0.75, abs=0.04)
    assert model.birth[0].usual_count == pytest.approx(table.height / 600, rel=0.1)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_burst_of_clutter_is_not_a_surge_of_births(seed):
    random = np.random.default_rng(seed)
    table = film(random, np.full(200, 0.1), 30, lambda length: random.normal(0, 1, (length, 2)))
    frames = np.arange(200.0)
    times = frames.repeat(random.poisson(np.where(np.abs(frames - 100) < 10, 80, 2)))
    x, y = random.uniform(0, SIDE, (2, len(times)))
    result = track(pl.concat([table.drop("object"), pl.DataFrame({"time": times, "x": x, "y": y})]))
    assert result.model.birth[0].usual_count is None
    assert result.assignments["track"][table.height :].is_null().mean() > 0.95


def test_births_that_follow_the_count_are_a_rate_for_each_scan():
    """In the last scan, a lone detection's odds are those of the births against the clutter."""
    table = {"time": [0] * 6 + [1] * 2, "x": np.linspace(-90, 90, 8), "y": [50.0] * 6 + [-50.0] * 2}
    birth = {"rate": 1.5, "initial_count": 1e-9, "usual_count": 6.0, "velocity_std": 0.1}
    found = track(table, plain_model(birth=birth)).assignments["object_probability"]
    expected = 0.9 * 1.5 * (2 + 2) / (6 + 2)
    np.testing.assert_allclose(found[6:], expected / (expected + 2.0), atol=0.003)


@pytest.mark.parametrize("seed", [0, 1])
def test_cargo_that_runs_and_pauses_keeps_its_tracks(seed):
    random = np.random.default_rng(seed)

    def steps_for(length):
        heading, spells = random.uniform(0, np.pi), (random.random(length) < 0.08).cumsum()
        speeds = 3 * random.choice([-1, 1], length + 1) * random.uniform(0.6, 1.4, length + 1)
        speeds = speeds[spells] * ((spells + random.integers(2)) % 2)
        return random.normal(np.outer(speeds, [np.cos(heading), np.sin(heading)]), 0.05)

    table = film(random, np.append(40, np.full(99, 0.7)), 60, steps_for)
    table = table.filter(pl.col("x").is_between(0, SIDE), pl.col("y").is_between(0, SIDE))
    assert share_followed(table, track(table.drop("object"))) > 0.92


@pytest.mark.parametrize("seed", [5, 7])
def test_the_few_fast_wanderers_are_not_taken_for_outliers(seed):
    """Draws whose first rounds do take them so."""
    random = np.random.default_rng(seed)

    def steps_for(length):
        return random.normal(0, 0.7 * np.exp(0.9 * random.normal()), (length, 2))

    table = film(random, np.append(20, np.full(149, 0.35)), 60, steps_for, 0.4)
    times = np.arange(150.0).repeat(3)
    x, y = random.uniform(0, SIDE, (2, len(times)))
    clutter = pl.DataFrame({"time": times, "x": x, "y": y})
    model = track(pl.concat([table.drop("object"), clutter])).model
    assert not model.sensor[0].outlier_probability
    assert max(walk.step_std for walk in model.motion.regime) > 2


def test_slow_objects_among_possible_fast_ones_have_the_precision_of_slow_ones():
    random, slow = np.random.default_rng(0), {"kind": "random-walk", "step_std": 0.3}
    either = {
        "kind": "switching",
        "regime": [slow, slow | {"step_std": 0.8}],
        "duration": [1e3] * 2,
    }
    places = np.linspace(-95, 95, 20)[:, None] + random.normal(0, 0.3, (40, 20, 2)).cumsum(axis=0)
    x, y = random.normal(places, 0.5).reshape(-1, 2).T
    table, birth = {"time": np.arange(40).repeat(20), "x": x, "y": y}, {"velocity_std": None}
    found, exact = (
        track(table, plain_model(motion, birth=birth)).tracks["x_std"].mean()
        for motion in (either, slow)
    )
    assert found == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_the_steady_sizes_of_stuck_specks_do_not_rule_out_a_growing_colony(seed):
    random, count, frames = np.random.default_rng(seed), 400, 14
    is_free = (np.arange(count) >= 130)[:, None]
    steps = random.normal(0, 3.5, (2, count, frames)) * is_free
    x, y = random.normal(random.uniform(0, 430, (2, count, 1)) + steps.cumsum(axis=2), 0.02)
    area = random.uniform(200, 700, (count, 1)) * random.lognormal(0, 0.15 * is_free, x.shape)
    objects, times = np.indices(x.shape)
    columns = {"time": times, "x": x, "y": y, "area": area.round(), "object": objects}
    table = pl.DataFrame({name: own.ravel() for name, own in columns.items()})
    is_born = times >= is_free * random.integers(-frames, frames, (count, 1))
    table = table.filter(is_born.ravel()).sort("time")
    assert track(table.drop("object")).assignments["track"].is_null().mean() < 0.05
