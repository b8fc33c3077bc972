"""Objects that follow one another along a lane, and report at their own times."""

import numpy as np
import polars as pl
import pytest
from support import share_followed, track

import multiscan
from multiscan.fitting.lines import beat_of_lines
from multiscan.fitting.reports import Reports


def lane(departures, interval, lateness, random, duration=2400):
    """At 5 m/s along 6 km of a bend. Each first reports so late after it has set off."""
    parts = []
    for number, start in enumerate(departures):
        ages = np.arange(lateness[number], 1200, interval)
        ages += random.normal(0, 0.02 * interval, len(ages))
        x, y = random.normal([5 * ages, 400 * np.sin(ages / 300)], 3)
        parts.append(pl.DataFrame({"time": start + ages, "x": x, "y": y, "object": number}))
    return pl.concat(parts).filter(pl.col("time").is_between(0, duration)).sort("time")


def canal(seed):
    """Ships are about as far apart as each goes between its reports."""
    random = np.random.default_rng(seed)
    departures = random.uniform(50, 130, 40).cumsum() - 1200
    return lane(departures, 60, random.uniform(0, 60, 40), random)


def beat_of(table):
    times = table["time"].to_numpy()
    return beat_of_lines(Reports(times, np.arange(len(times)), table.select("x", "y").to_numpy()))


@pytest.mark.parametrize("seed", range(3))
def test_lines_show_the_interval_and_shuffled_places_show_none(seed):
    table = canal(seed)
    assert np.median(beat_of(table)) == pytest.approx(60, rel=0.03)
    assert beat_of(table.with_columns(pl.col("x", "y").shuffle(seed))) is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_ships_in_a_canal_do_not_become_one_track(seed):
    table = canal(seed)
    assert share_followed(table, track(table.drop("object"))) > 0.95


@pytest.mark.slow
def test_trams_that_report_at_the_same_places_are_not_objects_at_rest_there():
    random = np.random.default_rng(1)
    table = lane(np.arange(-1200, 2400, 180) + random.normal(0, 4, 20), 15, np.zeros(20), random)
    assert multiscan.fit(table.drop("object")).period == pytest.approx(15, rel=0.05)


@pytest.mark.slow
def test_a_column_of_receivers_can_be_ignored_unless_the_model_has_them():
    table = canal(0).drop("object")
    heard = table.with_columns(sensor=np.random.default_rng(0).choice(["a", "b"], table.height))
    assert multiscan.fit(heard, ignore=["sensor"]) == multiscan.fit(table)
    found = track(heard[:100], multiscan.fit(heard[:100]), ignore=["sensor"]).warnings
    assert any("'sensor', so that column was not ignored" in own for own in found)


@pytest.mark.slow
def test_copies_in_a_row_that_report_in_bursts_are_not_one_very_fast_object():
    random = np.random.default_rng(0)
    table = lane(np.arange(-1200, 2400, 400), 10, random.uniform(0, 10, 9), random, 900)
    copies = [
        table.select(pl.col("time") + n / 1000, pl.col("x") + n * 2e4, "y") for n in range(10)
    ]
    assert multiscan.fit(pl.concat(copies).sort("time")).period == pytest.approx(10, rel=0.05)
