"""A tracker with no model gives tracks at once, and learns as it goes."""

import io
import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import feed, line, quick_score, quietly, run, scans_of, track

import multiscan
from multiscan import InputError, Tracker, TrackingWarning

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scene():
    return multiscan.simulate("swarm", objects=15, scans=160)


def lanes(time, count=4):
    return np.column_stack([np.full(count, 2.0 * time), 100.0 * np.arange(count)])


def test_numbers_come_from_the_first_scan_and_stay():
    tracker, random = Tracker(), np.random.default_rng(0)
    assert tracker.model is None
    ids = [tracker.update(time, random.normal(lanes(time), 0.3)).ids.tolist() for time in range(60)]
    assert sorted(ids[0]) == [1, 2, 3, 4]
    assert ids == ids[:1] * 60
    assert 0.15 < np.mean(tracker.model.sensor[0].noise_std) < 0.45


@pytest.mark.parametrize("current", [True, False])
def test_final_rows_are_about_as_good_as_with_the_true_model(scene, current):
    rows = feed(Tracker(current=current), scans_of(scene.detections))
    best = quick_score(scene.truth, track(scene.detections, scene.model), 5)["idf1"]
    assert quick_score(scene.truth, rows, 5)["idf1"] > best - 0.08


def test_the_unit_of_time_or_length_changes_no_number():
    noise, found = np.random.default_rng(1).normal(0, 0.3, (30, 4, 2)), []
    for tick, unit in (1, 1), (1 / 32, 1024):
        tracker = Tracker()
        scans = ((tick * time, unit * (lanes(time) + noise[time])) for time in range(30))
        found.append([tracker.update(*scan).ids.tolist() for scan in scans])
    assert found[0] == found[1]


@pytest.mark.parametrize("stop", [0, 3, 19, 61])
def test_a_loaded_tracker_carries_on_exactly(scene, tmp_path, stop):
    scans, tracker = list(scans_of(scene.detections))[:90], Tracker(window=6)
    for scan in scans[:stop]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    loaded = Tracker.load(tmp_path / "state")
    assert loaded.model == tracker.model
    assert_frame_equal(loaded.predict(stop + 2).tracks, tracker.predict(stop + 2).tracks)
    for scan in scans[stop:]:
        ours, theirs = loaded.update(*scan), tracker.update(*scan)
        assert (ours.ids.tolist(), ours.changes) == (theirs.ids.tolist(), theirs.changes)
        assert_frame_equal(ours.final.tracks, theirs.final.tracks, check_exact=True)
    assert loaded.model == tracker.model


def test_empty_scans_may_come_first_and_keep_their_rows_of_counts():
    tracker = Tracker()
    assert [len(tracker.update(time, []).ids) for time in range(3)] == [0, 0, 0]
    for time in range(3, 12):
        assert (tracker.update(time, lanes(time)).ids > 0).all()
    assert quietly(tracker.finish).counts["time"].to_list() == list(range(12))


def test_a_short_stream_says_that_its_model_is_a_guess():
    tracker = Tracker()
    for time in range(3):
        tracker.update(time, lanes(time, 2))
    with pytest.warns(TrackingWarning, match="mostly a guess"):
        assert tracker.finish().assignments["track"].to_list() == [1, 2] * 3


@pytest.mark.parametrize("at", [0, 1, 25])
def test_a_refused_scan_changes_nothing(at):
    scans, tracker = list(scans_of(line(30))), Tracker()
    for scan in scans[:at]:
        tracker.update(*scan)
    with pytest.raises(InputError, match="beyond the limit"):
        tracker.update(at, [[1e300, 0]])
    assert_frame_equal(feed(tracker, scans[at:]), feed(Tracker(), scans), check_exact=True)


def test_what_a_partial_model_gives_stays_fixed():
    tracker = Tracker({"sensor": {"noise_std": 0.7}}, max_gap=3)
    feed(tracker, scans_of(line(60)))
    assert (tracker.model.sensor[0].noise_std, tracker.model.max_gap) == (0.7, 3)


def test_sensors_are_found_as_they_report():
    tracker, random = Tracker(), np.random.default_rng(2)
    ids = [
        tracker.update(time, random.normal(lanes(time), 0.3), "ab"[time % 2]).ids.tolist()
        for time in range(60)
    ]
    assert [sensor.name for sensor in tracker.model.sensor] == ["a", "b"]
    assert len(set(ids[-1]) - {-1}) == 4
    assert ids[1:] == [ids[-1]] * 59
    with pytest.raises(InputError, match="partial one"):
        tracker.update(60, lanes(60), "c")


def test_reports_at_their_own_times_are_recognised():
    tracker, random, ids = Tracker(), np.random.default_rng(3), []
    for turn in range(25):
        for lane in range(8):
            time = 5 * turn + 0.55 * lane + random.normal(0, 0.02)
            ids += tracker.update(time, random.normal(lanes(time, 8)[[lane]], 0.3)).ids.tolist()
    assert tracker.model.period == pytest.approx(5, rel=0.05)
    assert ids[-80:] == ids[-8:] * 10
    assert len(set(ids[-8:]) - {-1}) == 8


def test_the_papers_methods_need_a_model():
    with pytest.raises(InputError, match="needs a whole model"):
        Tracker(method="gibbs")


def test_a_pipe_with_no_model_gives_current_rows_before_it_ends(tmp_path):
    command = [sys.executable, "-m", "multiscan", "track", "-", "-o", "final.csv", "--current", "-"]
    rows = "".join(f"{time},{x},{y}\n" for time in range(4) for x, y in lanes(time))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        os.write(process.stdin.fileno(), f"time,x,y\n{rows}".encode())
        early = b"".join(process.stdout.readline() for _ in range(13))
        process.stdin.close()
        process.stdout.read()
    assert process.returncode == 0
    assert pl.read_csv(io.BytesIO(early))["track"].to_list() == [1, 2, 3, 4] * 3
    assert pl.read_csv(tmp_path / "final.csv").height == 16


def test_a_pipe_catches_up_with_a_hundredfold_change_in_the_motion(tmp_path):
    """A model from the slow first scans alone would break every track."""
    random, speeds = np.random.default_rng(4), np.interp(np.arange(400), [60, 300], [0.02, 2])
    paths = 200 * random.random((8, 2)) * [50, 1] + random.normal(
        0, speeds[:, None, None], (400, 8, 2)
    ).cumsum(axis=0)
    x, y = random.normal(paths, 0.01).reshape(-1, 2).T
    text = pl.DataFrame({"time": np.arange(400).repeat(8), "x": x, "y": y}).write_csv()
    assert run(f"track - -o {tmp_path / 'out.csv'}", text.encode()).code == 0
    late = pl.read_csv(tmp_path / "out.csv").filter(pl.col("time") >= 300)
    assert (late["track"].n_unique(), late["detection"].count()) == (8, 800)


def test_a_grown_stream_gains_a_part_at_the_first_lesson_that_needs_it():
    random, tracker = np.random.default_rng(0), multiscan.Tracker(current=False)
    places, speeds = random.uniform(0, 3000, (15, 2)), random.normal(0, 2, (15, 2))
    for scan in range(100):  # it has lessons at scans 60 and 90
        speeds += random.normal(0, 0.1, speeds.shape)
        places += speeds
        is_wild = (random.random((15, 1)) < 0.15) & (scan >= 60)
        tracker.update(scan, random.normal(places, np.where(is_wild, 2.0, 0.5)))
        if scan == 59:
            assert not tracker.model.sensor[0].outlier_probability
    assert 0.03 < tracker.model.sensor[0].outlier_probability < 0.3


def test_a_radar_that_sees_all_round_is_learned_within_one_turn():
    angles = {"angle_unit": "degrees", "bearing_convention": "clockwise-from-north"}
    tracker = Tracker({"sensor": [{"kind": "range-bearing", **angles}]})
    random = np.random.default_rng(0)
    ranges, bearings = np.linspace(1000, 5000, 8), np.linspace(0, 357, 8)
    for time in range(30):
        seen = {"range": random.normal(ranges, 5), "bearing": (bearings + 0.2 * time) % 360}
        ids = tracker.update(time, pl.DataFrame(seen)).ids
    assert len(set(ids)) == 8
    assert np.ptp(tracker.model.sensor[0].region[1]) == pytest.approx(360)


@pytest.mark.parametrize("current", [True, False])
@pytest.mark.parametrize(("start", "score"), [(0, 4.0), (0, 90.0), (0, -1.5), (5, 4.0), (55, 4.0)])
def test_confidences_can_have_any_scale_whenever_it_shows(start, score, current):
    tracker, random, finals = Tracker(current=current), np.random.default_rng(0), []
    for time in range(70):
        x, y = random.normal(lanes(time), 0.3).T
        scores = random.uniform(0.9, 1, 4) * (score if time >= start else 1)
        finals.append(tracker.update(time, {"x": x, "y": y, "score": scores}).final)
    found = [own for part in (*finals, tracker.finish()) for own in part.assignments["track"]]
    assert found == found[:4] * 70
    assert len(set(found) - {None}) == 4


def test_confidences_beyond_a_scale_that_was_given_are_refused():
    sensor = {"confidence_column": "confidence", "confidence_scale": "probability"}
    with pytest.raises(InputError, match="from 0 to 1"):
        Tracker({"sensor": [sensor]}).update(0, {"x": [1.0], "y": [2.0], "confidence": [1.5]})


def test_clutter_that_happens_to_be_steady_at_first_is_not_taken_for_objects():
    tracker, random, false = Tracker(), np.random.default_rng(0), 0
    for time in range(30):
        count = 10 + (-1) ** time + (time % 3 == 0) if time < 12 else random.poisson(10)
        clutter = random.uniform([-500, -500], [500, 500], (count, 2))
        ids = tracker.update(time, np.vstack([random.normal(lanes(time, 2), 0.3), clutter])).ids
        false += (ids[2:] >= 0).sum() * (time > 3)
    assert false < 10
    assert tracker.model.sensor[0].clutter_rate == pytest.approx(10, rel=0.25)
