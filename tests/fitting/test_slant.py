"""A radar whose ranges are slant ranges, beside a column of altitudes."""

import numpy as np
import polars as pl
import pytest
from support import track

import multiscan
from multiscan.model.model import space_of

RADAR = {"kind": "range-bearing", "angle_unit": "degrees"}
RADAR |= {"bearing_convention": "clockwise-from-north"}


def given_model(**sensor):
    known = {"noise_std": [5, 0.02], "detection_probability": 1, "clutter_rate": 0.01}
    known |= {"region": [[0, 20000], [0, 360]], "altitude_column": "feet", "altitude_scale": 0.3048}
    return multiscan.Model(
        period=1,
        motion={"kind": "constant-velocity", "acceleration_std": 1, "survival_probability": 0.999},
        sensor=RADAR | known | sensor,
        birth={"kind": "anywhere", "rate": 0.01, "initial_count": 8, "velocity_std": 50},
    )


def test_a_plot_becomes_the_gaussian_of_the_places_on_the_ground_that_could_give_it():
    random, height = np.random.default_rng(0), 0.3048 * 30000
    ranges, bearings = random.normal([11000, 40], [5, 0.02], (200_000, 2)).T
    ground, angles = np.sqrt(ranges**2 - height**2), np.radians(bearings)
    places = ground * np.array([np.sin(angles), np.cos(angles)])
    seen = space_of(given_model()).observe(0, np.array([[11000, 40, 30000.0]]))
    assert seen.position[0] == pytest.approx(places.mean(axis=1), abs=0.1)
    assert seen.covariance[0] == pytest.approx(np.cov(places), rel=0.02)
    stretch = np.sqrt(np.linalg.det(np.cov(places))) / (5 * 0.02)
    assert np.exp(seen.log_stretch[0]) == pytest.approx(stretch, rel=0.02)


def test_an_altitude_that_is_missing_or_beyond_the_range_still_gives_a_place():
    seen = space_of(given_model()).observe(0, np.array([[900, 90, np.nan], [900, 90, 30000]]))
    assert seen.position[0] == pytest.approx([900, 0], abs=1e-6)
    assert np.linalg.norm(seen.position[1]) < 100 and np.isfinite(seen.covariance).all()


def test_altitudes_in_another_unit_than_the_models_are_reported():
    ranges = [[8000 + 200 * time, 19000 - 200 * time] for time in range(20)]
    seen = {"time": np.arange(40) // 2, "range": np.ravel(ranges), "bearing": [40, 170] * 20}
    seen = pl.DataFrame(seen | {"feet": [3000, 30000] * 20})
    assert not any("altitude" in own for own in track(seen, given_model()).warnings)
    with pytest.warns(multiscan.TrackingWarning, match="50% .* an altitude beyond their range"):
        multiscan.track(seen, given_model(altitude_scale=1))


def test_an_altitude_beside_an_elevation_is_refused():
    with pytest.raises(ValueError, match="range and bearing alone"):
        given_model(
            columns=["range", "bearing", "elevation"],
            noise_std=1,
            region=[[0, 20000], [0, 360], [0, 80]],
        )


@pytest.mark.slow
@pytest.mark.parametrize("feature", [[], [{"column": "feet", "noise_std": 20, "spread": 20000}]])
def test_a_simulated_scene_is_tracked_on_the_ground(feature):
    model = given_model(feature=feature)
    scene = multiscan.simulate(model, scans=20, seed=1)
    assert multiscan.score(scene.truth, track(scene.detections, model), 30)["idf1"] > 0.95


def overflights(is_slant):
    """Twelve aircraft, unseen within 40 degrees of the vertical. Ranges are in kilometres."""
    random, parts, times = np.random.default_rng(0), [], np.arange(0, 400, 4.0)
    for number in range(12):
        angle, height = random.uniform(0, 2 * np.pi), random.uniform(6, 12)
        along, aside = 0.24 * (times - random.uniform(120, 280)), random.uniform(-1, 1) * number * 2
        places = (along + 1j * aside) * np.exp(1j * angle)
        reach = np.hypot(abs(places), height * is_slant)
        columns = {
            "time": times,
            "range": random.normal(reach, 0.01),
            "bearing": random.normal(90 - np.angle(places, deg=True), 0.03) % 360,
            "altitude": round(height / 0.0003048, -2),
            "x": places.real,
            "object": number,
        }
        parts.append(pl.DataFrame(columns).filter(abs(places) > 0.85 * height))
    return pl.concat(parts).sort("time")


@pytest.mark.slow
@pytest.mark.parametrize("is_slant", [True, False])
def test_slant_ranges_and_the_unit_of_altitude_are_learned_only_where_they_are_so(is_slant):
    table = overflights(is_slant)
    result = track(table.drop("object", "x"), {"sensor": RADAR})
    sensor = result.model.sensor[0]
    assert sensor.altitude_column == ("altitude" if is_slant else None)
    assert sensor.altitude_scale == pytest.approx(0.0003048 if is_slant else 1, rel=0.02)
    rows = table.with_columns(result.assignments["track"]).join(result.tracks, ["track", "time"])
    assert rows.height > 0.98 * table.height
    assert (rows["x"] - rows["x_right"]).abs().quantile(0.99) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("unit", [0.0003048, 1, 30])
def test_the_unit_of_a_named_altitude_is_learned(unit):
    table = overflights(True).with_columns(pl.col("altitude") * 0.0003048 / unit)
    fitted = multiscan.fit(
        table.drop("object", "x"), {"sensor": RADAR | {"altitude_column": "altitude"}}
    )
    assert fitted.sensor[0].altitude_scale == pytest.approx(unit, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("column", "value"), [("altitude", 99999.0), ("range", 0.0)])
def test_a_few_bad_rows_do_not_change_the_unit_of_a_named_altitude(column, value):
    table = overflights(True).with_columns(pl.col("altitude") * 0.0003048).drop("object", "x")
    bad = pl.when(pl.int_range(pl.len()) % 70 == 0).then(value).otherwise(column).alias(column)
    known = {"sensor": RADAR | {"altitude_column": "altitude"}}
    fitted = multiscan.fit(table.with_columns(bad), known)
    assert fitted.sensor[0].altitude_scale == pytest.approx(1, rel=0.02)
