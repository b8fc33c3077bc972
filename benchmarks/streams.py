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
from benchmarks.common import COMMAND, heading, row, timed

SCANS, TURN, KILLS = 100_000, 100, 20
METHODS = {
    "gibbs": {"keep": 30, "chains": 2, "sweeps": 2},
    "filter": {"keep": 100},
    "blocked": {},
}
"""The paper's methods do less work a scan than by default, to finish in minutes."""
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


class _Tenth:
    """Feeds one tenth of the stream to a tracker, and keeps the score."""

    def __init__(self, tracker, number):
        self.tracker, self.draws = tracker, np.random.default_rng(number)
        self.next_scan = number * SCANS // 10
        self.seconds, self.errors, self.rows, self.numbers = 0.0, 0.0, 0, set()

    def run(self, count):
        scans = self.next_scan + np.arange(count)
        for scan, objects in zip(scans.tolist(), _positions(scans)):
            seen = self.draws.normal(objects, 0.5)[self.draws.random(2) < 0.9]
            points = np.vstack([seen, self.draws.uniform(-200, 200, (self.draws.poisson(2), 2))])
            update, seconds = timed(self.tracker.update, scan, points)
            self.seconds += seconds
            self._score(update.final._tables)
        self.next_scan += count

    def _score(self, final):
        truth = _positions(np.array(final.stamps, int)[final.tracks.scan])
        distances = np.linalg.norm(truth - final.tracks.mean[:, None, :2], axis=2)
        self.errors += distances.min(axis=1).clip(max=5).sum()
        self.rows += len(distances)
        self.numbers.update(final.tracks.track[distances[:, 0] < 3].tolist())


def _peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _stream(method):
    """The machine's speed drifts, so the second tenth is run again, in turns with the last."""
    tracker = multiscan.Tracker(MODEL, method=method, current=False, threads=1, **METHODS[method])
    tenths, memory = [_Tenth(tracker, number) for number in range(10)], []
    with tempfile.TemporaryDirectory() as folder:
        for number, tenth in enumerate(tenths[:-1]):
            if number == 1:
                tracker.save(Path(folder, "early"))
            tenth.run(SCANS // 10)
            memory.append(_peak_mib())
        early, late = (
            _Tenth(multiscan.Tracker.load(Path(folder, "early"), threads=1), 1),
            tenths[-1],
        )
    for _ in range(SCANS // 10 // TURN):
        early.run(TURN)
        late.run(TURN)
    return (
        method,
        1e4 * late.seconds / SCANS,
        late.seconds / early.seconds,
        f"{memory[1]:.0f}, {_peak_mib():.0f}",
        f"{early.errors / early.rows:.3f}, {late.errors / late.rows:.3f}",
        len(set().union(*(tenth.numbers for tenth in tenths))),
    )


def endless(_):
    heading(
        "Method",
        "ms a scan",
        "Time, last over second tenth",
        "Peak MiB",
        "Mean error",
        "Tracks on the lasting object",
    )
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, context, max_tasks_per_child=1) as pool:
        for cells in pool.map(_stream, METHODS):
            row(*cells)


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
