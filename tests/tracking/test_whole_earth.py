"""Latitude and longitude far from the centre of the map, against geodesics."""

import numpy as np
import polars as pl
import pytest
from support import plain_model, track

import multiscan

EARTH = pytest.importorskip("pyproj").Geod(ellps="WGS84")
KNOT = 1852 / 3600
NEAR, FAR = (-30.0, 40.0), (90.0, 0.0)


def voyage(start, course, speed, times, noise, random):
    """Along a geodesic, as an AIS log has it."""
    ones = np.ones(len(times))
    travelled = speed * (times - times[0])
    *place, back = EARTH.fwd(start[1] * ones, start[0] * ones, course * ones, travelled)
    errors = random.normal(0, noise, (2, len(times)))
    longitude, latitude, _ = EARTH.fwd(*place, np.degrees(np.arctan2(*errors)), np.hypot(*errors))
    motion = {"SOG": speed / KNOT, "COG": (back + 180) % 360}
    return pl.DataFrame({"time": times, "latitude": latitude, "longitude": longitude} | motion)


def harbour_model(origin, sensor=None, **top):
    own = {"kind": "geographic", "noise_std": 5.0, "clutter_rate": 1.0}
    own |= {"region": [[-30.003, -29.997], [39.997, 40.003]]} | (sensor or {})
    return plain_model(sensor=own, birth={"velocity_std": 10.0}, origin=origin, **top)


def one_ship(scans):
    return voyage(NEAR, 60.0, 8.0, np.arange(float(scans)), 5.0, np.random.default_rng(0))


REPORTED = {"columns": ["SOG", "COG"], "form": "degrees-from-north", "scale": KNOT, "spread": 8.0}


@pytest.mark.parametrize("sensor", [{}, {"reported_motion": REPORTED}])
def test_a_track_is_the_same_on_a_map_four_times_too_large(sensor):
    models = [harbour_model(origin, sensor) for origin in (NEAR, FAR)]
    near, far = (track(one_ship(12), model).tracks for model in models)
    assert near["v_east"].mean() == pytest.approx(8 * np.sin(np.radians(60)), abs=1)
    np.testing.assert_allclose(far["latitude"], near["latitude"], atol=1e-6)
    for column in ("v_east", "v_north", "latitude_std", "longitude_std"):
        np.testing.assert_allclose(far[column], near[column], rtol=0.01)


@pytest.mark.parametrize("origin", [NEAR, FAR])
@pytest.mark.parametrize(("most", "is_whole"), [(30.0, True), (3.0, False)])
def test_the_longest_step_is_on_the_ground(origin, most, is_whole):
    result = track(one_ship(12), harbour_model(origin, max_step=most))
    assert (result.assignments["track"].to_list() == [1] * 12) == is_whole


def test_detections_opposite_the_maps_centre_bring_a_warning():
    assert multiscan.track(one_ship(12), harbour_model(FAR)).warnings == []
    with pytest.warns(multiscan.TrackingWarning, match="opposite the centre of the map"):
        multiscan.track(one_ship(12), harbour_model((25.0, -140.0)))


def test_simulated_objects_are_born_evenly_over_the_ground():
    sensor = {"kind": "geographic", "region": [[0, 90], [-180, 180]]}
    model = plain_model(sensor=sensor, birth={"initial_count": 4000}, origin=FAR)
    latitudes = multiscan.simulate(model, scans=1).truth["latitude"]
    assert (latitudes > 30).sum() / (latitudes > 0).sum() == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("hemisphere", [1, -1])
@pytest.mark.parametrize("columns", [[], ["SOG", "COG"]])
def test_objects_all_round_the_earth_are_followed_with_no_model(hemisphere, columns):
    random, voyages = np.random.default_rng(1), []
    for number in range(60):
        start = hemisphere * random.uniform(-25, 55), random.uniform(-180, 180)
        times = 21600.0 * (random.integers(300) + np.arange(random.integers(10, 30)))
        own = voyage(start, random.uniform(0, 360), random.uniform(2, 6), times, 1e4, random)
        voyages.append(own.with_columns(object=number).sample(fraction=0.9, seed=number))
    table = pl.concat(voyages).sort("time")
    result = track(table.select("time", "latitude", "longitude", *columns), None)
    pairs = table.select("object", result.assignments["track"]).unique()
    assert pairs.height == pairs["track"].n_unique() == 60
    assert result.model.origin == (90 * hemisphere, 0)
    rows = result.tracks.drop_nulls("detection")
    speeds = np.hypot(rows["v_east"], rows["v_north"]) / KNOT
    assert np.median(np.abs(speeds / table["SOG"][rows["detection"]] - 1)) < 0.05
