"""Reports at their own times, with silences of very many usual intervals."""

import numpy as np
import polars as pl
import pytest
from support import quietly, scans_of, share_followed, track

import multiscan

pytestmark = pytest.mark.slow


def table_of(objects, random):
    """Each has its times and its places."""
    parts = [
        pl.DataFrame({"time": times, "x": x, "y": y, "object": number})
        for number, (times, places) in enumerate(objects)
        for x, y in [random.normal(places, 3).T]
    ]
    return pl.concat(parts).sort("time")


def vans(seed, return_to=1.0):
    """They report while they drive. Each trip starts this much of the way to the last one's end."""
    random, objects = np.random.default_rng(seed), []
    speeds = 10 * np.minimum(12, 3 * np.minimum(np.arange(30), np.arange(30)[::-1]))
    for _ in range(5):
        headings = random.uniform(0, 7, (8, 1)) + random.normal(0, 0.2, (8, 30)).cumsum(axis=1)
        steps = speeds[:, None] * np.stack([np.cos(headings), np.sin(headings)], axis=2)
        steps[:, 0] += (1 - return_to) * random.normal(0, 30_000, (8, 2))
        waits = np.full((8, 30), 10.0)
        waits[:, 0] = random.uniform(800, 1600, 8)
        objects.append((waits.cumsum(), random.uniform(0, 1e5, 2) + steps.reshape(-1, 2).cumsum(0)))
    return table_of(objects, random)


@pytest.mark.parametrize("seed", range(2))
def test_moored_boats_are_followed_among_ferries_that_report_sixty_times_as_often(seed):
    random, objects = np.random.default_rng(seed), []
    for _ in range(20):
        times = np.arange(random.uniform(0, 180), 2400, 180)
        objects.append((times, np.tile(random.uniform(0, 1500, 2), (len(times), 1))))
    for phase in (0.0, 1.3):
        times = np.arange(phase, 2400, 3)
        turns = np.column_stack([np.sin(times / 300 + phase), np.cos(times / 400 + phase)])
        objects.append((times, turns * [2500, 400] + [2000, -500]))
    table = table_of(objects, random)
    assert share_followed(table, track(table.drop("object"))) > 0.98


@pytest.mark.parametrize("seed", range(2))
def test_vans_that_park_bring_a_warning_and_are_joined_once_that_is_allowed(seed):
    table = vans(seed)
    with pytest.warns(multiscan.TrackingWarning, match=r"silence of 1\d\d usual .* with max_gap"):
        apart = multiscan.track(table.drop("object"))
    joined = multiscan.track(table.drop("object"), max_gap=200)
    assert share_followed(table, apart) < 0.4
    assert share_followed(table, joined) > 0.9 and not joined.warnings


def test_trips_that_begin_anywhere_are_not_joined_and_bring_no_warning():
    table = vans(0, return_to=0.0).drop("object")
    for options in ({}, {"max_gap": 200}):
        result = track(table, **options)
        assert result.tracks["track"].n_unique() >= 38 and not result.warnings


def test_the_warning_survives_a_checkpoint(tmp_path):
    table = vans(0).drop("object")
    tracker, scans = multiscan.Tracker(quietly(multiscan.fit, table)), list(scans_of(table))
    for scan in scans[:-30]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    resumed = multiscan.Tracker.load(tmp_path / "state")
    with pytest.warns(multiscan.TrackingWarning, match="begin where another ended"):
        resumed.finish()
