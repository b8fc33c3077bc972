"""Latitude and longitude far from the centre of the map, against geodesics."""

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, track

import multiscan
from multiscan.fitting import spreads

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


@pytest.mark.parametrize("origin", [(25.0, -140.0), (60.0, -140.0)], ids=["point", "meridian"])
def test_detections_opposite_the_maps_centre_bring_a_warning(origin):
    assert multiscan.track(one_ship(12), harbour_model(FAR)).warnings == []
    with pytest.warns(multiscan.TrackingWarning) as caught:
        multiscan.track(one_ship(12), harbour_model(origin))
    assert any("opposite the centre of the map" in str(own.message) for own in caught)


def whole_earth(south=-90, **keys):
    sensor = {"kind": "geographic", "region": [[south, 90], [-180, 180]], "clutter_rate": 1e-3}
    return plain_model(sensor=sensor | keys.pop("sensor", {}), origin=FAR, **keys)


def test_no_link_is_made_from_where_the_map_is_vast_to_where_it_is_not():
    random, times = np.random.default_rng(0), np.arange(12.0)
    first = voyage((-70.0, 0.0), 90.0, 1.0, times[:6], 0.5, random)
    table = pl.concat([first, voyage((40.0, 0.0), 90.0, 1.0, times[6:], 0.5, random)])
    model = whole_earth(motion={"kind": "random-walk", "step_std": 2e6}, birth={"rate": 1e-3})
    tracks = track(table, model).assignments["track"]
    assert tracks[5] is not None
    assert tracks[5] != tracks[6]


@pytest.mark.parametrize(("south", "share"), [(0, 0.5), (-90, 0.25)])
def test_simulated_objects_are_born_evenly_over_the_region(south, share):
    model = whole_earth(south, birth={"initial_count": 4000})
    latitudes = multiscan.simulate(model, scans=1).truth["latitude"]
    assert latitudes.min() > south
    assert (latitudes > 30).mean() == pytest.approx(share, abs=0.03)


@pytest.mark.slow
def test_longitudes_from_0_to_360_can_cross_the_prime_meridian():
    table = voyage((50.0, -0.002), 90.0, 8.0, np.arange(40.0), 2.0, np.random.default_rng(0))
    model = multiscan.fit(table.select("time", "latitude", pl.col("longitude") % 360))
    assert model.origin is None
    assert np.ptp(model.sensor[0].region[1]) < 0.1


def test_a_high_speed_with_no_course_counts_as_unknown():
    model = harbour_model(NEAR, {"reported_motion": REPORTED})
    coded, empty = (
        track(one_ship(12).with_columns(SOG=speed, COG=course), model).tracks
        for speed, course in [(102.3, 360.0), (np.nan, np.nan)]
    )
    assert coded.height == 12
    assert coded["v_east"].equals(empty["v_east"])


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


@pytest.mark.slow
def test_a_fit_in_degrees_does_not_change_a_later_one_in_metres(monkeypatch):
    flat = pl.concat(line(40, (0, 30 * lane), seed=lane) for lane in range(3))
    flat = flat.with_columns(y=pl.col("y") + np.random.default_rng(0).normal(0, 3, flat.height))
    degrees = flat.select("time", latitude=pl.col("y") / 1e5, longitude=pl.col("x") / 1e5)
    models = []
    for tables in ([flat], [degrees, flat]):
        monkeypatch.setattr(spreads, "_TOUCHES", {})
        models.append([multiscan.fit(table) for table in tables][-1])
    assert models[0] == models[1]
