"""Swarms from 500 objects to a million, each tracked in a process of its own."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

import multiscan
from benchmarks.common import heading, row
from multiscan.metrics.scores import compare
from multiscan.simulation.scenes import scan_by_scan


def _peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def _track(folder, objects, scans, seed, options):
    """Only the tracker is timed. The scene is drawn as it goes, and rows go to disk."""
    warming = multiscan.simulate("swarm", objects=5, scans=3)
    multiscan.track(warming.detections, warming.model)
    model, frames = scan_by_scan("swarm", scans, objects, seed)
    tracker, idle = multiscan.Tracker(model, current=False, **options), _peak_bytes()
    seconds, count = [], 0

    def timed(call):
        started = time.perf_counter()
        final = call()
        seconds.append(time.perf_counter() - started)
        if len(final):
            rows = final.to_polars().select("track", "time", "x", "y")
            rows.write_ipc(folder / f"tracks-{len(seconds):04}")

    for number, (detections, truth) in enumerate(frames, 1):
        truth.write_ipc(folder / f"truth-{number:04}")
        points, count = detections.drop("time").to_numpy(), count + detections.height
        timed(lambda: tracker.update(number, points).final)  # noqa: B023 - called at once
    timed(tracker.finish)
    return {
        "seconds": sum(seconds),
        "longest": max(seconds[:-1]),
        "finish": seconds[-1],
        "detections": count,
        "peak": _peak_bytes(),
        "idle": idle,
    }


def measure(objects, scans, seed=0, is_scored=True, **options):
    with tempfile.TemporaryDirectory() as name:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(_track, Path(name), objects, scans, seed, options).result()
        if is_scored:
            started = time.perf_counter()
            truth, tracks = (pl.read_ipc(f"{name}/{kind}-*") for kind in ("truth", "tracks"))
            comparison, _ = compare(truth, tracks, 5)
            found |= {
                "gospa": comparison.per_scan()["gospa"].sum() / truth.height,
                "idf1": comparison.idf1(),
            }
            found["scoring"] = time.perf_counter() - started
    return found


def _mean(runs):
    return {name: np.mean([run[name] for run in runs]) for name in runs[0]}


def three_sizes(_):
    heading("Objects", "us a detection", "Bytes a detection", "GOSPA an object", "IDF1")
    for objects, repeats in ((500, 5), (5000, 2), (50_000, 1)):
        own = _mean([measure(objects, 60, seed, threads=1) for seed in range(repeats)])
        per_detection = (
            np.array([1e6 * own["seconds"], own["peak"] - own["idle"]]) / own["detections"]
        )
        row(f"{objects:,}", *per_detection, own["gospa"], own["idf1"])
    two = measure(objects, 60, is_scored=False, threads=2)
    print(f"\nTwo threads on the largest: {own['seconds'] / two['seconds']:.2f} times as fast.")


def million(_):
    scans = 20
    heading(
        "Objects",
        "s a scan",
        "Longest update, s",
        "finish, s",
        "Peak GiB",
        "GOSPA an object",
        "IDF1",
        "Scoring, s",
    )
    for objects, repeats in ((500, 10), (1_000_000, 1)):
        own = _mean([measure(objects, scans, seed, window=5, threads=2) for seed in range(repeats)])
        costs = own["seconds"] / scans, own["longest"], own["finish"], own["peak"] / 2**30
        row(f"{objects:,}", *costs, own["gospa"], own["idf1"], own["scoring"])
