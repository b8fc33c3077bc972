"""Long streams, and runs that are killed."""

import multiprocessing
import random
import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

import multiscan
from benchmarks.common import COMMAND, heading, row

SCANS, KILLS = 100_000, 20
METHODS = {
    "blocked": {"effort": 0.1},
    "gibbs": {"keep": 30, "chains": 2, "sweeps": 2},
    "filter": {"keep": 100},
}
"""Less work a scan than the defaults, to finish in minutes."""
MODEL = multiscan.Model(
    period=1,
    motion=multiscan.ConstantVelocity(acceleration_std=0.1, survival_probability=0.99),
    sensor=multiscan.PositionSensor(
        noise_std=0.5, detection_probability=0.9, clutter_rate=2, region=[[-200, 200]] * 2
    ),
    birth=multiscan.AnywhereBirth(rate=0.02, initial_count=2, velocity_std=1),
)


def _positions(scans):
    """One object circles for ever, and another makes a fresh pass every 100 scans."""
    circling = 50 * np.column_stack([np.cos(scans / 50), np.sin(scans / 50)])
    return np.stack(
        [circling, np.column_stack([scans % 100 - 50.0, 100 + scans % 100 / 4])], axis=1
    )


def _yardstick():
    """A fixed piece of work, timed beside the tracker, as the machine's own speed drifts."""
    for _ in range(30):
        np.sort(np.sin(np.arange(200.0)))


def _stream(method):
    draws, tenths, numbers = np.random.default_rng(0), [], set()
    tracker = multiscan.Tracker(MODEL, method=method, current=False, threads=1, **METHODS[method])
    for tenth in range(10):
        scans = np.arange(SCANS // 10) + tenth * SCANS // 10
        seconds = np.zeros(2)
        errors = 0.0
        rows = 0
        for scan, objects in zip(scans.tolist(), _positions(scans)):
            seen = draws.normal(objects, 0.5)[draws.random(2) < 0.9]
            points = np.vstack([seen, draws.uniform(-200, 200, (draws.poisson(2), 2))])
            started = time.process_time()
            final = tracker.update(scan, points).final._tables
            seconds[0] += time.process_time() - started
            if scan % 20 == 0:
                started = time.process_time()
                _yardstick()
                seconds[1] += time.process_time() - started
            truth = _positions(np.array(final.stamps, int)[final.tracks.scan])
            distances = np.linalg.norm(truth - final.tracks.mean[:, None, :2], axis=2)
            errors, rows = errors + distances.min(axis=1).clip(max=5).sum(), rows + len(distances)
            numbers.update(final.tracks.track[distances[:, 0] < 3].tolist())
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        tenths.append(
            (1e3 * seconds[0] / len(scans), seconds[0] / seconds[1], memory, errors / rows)
        )
    return tenths[1], tenths[-1], len(numbers)


def endless(_):
    heading(
        "Method",
        "ms a scan",
        "Time, last over second tenth",
        "The same, by the yardstick",
        "MiB",
        "Mean error",
        "Tracks on the lasting object",
    )
    with ProcessPoolExecutor(
        2, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for method, (early, late, tracks) in zip(METHODS, pool.map(_stream, METHODS)):
            pairs = f"{early[2]:.0f}, {late[2]:.0f}", f"{early[3]:.3f}, {late[3]:.3f}"
            row(method, late[0], late[0] / early[0], late[1] / early[1], *pairs, tracks)


def kills(_):
    with tempfile.TemporaryDirectory() as name:
        folder, moments = Path(name), random.Random(0)
        detections, _, model = multiscan.simulate("swarm", objects=100, scans=3000)
        detections.write_csv(folder / "in.csv")
        multiscan.save_model(model, folder / "model.toml")
        command = [*COMMAND, "track", "in.csv", "--model", "model.toml", "--window", "5"]
        subprocess.run([*command, "-o", "whole.csv"], cwd=folder, check=True)
        command += ["-o", "out.csv", "--checkpoint", "state"]
        size, partial, killed = (folder / "whole.csv").stat().st_size, folder / "out.csv.partial", 0
        for share in sorted(moments.uniform(0, 0.9) for _ in range(KILLS)):
            with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
                time.sleep(moments.uniform(0.5, 2))
                while process.poll() is None and not (
                    partial.exists() and partial.stat().st_size > share * size
                ):
                    time.sleep(0.01)
                killed += process.poll() is None
                process.kill()
        subprocess.run(command, cwd=folder, check=True)
        is_same = (folder / "out.csv").read_bytes() == (folder / "whole.csv").read_bytes()
        print(
            f"{killed} kills; {pl.read_csv(folder / 'out.csv').height:,} rows; identical: {is_same}"
        )
