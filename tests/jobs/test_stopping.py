"""Whatever stops a pipe, the rows that came are tracked and kept."""

import os
import signal
import subprocess
import time
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import line, run, start

from multiscan import interrupts
from multiscan.jobs import resuming

pytestmark = pytest.mark.usefixtures("swarm_files")
PIPE = "track - --model model.toml --window 8 --effort 0.2"
NAMES = ("t.csv", "a.csv", "now.csv")
OUTPUTS = "-o t.csv --assignments a.csv --current now.csv"


def lines():
    return Path("detections.csv").read_bytes().splitlines(True)


def taken(suffix=""):
    """The outputs' bytes. The files are removed."""
    found = [Path(name + suffix).read_bytes() for name in NAMES]
    for name in NAMES:
        Path(name + suffix).unlink()
    return found


def stop(command, first, later, number):
    """Signal a run that has begun to track, while its pipe is still open."""
    with start(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        os.write(process.stdin.fileno(), first)
        while process.poll() is None and not (
            Path("now.csv").exists() and Path("now.csv").read_bytes()
        ):
            time.sleep(0.01)
        os.write(process.stdin.fileno(), later)
        process.send_signal(number)
        assert process.wait(300) == 130
        return process.stderr.read().decode()


@pytest.mark.parametrize(
    ("command", "number"),
    [
        (PIPE, signal.SIGINT),
        (f"{PIPE} --checkpoint state", signal.SIGTERM),
        ("track -", signal.SIGTERM),
    ],
)
def test_a_signal_ends_a_pipe_after_the_lines_that_have_come(command, number):
    command, first, later = (
        f"{command} {OUTPUTS}",
        b"".join(lines()[:200]),
        b"".join(lines()[200:700]),
    )
    assert run(command, first + later).code == 0
    expected = taken()
    Path("state").unlink(missing_ok=True)
    assert "t.csv.partial" in stop(command, first, later + b"31,5.5,1", number)
    assert taken(".partial") == expected


@pytest.mark.parametrize("cause", ["signal", "bad row"])
def test_a_stopped_pipe_resumes_to_the_bytes_of_an_unbroken_run(cause, monkeypatch):
    whole, first = b"".join(lines()), b"".join(lines()[:700])
    run(f"{PIPE} {OUTPUTS}", whole)
    expected, command = taken(), f"{PIPE} {OUTPUTS} --checkpoint state"
    monkeypatch.setattr(resuming, "LEAST_SECONDS", 0)
    monkeypatch.setattr(resuming, "LARGEST_SHARE", 1e9)
    if cause == "signal":
        stop(command, b"".join(lines()[:200]), b"".join(lines()[200:700]), signal.SIGTERM)
    else:
        assert run(command, first + b"31,oops,1\n").code == 2
    assert "Resuming" in run(command, whole).err
    assert taken() == expected


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (b"31,oops,1,a\n", "'oops' is not a number"),
        (b"soon,1,1,a\n", "'soon' is not a number"),
        (b"31,1,1,a,1\n", "has 5 cells"),
        (b'31,1,1,"a\n', "never closed"),
        (b"31,1e30,1,a\n", "beyond the limit"),
        (b"31,1\0,1,a\n", "line {line} has a NUL byte"),
        (b"31,1,1,\0\0\0", "line {line} has a NUL byte"),
        (b"31,\xff\xc3,1,a\n", "line {line}, column 'x'"),
    ],
)
def test_a_bad_row_ends_a_pipe_after_the_rows_before_it(row, message):
    good = (
        pl.read_csv("detections.csv").with_columns(note=pl.format("n{}", "x")).write_csv().encode()
    )
    run(f"{PIPE} {OUTPUTS}", good)
    expected = taken()
    code, _, err = run(f"{PIPE} {OUTPUTS}", good + row + b"32,1,1,a\n")
    assert (code, message.format(line=len(lines()) + 1) in err) == (2, True), err
    assert taken(".partial") == expected


@pytest.mark.parametrize("row", [b'{"time": 31, "x\n', b'{"time": 31\0}\n'])
def test_so_does_a_broken_line_of_json_and_the_partial_file_has_its_format(row):
    good = pl.read_csv("detections.csv").write_ndjson().encode()
    run(f"{PIPE} -o whole.parquet", good)
    assert run(f"{PIPE} -o t.parquet", good + row).code == 2
    assert_frame_equal(pl.read_parquet("t.parquet.partial"), pl.read_parquet("whole.parquet"))


@pytest.mark.parametrize("row", [b"20,oops,1\n", b"20,1,1,1\n", b"20,\0,1\n"])
def test_a_model_that_is_fitted_first_is_fitted_to_the_rows_before(row):
    good, command = line().write_csv().encode(), "track - --method filter -o t.csv"
    assert (run(command, good).code, run(command, good + row).code) == (0, 2)
    assert Path("t.csv.partial").read_bytes() == Path("t.csv").read_bytes()


def test_a_pipe_with_no_good_row_leaves_no_file():
    code, _, err = run(f"{PIPE} {OUTPUTS}", b"time,x,y\n1,oops,1\n")
    assert (code, err.count("\n"), list(Path().glob("*.partial"))) == (2, 1, [])


def test_only_a_later_second_signal_stops_the_work_at_once(monkeypatch, request):
    # A shell starts its background jobs with the signal ignored.
    done, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt), interrupts.deferred():
        for seconds in (60, 60, -1):
            monkeypatch.setattr(interrupts, "ECHO_SECONDS", seconds)
            signal.raise_signal(signal.SIGINT)
            done.append(seconds)
    assert (done, interrupts.is_pending()) == ([60, 60], False)
