"""Sensors of different kinds, with different columns, that watch the same aircraft."""

import numpy as np
import polars as pl
import pyproj
import pytest
from support import share_followed, track

pytestmark = pytest.mark.slow
ORIGIN, FOOT, COUNT = [47.0, 8.0], 0.3048, 10
RADAR = {
    "kind": "range-bearing",
    "angle_unit": "degrees",
    "bearing_convention": "clockwise-from-north",
}


class Sky:
    def __init__(self, seed, end=200, side=25e3, count=COUNT):
        self.random, self.end, self.count = np.random.default_rng(seed), end, count
        speeds, courses = self.random.uniform([100, 0], [240, 7], (count, 2)).T
        self.velocities = speeds * np.exp(1j * courses)
        self.middles = self.random.uniform(-side, side, (count, 2)) @ [1, 1j]
        self.heights = self.random.uniform(1e3, 11e3, count)

    def reports(self, period, first=0):
        """Times, objects and places. Each object has its own phase."""
        objects = np.arange(first, self.count).repeat(turns := int(self.end / period))
        phases = self.random.random(self.count)[objects]
        times = period * (np.arange(len(objects)) % turns + phases)
        is_heard = self.random.random(len(times)) < 0.9
        times, objects = times[is_heard].round(3), objects[is_heard]
        places = self.middles[objects] + self.velocities[objects] * (times - self.end / 2)
        return times, objects, places

    def beacons(self, *extras, first=2):
        """The first aircraft have none."""
        times, objects, places = self.reports(1.0, first)
        places = places + self.random.normal(0, 10, (len(times), 2)) @ [1, 1j]
        starts = np.tile(ORIGIN[::-1], (len(times), 1)).T
        longitudes, latitudes, _ = pyproj.Geod(ellps="WGS84").fwd(
            *starts, bearings_of(places), np.abs(places)
        )
        columns = {"latitude": latitudes, "longitude": longitudes}
        columns |= {"altitude": (self.heights[objects] / FOOT).round(-2)}
        columns |= {"speed": np.abs(self.velocities[objects])}
        columns |= {"course": bearings_of(self.velocities[objects])}
        table = pl.DataFrame({"time": times, "object": objects, "sensor": "beacons"} | columns)
        table = table.select("time", "object", "sensor", "latitude", "longitude", *extras)
        return table, {"name": "beacons", "kind": "geographic"}

    def radar(self, *extras, name="radar", site=0j, period=4.8, reach=90e3, clutter=2):
        times, objects, places = self.reports(period)
        false = int(clutter * self.end / period)
        offsets = self.random.uniform(1e3, reach, false) * 1j ** self.random.uniform(0, 4, false)
        offsets = np.append(places - site, offsets)
        times = np.append(times, self.random.uniform(0, self.end, false).round(3))
        objects = np.append(objects, [-1] * false)
        heights = np.append(self.heights, np.nan)[objects]
        ranges = np.hypot(np.abs(offsets), np.nan_to_num(heights) * ("altitude" in extras))
        rates = (self.velocities[objects] / offsets).real * np.abs(offsets)
        columns = {
            "range": np.abs(self.random.normal(ranges, 40)),
            "bearing": self.random.normal(bearings_of(offsets), 0.12) % 360,
            "range_rate": self.random.normal(rates, 1),
            "altitude": (heights / FOOT).round(-2),
        }
        table = pl.DataFrame({"time": times, "object": objects, "sensor": name} | columns)
        table = table.select("time", "object", "sensor", "range", "bearing", *extras)
        measured = ["range", "bearing"] + ["range_rate"] * ("range_rate" in extras)
        known = RADAR | {"name": name, "position": [site.real, site.imag], "columns": measured}
        return table.filter(pl.col("range") < reach), known


def bearings_of(offsets):
    return (90 - np.angle(offsets, deg=True)) % 360


def fused(*parts, **known):
    tables, sensors = zip(*parts)
    table = pl.concat(tables, how="diagonal").sort("time")
    origin = {"origin": ORIGIN} if "latitude" in table else {}
    known = {key: own for key, own in (origin | known).items() if own}
    return table.select("object"), track(table.drop("object"), known | {"sensor": list(sensors)})


def assert_followed(table, result):
    assert share_followed(table, result) > 0.98
    assert result.tracks["track"].n_unique() == table["object"].n_unique() - 1
    assert not result.warnings


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("extras", [("speed", "course"), ("altitude",)])
def test_a_slow_radar_joins_beacons_that_have_more_columns(seed, extras):
    sky = Sky(seed, side=60e3)
    assert_followed(*fused(sky.beacons(*extras), sky.radar(reach=120e3)))


def test_only_one_of_two_radars_measures_range_rates():
    sky = Sky(0)
    assert_followed(*fused(sky.radar(), sky.radar("range_rate", name="b", site=3e4, period=4)))


@pytest.mark.parametrize("seed", range(2))
def test_slant_ranges_are_found_beside_beacons(seed):
    sky = Sky(seed)
    table, result = fused(sky.beacons("altitude"), sky.radar("altitude"))
    assert result.model.sensor[1].altitude_scale == pytest.approx(FOOT, rel=0.05)
    assert share_followed(table, result) > 0.95


@pytest.mark.parametrize("seed", [1, 23])
def test_slant_ranges_are_found_where_they_keep_two_radars_from_sharing_tracks(seed):
    sky = Sky(seed)
    table, result = fused(
        sky.radar("altitude"), sky.radar("altitude", name="b", site=3e4, period=4)
    )
    scales = [sensor.altitude_scale for sensor in result.model.sensor]
    assert scales == pytest.approx([FOOT, FOOT], rel=0.05)
    assert_followed(table, result)


def test_ranges_on_the_ground_with_an_offset_are_not_taken_for_slant_ranges():
    sky = Sky(2)
    plots, radar = sky.radar()
    altitudes = np.append(sky.heights, np.nan)[plots["object"]] / FOOT
    plots = plots.with_columns(pl.col("range") + 300, altitude=altitudes.round(-2))
    table, result = fused(sky.beacons("altitude"), (plots, radar))
    assert result.model.sensor[1].altitude_column is None
    assert result.model.sensor[1].offset[0] == pytest.approx(300, abs=30)
    assert_followed(table, result)


@pytest.mark.parametrize("seed", range(2))
def test_thin_clutter_behind_two_radars_is_not_tracked(seed):
    sky = Sky(seed, end=300, side=40e3, count=25)
    west, east = (sky.radar(name=str(x), site=x, reach=80e3) for x in (-6e4, 6e4))
    table, result = fused(west, east)
    assert result.tracks["track"].n_unique() <= table["object"].n_unique()


@pytest.mark.parametrize("seed", range(3))
def test_an_outage_does_not_make_ghosts_of_what_only_that_radar_sees(seed):
    sky = Sky(seed, end=300)
    plots, radar = sky.radar(period=3)
    plots = plots.filter(~pl.col("time").is_between(100, 200))
    _, result = fused(sky.beacons(first=3), (plots, radar))
    assert result.model.sensor[1].ghosts is None


def test_a_radar_that_is_not_tied_to_the_map_brings_a_warning():
    sky = Sky(0)
    _, result = fused(sky.beacons(), sky.radar(), origin=[47.05, 8.1])
    assert "Check that the sensors have the same coordinates" in " ".join(result.warnings)


def test_a_radar_at_the_wrong_place_brings_a_warning_that_names_it():
    sky = Sky(0)
    plots, radar = sky.radar(name="east", site=2e4 + 0j, period=4)
    _, result = fused(sky.radar(), (plots, radar | {"position": None}))
    assert "Sensor east" in " ".join(result.warnings)


@pytest.mark.parametrize("seed", [1, 3, 17])
def test_aircraft_with_no_beacon_are_found_where_no_others_come_or_go(seed):
    sky = Sky(seed, end=300)
    table, result = fused(sky.beacons(), sky.radar(period=12))
    is_dark = table["object"].is_between(0, 1)
    assert result.assignments["track"].filter(is_dark).is_not_null().mean() > 0.7


def test_a_sensor_may_be_named_by_a_decimal_number():
    sky = Sky(0, end=60)
    _, result = fused(sky.radar(name="1.0"), sky.radar(name="1.5"))
    assert result.tracks["track"].n_unique() == COUNT


def test_a_few_rows_from_another_sensor_do_not_set_the_period():
    sky = Sky(0, end=100)
    plots, other = sky.radar(name="other")
    burst = plots.head(3).with_columns(time=pl.Series([50.0, 50.8, 51.7]))
    table, result = fused(sky.radar(), (burst, other))
    assert result.model.period == pytest.approx(4.8, rel=0.01)
    assert share_followed(table, result) > 0.97
