from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import ROOT, feed, line, plain_model, quick_score, quietly, scans_of, track

import multiscan
from multiscan import InputError, Tracker, TrackingWarning
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.samplers.blocked import blocks

METHODS = [
    {"method": "blocked"},
    {"method": "gibbs", "keep": 50, "chains": 3, "sweeps": 3},
    {"method": "filter", "keep": 200},
]
each_method = pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])


@each_method
def test_a_stream_gives_the_rows_of_a_whole_table(swarm, options):
    whole = track(swarm.detections, swarm.model, window=4, **options).tracks
    assert_frame_equal(
        feed(Tracker(swarm.model, window=4, current=False, **options), scans_of(swarm.detections)),
        whole,
    )
    live = feed(Tracker(swarm.model, window=4, **options), scans_of(swarm.detections))
    both = live.join(whole, ["time", "x", "y", "existence"])
    assert both.height == live.height == whole.height
    assert (
        both.select("track", "track_right").n_unique()
        == whole["track"].n_unique()
        == live["track"].n_unique()
    )


@each_method
def test_rows_are_final_in_time_and_keep_their_live_number(options):
    tracker, window, live, final = Tracker(plain_model(), window=3, **options), 3, [], []
    for time, points in scans_of(line(25)):
        update = tracker.update(time, points)
        live += update.current.tracks.rows(named=True)
        final += update.final.tracks.rows(named=True)
        assert len(final) >= time + 1 - 2 * window
    assert [row["time"] for row in live[-22:]] == list(range(3, 25))
    assert {row["track"] for row in live + final} == {1}
    assert live[-1]["x"] == pytest.approx(24, abs=1)


def test_the_default_method_is_accurate_and_beats_the_filter():
    swarm = multiscan.simulate("swarm")
    scores = [
        quick_score(swarm.truth, track(swarm.detections, swarm.model, **options), 5)
        for options in METHODS[::2]
    ]
    assert scores[0]["idf1"] > 0.87
    assert scores[0]["gospa"] < 0.6 * scores[1]["gospa"]


def test_the_result_does_not_depend_on_threads(monkeypatch):
    detections, truth, model = multiscan.simulate("swarm", objects=600, scans=14)
    whole = quick_score(truth, track(detections, model, window=4), 5)
    monkeypatch.setattr(blocks, "BLOCK_DETECTIONS", 150)
    one, two = (track(detections, model, window=4, threads=threads) for threads in (1, 3))
    assert_frame_equal(one.tracks, two.tracks, check_exact=True)
    assert_frame_equal(one.counts, two.counts, check_exact=True)
    in_blocks = quick_score(truth, one, 5)
    assert whole["gospa"] != in_blocks["gospa"] < 1.08 * whole["gospa"]
    one, two = (
        track(detections[:1500], model, method="gibbs", keep=20, chains=17, threads=n)
        for n in (1, 3)
    )
    assert_frame_equal(one.tracks, two.tracks, check_exact=True)


@pytest.mark.parametrize("options", METHODS[:2], ids=["blocked", "gibbs"])
@pytest.mark.parametrize("current", [False, True])
def test_late_scans_are_put_in_their_place(options, current):
    scans = list(scans_of(line(30)))
    scans.insert(11, scans.pop(8))  # after a round that took it for empty
    scans.append(scans.pop(2))  # too late
    tracker = Tracker(plain_model(), window=5, current=current, **options)
    parts = [tracker.update(*scan).final for scan in scans[:-1]]
    with pytest.warns(TrackingWarning, match="left out"):
        tracker.update(*scans[-1])
    with pytest.warns(TrackingWarning, match="time was final: 1"):
        parts.append(tracker.finish())
    tracks = pl.concat([part.tracks for part in parts if len(part)])
    assert tracks["time"].to_list() == list(range(30))
    assert tracks["track"].n_unique() == 1
    assert tracks.filter(pl.col("detection").is_null())["time"].to_list() == [2]


@pytest.mark.parametrize(
    "scan",
    [
        (9, [[1, 2, 3]]),
        (9, [["a", "b"]]),
        (float("nan"), [[1, 2]]),
        ("soon", [[1, 2]]),
        (1e12, [[1, 2]]),
        (9, [[1e300, 0]]),
        (datetime(2020, 1, 1), [[1, 2]]),
        (9, {"x": [1]}),
        (9, [[1, 2]], "radar"),
    ],
)
def test_a_rejected_update_leaves_the_tracker_as_it_was(scan):
    scans, tracker = list(scans_of(line(16))), Tracker(plain_model(), window=5)
    for good in scans[:9]:
        tracker.update(*good)
    with pytest.raises(InputError):
        tracker.update(*scan)
    assert_frame_equal(feed(tracker, scans[9:]), feed(Tracker(plain_model(), window=5), scans))


@each_method
@pytest.mark.parametrize("stop", [0, 5, 17])
def test_a_loaded_tracker_carries_on_exactly(swarm, tmp_path, options, stop):
    start = datetime(2024, 5, 1)
    scans = [
        (start + timedelta(seconds=time), points) for time, points in scans_of(swarm.detections)
    ]
    tracker = Tracker(swarm.model, window=4, current=False, **options)
    for scan in scans[:stop]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    assert_frame_equal(
        feed(Tracker.load(tmp_path / "state"), scans[stop:]),
        feed(tracker, scans[stop:]),
        check_exact=True,
    )


@pytest.mark.parametrize("method", ["blocked", "gibbs", "filter"])
def test_version_1_checkpoints_still_open(method):
    """The fixtures hold the first 13 scans of `line`, with a window of 4. Never remake them."""
    tracker = Tracker.load(ROOT / "tests" / "fixtures" / f"{method}.v1.checkpoint")
    assert tracker.model == plain_model()
    tracks = feed(tracker, list(scans_of(line(20)))[13:])
    first = 12 if method == "filter" else 8
    assert tracks["time"].to_list() == tracks["detection"].to_list() == list(range(first, 20))
    assert set(tracks["track"]) == {1}
    np.testing.assert_allclose(tracks["x"], tracks["time"], atol=1)


def test_a_reliable_sensors_rare_run_of_misses_is_bridged():
    detections = line(40).filter(~pl.col("time").is_between(20, 24))
    model = plain_model({"kind": "constant-velocity", "acceleration_std": 0.05})
    assert track(detections, model).tracks["track"].to_list() == [1] * 40


def test_a_damaged_checkpoint_is_refused(tmp_path):
    whole = (ROOT / "tests" / "fixtures" / "blocked.v1.checkpoint").read_bytes()
    path = tmp_path / "state"
    for damaged in (
        b"",
        b"text",
        whole[: len(whole) // 2],
        whole[:300] + bytes([whole[300] ^ 1]) + whole[301:],
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            Tracker.load(path)


@each_method
def test_the_state_does_not_grow_with_the_stream(tmp_path, options):
    tracker, sizes = Tracker(plain_model(), window=3, effort=0.1, current=False, **options), []
    for time, points in scans_of(line(361, velocity=(0.2, 0))):
        tracker.update(time, points)
        if time in (60, 360):
            tracker.save(tmp_path / "state")
            sizes.append((tmp_path / "state").stat().st_size)
    assert sizes[1] < 1.15 * sizes[0]


def test_an_empty_scan_differs_from_not_looking():
    detections = line(30).filter(~pl.col("time").is_between(10, 21))
    looked = track(detections, plain_model())
    assert (looked.tracks["track"].n_unique(), looked.counts.height) == (2, 30)
    for model in (plain_model(fill_gaps=False), plain_model(period=None)):
        tracks = track(detections, model).tracks
        assert (tracks["track"].n_unique(), tracks.height) == (1, 18)


def test_times_come_back_as_they_were_given():
    detections = line(12)[[0, 1, 2, 4, 5, 6, 7, 8]]
    tenths = track(
        detections.with_columns((pl.col("time") / 10).round(1)),
        plain_model(birth={"velocity_std": 20}, period=0.1),
    )
    assert tenths.tracks["time"].to_list() == [n / 10 for n in range(9)]
    epoch = 1_700_000_000_123_456_789
    slow = plain_model(
        {"kind": "constant-velocity", "acceleration_std": 1e-14},
        birth={"velocity_std": 2e-9},
        period=1e9,
    )
    nanoseconds = track(detections.with_columns(pl.col("time") * 10**9 + epoch), slow)
    assert nanoseconds.tracks["time"].to_list() == [epoch + n * 10**9 for n in range(9)]
    dated = pd.DataFrame(detections.to_dict(as_series=False))
    dated["time"] = pd.Timestamp("2024-03-01", tz="Europe/Paris") + pd.to_timedelta(
        dated["time"], "s"
    )
    tracks = track(dated, plain_model()).tracks
    assert tracks["time"][3] == pd.Timestamp("2024-03-01 00:00:03", tz="Europe/Paris")
    assert tracks["detection"].isna().tolist() == [n == 3 for n in range(9)]


@each_method
def test_awkward_inputs_have_sensible_results(options):
    assert len(track({"time": [], "x": [], "y": []}, plain_model(), **options)) == 0
    one = track({"time": [5], "x": [1], "y": [1]}, plain_model(), **options)
    assert one.assignments["object_probability"][0] == pytest.approx(2.7 / 4.7, abs=1e-3)
    twice = track(
        pl.concat([line(), line()]), plain_model(sensor={"clutter_rate": 1e-3}), **options
    )
    assert twice.tracks["detection"].drop_nulls().n_unique() == 40
    late = track(line().with_columns(pl.col("time") + 1000), plain_model(), **options)
    assert late.counts["time"].to_list() == list(range(1000, 1020))
    certain = plain_model(
        {"kind": "constant-velocity", "acceleration_std": 0, "survival_probability": 1},
        {"detection_probability": 1, "clutter_rate": 0},
    )
    assert track(line(), certain, **options).tracks["track"].to_list() == [1] * 20
    assert len(track(line(), plain_model(sensor={"detection_probability": 0}), **options)) == 0
    assert len(track(line(), plain_model(birth={"rate": 0, "initial_count": 0}), **options)) == 0
    fleeting = plain_model(
        {"kind": "constant-velocity", "acceleration_std": 1, "survival_probability": 0},
        {"clutter_rate": 0.01},
    )
    assert track(line(), fleeting, **options).tracks["track"].to_list() == list(range(1, 21))


def test_a_scene_far_denser_than_its_model_finishes():
    points = np.random.default_rng(0).normal(0, 0.5, (6000, 2)).round(1)
    result = track(np.column_stack([np.repeat(np.arange(6), 1000), points]), plain_model())
    assert result.tracks["detection"].drop_nulls().is_unique().all()
    assert np.isfinite(result.covariances).all()


def test_rows_with_nan_are_skipped_and_counted():
    detections = pl.concat(
        [
            line(),
            pl.DataFrame(
                {"time": [3, 4, None], "x": [np.nan, 1, 1], "y": [np.nan, np.inf, 1]}, strict=False
            ),
        ],
        how="vertical_relaxed",
    )
    with pytest.warns(TrackingWarning) as caught:
        result = multiscan.track(detections, plain_model())
    assert [str(warning.message)[-14:] for warning in caught] == [
        "r NaN time: 1.",
        "coordinate: 2.",
    ]
    assert_frame_equal(result.tracks, track(line(), plain_model()).tracks)


def test_hypotheses_reach_back_beyond_the_window():
    detections = line(24).filter(pl.col("time") != 2)
    best = track(detections, plain_model(), method="gibbs", window=3, hypotheses=True).hypotheses[0]
    assert best["tracks"] == [{"label": [1, 1], "associations": [1, 1, 0] + [1] * 21}]


@pytest.mark.parametrize(
    "options",
    [
        {"window": 0},
        {"window": "most"},
        {"effort": 0},
        {"seed": -1},
        {"method": "best"},
        {"keep": 5},
        {"threads": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Tracker(plain_model(), **options)


def test_a_finished_tracker_takes_no_more():
    tracker = Tracker(plain_model())
    quietly(tracker.finish)
    with pytest.raises(InputError, match="finished"):
        tracker.update(0, [])


def test_an_array_whose_time_is_not_first_is_reported():
    table = pl.concat([line(start=(0, y), seed=y) for y in (0, 20, 40)]).sort("time")
    assert multiscan.track(table.to_numpy(), plain_model()).warnings == []
    remarks = Source(table.select("x", "y", "time").to_numpy(), ReadOptions()).remarks
    assert "column 3 looks more like the time" in " ".join(remarks)
