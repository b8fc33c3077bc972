"""With a real scheduler and worker processes on the loopback address."""

import logging
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from support import plain_model, quick_score, run

import multiscan
from multiscan.cluster import merging, splitting, tiled_run
from multiscan.jobs.track import TrackJob
from multiscan.tracking.options import Options

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.usefixtures("swarm_files")
TRACK = "track scene.csv --model scene.toml --window 8"


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, silence_logs=logging.CRITICAL, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


@pytest.fixture
def truth():
    detections, truth, model = multiscan.simulate("swarm", objects=1200, scans=24)
    detections.write_csv("scene.csv")
    multiscan.save_model(model, "scene.toml")
    return truth


def test_tiles_match_the_whole_and_outlive_a_worker(client, truth):
    run(f"{TRACK} -o whole.csv --counts whole-counts.csv")
    tiled = f"{TRACK} --scheduler {client.scheduler.address} --tiles 4"
    code, out, err = run(f"{tiled} --assignments a.csv --counts c.csv")
    assert (code, "Warning" in err) == (0, False)
    tracks, assignments = pl.read_csv(out.encode()), pl.read_csv("a.csv")
    assert tracks["detection"].drop_nulls().is_unique().all()
    assert tracks.select((pl.col("time").diff().over("track") == 1).all()).item()
    assert assignments["detection"].to_list() == list(range(pl.read_csv("scene.csv").height))
    assert (
        assignments.drop_nulls()
        .select("detection", "track")
        .equals(tracks.drop_nulls().select("detection", "track").sort("detection"))
    )
    assert pl.read_csv("c.csv")["expected_count"].to_list() == pytest.approx(
        pl.read_csv("whole-counts.csv")["expected_count"], rel=0.02
    )
    ours, whole = quick_score(truth, tracks, 5), quick_score(truth, "whole.csv", 5)
    assert ours["gospa"] == pytest.approx(whole["gospa"], rel=0.02)
    assert ours["idf1"] == pytest.approx(whole["idf1"], abs=0.01)

    processes, killed = client.run(os.getpid), []

    def kill_a_busy_worker():
        for _ in range(3000):
            if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                return killed.append(os.kill(processes[busy[0]], signal.SIGKILL))
            time.sleep(0.01)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    assert run(tiled).out == out
    killer.join()
    assert killed
    assert not list(Path().glob("multiscan-tiles-*"))


def test_the_client_neither_reads_nor_merges_and_still_tells_all(client, swarm, monkeypatch):
    dates = pl.datetime(2025, 1, 1, 0, 0, pl.col("time")).dt.to_string("%d %b %Y %H:%M:%S")
    rows = swarm.detections.with_columns(time=dates).rename({"time": "stamp"})
    rows.with_columns(pl.col("x").replace(rows["x"][40], None)).write_csv("dated.csv")
    monkeypatch.setattr(splitting, "spool", None)  # the workers are other processes
    monkeypatch.setattr(merging, "_scan", None)
    tiled = f"--model model.toml --scheduler {client.scheduler.address} --tiles 2"
    dated = f"track dated.csv --column time=stamp {tiled}"
    code, out, err = run(f"{dated} --assignments a.csv")
    assert code == 0, err
    assert "Reading time from 'stamp'" in err and "NaN coordinate: 1." in err
    assert pl.read_csv("a.csv")["time"].to_list() == rows["stamp"].to_list()

    monkeypatch.setattr(tiled_run, "ROWS_PER_MERGE", 200)
    assert run(f"{dated} -o t.parquet --assignments b.csv").code == 0
    assert Path("b.csv").read_bytes() == Path("a.csv").read_bytes()
    times = pl.col("time").str.to_datetime("%d %b %Y %H:%M:%S")
    assert pl.read_parquet("t.parquet").equals(pl.read_csv(out.encode()).with_columns(times))

    Path("bad.csv").write_text("time,x,y\n1,2,three\n")
    assert run(f"track bad.csv {tiled}").err.startswith("multiscan: bad.csv: line 2, column 'y'")


def test_the_client_splits_an_input_that_only_it_can_see():
    def tracks(name):
        job = TrackJob(Path("detections.csv"), Path("model.toml"), {"tracks": name}, Options())
        with ThreadPoolExecutor(1) as executor:
            tiled_run.track_in_tiles(job, executor, 2)
        return name.read_bytes()

    shared = tracks(Path("shared.csv"))
    with mock.patch.object(tiled_run, "run_aloud", side_effect=FileNotFoundError):
        assert tracks(Path("unshared.csv")) == shared


def test_tiles_say_what_their_method_cannot_use():
    seen = {"edges": [1.5, 2.5], "chances": [[0.9, 0.1], [0.5, 0.5]], "shares": [0.5, 0.5]}
    multiscan.save_model(plain_model(visibility=seen), "grouped.toml")
    multiscan.simulate(plain_model(), scans=10)[0].write_csv("few.csv")
    options = Options("filter", effort=0.05)
    job = TrackJob(Path("few.csv"), Path("grouped.toml"), {"tracks": Path("few-out.csv")}, options)
    with ThreadPoolExecutor(1) as executor:
        assert "cannot use the model's visibility" in tiled_run.track_in_tiles(job, executor, 2)[0]


def in_tiles(model, detections, count):
    """The warnings and the assignments."""
    multiscan.save_model(model, "tiled.toml")
    detections.write_csv("tiled.csv")
    outputs = {"tracks": Path("t.csv"), "assignments": Path("a.csv")}
    job = TrackJob(Path("tiled.csv"), Path("tiled.toml"), outputs, Options(effort=0.3))
    with ThreadPoolExecutor(1) as executor:
        return tiled_run.track_in_tiles(job, executor, count), pl.read_csv("a.csv")


def test_a_second_sensors_detection_keeps_its_track_across_a_border():
    motion = {"kind": "constant-velocity", "acceleration_std": 0.01, "survival_probability": 0.999}
    birth = {"rate": 0.01, "initial_count": 100, "velocity_std": 0.1}
    sensors = [{"name": name, "noise_std": 1.0, "clutter_rate": 0.01} for name in "ab"]
    model = plain_model(motion=motion, birth=birth, sensor=sensors)
    _, found = in_tiles(model, multiscan.simulate(model, scans=30)[0], 9)
    assert found.filter(pl.col("object_probability") > 0.99)["track"].null_count() <= 2


def test_clutter_that_gathers_is_expected_in_every_tile():
    random, model = np.random.default_rng(0), plain_model(birth={"rate": 0.1, "initial_count": 60})
    real = multiscan.simulate(model, scans=20)[0]
    shifts = random.normal(0, 3, (2, real.height))
    false = real.select(pl.col("time") + 1, pl.col("x") + shifts[0], pl.col("y") + shifts[1])
    table = pl.concat([real["time", "x", "y"], false.sample(fraction=0.6, seed=0)]).sort("time")
    fitted = multiscan.fit(table)
    assert fitted.sensor[0].clutter_rate < 0.2 * false.height / 20
    assert in_tiles(fitted, table, 9)[0] == []


@pytest.mark.parametrize("scheduler", ["", "local"])
def test_many_files_match_single_runs_and_a_bad_one_stops_no_other(swarm, scheduler):
    Path("bad.csv").write_text("time,x,y\n1,2,three\n")
    swarm.detections.head(300).write_parquet("short.parquet")
    names, options = ["detections.csv", "bad.csv", "short.parquet"], "--model model.toml --window 5"
    expected = [run(f"track {name} {options}").out for name in names[::2]]
    code, _, err = run(
        f"track {' '.join(names)} {options} -o out" + f" --scheduler {scheduler}" * bool(scheduler)
    )
    assert code == 2
    assert "bad.csv: line 2, column 'y'" in err
    assert [path.read_text() for path in sorted(Path("out").iterdir())] == expected


def test_an_unreachable_scheduler_is_reported():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held but not listening, so nothing else can be there
        code, _, err = run(f"track detections.csv --scheduler 127.0.0.1:{ours.getsockname()[1]}")
    assert (code, "cannot reach a Dask scheduler" in err) == (2, True)
