"""No command harms its inputs or, if it fails, its earlier outputs; and none loses a row."""

import os
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, quietly, run, scans_of, start, track

import multiscan
from multiscan.jobs import safety

pytestmark = pytest.mark.usefixtures("swarm_files")
TRACK = "track detections.csv --model model.toml"


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        f"{TRACK} -o hard.csv",
        f"{TRACK} --current soft.csv -o t.csv",
        "track t.csv.partial -o t.csv",
        "fit detections.csv --model model.toml -o ./model.toml",
        "simulate model.toml -o .",
        "report truth.csv -o page.html --truth page.html",
        "track parts -o parts/tracks.parquet",
    ],
)
def test_an_input_is_never_an_output(command):
    os.link("detections.csv", "hard.csv")
    os.symlink("detections.csv", "soft.csv")
    for name in ("t.csv.partial", "page.html"):
        Path(name).write_text("time,x,y\n1,2,3\n")
    Path("parts").mkdir()
    line().write_parquet("parts/0.parquet")
    before, (code, _, err) = contents(), run(command)
    assert (code, contents()) == (2, before)
    assert "overwrite" in err or "part of the input" in err


@pytest.mark.parametrize(
    ("command", "stream", "mode"),
    [
        ("track - --model model.toml -o detections.csv", "stdin", "rb"),
        (TRACK, "stdout", "ab"),
        (f"{TRACK} -o /dev/stdout", "stdout", "ab"),
        ("score truth.csv truth.csv --cutoff 1 --scans detections.csv", "stdout", "ab"),
    ],
)
def test_nor_is_it_through_a_redirection(command, stream, mode):
    before = contents()
    with open("detections.csv", mode) as file:
        assert start(command, **{stream: file}, stderr=subprocess.DEVNULL).wait() == 2
    assert contents() == before


def test_names_that_differ_in_case_are_one_file_where_the_system_says_so(monkeypatch):
    names = [Path("Tracks.csv"), Path("tracks.csv")]
    monkeypatch.setattr(safety, "_ignores_case", lambda folder: False)
    safety.check_distinct([], names)
    monkeypatch.setattr(safety, "_ignores_case", lambda folder: True)
    with pytest.raises(multiscan.InputError, match="same file as Tracks"):
        safety.check_distinct([], names)


def test_a_failed_run_leaves_every_earlier_output(monkeypatch):
    data, names = Path("detections.csv").read_bytes(), ("t.csv", "now.csv")
    for name in names:
        Path(name).write_text("earlier")
    command = "track - --model model.toml -o t.csv --current now.csv"
    assert run(command, data + b"31,oops,1\n").code == 2
    assert [Path(name).read_text() for name in names] == ["earlier"] * 2
    monkeypatch.setattr("multiscan.report.page.write_report", lambda *_: os.read(-1, 1))
    assert run(f"{command} --report r.html", data).code == 1
    assert [Path(name).read_text() for name in names] == ["earlier"] * 2
    assert run(command, data).code == 0
    assert sorted(path.suffix for path in Path().glob("now*")) == [".1", ".2", ".csv"]
    assert pl.read_csv("now.csv")["time"].max() == 30


def test_the_rows_of_stopped_runs_are_set_aside():
    Path("t.csv.partial").write_text("second")
    Path("t.csv.partial.1").write_text("first")
    Path("now.csv").write_text("killed")
    Path("now.csv.earlier").write_text("finished")
    code, _, err = run(f"{TRACK} -o t.csv --current now.csv")
    kept = {path.name: path.read_text() for path in Path().glob("*.partial*")}
    assert kept == {
        "t.csv.partial.1": "first",
        "t.csv.partial.2": "second",
        "now.csv.partial.1": "killed",
    }
    assert (code, "t.csv.partial.2" in err, "now.csv.partial.1" in err) == (0, True, True)


@pytest.mark.parametrize("options", ["", "--scheduler local --tiles 2 --threads 1"])
def test_every_input_row_has_its_row_in_the_assignments(options):
    table = pl.read_csv("detections.csv").with_row_index()
    table.select(
        pl.when(pl.col("index") != 40).then("time"),
        pl.when(pl.col("index") % 300 != 7).then("x"),
        "y",
    ).write_csv("detections.csv")
    assert run(f"{TRACK} -o t.csv --assignments a.csv --window 4 {options}").code == 0
    found = pl.read_csv("a.csv")
    assert found["detection"].to_list() == list(range(table.height))
    assert found.filter(pl.col("object_probability").is_null())["detection"].to_list() == [
        7,
        40,
        307,
        607,
        907,
    ]
    assert found["time"][[7, 40, 307]].to_list() == [1, None, table["time"][307]]
    assert found["track"][[7, 40]].to_list() == [None, None]


def test_a_late_scans_rows_are_listed_too():
    scans, tracker = list(scans_of(line(12))), multiscan.Tracker(plain_model(), window=2)
    parts = [quietly(tracker.update, *scan).final for scan in [*scans[1:], scans[0]]]
    found = pl.concat(
        [part.assignments for part in [*parts, quietly(tracker.finish)]], how="vertical_relaxed"
    )
    assert found["track"].to_list() == [1] * 11 + [None]


@pytest.mark.parametrize("names", [("px", "py"), ("X_um", "Y_um"), ("column", "row")])
def test_link_keeps_the_axes_of_a_given_model(names):
    motion = {"kind": "constant-velocity", "acceleration_std": [0.01, 0.01]}
    model = plain_model(motion, {"noise_std": [3, 0.01]}, {"velocity_std": [2, 0.01]})
    table = line(velocity=(1, 0), noise=np.array([3, 0.01]))
    assert track(table, model).assignments["track"].to_list() == [1] * 20
    table = table.rename(dict(zip("xy", names)))
    for order in [names[::-1]] + [names] * ("row" not in names):
        assert multiscan.link(table, model, pos_columns=order)["particle"].to_list() == [0] * 20


def test_an_output_that_cannot_be_written_is_refused_before_the_fit():
    code, _, err = run("track detections.csv -o tracks.xlsx")
    assert (code, len(err.splitlines())) == (2, 1)
    assert "cannot write tracks.xlsx" in err
