"""What users stored and wrote for each release still works. Never remake the fixtures."""

import runpy
import shutil
import tomllib

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import ROOT, quietly, run

import multiscan
from multiscan.model.toml import to_toml

pytestmark = pytest.mark.slow

RELEASE = ROOT / "tests" / "fixtures" / "e06ad13"
SECOND = RELEASE.parent / "checkpoint-2"
CASES = sorted(path.parent for path in RELEASE.parent.glob("*/*/model.toml"))
FIRST_UNSEEN = {RELEASE: 14, SECOND: 20}


def each(paths):
    return pytest.mark.parametrize("path", list(paths), ids=lambda path: path.name)


def carry_on(tracker, folder):
    table = pl.read_csv(folder / "detections.csv").filter(
        pl.col("time") >= FIRST_UNSEEN[folder.parent]
    )
    scans = table.group_by(["time", "sensor"][: len(tracker.model.sensor)], maintain_order=True)
    parts = [tracker.update(time, scan, *sensor).final for (time, *sensor), scan in scans]
    return pl.concat([part.tracks for part in [*parts, quietly(tracker.finish)] if len(part)])


def assert_same_rows(found, expected):
    """The sampler may draw differently, but the scenes are so clear that only decimals can move."""
    names = ["track", "time", "detection"]
    assert found.columns[: expected.width] == expected.columns
    assert found.select(names).rows() == expected.select(names).rows()
    position = expected.columns[2]
    errors = (found[position] - expected[position]) / expected[f"{position}_std"]
    assert np.abs(errors.to_numpy()).max() < 1


@each(CASES)
def test_a_model_file_opens_whole(path):
    written = to_toml(multiscan.load_model(path / "model.toml"))
    assert tomllib.loads(written) == tomllib.loads((path / "model.toml").read_text())


@each(case for case in CASES if (case / "after.csv").exists())
def test_a_checkpoint_resumes_and_saves_again(path, tmp_path):
    tracker = multiscan.Tracker.load(path / "state")
    assert tracker.model == multiscan.load_model(path / "model.toml")
    tracker.save(tmp_path / "state")
    rows = carry_on(tracker, path)
    assert_same_rows(rows, pl.read_csv(path / "after.csv"))
    again = carry_on(multiscan.Tracker.load(tmp_path / "state"), path)
    assert_frame_equal(again, rows, check_exact=True)
    with np.load(tmp_path / "state") as arrays:
        assert [name for name in arrays if arrays[name].dtype.names] == []


@each(RELEASE.glob("command-*"))
def test_an_interrupted_command_resumes(path, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(path, tmp_path / "run"))
    code, _, err = run((path / "command.txt").read_text())
    assert (code, f"Resuming after {FIRST_UNSEEN[RELEASE]} scans" in err) == (0, True), err
    assert_same_rows(pl.read_csv("tracks.csv"), pl.read_csv("whole.csv"))
    detections = pl.read_csv("detections.csv").with_row_index().drop_nulls()
    assert pl.read_csv("links.csv")["detection"].to_list() == detections["index"].to_list()


def test_an_interrupted_pipe_goes_on_learning(tmp_path, monkeypatch):
    path = shutil.copytree(SECOND / "command", tmp_path / "run")
    monkeypatch.chdir(path)
    code, _, err = run((path / "command.txt").read_text(), (path / "detections.csv").read_bytes())
    assert (code, f"Resuming after {FIRST_UNSEEN[SECOND]} scans" in err) == (0, True), err
    assert_same_rows(pl.read_csv("tracks.csv"), pl.read_csv("whole.csv"))


@each(RELEASE.glob("programs/*.py"))
def test_a_program_runs(path, swarm_files):
    names = runpy.run_path(path)
    assert names["tracks"] if path.stem == "manual" else names["scores"]["idf1"] > 0.85
