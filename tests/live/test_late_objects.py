"""Streams that begin with nothing to learn from."""

import io

import numpy as np
import polars as pl
import pytest
from support import feed, quietly, run

from multiscan import Tracker

pytestmark = pytest.mark.slow


def stream(lead, clutter, seed):
    """Three objects come after `lead` scans, and are the first rows of each scan."""
    random = np.random.default_rng(seed)
    for time in range(lead + 80):
        places = np.array([[10, 20], [20, 50], [5, 80]]) + (time - lead) * np.array([0.8, 0.1])
        real = random.normal(places, 0.2)[: 3 * (time >= lead)]
        yield time, np.vstack([real, random.uniform(0, 100, (random.poisson(clutter), 2))])


@pytest.mark.parametrize(("lead", "clutter"), [(20, 0), (100, 0), (50, 1), (100, 0.3), (300, 3)])
def test_objects_that_come_late_get_numbers_and_keep_them(lead, clutter):
    tracker = Tracker()
    updates = [tracker.update(*scan) for scan in stream(lead, clutter, seed=lead)]
    ids = [update.ids for update in updates[lead + 10 :]]
    rows = sum(update.final.tracks.height for update in updates) + tracker.finish().tracks.height
    assert rows == pytest.approx(3 * 80, rel=0.1)
    numbers = np.unique([own[:3] for own in ids], axis=0)
    assert numbers.shape == (1, 3) and len(set(numbers[0]) - {-1}) == 3
    assert sum((own[3:] >= 0).sum() for own in ids) < 1 + 7 * clutter


@pytest.mark.parametrize("cut", [30, 54])
def test_the_watch_for_objects_survives_a_checkpoint(cut, tmp_path):
    tracker, scans = Tracker(), list(stream(50, 1, seed=0))
    for scan in scans[:cut]:
        quietly(tracker.update, *scan)
    tracker.save(tmp_path / "state")
    resumed = feed(Tracker.load(tmp_path / "state"), scans[cut:])
    assert resumed.height > 220 and resumed.equals(feed(tracker, scans[cut:]))


@pytest.mark.parametrize("clutter", [0, 2])
def test_a_pipe_whose_first_scans_have_no_objects_is_tracked(clutter):
    lines = ["time,x,y"]
    for time, points in stream(100, clutter, seed=1):
        lines += [f"{time},{x},{y}" for x, y in points] or [f"{time},,"]
    outcome = run("track -", "\n".join(lines).encode())
    assert outcome.code == 0
    sizes = pl.read_csv(io.StringIO(outcome.out))["track"].value_counts()["count"]
    assert (sizes >= 75).sum() == 3
