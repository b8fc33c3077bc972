"""Error against CPU time beside other trackers, and the time to start."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import multiscan
from benchmarks.common import COMMAND, IMAGES, Scene, heading, load, our_tracks, row, timed

REPEATS = 5


def _points(table):
    return table.drop_nulls().with_columns(frame=pl.col("time").rank("dense").cast(int) - 1)


def _tuned_linker(name, practice, target):
    from benchmarks.linkers import SEARCHES, as_tracks

    (link, grid), points, tried = SEARCHES[name], _points(practice.detections), []
    for settings in grid:
        labels = link(points, *settings)
        for shortest in (3, 4, 5, 6):
            tried.append(
                (practice.score(as_tracks(points, labels, shortest))["gospa"], settings, shortest)
            )
    _, settings, shortest = min(tried)

    def run():
        labels, seconds = timed(link, target, *settings)
        return as_tracks(target, labels, shortest), seconds

    return run


def _scenes_own_trackpy(script, scene):
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "tracks.csv")
        seconds = float(subprocess.check_output([sys.executable, script, scene.detections, output]))
        return pl.read_csv(output), seconds


def _our_runs(scene):
    return {
        f"multiscan, effort {effort}": partial(timed, our_tracks, scene, effort=effort, threads=1)
        for effort in (0.3, 0.5, 1, 2, 4)
    }


def _race(scene, runs, repeats, picture):
    """The trackers take turns, so that they share the machine's changes of speed."""
    our_tracks(scene)
    turns, points = [{name: run() for name, run in runs.items()} for _ in range(repeats)], {}
    heading("Tracker", "GOSPA", "IDF1", "CPU s")
    for name in runs:
        scores, seconds = scene.score(turns[0][name][0]), np.median([t[name][1] for t in turns])
        row(name, scores["gospa"], scores["idf1"], seconds)
        points[name] = seconds, scores["gospa"]
    _draw(points, picture)


def against_trackpy(folder):
    scene = load(folder, "swarm")[0]
    practice = Scene(*multiscan.simulate("swarm", objects=100, scans=30), 5)
    runs = {"trackpy": _tuned_linker("trackpy", practice, _points(pl.read_csv(scene.detections)))}
    if (script := folder.parent / "tools" / "trackpy_peer.py").exists():
        runs["trackpy, the scenes' script"] = lambda: _scenes_own_trackpy(script, scene)
    runs["with no model"] = partial(timed, our_tracks, scene._replace(model=None), threads=1)
    _race(scene, runs | _our_runs(scene), REPEATS, "trackpy.png")


def against_peers(_):
    """On a small swarm, as laptrack takes many minutes on the full one. Peers are tuned on it."""
    from benchmarks import nearest_neighbour

    scene = Scene(*multiscan.simulate("swarm", objects=30, scans=30), 5)
    points = _points(scene.detections)
    runs = {name: _tuned_linker(name, scene, points) for name in ("trackpy", "laptrack")}
    _, settings, shortest = nearest_neighbour.tuned(scene)

    def stone_soup():
        tracks, seconds = timed(nearest_neighbour.track, scene, *settings)
        return tracks.filter(pl.col("hits") >= shortest).drop("hits"), seconds

    _race(scene, runs | {"Stone Soup": stone_soup} | _our_runs(scene), 1, "peers.png")


def _draw(points, picture):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    ours = [point for name, point in points.items() if name.startswith("multiscan")]
    axes.plot(*zip(*ours), "o-", label="multiscan, at each effort")
    markers, heights = iter("sD^"), cycle((7, -14))  # close points' labels would overlap
    for name, point in points.items():
        if name.startswith("multiscan"):
            offset = 0, next(heights)
            axes.annotate(name.split()[-1], point, offset, textcoords="offset points", ha="center")
        else:
            axes.plot(*point, next(markers), label=name)
    top = 1.1 * max(error for _, error in points.values())
    axes.set(xscale="log", xlabel="CPU seconds", ylabel="GOSPA (lower is better)", ylim=(0, top))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(IMAGES / picture, dpi=110)


def start_up(folder):
    tiny, swarm = folder / "tiny" / "00", folder / "swarm" / "00"
    radar = Path(__file__).parent.parent / "examples" / "radar.py"
    small = [*COMMAND, "track", tiny / "detections.csv", "--model", tiny / "model.toml"]
    heading("Command", "First run, s", "Later runs, s")
    for name, arguments in {
        "--help": [*COMMAND, "--help"],
        "track, three scans": small,
        "track --method gibbs, three scans": [*small, "--method", "gibbs"],
        "track with no model, swarm": [*COMMAND, "track", swarm / "detections.csv"],
        "examples/radar.py": [sys.executable, radar],
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            environment, seconds = os.environ | {"NUMBA_CACHE_DIR": cache}, []
            for _ in range(4):
                started = time.perf_counter()
                subprocess.run(arguments, env=environment, check=True, capture_output=True)
                seconds.append(time.perf_counter() - started)
        row(f"`{name}`", seconds[0], np.median(seconds[1:]))
