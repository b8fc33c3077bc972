"""Radars that measure range rate, on scenes that are drawn without the model's own geometry."""

import itertools

import numpy as np
import polars as pl
import pytest
from support import share_followed, track

import multiscan
from multiscan.fitting.scatter import Tracks

pytestmark = pytest.mark.slow
COLUMNS = ["range", "bearing", "range_rate"]
RADAR = {"kind": "range-bearing", "angle_unit": "degrees", "columns": COLUMNS}
RADAR |= {"bearing_convention": "anticlockwise-from-east"}
PLATFORM = {"position_columns": ["px", "py"], "velocity_columns": ["pu", "pv"]}


def plots(speed, noise, own_speed=0.0, clutter=5, fastest_clutter=None, scans=40):
    """Of 20 objects, within 5,000 of a radar that goes east. Places and velocities are complex."""
    random, times = np.random.default_rng(0), np.arange(scans)[:, None]
    velocities = random.normal(0, speed, (20, 2)) @ [1, 1j]
    places = random.uniform(2500, 4500, 20) * np.exp(7j * random.random(20))
    offsets = places + (times - scans / 2) * (velocities - own_speed)
    outward = offsets / abs(offsets)
    exact = [abs(offsets), np.angle(offsets, deg=True), ((velocities - own_speed) / outward).real]
    real = {name: random.normal(own, std).ravel() for name, own, std in zip(COLUMNS, exact, noise)}
    real |= {"time": times.repeat(20), "object": np.tile(np.arange(20), scans)}
    real |= {"crossing": (velocities / outward).imag.ravel(), "angle": np.angle(outward).ravel()}
    most = fastest_clutter or 3 * speed + own_speed
    values = random.uniform([0, -180, -most], [5000, 180, most], (clutter * scans, 3))
    false = dict(zip(COLUMNS, values.T)) | {"time": times.repeat(clutter)}
    table = pl.concat([pl.DataFrame(real), pl.DataFrame(false)], how="diagonal").sort("time")
    return table.with_columns(px=own_speed * pl.col("time"), py=0.0, pu=own_speed, pv=0.0)


def tracked(table, **keys):
    return track(table.drop("object", "crossing", "angle"), {"sensor": RADAR | keys})


def test_coarse_bearings_do_not_pull_crossing_speeds_to_zero():
    table = plots(speed=10, noise=(5, 2, 0.1))
    rows = tracked(table).tracks.drop_nulls("detection")
    truth = table[rows["detection"]].select("crossing", "angle").fill_null(0)
    found = rows["vy"] * truth["angle"].cos() - rows["vx"] * truth["angle"].sin()
    assert found.dot(truth["crossing"]) / truth["crossing"].dot(truth["crossing"]) > 0.85


def test_a_fast_platform_adds_nothing_to_the_noise():
    table = plots(speed=1, noise=(5, 1, 0.1), own_speed=100.0)
    result = tracked(table, **PLATFORM)
    assert result.model.sensor[0].noise_std[2] < 0.13 and share_followed(table, result) > 0.98


@pytest.mark.parametrize("scale", [1, -1, 1 / 3.6, 1e-3])
def test_the_unit_and_sign_are_learned(scale):
    table = plots(speed=20, noise=(5, 0.2, 0.3)).with_columns(pl.col("range_rate") / scale)
    result = tracked(table)
    (sensor,) = result.model.sensor
    assert (sensor.range_rate_scale or 1) == pytest.approx(scale, rel=0.02)
    assert sensor.noise_std[2] * abs(scale) < 0.5 and share_followed(table, result) > 0.98


def test_headings_in_different_units_need_no_converting_for_a_fit():
    table = plots(speed=20, noise=(5, 0.2, 0.3)).with_columns(pl.col("range") / 1000)
    result = tracked(table.rename({"range": "Range (km)", "range_rate": "Doppler (m/s)"}))
    assert result.model.sensor[0].range_rate_scale == pytest.approx(1e-3, rel=0.02)


def test_a_scaled_range_rate_is_simulated_and_weighed_as_a_plain_one():
    plain = tracked(plots(speed=20, noise=(5, 0.2, 0.3))).model
    (sensor,) = plain.sensor
    keys = {
        "range_rate_scale": -0.5,
        "noise_std": np.multiply(sensor.noise_std, [1, 1, 2]).tolist(),
    }
    keys["region"] = [*sensor.region[:2], (-2 * sensor.region[2][1], -2 * sensor.region[2][0])]
    scaled = multiscan.Model(**dict(plain) | {"sensor": dict(sensor) | keys})
    table = multiscan.simulate(scaled, scans=10).detections
    ours, theirs = track(table, scaled), track(table.with_columns(pl.col("range_rate") / -2), plain)
    assert len(ours.tracks) > 100
    assert ours.tracks["vx"].to_numpy() == pytest.approx(theirs.tracks["vx"].to_numpy(), abs=1e-3)


def test_dense_slow_clutter_does_not_hide_fast_objects():
    table = plots(speed=40, noise=(5, 0.2, 0.3), clutter=150, fastest_clutter=1)
    assert share_followed(table, tracked(table)) > 0.98


def test_a_kept_model_refuses_another_unit_and_withstands_faster_clutter():
    kept = tracked(plots(speed=7, noise=(5, 0.2, 0.3), clutter=30)).model
    table = plots(speed=7, noise=(5, 0.2, 0.3), clutter=30, fastest_clutter=150)
    assert track(table.select("time", *COLUMNS), kept).tracks["track"].n_unique() == 20
    with pytest.raises(multiscan.InputError, match="same unit"):
        track(table.rename({"range": "Range (m)", "range_rate": "Doppler (km/h)"}), kept)


def test_a_measurement_that_rounding_spoils_does_not_end_the_fit(monkeypatch):
    """Range rates that are all 0 can do that, on rare draws."""
    measure, calls = Tracks.measure, itertools.count()

    def spoiled(*arguments):
        scatter = measure(*arguments)
        return scatter if next(calls) % 5 else scatter | {"moves": np.nan * scatter["moves"]}

    monkeypatch.setattr(Tracks, "measure", spoiled)
    table = plots(speed=20, noise=(5, 0.2, 0.3))
    assert share_followed(table, tracked(table)) > 0.98
