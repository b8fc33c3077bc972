"""Scenes, timing and tables."""

import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import multiscan
from multiscan.metrics.scores import compare

CUTOFFS = {"sparse": 100, "crossing": 10, "swarm": 5, "aircraft": 1000}
IMAGES = Path(__file__).parent.parent / "docs" / "images"
COMMAND = [sys.executable, "-m", "multiscan"]


class Scene(NamedTuple):
    detections: object
    truth: object
    model: multiscan.Model
    cutoff: float

    def score(self, tracks, with_ospa2=False):
        comparison, _ = compare(self.truth, tracks, self.cutoff, scans=self.detections)
        curves = comparison.per_scan() | ({"ospa2": comparison.ospa2()} if with_ospa2 else {})
        return {name: curve.mean() for name, curve in curves.items()} | {"idf1": comparison.idf1()}


def load(folder, kind):
    return [
        Scene(
            own / "detections.csv",
            own / "truth.csv",
            multiscan.load_model(own / "model.toml"),
            CUTOFFS[kind],
        )
        for own in sorted((folder / kind).iterdir())
    ]


def timed(function, *arguments, **options):
    """The outcome, and the CPU seconds of all threads."""
    started = time.process_time()
    outcome = function(*arguments, **options)
    return outcome, time.process_time() - started


def our_tracks(scene, **options):
    return multiscan.track(scene.detections, scene.model, **options).tracks


def mean_scores(scenes, seeds=(0,), with_ospa2=False, **options):
    """Warm, and from reading the file to having the table."""
    our_tracks(scenes[0], **options | {"effort": 0.01, "window": 2})
    rows = []
    for scene in scenes:
        for seed in seeds:
            tracks, seconds = timed(our_tracks, scene, seed=seed, **options)
            rows.append(scene.score(tracks, with_ospa2) | {"cpu": seconds})
    return pl.DataFrame(rows).mean().row(0, named=True)


def heading(*names):
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells):
    def text(cell):
        if not isinstance(cell, float | np.floating):
            return str(cell)
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:#.3g}"

    print(f"| {' | '.join(map(text, cells))} |", flush=True)
