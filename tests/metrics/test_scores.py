import importlib.util
import itertools
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from stonesoup.metricgenerator.ospametric import GOSPAMetric, OSPAMetric
from stonesoup.types.state import State
from support import SHARED, needs_shared

import multiscan
from multiscan.metrics import matching


def jumble(seed, tracks=7, scans=14, side=12):
    random, rows = np.random.default_rng(seed), []
    for track in range(tracks):
        first, last = sorted(random.integers(0, scans, 2))
        rows += [(track, time, *random.uniform(0, side, 2)) for time in range(first, last + 1)]
    return pl.DataFrame(rows, ["track", "time", "x", "y"], orient="row")


@needs_shared
@pytest.mark.parametrize("tracks", [7, 250])
def test_against_the_shared_scorer(tmp_path, monkeypatch, tracks):
    monkeypatch.setattr(matching, "LARGEST_DENSE", 40)
    specification = importlib.util.spec_from_file_location("scorer", SHARED / "tools" / "score.py")
    scorer = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(scorer)
    paths = [tmp_path / "truth.csv", tmp_path / "tracks.csv"]
    for seed, path in enumerate(paths):
        jumble(seed, tracks, side=4 * tracks**0.5).write_csv(path)
    ours, theirs = multiscan.score(*paths, 4), scorer.score(*map(scorer.read, paths), 4)
    assert {name: ours[name] for name in ("gospa", "ospa", "ospa2", "idf1")} == pytest.approx(
        theirs
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_against_stone_soup(order, seed):
    tables = jumble(seed, 5, 1), jumble(seed + 10, 7, 1)
    truth, tracks = (
        [State(row, datetime(2024, 1, 1)) for row in t.select("x", "y").rows()] for t in tables
    )
    ours = multiscan.score(*tables, 4, order=order)
    gospa = GOSPAMetric(p=order, c=4).compute_gospa_metric(tracks, truth)[0].value
    assert ours["gospa"] == pytest.approx(gospa["distance"])
    for part in ("localisation", "missed", "false"):
        assert ours[f"gospa_{part}"] == pytest.approx(gospa[part])
    assert ours["ospa"] == pytest.approx(
        OSPAMetric(p=order, c=4).compute_OSPA_distance(tracks, truth).value
    )
    assert ours["count_error"] == 2


def test_a_swap_of_identities():
    truth = pl.DataFrame(
        [(track, time, time, 10 * track) for track in (0, 1) for time in range(20)],
        ["track", "time", "x", "y"],
        orient="row",
    )
    swapped = truth.with_columns(track=pl.col("track") ^ (pl.col("time") >= 15).cast(int))
    scores = multiscan.score(truth, swapped, 5, switch_cost=3)
    assert (scores["gospa"], scores["idf1"]) == (0, 0.75)
    assert scores["trajectory_gospa"] == pytest.approx(2 * 3 / 20)
    wrong_shares = [min(late, 10 - late) / 10 for late in range(1, 6)]
    assert scores["ospa2"] == pytest.approx(5 * sum(wrong_shares) / 20)


@pytest.mark.parametrize("seed", range(5))
def test_trajectory_gospa_against_dynamic_programming(seed):
    tables, cutoff, switch = (jumble(seed, 2, 6, 5), jumble(seed + 10, 3, 6, 5)), 4, 1.5
    truth, tracks = (
        {(track, time): (x, y) for track, time, x, y in table.rows()} for table in tables
    )
    assignments = [
        pair
        for pair in itertools.product([None, 0, 1, 2], repeat=2)
        if pair[0] is None or pair[0] != pair[1]
    ]

    def change(before, after):
        return sum(switch * (0.5 if None in (a, b) else 1) for a, b in zip(before, after) if a != b)

    def gain(assignment, time):
        pairs = [(truth.get((i, time)), tracks.get((j, time))) for i, j in enumerate(assignment)]
        return sum(max(cutoff - np.hypot(*np.subtract(a, b)), 0) for a, b in pairs if a and b)

    times, costs = sorted({time for _, time in [*truth, *tracks]}), dict.fromkeys(assignments, 0.0)
    for time in times:
        costs = {
            now: min(costs[old] + change(old, now) for old in assignments) - gain(now, time)
            for now in assignments
        }
    expected = (min(costs.values()) + cutoff / 2 * (len(truth) + len(tracks))) / len(times)
    assert multiscan.score(*tables, cutoff, switch_cost=switch)[
        "trajectory_gospa"
    ] == pytest.approx(expected)


def test_no_tracks_and_empty_scans():
    truth = jumble(0)
    scores = multiscan.score(truth, truth.clear(), 4, scans={"time": range(100)})
    assert scores["gospa"] == scores["gospa_missed"] == pytest.approx(2 * truth.height / 100)
    assert scores["idf1"] == 0
    with pytest.raises(multiscan.InputError, match="two rows at time"):
        multiscan.score(truth, pl.concat([truth, truth]), 4)


def test_flagged_rows_are_left_out_of_a_motchallenge_truth_only(tmp_path):
    path = tmp_path / "gt.txt"
    path.write_text("1,1,5,5,10,30,1,1,1\n1,2,90,5,10,30,0,8,1\n")
    scores = multiscan.score(path, path, 4)
    assert (scores["gospa_missed"], scores["gospa_false"]) == (0, 2)


def straight(times):
    rows = [(track, time, 20 * time, 50.0 * track) for time in times for track in range(3)]
    return pl.DataFrame(rows, ["track", "time", "x", "y"], orient="row")


@pytest.mark.parametrize(
    ("true_times", "times"),
    [
        (np.arange(60) / 30, (np.arange(60) / 30).round(3)),
        (np.arange(60, dtype=np.float32) / 10, np.arange(60) / 10),
        (np.arange(0, 60, 5), np.arange(60)),
        (np.arange(60), np.arange(0, 60, 0.5)),
    ],
)
def test_perfect_tracks_on_another_clock_are_perfect(true_times, times):
    scores = multiscan.score(straight(true_times.tolist()), straight(times.tolist()), 1)
    assert scores["idf1"] == 1 and scores["count_error"] == 0


def test_tracks_at_times_with_no_true_objects_are_false():
    assert multiscan.score(straight(range(20)), straight(range(60)), 1)["idf1"] == 0.5


def test_a_long_gap_in_the_truth_is_not_another_clock():
    truth = straight([*range(15), *range(45, 60)])
    assert multiscan.score(truth, straight(range(60)), 1)["idf1"] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("others", "error"),
    [
        (["depth"], 3),
        (["y", "depth"], 3 * 2**0.5),
        (["level", "vx", "v_level"], 3),
        (["y", "u", "v"], 3),
        (["xdot"], 0),
    ],
)
def test_an_axis_of_another_name_is_scored_but_a_rate_is_not(others, error):
    truth = pl.DataFrame({"track": [1], "time": 0, "x": 0.0} | dict.fromkeys(others, 0.0))
    stds = {f"{name}_std": 1.0 for name in ["x", *others]}
    tracks = truth.with_columns(**dict.fromkeys(others, 3.0), **stds, existence=1.0)
    assert multiscan.score(truth, tracks, 10)["gospa"] == pytest.approx(error)
