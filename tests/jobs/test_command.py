import json
import os
import random
import signal
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import line, plain_model, run, start, track

import multiscan
from multiscan.jobs import resuming
from multiscan.tracking.engine import Engine

pytestmark = pytest.mark.usefixtures("swarm_files")
TRACK = "track detections.csv --model model.toml --window 3 --effort 0.2"


def test_the_command_writes_what_the_library_returns(swarm):
    result = track(swarm.detections, swarm.model, window=3, effort=0.2)
    code, out, err = run(f"{TRACK} --assignments a.csv --counts c.csv")
    assert code == 0, err
    assert_frame_equal(pl.read_csv(out.encode()), result.tracks)
    assert_frame_equal(pl.read_csv("a.csv"), result.assignments)
    assert_frame_equal(pl.read_csv("c.csv"), result.counts)
    assert run(TRACK.replace("detections.csv", "-"), Path("detections.csv").read_bytes()).out == out
    for name, read in (("t.parquet", pl.read_parquet), ("t.jsonl", pl.read_ndjson)):
        run(f"{TRACK} -o {name}")
        assert_frame_equal(read(name), result.tracks)
    run(f"{TRACK} -o t.xml")
    first = ElementTree.parse("t.xml").find("TrackContestISBI2012/particle")
    spots = [(int(spot.get("t")), float(spot.get("x")), spot.get("z")) for spot in first]
    assert spots == [
        (time, x, "0") for time, x in result.tracks.filter(track=1).select("time", "x").rows()
    ]
    assert json.loads(run("score truth.csv t.xml --cutoff 5").out) == pytest.approx(
        multiscan.score(swarm.truth, result, 5)
    )
    assert not list(Path().glob("*.partial"))


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_unsorted_rows_give_the_same_tracks_and_assignments_in_their_order(swarm, suffix):
    clean = pl.read_csv(run(TRACK).out.encode())
    shuffled = swarm.detections.sample(fraction=1, shuffle=True, seed=0)
    shuffled.write_csv("detections.csv")
    tracks = pl.read_csv(run(f"{TRACK} --assignments a.{suffix}").out.encode())
    assert_frame_equal(tracks.drop("detection"), clean.drop("detection"))
    assignments = {"csv": pl.read_csv, "jsonl": pl.read_ndjson, "parquet": pl.read_parquet}[suffix](
        f"a.{suffix}"
    )
    assert assignments.select("detection", "time").rows() == list(enumerate(shuffled["time"]))


def test_an_unsorted_pipe_is_blamed_on_its_order():
    command, table = (
        TRACK.replace("detections.csv", "-"),
        multiscan.simulate("swarm", objects=30, scans=150).detections,
    )
    err = run(command, table.sample(fraction=1, shuffle=True, seed=0).write_csv().encode()).err
    assert ("not in order of time" in err, "Scans left out" in err, "period" in err) == (
        True,
        True,
        False,
    )
    err = run(command, pl.concat([table, table.head(1)]).write_csv().encode()).err
    assert ("not in order of time" in err, "Scans left out" in err) == (False, True)


def test_a_slash_asks_for_a_folder():
    expected, data = run(TRACK).out, Path("detections.csv").read_bytes()
    for _ in ("new", "existing"):
        assert (
            run(f"{TRACK} -o out/ --assignments a.csv --counts counts --checkpoint state").code == 0
        )
        assert Path("out/detections.tracks.csv").read_text() == expected
        assert (Path("a.csv").is_file(), os.listdir("counts")) == (True, ["detections.counts.csv"])
    assert run(f"{TRACK.replace('detections.csv', '-')} -o out/", data).code == 0
    assert Path("out/stdin.tracks.csv").read_text() == expected


def test_an_output_that_is_not_what_it_looks_like_gets_a_note():
    Path("other.csv").write_bytes(Path("detections.csv").read_bytes())
    code, _, err = run(f"{TRACK} other.csv -o all.csv --counts counts")
    assert (code, err) == (0, "all.csv will be a folder, with a file for each input.\n")
    assert sorted(os.listdir("all.csv")) == ["detections.tracks.csv", "other.tracks.csv"]
    for command in (f"{TRACK} -o other.csv/", "fit detections.csv --model model.toml -o fitted/"):
        code, _, err = run(command)
        assert (code, "/ is taken as a plain file" in err) == (0, True)


def test_dates_are_written_as_they_were_given():
    multiscan.save_model(plain_model(), "model.toml")
    stamps = [f"14/03/2024 12:00:{second:02}" for second in range(20)]
    line().with_columns(time=pl.Series(stamps)).write_csv("detections.csv")
    assert pl.read_csv(run(TRACK).out.encode())["time"].to_list() == stamps


def test_a_column_named_like_a_formula_stays_text():
    multiscan.save_model(plain_model(sensor={"columns": ["=1+1", "y"]}), "model.toml")
    line().rename({"x": "=1+1"}).write_csv("detections.csv")
    assert run(TRACK).out.startswith("track,time,'=1+1,y,")


def test_motchallenge_text():
    random = np.random.default_rng(0)
    rows = [
        (
            frame,
            -1,
            *random.normal([50 + 300 * person + speed * frame, 100, 40, 100], 1.5),
            random.uniform(0.9, 1),
            -1,
            -1,
            -1,
        )
        for frame in range(1, 41)
        for person, speed in enumerate((3, -2))
        if not (person and 15 <= frame < 25)
    ]
    np.savetxt("det.txt", rows, "%g", ",")
    assert run("track det.txt --format mot -o result.txt").code == 0
    result = np.loadtxt("result.txt", delimiter=",")
    np.testing.assert_array_equal(
        result[:, :2], [(frame, person) for frame in range(1, 41) for person in (1, 2)]
    )
    np.testing.assert_allclose(result[39, 2:6], [310, 100, 40, 100], atol=4)
    assert (result[:, 7:] == -1).all()
    assert json.loads(run("score result.txt result.txt --cutoff 20").out)["idf1"] == 1


def test_an_error_lists_only_the_columns_that_motchallenge_names():
    Path("det.txt").write_text("1,-1,5,5,10,20,0.9,-1,-1,-1\n")
    assert "'height', 'confidence'; name" in run("track det.txt --model model.toml").err


def test_without_a_model_it_says_what_it_learned_and_fit_writes_that_model():
    code, out, err = run("track detections.csv")
    assert (code, "Learned: constant-velocity motion; noise 0." in err) == (0, True)
    assert run("fit detections.csv -o fitted.toml").code == 0
    assert run("track detections.csv --model fitted.toml").out == out


@pytest.mark.parametrize("options", ["", "--current now.csv"])
def test_a_pipe_says_once_what_it_learned(options):
    code, _, err = run(f"track - {options}", Path("detections.csv").read_bytes())
    assert (code, err.count("Learned: ")) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("track nowhere.csv", "nowhere.csv: No such file"),
        ("track . --model model.toml", "Is a directory"),
        ("track detections.csv --model nowhere.toml", "cannot read the model nowhere.toml"),
        ("track model.toml --model model.toml", "no header row"),
        (f"{TRACK} --window soon", 'window must be a whole number from 1 up or "all"'),
        (f"{TRACK} -o detections.csv", "named twice"),
        (f"{TRACK} -o no/tracks.csv", "there is no folder no"),
        (f"{TRACK} -o tracks.xlsx", "use one of .csv"),
        (f"{TRACK} --hypotheses h.json", "gibbs only"),
        (f"{TRACK} --checkpoint state", "needs -o FILE"),
        (f"{TRACK} --format hdf", "format must be one of"),
        (f"{TRACK} --column time", "OURS=YOURS"),
        (f"{TRACK} --report r.doc", "must end in"),
        ("score truth.csv detections.csv --cutoff 5", "no column 'track'"),
        ("simulate storm", "paper, crossing, swarm"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(arguments, message):
    code, out, err = run(arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_an_empty_file_gives_a_header_and_a_warning():
    Path("detections.csv").write_text("")
    code, out, err = run(TRACK)
    assert (code, out[:15], out.count("\n")) == (0, "track,time,x,y,", 1)
    assert "no detections" in err


def interrupt_after(monkeypatch, updates):
    real, calls = Engine.take, iter(range(10**6))

    def update(self, scans):
        if next(calls) == updates:
            raise KeyboardInterrupt
        return real(self, scans)

    monkeypatch.setattr(Engine, "take", update)


def test_an_interrupted_run_leaves_the_old_output(monkeypatch):
    Path("tracks.csv").write_text("good")
    interrupt_after(monkeypatch, 20)
    assert run(f"{TRACK} -o tracks.csv").code == 130
    assert [path.read_text() for path in Path().glob("tracks.csv*")] == ["good"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device here")
def test_a_full_disk_ends_cleanly():
    Path("tracks.csv").write_text("good")
    code, _, err = run(f"{TRACK} -o tracks.csv --counts /dev/full")
    assert (code, err) == (1, "multiscan: cannot write /dev/full: No space left on device\n")
    assert Path("tracks.csv").read_text() == "good"


@pytest.mark.parametrize("source", ["detections.csv", "-"])
def test_a_checkpoint_resumes_only_the_same_job(monkeypatch, source):
    data, names = Path("detections.csv").read_bytes(), ("t.parquet", "a.csv", "now.csv")
    command = (
        TRACK.replace("detections.csv", source)
        + " -o t.parquet --assignments a.csv --current now.csv"
    )
    run(command, data)
    unbroken = [Path(name).read_bytes() for name in names]
    command += " --checkpoint state"
    monkeypatch.setattr(resuming, "LEAST_SECONDS", 0)
    monkeypatch.setattr(resuming, "LARGEST_SHARE", 1e9)
    interrupt_after(monkeypatch, 16)
    assert run(command, data).code == 130

    assert "other options" in run(f"{command} --seed 1", data).err
    multiscan.save_model(plain_model(), "other.toml")
    assert "another model" in run(f"{command} --model other.toml", data).err
    Path("detections.csv").write_bytes(changed := data.replace(b"\n2,", b"\n1,", 1))
    assert "another input" in run(command, changed).err
    Path("detections.csv").write_bytes(data)
    assert "Resuming after 16 scans" in run(command, data).err
    assert [Path(name).read_bytes() for name in names] == unbroken
    assert run(command, data).code == 0


def test_a_finished_runs_checkpoint_binds_no_later_run(swarm):
    swarm.detections.filter(pl.col("time") < 20).write_csv("detections.csv")
    assert run(f"{TRACK} -o first.csv --checkpoint state").code == 0
    swarm.detections.write_csv("detections.csv")
    code, _, err = run(f"{TRACK} --seed 1 -o grown.csv --checkpoint state")
    assert code == 0, err
    assert Path("grown.csv").read_text() == run(f"{TRACK} --seed 1").out


def test_runs_killed_at_random_resume_to_the_same_bytes():
    multiscan.simulate("swarm", objects=30, scans=500).detections.write_csv("detections.csv")
    expected, moments = run(TRACK).out, random.Random(0)
    command, partial = f"{TRACK} -o tracks.csv --checkpoint state", Path("tracks.csv.partial")
    for share in sorted(moments.uniform(0.1, 0.8) for _ in range(3)):
        with start(command, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not (
                partial.exists() and partial.stat().st_size > share * len(expected)
            ):
                time.sleep(0.005)
            process.kill()
    assert "Resuming" in run(command).err
    assert Path("tracks.csv").read_text() == expected


def test_a_live_pipe_gets_rows_before_it_ends_and_stops_cleanly():
    run(TRACK)  # compiles, if nothing has yet
    lines = Path("detections.csv").read_bytes().splitlines(True)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    for ending in ("interrupt", "close"):
        with start(TRACK.replace("detections.csv", "-"), **pipes) as process:
            os.write(process.stdin.fileno(), b"".join(lines[:400]))
            assert process.stdout.readline().startswith(b"track,time")
            assert process.stdout.readline().startswith(b"1,1,")
            if ending == "interrupt":
                process.send_signal(signal.SIGINT)
                process.stdout.read()
            else:
                process.stdout.close()
                os.write(process.stdin.fileno(), b"".join(lines[400:]))
                process.stdin.close()
            assert process.stderr.read().strip() == b""
            assert process.wait() == (130 if ending == "interrupt" else 1)


def test_simulate_and_demo():
    assert run("simulate model.toml --scans 7 -o drawn").code == 0
    assert pl.read_csv("drawn/detections.csv")["time"].max() == 7
    code, out, _ = run("demo -o shown")
    assert code == 0
    assert float(dict(map(str.split, out.splitlines()))["ospa"]) < 50
    assert {"detections.csv", "model.toml", "tracks.csv", "tracks.png"} <= set(os.listdir("shown"))


def test_reproduce_writes_five_figures_and_a_table():
    code, out, _ = run("reproduce -o study --runs 1")
    assert (code, len(list(Path("study").glob("*.png")))) == (0, 5)
    ospa = [float(row.split("|")[2].split()[0]) for row in out.splitlines()[2:]]
    assert ospa[0] > ospa[1] > max(ospa[2:])
