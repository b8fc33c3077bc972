"""What a text file shows only after its first rows is not lost in silence."""

import gzip
import io
import json
import sys
from datetime import datetime, timedelta

import polars as pl
import pytest

from multiscan import InputError
from multiscan.io.chunk import ReadOptions
from multiscan.io.readers import lines
from multiscan.io.source import Source
from multiscan.scans import Needs

NEEDS = [Needs(None, ("x", "y"))]
COUNT = 2000


def read(folder, rows, pack=bytes):
    (folder / "data").write_bytes(pack("\n".join([*rows, ""]).encode()))
    source = Source(folder / "data", ReadOptions())
    return source, [scan for (scan,) in source.scans(NEEDS)]


def timed(start, step, pattern):
    times = (start + timedelta(seconds=step * row) for row in range(COUNT))
    return ["time,x,y", *(f"{time:{pattern}},1,2" for time in times)]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_late_date_shows_that_the_day_comes_first(tmp_path, pack):
    start = datetime(2024, 3, 11, 12)
    assert read(tmp_path, timed(start, 90, "%d/%m/%Y %H:%M:%S"), pack)[1][0].stamp == start


def test_a_late_decimal_comma_shows_that_points_group_thousands(tmp_path, monkeypatch):
    rows = ["time;x;y", *(f"{time};4.661;2" for time in range(COUNT)), f"{COUNT};4.661,5;2"]
    assert read(tmp_path, rows)[1][0].values.tolist() == [[4661, 2]]
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1000)
    with pytest.raises(InputError, match=r"'4\.661' was read as a fraction.*--decimal"):
        read(tmp_path, rows)


def test_a_late_key_is_carried_and_a_truth_value_stays_one(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1000)
    records = [{"time": time, "x": 1, "y": 2, "sure": time > 0} for time in range(COUNT)]
    records[-1]["name"] = "last"
    source, _ = read(tmp_path, map(json.dumps, records))
    found = source.carried.added_to(pl.DataFrame({"detection": [0, COUNT - 1]}))
    assert found["sure", "name"].rows() == [(False, None), (True, "last")]


def test_a_second_header_in_another_order_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3 repeats the header with its columns in another"):
        read(tmp_path, ["time,x,y", "1,2,3", "time,y,x", "2,3,2"])


def test_a_title_that_names_a_date_is_not_the_header(tmp_path):
    assert read(tmp_path, ["Date,March", "time,x,y", "1,2,3"])[1][0].values.tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["time,x,y,note", '1,2,3,"', "2,2,3,a", '3,2,3,"'], "line 3, lies between quotation"),
        (["colour,time,x,y", "red,1,2,3", "#00ff00,2,2,3"], "line 3, starts with #"),
        (["time,x,y", "1,2,3", "#2,2,3", "#N/A marks a lost position"], None),
        (["id time x y", "7 1 2 3", "# pixels 0.16 0.16"], None),
        (["time,x,y,note", '1,2,3,"two', 'lines"'], None),
    ],
)
def test_rows_that_are_passed_over_by_accident_bring_a_warning(tmp_path, rows, cause):
    found = read(tmp_path, rows)[0].warnings()
    assert [cause in own for own in found] == [True] * bool(cause)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (timed(datetime(2024, 3, 1, 23, 40), 6, "%H:%M"), "hours and minutes pass midnight"),
        (timed(datetime(2024, 3, 1, 9, 50), 1, "%M:%S.0"), "minutes and seconds pass the hour"),
        (timed(datetime(2024, 3, 1, 12, 50), 1, "%I:%M:%S"), "12-hour clock"),
        (["time,x,y", *(f"{time % 86_400},1,2" for time in range(86_000, 87_000, 4))], "each day"),
    ],
)
def test_a_clock_that_starts_again_brings_a_warning(tmp_path, rows, cause):
    (warning,) = read(tmp_path, rows)[0].warnings()
    assert cause in warning


def test_a_whole_hour_that_is_sorted_by_object_does_not_start_again(tmp_path):
    header, *rows = timed(datetime(2024, 3, 1, 9), 1.8, "%Y-%m-%dT%H:%M:%S")
    assert read(tmp_path, [header, *rows, *rows])[0].warnings() == []


def test_one_fall_of_an_hour_among_others_is_no_turn_of_the_clock(tmp_path):
    header, *rows = timed(datetime(2024, 3, 1, 9), 10, "%Y-%m-%dT%H:%M:%S")
    by_object = [header, *rows[300:500], *rows[140:900], *rows[:50]]
    assert read(tmp_path, by_object)[0].warnings() == []


def test_truth_values_stay_so_after_a_block_without_any(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 100)
    records = [{"time": time, "x": 1, "y": 2} for time in range(20)]
    records[0]["sure"] = records[-1]["sure"] = False
    source, _ = read(tmp_path, map(json.dumps, records))
    found = source.carried.added_to(pl.DataFrame({"detection": [0, 10, 19]}))
    assert found["sure"].to_list() == [False, None, False]


def test_a_gzipped_pipe_is_recognised_by_what_it_holds(monkeypatch):
    packed = gzip.compress(b'{"time": 1, "x": 2, "y": 3}\n')
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(packed))))
    ((scan,),) = Source("-", ReadOptions()).scans(NEEDS)
    assert scan.values.tolist() == [[2, 3]]
