"""The paper's experiment as a Monte Carlo study, with our default sampler beside its methods."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from multiscan import pipeline
from multiscan.arrays import Array
from multiscan.atomic import write_text
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.metrics.scores import compare
from multiscan.pipeline import Collector
from multiscan.progress import with_progress
from multiscan.report.figure import draw_tracks, save
from multiscan.report.view import View
from multiscan.scans import Scan
from multiscan.simulation.scenes import simulate
from multiscan.tracking.engine import Engine, Step
from multiscan.tracking.options import Options

CUTOFF = 100.0
METHODS = {
    "GLMB filter": Options("filter"),
    "Gibbs, window 5": Options("gibbs", window=5),
    "Gibbs, window 20": Options("gibbs", window=20),
    "Blocked, window 20": Options("blocked", window=20),
}
CURVES = {
    "ospa": "OSPA (m)",
    "ospa2": "OSPA(2) over 10 scans (m)",
    "count": "objects",
    "time": "CPU seconds a scan",
}


class Run(NamedTuple):
    curves: dict[str, Array]  # per scan
    idf1: float
    tracks: pl.DataFrame


class _Stopwatch(Collector):
    """Work comes in bursts, and is charged to the scans that it makes final."""

    def __init__(self, scans: int) -> None:
        super().__init__()
        self.seconds, self._done, self._since = np.zeros(scans), 0, time.thread_time()

    def __call__(self, scans: Sequence[Scan], step: Step) -> None:
        count, spent = len(step.final.stamps), time.thread_time() - self._since
        self.seconds[self._done : self._done + max(count, 1)] += spent / max(count, 1)
        super().__call__(scans, step)
        self._done, self._since = self._done + count, time.thread_time()


def one_run(seed: int) -> dict[str, Run]:
    detections, truth, model = simulate("paper", seed=seed)
    groups, runs = list(pipeline.scans_of(Source(detections, ReadOptions()), model)), {}
    for name, options in METHODS.items():
        options = options._replace(threads=1, seed=seed)
        # So that no scan is charged for loading code.
        pipeline.run(Engine(model, options._replace(effort=0.01)), groups[:1], [])
        pipeline.run(Engine(model, options), groups, [watch := _Stopwatch(len(groups))])
        tracks = watch.tables().frame("tracks")
        comparison, _ = compare(truth, tracks, CUTOFF, scans=detections)
        count_curve = np.bincount(watch.tables().tracks.scan, minlength=len(groups))
        curves = comparison.per_scan() | {
            "ospa2": comparison.ospa2(),
            "count": count_curve,
            "time": watch.seconds,
        }
        runs[name] = Run(curves, comparison.idf1(), tracks)
    return runs


def run(folder: Path, count: int, seed: int, executor: Executor) -> str:
    """Write the five figures and the table, and return the table."""
    folder.mkdir(parents=True, exist_ok=True)
    first = one_run(seed)  # here, so that the workers find the kernels compiled
    others = executor.map(one_run, range(seed + 1, seed + count))
    runs = [first, *with_progress(others, "Runs", count - 1)]
    detections, truth, _ = simulate("paper", seed=seed)
    save(_tracks_figure(first, detections, truth), folder / "tracks.png")
    for curve, label in CURVES.items():
        figure = _curve_figure(runs, curve, label)
        if curve == "count":
            true = np.bincount(truth["time"], minlength=101)[1:]
            figure.axes[0].step(
                np.arange(1, 101), true, "k", where="mid", linewidth=1, label="truth"
            )
        figure.legend(frameon=False, loc="outside upper center", ncols=5, fontsize="small")
        save(figure, folder / f"{curve}.png")
    table = _table(runs)
    write_text(folder / "table.md", table)
    return table


def _margin(values: Array) -> Array:
    """Half the width of the 95% confidence interval of the mean over runs."""
    return 1.96 * values.std(axis=0, ddof=min(len(values) - 1, 1)) / np.sqrt(len(values))


def _tracks_figure(first: dict[str, Run], detections: pl.DataFrame, truth: pl.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 9.4), layout="constrained")
    for axes, (name, own) in zip(figure.subplots(2, 2).flat, first.items()):
        draw_tracks(axes, View.of(own.tracks, detections, truth))
        axes.get_legend().remove()
        axes.set_title(name)
    return figure


def _curve_figure(runs: list[dict[str, Run]], curve: str, label: str) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    for name in METHODS:
        values = np.array([one[name].curves[curve] for one in runs])
        scans = np.arange(1, values.shape[1] + 1)
        mean = values.mean(axis=0)
        margin = _margin(values)
        axes.plot(scans, mean, label=name)
        axes.fill_between(scans, mean - margin, mean + margin, alpha=0.25, linewidth=0)
    axes.set(xlabel="scan", ylabel=label, yscale="log" if curve == "time" else "linear")
    return figure


def _table(runs: list[dict[str, Run]]) -> str:
    lines = [
        "| Method | OSPA | OSPA(2) | GOSPA | Count error | IDF1 | CPU s a run |",
        "|---|---|---|---|---|---|---|",
    ]
    for name in METHODS:
        own = [one[name] for one in runs]
        scores = ("ospa", "ospa2", "gospa", "count_error")
        columns = [[one.curves[score].mean() for one in own] for score in scores]
        columns += [[one.idf1 for one in own], [one.curves["time"].sum() for one in own]]
        cells = [
            f"{np.mean(values):.{digits}f} ± {_margin(np.array(values)):.{digits}f}"
            for values, digits in zip(columns, (1, 1, 1, 2, 3, 2))
        ]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"
