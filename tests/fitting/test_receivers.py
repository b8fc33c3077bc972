"""A `sensor` column can name receivers of the same reports, or sensors that are independent."""

import numpy as np
import polars as pl
import pytest
from support import share_followed, track

import multiscan

pytestmark = pytest.mark.slow


def ships(seed, interval=30, noise=3, moored=0):
    """The same ships for any seed, which sets only when they report and their errors."""
    world, random, parts = np.random.default_rng(0), np.random.default_rng(seed), []
    for number in range(20):
        times = random.uniform(0, interval) + interval * np.arange(900 // interval)
        start, velocity = world.uniform(0, 6000, 2), world.normal(0, 3 * (number >= moored), 2)
        x, y = random.normal(start + np.outer(times, velocity), noise).T
        parts.append(pl.DataFrame({"time": times, "x": x, "y": y, "object": number}))
    return pl.concat(parts).sort("time")


def heard_by_one(table, random):
    return table.with_columns(sensor=random.choice(["a", "b", "c"], table.height))


def heard_by_several(table, random):
    own = [table.filter(random.random(table.height) < 0.7) for _ in "abc"]
    return pl.concat(rows.with_columns(sensor=pl.lit(name)) for rows, name in zip(own, "abc"))


@pytest.mark.parametrize("hear", [heard_by_one, heard_by_several])
def test_receivers_are_taken_for_one_sensor(hear, caplog):
    table = hear(ships(1), np.random.default_rng(0)).sort("time")
    with caplog.at_level("INFO", "multiscan"):
        result = track(table.drop("object"))
    assert "receive the same reports" in caplog.text
    assert (len(result.model.sensor), result.model.period) == (1, pytest.approx(30, rel=0.01))
    assert share_followed(table, result) > 0.97


@pytest.mark.parametrize("interval", [30, 20])
def test_a_sensor_with_its_own_beat_is_kept_apart(interval, tmp_path):
    own = ships(2, interval, noise=15).with_columns(sensor=pl.lit("radar"))
    table = pl.concat([heard_by_several(ships(1), np.random.default_rng(0)), own])
    table = table.sort("time")
    multiscan.save_model(multiscan.fit(table.drop("object")), tmp_path / "model.toml")
    receivers, radar = (model := multiscan.load_model(tmp_path / "model.toml")).sensor
    assert (receivers.name, receivers.other_names, radar.name) == ("a", ("b", "c"), "radar")
    assert np.mean(radar.noise_std) == pytest.approx(15, rel=0.2)
    assert share_followed(table, track(table.drop("object"), model)) > 0.97

    tracker, numbers = multiscan.Tracker(model), []
    for (time, sensor), rows in table[:400].group_by("time", "sensor", maintain_order=True):
        numbers += tracker.update(time, rows.select("x", "y"), sensor).ids.tolist()
    assert len(set(numbers[-100:]) - {-1}) == 20


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_receivers_that_a_model_names_are_kept():
    table = heard_by_several(ships(1), np.random.default_rng(0)).sort("time")
    result = track(table.drop("object"), {"sensor": [{"name": name} for name in "abc"]})
    assert [sensor.name for sensor in result.model.sensor] == list("abc")
    assert share_followed(table, result) > 0.95


@pytest.mark.parametrize(("lateness", "decimals"), [(0.3, 3), (2, 3), (2, 0)])
def test_late_copies_do_not_set_the_period(lateness, decimals):
    table = heard_by_several(ships(1, moored=15), random := np.random.default_rng(0))
    times = (pl.col("time") + random.uniform(0, lateness, table.height)).round(decimals)
    table = table.with_columns(times).drop("sensor").sort("time")
    result = track(table.drop("object"))
    assert result.model.period == pytest.approx(30, rel=0.05)
    assert share_followed(table, result) > 0.97


def test_sensors_that_take_turns_on_one_beat_are_kept_apart():
    table = ships(1, interval=10)
    turn = pl.int_range(pl.len()).over("object") % 3
    table = table.with_columns(pl.col("x") + 40 * turn, sensor=turn).drop("object")
    assert len(multiscan.fit(table).sensor) == 3
