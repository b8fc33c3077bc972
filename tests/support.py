"""Helpers that several test files share."""

import contextlib
import io
import logging
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import polars as pl
import pytest

import multiscan
from multiscan import cli
from multiscan.metrics.scores import compare
from multiscan.model.base import Part

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared scenes are not here")
COMMAND = [sys.executable, "-m", "multiscan"]


def plain_model(motion=None, sensor=None, birth=None, **top):
    """A two-dimensional model, with any keys replaced."""
    motion = motion or {"kind": "constant-velocity", "acceleration_std": 0.3}
    base = {
        "kind": "position",
        "noise_std": 0.5,
        "detection_probability": 0.9,
        "clutter_rate": 2.0,
        "region": [[-100, 100], [-100, 100]],
    }
    sensors = sensor if isinstance(sensor, list) else [sensor or {}]
    anywhere = {"kind": "anywhere", "rate": 0.1, "initial_count": 3, "velocity_std": 2.0}
    return multiscan.Model.model_validate(
        {
            "period": 1.0,
            "motion": {"survival_probability": 0.98} | motion,
            "sensor": [base | own for own in sensors],
            "birth": birth if isinstance(birth, list) else [anywhere | (birth or {})],
        }
        | top
    )


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", multiscan.TrackingWarning)
        return function(*arguments, **options)


def track(*arguments, **options):
    return quietly(multiscan.track, *arguments, **options)


def quick_score(truth, tracks, cutoff):
    """GOSPA and IDF1 alone, as trajectory GOSPA is slow in a crowd."""
    comparison, _ = compare(truth, tracks, cutoff)
    return {"gospa": comparison.per_scan()["gospa"].mean(), "idf1": comparison.idf1()}


def share_followed(table, result):
    """Of the objects' detections, those in a track that their object has to itself."""
    rows = table.with_columns(result.assignments["track"]).filter(pl.col("object") >= 0)
    counts = rows.drop_nulls().group_by("object", "track").len().sort("len", descending=True)
    own = counts.unique("object", keep="first").unique("track", keep="none")
    return own["len"].sum() / rows.height


def scans_of(detections):
    """(time, points) for each scan of a table of time and coordinates."""
    for (time,), scan in detections.group_by("time", maintain_order=True):
        yield time, scan.drop("time").drop_nulls().to_numpy()


def feed(tracker, scans):
    """All the final rows of a stream."""
    parts = [quietly(tracker.update, *scan).final for scan in scans] + [quietly(tracker.finish)]
    return pl.concat([part.tracks for part in parts if len(part)])


def line(scans=20, start=(0, 0), velocity=(1, 0.5), seed=0, noise=0.3):
    """One object's detections."""
    times = np.arange(scans)
    x, y = np.random.default_rng(seed).normal(start + np.outer(times, velocity), noise).T
    return pl.DataFrame({"time": times, "x": x, "y": y})


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def run(arguments, stdin=b""):
    """The command, in this process."""
    out, err, logger = io.TextIOWrapper(io.BytesIO()), io.StringIO(), logging.getLogger("multiscan")
    words = arguments.split() if isinstance(arguments, str) else list(map(str, arguments))
    with (
        mock.patch.object(sys, "argv", ["multiscan", *words]),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin)))),
        mock.patch.object(signal, "signal"),
        mock.patch.object(logger, "handlers", []),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        cli.main()
    out.flush()
    return Outcome(stopped.value.code, out.buffer.getvalue().decode(), err.getvalue())


def start(arguments, **options):
    """The command, as a process."""
    return subprocess.Popen([*COMMAND, *arguments.split()], **options)


def model_parts(kind=Part):
    """The package's own classes of settings."""
    children = [own for own in kind.__subclasses__() if own.__module__.startswith("multiscan.")]
    return [found for child in children for found in (child, *model_parts(child))]
