"""A few objects under way among many at rest, which all report at uneven intervals."""

import numpy as np
import polars as pl
import pytest
from support import track

from multiscan.model.sensors.reported import ReportedMotion, meaning_of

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
