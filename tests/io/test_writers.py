import os
import re
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from multiscan import InputError, score
from multiscan.atomic import write_text
from multiscan.io.chunk import ReadOptions
from multiscan.io.clock import as_series
from multiscan.io.source import Source
from multiscan.io.track_tables import read_table
from multiscan.io.writers import TableWriter, format_for, write_table
from multiscan.scans import Needs


def read(times, name="time", **options):
    source = Source({name: times, "x": [0] * len(times)}, ReadOptions(**options))
    return [scan.stamp for (scan,) in source.scans([Needs(None, ("x",))])], source.clock


def tracks(stamps, track=1, x=0.5):
    frame = as_series(stamps).to_frame()
    return frame.select(
        track=pl.lit(track, pl.Int64),
        time="time",
        x=pl.Series([x] * len(stamps), dtype=float),
        x_std=1.0,
    )


def write(path, frames, clock, sort_by=None, **options):
    writer = TableWriter(path, format_for(path), clock=clock, **options)
    for frame in frames:
        writer.write(frame)
    writer.finish(sort_by)
    writer.publish()


PATTERNS = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M:%S.%f UTC+05:30",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y, %H:%M:%S EST",
    "%H:%M:%S",
]


@st.composite
def inputs(draw):
    """Times as a file might give them, and their format if it may be needed."""
    steps = sorted(draw(st.sets(st.integers(0, 3000), min_size=2, max_size=5)))
    pattern = draw(st.sampled_from([*PATTERNS, "{:.0f}", "{:.2f}", "{!r}"]))
    if "%" not in pattern:
        origin = draw(st.floats(-2e9, 2e9))
        return [pattern.format(origin + 1.1 * step) for step in steps], None
    start = draw(st.datetimes(datetime(1971, 1, 1), datetime(2090, 1, 1)))
    times = [(start + timedelta(seconds=step)).strftime(pattern) for step in steps]
    return times, pattern if "/" in pattern else None


@settings(max_examples=40)
@given(inputs(), st.floats(-1e15, 1e15), st.integers(1, 9))
@pytest.mark.parametrize("suffix", ["csv", "tsv", "jsonl", "parquet", "xml"])
def test_any_output_reads_back_as_the_same_table(tmp_path, unisolated, suffix, case, x, cut):
    stamps, clock = read(case[0], time_format=case[1])
    stamps.insert(1, stamps[0] + (stamps[1] - stamps[0]) / 2)  # a filled-in scan
    path, table = tmp_path / f"out.{suffix}", tracks(stamps, x=x)
    write(path, [tracks(stamps[:cut], x=x), tracks(stamps[cut:], x=x)], clock)
    found = read_table(path, "the tracks", time_format=case[1])
    if suffix == "xml":  # which has only frames and positions
        table = table.with_columns(time=pl.int_range(pl.len())).drop("x_std")
        found = found.with_columns(pl.col("time") - pl.min("time")).drop("y", "z")
    assert_frame_equal(found, table, check_column_order=False, check_dtypes=False, check_exact=True)


@given(st.lists(st.integers(-(10**7), 10**7), min_size=5, max_size=5))
@settings(max_examples=20)
def test_motchallenge_output_reads_back(tmp_path, thousandths):
    names = ["left", "top", "width", "height", "existence"]
    values = {name: value / 1000 for name, value in zip(names, thousandths)}
    table = pl.DataFrame({"track": [3, 4], "time": [1, 2], **values})
    writer = TableWriter(tmp_path / "out.txt", "mot", in_place=True, clock=read([1, 2])[1])
    writer.write(table)
    writer.publish()
    found = read_table(tmp_path / "out.txt", "the tracks").rename({"confidence": "existence"})
    assert found.select(table.columns).rows() == table.rows()


def test_parquet_has_the_true_dates_or_is_refused(tmp_path):
    times, path = ["03/01/2025 10:00", "03/01/2025 11:00"], tmp_path / "out.parquet"
    stamps, clock = read(times, time_format="%m/%d/%Y %H:%M")
    write(path, [tracks(stamps), tracks([])], clock)
    assert pl.read_parquet(path)["time"].to_list() == [datetime(2025, 3, 1, h) for h in (10, 11)]
    stamps, clock = read(times)
    with pytest.raises(InputError, match="needs the true dates, but '03/01/2025' could"):
        write_table(tracks(stamps), path, clock)


@pytest.mark.parametrize(
    ("times", "filled", "pattern"),
    [
        (["03/01/2025", "03/03/2025", "03/04/2025"], "2025-03-02T00:00:00", "%m/%d/%Y"),
        (["20250301", "20250303", "20250304"], "2025-03-02T00:00:00", "%Y%m%d"),
        (["10:00:00", "10:00:02", "10:00:03"], "36001.0", None),
    ],
)
def test_a_spool_with_times_as_they_were_given_is_carried_on(tmp_path, times, filled, pattern):
    spool = "track,time,x,x_std\n" + "".join(
        f"1,{t},0.5,1.0\n" for t in (times[0], filled, times[1])
    )
    (tmp_path / "out.parquet.partial").write_bytes(spool.encode())
    (first, third, last), clock = read(times, time_format=pattern)
    write(tmp_path / "out.parquet", [tracks([last])], clock, resume_at=len(spool))
    expected = tracks([first, first + (third - first) / 2, third, last])
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), expected)


@pytest.mark.parametrize(
    ("name", "times", "frames"),
    [
        ("time", [700 + 40 * k for k in range(8)], [1, 2, 6, 7]),
        ("time", [0.1 * k + 0.004 * (k % 2) for k in range(8)], [1, 2, 6, 7]),
        ("time", [f"2025-01-01 10:0{k}" for k in range(8)], [1, 2, 6, 7]),
        ("time", range(500, 508), [1, 2, 6, 7]),
        ("frame", range(500, 508), [501, 502, 506, 507]),
    ],
)
def test_isbi_frames_count_scans_without_tracks_too(tmp_path, name, times, frames):
    stamps, clock = read(list(times), name)
    write(tmp_path / "out.xml", [tracks(stamps[1:3]), tracks(stamps[6:], track=2)], clock)
    assert re.findall(r' t="(.*?)"', (tmp_path / "out.xml").read_text()) == list(map(str, frames))


@pytest.mark.parametrize(
    "state",
    [
        {"latitude": 3.0, "longitude": 5.0, "v_east": 9.0, "v_north": 9.0},
        {"left": 2.0, "top": 1.0, "width": 2.0, "height": 8.0},
        {"x": 3.0, "depth": 5.0, "vx": 9.0, "v_depth": 9.0},
        {"y": 5.0, "x": 3.0, "vy": 9.0, "vx": 9.0},
        {"v_pos": 3.0, "h_pos": 5.0, "v_v_pos": 9.0, "v_h_pos": 9.0},
    ],
)
def test_isbi_points_are_places_and_centres(tmp_path, state):
    stamps, clock = read([0, 1])
    stds = {f"{name}_std": 1.0 for name in state}
    write(tmp_path / "out.xml", [tracks(stamps).select("track", "time", **state, **stds)], clock)
    assert (tmp_path / "out.xml").read_text().count('x="3.0" y="5.0" z="0"') == 2


@pytest.mark.parametrize("suffix", ["csv", "tsv", "jsonl", "parquet"])
def test_sorting_and_naming_never_replace_an_open_file(tmp_path, monkeypatch, suffix):
    replace, replaced = Path.replace, []

    def as_on_windows(source, target):
        replaced.append(target)
        assert not {str(source), str(target)} & {f.path for f in psutil.Process().open_files()}
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    (stamps, clock), path = read(["10:00:00", "10:00:01"]), tmp_path / f"out.{suffix}"
    write(path, [tracks(stamps[:1], track=10), tracks(stamps[1:], track=9)], clock, "track")
    write_text(tmp_path / "note", "text")
    assert read_table(path, "the tracks").select("track", "time").rows() == [
        (9, 36001),
        (10, 36000),
    ]
    assert len(replaced) == 3


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="open files have no names here")
def test_a_redirected_stream_is_added_to(tmp_path):
    log = tmp_path / "log"
    log.write_text("kept\n")
    with log.open("a") as file:
        write_table(pl.DataFrame({"time": [1]}), Path(f"/dev/fd/{file.fileno()}"))
        write_text(Path(f"/dev/fd/{file.fileno()}"), "more\n")
    assert (log.read_text(), os.listdir(tmp_path)) == ("kept\ntime\n1\nmore\n", ["log"])


def test_ambiguous_dates_are_scored_with_their_format(tmp_path):
    stamps, clock = read(["01/02/2025", "02/02/2025"], time_format="%d/%m/%Y")
    write_table(tracks(stamps), tmp_path / "tracks.csv", clock)
    write_table(tracks(stamps), tmp_path / "truth.csv")
    scores = score(tmp_path / "truth.csv", tmp_path / "tracks.csv", 1, time_format="%d/%m/%Y")
    assert scores["idf1"] == 1


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
def test_a_resumed_file_keeps_the_columns_of_its_header(tmp_path, suffix):
    path, rows = tmp_path / f"out.{suffix}", pl.DataFrame({"track": 1, "time": 0, "a,\tb": "c"})
    first = TableWriter(path, suffix)
    first.write(rows)
    first.abandon(keep_rows=True)
    second = TableWriter(path, suffix, first.size)
    second.write(rows.with_columns(late=True))
    second.finish()
    second.publish()
    separator = {"csv": ",", "tsv": "\t"}.get(suffix)
    found = pl.read_csv(path, separator=separator) if separator else pl.read_parquet(path)
    assert found.equals(pl.concat([rows, rows]))
