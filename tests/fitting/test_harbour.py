"""A few objects under way among many at rest, which all report at uneven intervals."""

import numpy as np
import polars as pl
import pytest
from support import track

from multiscan.model.sensors.reported import ReportedMotion, meaning_of, motion_codes

KNOT = 1852 / 3600


def harbour(seed, moored=80, under_way=8, side=8000, longest=180):
    """Those under way turn as they go."""
    random, ships = np.random.default_rng(seed), []
    for ship in range(moored + under_way):
        times = random.uniform(60, longest, 30).cumsum().round(1) - random.uniform(0, 60)
        speed = random.uniform(4, 9) * (ship >= moored)
        angles = random.uniform(0, 7) + random.normal(0, 0.3, 30).cumsum()
        motions = speed * np.exp(1j * angles)
        steps = np.diff(times) * (motions[1:] + motions[:-1]) / 2
        path = random.uniform(0, side, 2) @ [1, 1j] + np.append(0, steps.cumsum())
        x, y = random.normal([path.real, path.imag], 1.0)
        reports = {"SOG": speed / KNOT, "COG": (90 - np.degrees(angles)) % 360, "ship": ship}
        ships.append(pl.DataFrame({"time": times, "x": x, "y": y} | reports))
    return pl.concat(ships).sort("time")


def share_followed(table, result):
    """Of the reports under way, those whose ship and track are each the other's main one."""
    moving = table.with_columns(result.assignments["track"]).filter(pl.col("SOG") > 0)
    pairs = moving.drop_nulls("track").group_by("ship", "track").len()
    mains = pairs.filter(
        pl.col("len") == pl.col("len").max().over(own) for own in ("ship", "track")
    )
    return mains["len"].sum() / moving.height


@pytest.mark.slow
@pytest.mark.parametrize("scene", [(1, 80, 8, 8000, 180), (0, 150, 20, 4000, 120)])
def test_their_lines_show_the_few_that_move(scene):
    table = harbour(*scene)
    assert share_followed(table, track(table.select("time", "x", "y"), None)) > 0.95


@pytest.mark.slow
def test_in_a_crowd_their_reports_show_them_and_the_unit_of_speed():
    table = harbour(1, 200, 30, 3000, 240)
    result = track(table.drop("ship"), None)
    reported = result.model.sensor[0].reported_motion
    assert (reported.form, reported.scale) == ("degrees-from-north", pytest.approx(KNOT, rel=0.02))
    assert share_followed(table, result) > 0.95


@pytest.mark.slow
def test_columns_that_belong_to_other_rows_are_still_ignored():
    table = harbour(0, under_way=40).with_columns(pl.col("SOG", "COG").shuffle(seed=1))
    assert track(table.drop("ship"), None).model.sensor[0].reported_motion is None


def test_the_noise_that_objects_at_rest_report_does_not_hide_the_unit():
    random = np.random.default_rng(0)
    true = np.vstack([np.zeros((950, 2)), random.normal(0, 5, (50, 2))])
    reports, seen = random.normal(2 * true, 0.3), random.normal(true, 0.1)
    unknown = ReportedMotion(columns=("vx", "vy"), form="components")
    meaning = meaning_of(unknown, reports, np.zeros(1000), seen)
    assert meaning["scale"] == pytest.approx(0.5, rel=0.05)


def quay(seed, direction, lag):
    """Twenty moored ships report every three minutes. The first four can come `lag` apart."""
    random, ships = np.random.default_rng(seed), [harbour(seed, 0, 30, longest=75)]
    for berth in range(20):
        times = (lag * (berth + 1) * (berth < 4) or random.uniform(0, 180)) + 180 * np.arange(11)
        x, y = random.normal(50 * berth * np.array(direction), 3.0, (len(times), 2)).T
        reports = {"SOG": 0.0, "COG": 0.0, "ship": -1 - berth}
        ships.append(pl.DataFrame({"time": times.round(1), "x": x, "y": y} | reports))
    return pl.concat(ships).sort("time")


@pytest.mark.slow
@pytest.mark.parametrize("scene", [(0, (1, 0), 0), (1, (0.8, 0.6), 0), (2, (0.8, 0.6), 8.0)])
def test_ships_along_a_quay_are_neither_clutter_nor_one_that_hops(scene):
    table = quay(*scene)
    result = track(table.drop("ship"), None)
    moored = table.with_columns(result.assignments["track"]).filter(pl.col("ship") < 0)
    assert 60 < result.model.period < 75
    assert moored["track"].null_count() < 5
    assert 20 <= moored["track"].n_unique() <= moored.select("ship", "track").n_unique() <= 24


@pytest.mark.parametrize("speed, codes", [(1.0, []), (6.0, [("SOG", 0.0)])])
def test_a_speed_of_zero_is_a_code_only_if_its_objects_are_well_under_way(speed, codes):
    random = np.random.default_rng(0)
    courses, speeds = random.uniform(1, 359, 400), random.uniform(4, 9, 400)
    seen = np.where(np.arange(400) < 100, speed, speeds)[:, None] * np.column_stack(
        [np.sin(np.radians(courses)), np.cos(np.radians(courses))]
    )
    values = {"SOG": speeds * (np.arange(400) >= 100), "COG": courses}
    reported = ReportedMotion(columns=("SOG", "COG"), form="degrees-from-north")
    found = motion_codes(reported, values, np.zeros(400), random.normal(seen, 0.1))
    assert list(found) == codes
