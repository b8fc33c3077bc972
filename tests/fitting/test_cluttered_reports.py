"""Reports at their own times, among much clutter or many still objects."""

import numpy as np
import polars as pl
import pytest
from support import share_followed, track

pytestmark = pytest.mark.slow
END, SIDE = 60, 200


def reports(times, places, number):
    return pl.DataFrame({"time": times, "x": places.real, "y": places.imag, "object": number})


def anywhere(random, count):
    return random.uniform(0, SIDE, (count, 2)) @ [1, 1j]


def errors(random, std, count):
    return random.normal(0, std, (count, 2)) @ [1, 1j]


def movers(random, jitter, end=END):
    """Each is there for 30 periods, about 12 at a time."""
    for number, start in enumerate(random.uniform(-15, end - 15, 12 * end // 30)):
        times = start + random.uniform(1 - jitter, 1 + jitter, 30).cumsum()
        velocities = errors(random, 1.5, 1) + errors(random, 0.15, 30).cumsum()
        places = anywhere(random, 1) + (velocities * np.diff(times, prepend=start)).cumsum()
        own = reports(times, places + errors(random, 0.7, 30), number)
        yield own.filter(random.random(30) < 0.85).filter(pl.col("time").is_between(0, end))


def clutter(random, places, end=END):
    return reports(random.uniform(0, end, len(places)), places, -1)


def assert_told_apart(tables, least=0.9, most_false=0.03):
    table = pl.concat(tables).sort("time")
    result = track(table.drop("object"))
    assert share_followed(table, result) > least
    false = result.assignments["track"].filter(table["object"] < 0)
    assert false.is_not_null().mean() < most_false
    return result.model


@pytest.mark.parametrize("seed", range(2))
def test_a_turning_sensors_clutter_is_not_tracked_for_keeping_its_beat(seed):
    random = np.random.default_rng(seed)
    steady = [own.with_columns(pl.col("time").floor()) for own in movers(random, 0)]
    false = clutter(random, anywhere(random, 35 * END)).with_columns(pl.col("time").floor())
    into_turn = pl.arctan2(pl.col("x") - SIDE / 2, pl.col("y") - SIDE / 2) / (2 * np.pi)
    model = assert_told_apart(
        [own.with_columns(pl.col("time") + into_turn) for own in (*steady, false)], least=0.85
    )
    assert model.batch > 0.1


@pytest.mark.parametrize("seed", range(2))
def test_own_times_are_found_where_few_reports_are_real(seed):
    random = np.random.default_rng(seed)
    model = assert_told_apart([*movers(random, 0.1), clutter(random, anywhere(random, 60 * END))])
    assert model.period == pytest.approx(1, rel=0.1)


def test_patches_of_clutter_are_mapped():
    random = np.random.default_rng(0)
    patches = [60 + 60j + errors(random, 5, 3 * END), 140 + 120j + errors(random, 15, 5 * END)]
    false = clutter(random, np.concatenate([*patches, anywhere(random, 5 * END)]))
    assert len(assert_told_apart([*movers(random, 0.2), false]).sensor[0].clutter_source) == 2


def test_moored_objects_do_not_set_the_period_for_those_that_move():
    random, end = np.random.default_rng(0), 150
    beats = [np.arange(random.uniform(0, 15), end, 15) for _ in range(40)]
    moored = [
        reports(times, anywhere(random, 1) + errors(random, 0.15, len(times)), 1000 + number)
        for number, times in enumerate(beats)
    ]
    false = clutter(random, anywhere(random, 2 * end), end)
    model = assert_told_apart([*movers(random, 0.2, end), *moored, false], most_false=0.05)
    assert model.period == pytest.approx(1, rel=0.1)
