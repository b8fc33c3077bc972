import io
import sys
from datetime import UTC, date, datetime, time, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from multiscan import InputError
from multiscan.io import clock as clock_module
from multiscan.io.chunk import ReadOptions
from multiscan.io.readers import lines
from multiscan.io.source import Source
from multiscan.scans import Needs, elapsed

NEEDS = [Needs(None, ("x",))]


def read(table, **options):
    """The stamps and the clock of a table, or of a list of times."""
    table = table if isinstance(table, dict) else {"time": table}
    source = Source(table | {"x": [0.0] * len(next(iter(table.values())))}, ReadOptions(**options))
    return [group[0].stamp for group in source.scans(NEEDS)], source.clock


def piped(monkeypatch, times, block):
    text = "time;x\n" + "".join(f"{cell};0\n" for cell in times)
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(text.encode())))
    )
    return Source("-", ReadOptions())


@pytest.mark.parametrize(
    ("before", "between", "after"),
    [
        ("7", "8", "9"),
        ("7", "7.5", "8"),
        ("0.250", "0.500", "0.750"),
        ("14:00:59", "14:01:00", "14:01:01"),
        ("9:59:59,50", "10:00:00,00", "10:00:00,50"),
        ("00:01", "00:01.5", "00:02"),
        ("23:59:58", "00:00:00", "00:00:02"),
        ("23:00:00", "24:30:00", "26:00:00"),
        ("0 days 23:59:59", "1 days 00:00:00", "1 days 00:00:01"),
        ("9 days 00:00:00.250000", "10 days 00:00:00.250000", "11 days 00:00:00.250000"),
        ("1 days", "2 days 00:00:00", "3 days"),
        ("9 sec", "9.5 sec", "10 sec"),
        ("100.25 sec", "100.50 sec", "100.75 sec"),
        ("11:59:58 PM", "12:00:00 AM", "12:00:02 AM"),
        ("11:59:58\u202fPM", "12:00:00\u202fAM", "12:00:02\u202fAM"),
        ("2025:06:30 23:59", "2025:07:01 00:00", "2025:07:01 00:01"),
        ("2025-06-30T23:59:59Z", "2025-07-01T00:00:00Z", "2025-07-01T00:00:01Z"),
        ("2025-06-30 08:00:00.100", "2025-06-30 08:00:00.200", "2025-06-30 08:00:00.300"),
        ("2025-06-06 06:06+05:45", "2025-06-06 06:06:30+05:45", "2025-06-06 06:07+05:45"),
        ("2025-06-06 06:00 UTC-3", "2025-06-06 07:00 UTC-3", "2025-06-06 08:00 UTC-3"),
        ("2025-06-06 06:00 IST", "2025-06-06 07:00 IST", "2025-06-06 08:00 IST"),
        ("2025-06-01", "2025-06-01 12:00", "2025-06-02"),
        ("20250601T235958", "20250602T000000", "20250602T000002"),
        ("20250601 235958", "20250602 000000", "20250602 000002"),
        ("30/06/2025 23:00", "01/07/2025 00:00", "01/07/2025 01:00"),
        ("30.06.25 23:00", "01.07.25 00:00", "01.07.25 01:00"),
        ("6/30/2025 9:00 pm", "7/1/2025 1:00 am", "7/1/2025 5:00 am"),
        ("30-JUN-2025 23:00", "01-JUL-2025 00:00", "01-JUL-2025 01:00"),
        ("Mon Jun 30 23:00 CEST 2025", "Tue Jul 01 00:00 CEST 2025", "Tue Jul 01 01:00 CEST 2025"),
    ],
)
def test_a_missing_scan_is_spelled_like_its_neighbours(before, between, after):
    (first, last), clock = read([before, after])
    stamps = [first, first + (last - first) / 2, last]
    assert clock.spell(stamps).to_list() == [before, between, after]
    assert read([before, between, after])[0] == stamps


def test_a_given_format_is_written_and_is_read_with_what_was_added():
    (first, _), clock = read(["03|02|25 10h00", "03|02|25 10h01"], time_format="%d|%m|%y %Hh%M")
    assert clock.text(first + timedelta(days=1)) == "04|02|25 10h00"
    (first, _), clock = read(["03/02/2025", "04/02/2025"], time_format="%d/%m/%Y")
    assert clock.text(first + timedelta(hours=6)) == "03/02/2025 06:00"
    assert read(["03/02/2025 06:00"], time_format="%d/%m/%Y")[0] == [datetime(2025, 2, 3, 6)]


def test_grouped_scans_are_spelled_like_the_rows():
    times = [f"15/06/2025 08:00:0{second} +0200" for second in (0.0, 0.3, 2.1, 2.4)]
    stamps, clock = read(times, scan_period=2)
    assert clock.spell(stamps).to_list() == [times[0], "15/06/2025 08:00:02.0 +0200"]


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        ("Z", 0),
        (" utc", 0),
        (" UTC+02:00", 2),
        (" GMT-5", -5),
        (" GMT+0530 (India Standard Time)", 5.5),
        ("-03:30", -3.5),
        (" +0800 CST", 8),
        (" CEST", 2),
        (" PDT", -7),
        (" America/New_York", -4),
        ("+02:00[Europe/Paris]", 2),
    ],
)
@pytest.mark.parametrize(
    ("local", "pattern"),
    [
        ("2025-06-15 12:00:00", None),
        ("15 Jun 2025 12:00 PM", None),
        ("15/06/2025 12:00", "%d/%m/%Y %H:%M %Z"),
    ],
)
def test_zones(local, pattern, zone, hours):
    stamps, clock = read([local + zone], time_format=pattern)
    assert stamps == [datetime(2025, 6, 15, 12, tzinfo=UTC) - timedelta(hours=hours)]
    assert clock.text(stamps[0]) == local + zone


CHANGING = ["2025-10-26 02:58 CEST", "2025-10-26 02:00 CET", "2025-10-26 02:02 CET"]


@pytest.mark.parametrize("block", [9, 1000])
def test_spelling_does_not_depend_on_how_far_a_pipe_has_been_read(monkeypatch, block):
    source, texts = piped(monkeypatch, CHANGING, block), []
    for (scan,) in source.scans(NEEDS):
        texts += source.clock.spell([scan.stamp - timedelta(minutes=1), scan.stamp]).to_list()
    assert [text[11:] for text in texts] == [
        *("02:57 CEST", "02:58 CEST", "02:59 CEST"),
        *("02:00 CET", "02:01 CET", "02:02 CET"),
    ]


def test_memory_is_bounded_and_times_stay_right(monkeypatch):
    monkeypatch.setattr(clock_module, "MOST_CHANGES", 5)
    times = [f"2025-01-01 {10 + k % 2}:{k:02}+0{k % 2}:00" for k in range(60)]
    stamps, clock = read(times)
    assert len(clock._changes) == 5
    assert read(clock.spell(stamps).to_list())[0] == stamps


def test_typed_times_keep_their_zone():
    times = pl.Series([datetime(2025, 6, 1, 12)]).dt.replace_time_zone("Asia/Tokyo")
    source = Source(pl.DataFrame({"time": times, "x": 0}), ReadOptions())
    ((scan,),) = source.scans(NEEDS)
    assert source.clock.text(scan.stamp) == "2025-06-01T12:00:00+09:00"


def test_times_of_day_pass_midnight_in_any_chunks_and_by_object(monkeypatch):
    times = ["23:59:58", "23:59:59", "00:00:00", "00:00:01"]
    streamed = [scan.stamp for (scan,) in piped(monkeypatch, times, 9).scans(NEEDS)]
    assert streamed == read(times * 2)[0] == [86398, 86399, 86400, 86401]


NEW_YEAR = [datetime(2024, 12, 31, 23, 59, 59), datetime(2025, 1, 1, 0, 0, 1, 50_000)]
CALENDAR = {"Year": [2024, 2025], "Month": [12, 1], "Day": [31, 1]}
CLOCK = ["23:59:59", "00:00:01.05"]


@pytest.mark.parametrize(
    "table",
    [
        {"Date": ["31/12/2024", "01/01/2025"], "Time": CLOCK},
        {"Time (UTC)": ["11:59:59 PM", "12:00:01.05 AM"], "date": ["12/31/24", "1/1/25"]},
        {"date": [20241231, 20250101], "hour": CLOCK},
        {"date": [date(2024, 12, 31), date(2025, 1, 1)], "time": [t.time() for t in NEW_YEAR]},
        {"date": [datetime(2024, 12, 31), datetime(2025, 1, 1)], "time": CLOCK},
        CALENDAR | {"Time": CLOCK},
        CALENDAR | {"Hour": [23, 0], "Minute": [59, 0], "Second": [59, 1.05]},
        CALENDAR | {"hr": [23, 0], "min": [59, 0], "sec": [59, 1], "ms": [0, 50]},
        {"year": [2024, 2025], "doy": [366, 1], "time": CLOCK},
        {"date": ["2024-12-31T23:59:59", "2025-01-01T00:00:01.05"], "hour": [23, 0]},
    ],
)
def test_a_time_split_over_columns(table):
    assert read(table)[0] == NEW_YEAR


def test_other_split_times():
    assert read({"sec": [5, 5], "nanosec": [0, 50_000_000]})[0] == [5, 5.05]
    assert read({"hour": [1], "minute": [2], "second": [3]})[0] == [3723]
    assert read(CALENDAR)[0] == [datetime(2024, 12, 31), datetime(2025, 1, 1)]
    zoned = {"date": ["2025-01-01"], "time": [time(12)], "tz": ["CET"]}
    assert read(zoned)[0] == [datetime(2025, 1, 1, 11, tzinfo=UTC)]
    named = {"columns": {"time": "d+hhmm"}, "time_format": "%y%m%d %H%M"}
    assert read({"d": ["250102"], "hhmm": ["0304"]}, **named)[0] == [datetime(2025, 1, 2, 3, 4)]


@pytest.mark.parametrize("name", ["frame", "time", "seconds"])
def test_a_count_that_runs_on_needs_no_date(name):
    assert read({"date": ["2025-01-01", "2025-01-02"], name: [4, 5], "Min": [9, 9]})[0] == [4, 5]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (["2025-01-01 10:00 CST", "2025-01-01 10:00 UTC"], "'CST' does not say which"),
        (["2025-10-26 02:30 Europe/Paris"], "clocks of Europe/Paris change"),
        (["2025-01-01 10:00", "2025-01-01 10:00Z"], "mixes"),
        (["13/01/2025", "01/14/2025"], "row 1, column 'time': '01/14/2025' is not"),
        (["25-03-01", "25-03-02"], "year first or last"),
        (["00:10:00", "23:50:00", "00:10:00"], "one day or of several"),
        ({"date": ["2025-01-01", "2025-01-02"], "time": [86399, 0]}, "starts again on each 'date'"),
        ({"day": [1, 2], "hour": [23, 0], "minute": [0, 0]}, "'day' is only a part of a date"),
        ({"time": ["10:00:00"], "ms": [1234]}, "'ms' is not a fraction of 'time'"),
    ],
)
def test_what_is_ambiguous_is_named(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize("later", ["13/03/2025", "12/04/2025"])
def test_a_guess_at_the_month_is_not_changed_in_a_later_chunk(monkeypatch, later):
    with pytest.raises(InputError, match="'12/03/2025' could have the day or the month first"):
        list(piped(monkeypatch, ["12/03/2025"] * 3 + [later], 9).scans(NEEDS))


def test_one_ambiguous_day_is_read_with_a_doubt():
    stamps, clock = read(["01/02/2025 10:00", "01/02/2025 10:01"])
    assert (elapsed(*stamps), "'01/02/2025' could have" in clock.doubt) == (60, True)
    assert read(["02/02/2025 10:00"])[1].doubt is None


EXAMPLES = [
    ("2025-06-30T23:59:58.25+02:00", "2025-07-01T00:00:01.00+02:00"),
    ("30/06/2025 11:59 PM EST", "01/07/2025 12:01 AM EST"),
    ("Mon Jun 30 23:00:00 UTC 2025", "Tue Jul 1 01:00:00 UTC 2025"),
    ("20250630 235958", "20250701 000002"),
    ("23:59:58,5", "0:00:01,5"),
    ("0.10", "12"),
]
PIECES = [*"0159:/-+., TZ%[(", "", "00", "9999", "UTC", " pm", "Jan", "a/b", "e9", "\u0663"]


@settings(max_examples=500)
@given(
    st.sampled_from(EXAMPLES),
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 3), st.sampled_from(PIECES)), max_size=2),
    st.booleans(),
)
def test_mangled_times_are_refused_or_spelled_so_that_they_read_back(times, edits, in_both):
    for at, removed, piece in edits:
        first, second = (text[:at] + piece + text[at + removed :] for text in times)
        times = (first if in_both else times[0], second)
    try:
        stamps, clock = read(list(times))
    except InputError:
        return
    assert not stamps or read(clock.spell(stamps).to_list())[0] == stamps
