"""A round over very many detections is spread over several updates."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import feed, quick_score, scans_of, track

import multiscan
from multiscan import Tracker
from multiscan.samplers.blocked import blocks, chain
from multiscan.samplers.blocked import round as rounds

WINDOW = 10


@pytest.fixture(scope="module")
def scene():
    return multiscan.simulate("swarm", objects=300, scans=37)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_DETECTIONS", 20)
    monkeypatch.setattr(blocks, "BLOCK_TRAVELS", 1)
    monkeypatch.setattr(rounds, "SPREAD_DETECTIONS", 100)


def tracker_for(model, current=False):
    return Tracker(model, window=WINDOW, current=current, threads=1, effort=0.5)


def test_no_update_does_much_of_the_work_and_no_row_is_late_or_early(scene, monkeypatch):
    visits = []

    def counting(scene, nodes, physics, first_new, work, *rest):
        visits[-1] += len(nodes.rows) * (work.sweeps + 1)
        return chain.sample_scene(scene, nodes, physics, first_new, work, *rest)

    monkeypatch.setattr(rounds, "sample_scene", counting)
    tracker, ages = tracker_for(scene.model), []
    for time, points in scans_of(scene.detections):
        visits.append(0)
        final = tracker.update(time, points).final
        ages += (time - final.counts["time"]).to_list() if len(final) else []
    steady = visits[2 * WINDOW : 2 * WINDOW + 14]  # two whole rounds
    assert 0 < max(steady) < 3 * np.mean(steady)
    assert (min(ages), max(ages)) == (WINDOW + 3, 2 * WINDOW - 1)


def test_it_is_as_accurate_as_whole_rounds(scene, monkeypatch):
    spread = quick_score(scene.truth, track(scene.detections, scene.model, window=WINDOW), 5)
    monkeypatch.setattr(rounds, "SPREAD_DETECTIONS", 10**6)
    whole = quick_score(scene.truth, track(scene.detections, scene.model, window=WINDOW), 5)
    assert whole["gospa"] != spread["gospa"] < 1.04 * whole["gospa"]


@pytest.mark.parametrize("stop", [17, 19, 20, 25])
def test_a_checkpoint_in_the_middle_of_a_round_changes_nothing(scene, tmp_path, stop):
    scans = list(scans_of(scene.detections))[:32]
    unbroken, tracker = feed(tracker_for(scene.model), scans), tracker_for(scene.model)
    before = [own.tracks for scan in scans[:stop] if len(own := tracker.update(*scan).final)]
    tracker.save(tmp_path / "state")
    for resumed in (tracker, Tracker.load(tmp_path / "state")):
        rows = pl.concat([*before, feed(resumed, scans[stop:])])
        assert_frame_equal(rows.sort("track", "time"), unbroken.sort("track", "time"))


def test_a_late_scan_restarts_the_round_that_missed_it(scene):
    scans = list(scans_of(scene.detections))[:24]
    in_order = feed(tracker_for(scene.model), scans)
    scans.insert(17, scans.pop(12))
    late = feed(tracker_for(scene.model), scans)
    assert_frame_equal(*(own.select("time", "x").sort("time", "x") for own in (late, in_order)))


def test_current_rows_change_no_final_one_while_conditions_change(scene):
    sensor = scene.model.sensor[0].model_copy(
        update={"clutter_rate": 40.0, "follows": ("clutter_rate",)}
    )
    model = scene.model.model_copy(update={"sensor": (sensor,)})
    found = [feed(tracker_for(model, own), scans_of(scene.detections)) for own in (False, True)]
    assert_frame_equal(*(own.select("time", "x").sort("time", "x") for own in found))
