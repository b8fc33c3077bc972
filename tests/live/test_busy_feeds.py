"""A pipe of many objects' reports, several in each whole second."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.slow


def feed(ships, seconds, seed=0):
    """Each reports about every 70 seconds, from one of a few ports."""
    random = np.random.default_rng(seed)
    times = random.uniform(0, 70, (ships, 1)) + random.uniform(65, 75, (ships, 99)).cumsum(axis=1)
    ports = random.uniform(0, 1e5, (6, 1, 2))[random.integers(6, size=ships)]
    paths = (
        random.normal(ports, 3000) + random.normal(0, 0.3, ports.shape) * times[..., None].round()
    )
    x, y = random.normal(paths, 1.0).reshape(-1, 2).T
    table = {"time": times.round().astype(int).ravel(), "x": x, "y": y}
    rows = pl.DataFrame(table | {"ship": np.arange(ships).repeat(99)})
    return rows.filter(pl.col("time") < seconds).sort("time")


def share_followed(table, folder):
    command = [
        sys.executable,
        "-m",
        "multiscan",
        "track",
        "-",
        "-o",
        "t.csv",
        "--assignments=a.csv",
    ]
    subprocess.run(command, input=table.drop("ship").write_csv().encode(), cwd=folder, check=True)
    pairs = table.with_columns(pl.read_csv(folder / "a.csv")["track"]).drop_nulls("track")
    mains = pairs.group_by("ship", "track").len().group_by("ship").max()
    return mains["len"].sum() / table.height


def test_its_seconds_are_not_taken_for_scans(tmp_path):
    table = feed(ships=700, seconds=700).with_columns(pl.col("time") + 1_700_000_000)
    assert share_followed(table, tmp_path) > 0.95


def test_reported_motion_that_proves_useless_is_passed_over(tmp_path):
    table = feed(ships=20, seconds=5000)
    nonsense = np.random.default_rng(0).normal(0, 5, (2, table.height))
    assert share_followed(table.with_columns(vx=nonsense[0], vy=nonsense[1]), tmp_path) > 0.95
