import base64
import bz2
import gzip
import io
import json
import lzma
import os
import random
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import scipy.io
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st
from support import plain_model

from multiscan import InputError
from multiscan.io import source as source_module
from multiscan.io.chunk import ReadOptions
from multiscan.io.columns import BOX
from multiscan.io.readers import excel, lines
from multiscan.io.readers.compression import SUFFIX
from multiscan.io.readers.isolation import isolated
from multiscan.io.source import Source
from multiscan.scans import Needs, elapsed

if sys.version_info < (3, 14):
    from backports import zstd
else:
    from compression import zstd

ROWS = [(1, 1.5, -2.25), (1, 1234.5, 4.0), (2, None, None), (3, 5.125, 6.5)]
CLEAN = "time,x,y\n1,1.5,-2.25\n1,1234.5,4\n2,,\n3,5.125,6.5\n"
EXPECTED = [(0, [[1.5, -2.25], [1234.5, 4]], [0, 1]), (1, [], []), (2, [[5.125, 6.5]], [3])]
BODY = CLEAN.partition("\n")[2]
MODEL = plain_model()
NEEDS = [Needs(None, ("x", "y"))]


def read(folder, data, name="data.csv", **options):
    path = folder / name
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    scans = [group[0] for group in Source(path, ReadOptions(**options)).scans(NEEDS, 1.0)]
    return [
        (
            elapsed(scans[0].stamp, scan.stamp),
            scan.values[whole].tolist(),
            scan.rows[whole].tolist(),
        )
        for scan in scans
        for whole in [~np.isnan(scan.values[:, 0])]
    ]


def with_times(write):
    return "time,x,y\n" + "".join(f"{write(int(row[0]))}{row[1:]}\n" for row in BODY.split())


def dated(pattern, start=datetime(2024, 3, 14, 12)):
    return with_times(lambda time: (start + timedelta(seconds=time)).strftime(pattern))


TEXTS = {
    "clean": CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "mark": CLEAN.encode("utf-8-sig"),
    "code page": CLEAN.replace("x,y", "X (µm),Y [µm]").encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",nan,nan").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "grouped": CLEAN.replace("1234.5", '"1,234.5"').replace("-", "\u2212"),
    "titles": "Time series of run 3, camera 2\nsep=,\n\n" + CLEAN,
    "notes": "Unit,sec\nDay,Monday\n" + CLEAN.replace("time", "day"),
    "commented header": "# " + CLEAN + "# the end\n",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "header twice": CLEAN.replace("2,,", "time,x,y\n2,NA,NA"),
    "aliases": "Frame,POS_X,pos y\n" + BODY,
    "image axes": "t,centroid-1,centroid-0\n" + BODY,
    "quoted lines": "time,x,y,note\n" + BODY.replace("\n", ',"a\nb, ""c"""\n'),
    "trackmate": "FRAME,POSITION_X,POSITION_Y\nFrame,X,Y\nFrame,X,Y\n,(micron),(micron)\n" + BODY,
    "epoch": with_times(lambda time: 1_700_000_000.5 + time),
    "iso": dated("%Y-%m-%dT%H:%M:%SZ"),
    "marine cadastre": dated("%Y-%m-%dT%H:%M:%S").replace("time", "BaseDateTime"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "month names": dated("%d %b %Y %H:%M:%S"),
    "zone": dated("%Y-%m-%d %H:%M:%S UTC+02:00"),
    "date and time": dated("%d.%m.%Y,%H:%M:%S").replace("time", "Date,Time"),
    "calendar": dated("%Y,%m,%d,%H,%M,%S").replace("time", "year,month,day,hour,min,sec"),
    "units": "time_sec,X_um,yPixels\n" + BODY,
    "cellprofiler": "ImageNumber,Location_Center_X,Location_Center_Y\n" + BODY,
    "clock": dated("%H:%M:%S.000"),
    "exif": dated("%Y:%m:%d %H:%M:%S", datetime(2024, 3, 14, 23, 59, 58)),
    "row names": '"time" "x" "y"\n"1" 1 1.5 -2.25\n"2" 1 1234.5 4\n"3" 2 NA NA\n"4" 3 5.125 6.5\n',
    "errors of a sheet": "label,time,x,y\n" + "".join(f"#N/A,{row}\n" for row in BODY.split()),
}


@pytest.mark.parametrize("block", [7, lines.BLOCK_BYTES])
@pytest.mark.parametrize("name", TEXTS)
def test_ordinary_text_files_read_alike(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    assert read(tmp_path, TEXTS[name]) == EXPECTED


def archive(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(name, text)
    return packed.getvalue()


def binary_files():
    frame, files = pl.DataFrame(ROWS, ["time", "x", "y"], orient="row"), {}
    frame.write_parquet(files.setdefault("a.parquet", io.BytesIO()))
    with xlsxwriter.Workbook(files.setdefault("a.xlsx", io.BytesIO())) as book:
        book.add_worksheet().write_row(0, 0, ["Notes"])
        sheet = book.add_worksheet()
        for row, cells in enumerate([["A title"], frame.columns, *ROWS]):
            sheet.write_row(row, 0, cells)
    cells = np.empty((3, 1), object)
    cells[:, 0] = [np.transpose(points) for _, points, _ in EXPECTED]
    scipy.io.savemat(files.setdefault("a.mat", io.BytesIO()), {"meas": {"K": 3, "Z": cells}})
    records = [
        {key: value for key, value in row.items() if value is not None} for row in frame.to_dicts()
    ]
    spots = "".join(
        f'<particle><detection t="{t}" x="{x or "NaN"}" y="{y or "NaN"}" z="0"/></particle>'
        for t, x, y in ROWS
    )
    return {name: file.getvalue() for name, file in files.items()} | {
        "a.jsonl": "\n".join(map(json.dumps, records)).encode(),
        "a.json": json.dumps(records, indent=1).encode(),
        "a.xml": f"<root><TrackContestISBI2012>{spots}</TrackContestISBI2012></root>".encode(),
        "a.csv.gz": gzip.compress(CLEAN.encode()),
        "a.csv.bz2": bz2.compress(CLEAN.encode()),
        "a.csv.xz": lzma.compress(CLEAN.encode()),
        "a.csv.zst": zstd.compress(CLEAN.encode()),
        "a.zip": archive({"day/": "", "day/a.csv": CLEAN, "__MACOSX/day/._a.csv": "\0"}),
    }


FILES = binary_files()


@pytest.mark.parametrize("name", FILES)
def test_every_format_reads_alike(tmp_path, name):
    assert read(tmp_path, FILES[name], name) == EXPECTED


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_known_by_its_contents(tmp_path, unisolated, name):
    assert read(tmp_path, FILES[name], "wrong.tsv") == EXPECTED
    zipped = FILES[name] if SUFFIX.search(name) else gzip.compress(FILES[name])
    assert read(tmp_path, zipped, "wrong.mat") == EXPECTED
    assert read(tmp_path, TEXTS["tabs"], name) == EXPECTED


@pytest.mark.parametrize(
    "row",
    [
        "1,-1,10,20,30,40,0.9,-1,-1,-1,",
        "1;-1;10;20;30;40;0.9",
        "1\t-1\t10\t20\t30\t40\t0.9\t-1\t-1\t-1",
        '"1","-1","10","20","30","40","0.9"',
        " ".join(f"{cell:e}" for cell in (1, -1, 10, 20, 30, 40, 0.9)),
        "1,7,10,20,30,40,1,1,1",
    ],
)
def test_motchallenge_text_as_programs_save_it(tmp_path, row):
    (tmp_path / "det.txt").write_bytes(f"{row}\r\n".encode())
    ((scan,),) = Source(tmp_path / "det.txt", ReadOptions()).scans([Needs(None, BOX)])
    assert (scan.stamp, scan.values.tolist()) == (1, [[10, 20, 30, 40]])


def test_a_date_and_a_time_in_spreadsheet_cells(tmp_path, unisolated):
    moments = [datetime(2025, 3, 1, 23, 59, 59), datetime(2025, 3, 2, 0, 0, 1)]
    cells = {"Date": [m.date() for m in moments], "Time": [m.time() for m in moments]}
    pl.DataFrame(cells | {"x": 1, "y": 2}).write_excel(tmp_path / "a.xlsx")
    groups = Source(tmp_path / "a.xlsx", ReadOptions()).scans(NEEDS)
    assert [scan.stamp for (scan,) in groups] == moments


def pipe(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))


@pytest.mark.parametrize("format", ["parquet", None])
def test_a_binary_format_from_a_pipe(monkeypatch, format):
    pipe(monkeypatch, FILES["a.parquet"])
    assert Source("-", ReadOptions(format=format)).first_rows().rows() == ROWS


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("row", "columns"),
    [("{},-1,10,20,30,40,0.9,-1,-1,-1\n", BOX), ('{{"time": {}, "x": 10, "y": 20}}\n', ("x", "y"))],
)
def test_a_pipe_is_known_by_its_contents(monkeypatch, row, columns, count):
    pipe(monkeypatch, "".join(map(row.format, range(1, count + 1))).encode())
    groups = Source("-", ReadOptions()).scans([Needs(None, columns)])
    assert [scan.values[0, :2].tolist() for (scan,) in groups] == [[10, 20]] * count


def test_parquet_with_a_fixed_offset(tmp_path):
    times = pl.Series([datetime(2025, 1, 1, 6)]).dt.replace_time_zone("UTC")
    frame = pl.DataFrame({"time": times.dt.convert_time_zone("Israel"), "x": 1, "y": 2})
    frame.write_parquet(path := tmp_path / "a.parquet")
    # Polars cannot write such a zone, so it takes the place of a name of the same length.
    schema = pl.read_parquet_metadata(path)["ARROW:schema"].encode()
    changed = base64.b64encode(base64.b64decode(schema).replace(b"Israel", b"-03:30"))
    path.write_bytes(path.read_bytes().replace(schema, changed))
    source = Source(path, ReadOptions())
    ((scan,),) = source.scans(NEEDS)
    assert (scan.stamp, source.clock.text(scan.stamp)) == (times[0], "2025-01-01T02:30:00-03:30")


def test_a_folder_of_parquet_parts(tmp_path):
    for frame in (10, 9):
        (tmp_path / f"frame={frame}").mkdir()
        pl.DataFrame({"x": [frame], "y": 0}).write_parquet(tmp_path / f"frame={frame}/0.parquet")
    (tmp_path / "_SUCCESS").touch()
    source = Source(tmp_path, ReadOptions())
    found = [(scan.stamp, scan.values[0, 0], scan.rows[0]) for (scan,) in source.scans(NEEDS)]
    assert found == [(9, 9, 0), (10, 10, 1)]
    before = source.fingerprint()
    (tmp_path / "frame=9/0.parquet").write_bytes(b"")
    assert source.fingerprint() != before
    with pytest.raises(InputError, match=r"frame=9.0\.parquet: this is not a readable Parquet"):
        Source(tmp_path, ReadOptions()).scans(NEEDS)


def test_a_parser_that_dies_is_an_error():
    with pytest.raises(InputError, match="not a readable thing: it crashed the parser"):
        list(isolated("thing", os._exit, 139))


@pytest.mark.parametrize("name", ["a.parquet", "a.mat"])
def test_a_corrupted_binary_file_is_refused_in_silence(tmp_path, capfd, name):
    data = FILES[name][:-140] + random.Random(0).randbytes(130) + FILES[name][-10:]
    with pytest.raises(InputError, match="not a readable"):
        read(tmp_path, data, name)
    assert capfd.readouterr() == ("", "")


def matlab_file(rows):
    cells, file = np.empty((len(rows), len(rows[0])), object), io.BytesIO()
    for row, column in np.ndindex(cells.shape):
        cells[row, column] = rows[row][column]
    scipy.io.savemat(file, {"Z": cells}, do_compression=True)
    return file.getvalue()


@pytest.mark.parametrize("nothing", ["", np.empty((0, 0), object), np.zeros((2, 0))])
def test_any_empty_matlab_cell_is_an_empty_scan(tmp_path, nothing):
    scans = [np.transpose(points) if points else nothing for _, points, _ in EXPECTED]
    assert read(tmp_path, matlab_file([scans]), "a.mat") == EXPECTED


def test_matlab_cells_with_a_row_for_each_detection(tmp_path, unisolated):
    scans = [np.reshape(points, (-1, 2)) for _, points, _ in EXPECTED]
    assert read(tmp_path, matlab_file([scans]), "a.mat") == EXPECTED
    three = np.arange(6.0).reshape(3, 2)
    assert read(tmp_path, matlab_file([[three, np.zeros((0, 2))]]))[0][1] == three.tolist()
    unclear = matlab_file([[three, three]])
    with pytest.raises(InputError, match=r"3 x 2, so .* --format mat-rows"):
        read(tmp_path, unclear)
    assert read(tmp_path, unclear, format="mat-rows")[0][1] == three.tolist()
    assert read(tmp_path, unclear, format="mat-columns")[0][1] == [[0, 2], [1, 3]]


def test_a_matlab_grid_of_scans_and_sensors_is_not_read_as_more_scans(tmp_path):
    with pytest.raises(InputError, match="cell array is 3 x 2"):
        read(tmp_path, matlab_file([[np.ones((2, 1))] * 2] * 3), "a.mat")


@pytest.mark.parametrize("is_large", [False, True])
def test_unsorted_rows_keep_their_numbers(tmp_path, monkeypatch, is_large):
    monkeypatch.setattr(source_module, "STREAMED_BYTES", 0 if is_large else 1000)
    assert read(tmp_path, "t,x,y\n2,1,1\n1,2,2\n2,3,3\n") == [
        (0, [[2, 2]], [1]),
        (1, [[1, 1], [3, 3]], [0, 2]),
    ]
    assert read(tmp_path, CLEAN) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "\n" + CLEAN.replace("5.125", "five"),
            r"data.csv: line 6, column 'x': 'five' is not a number",
        ),
        (CLEAN.replace("3,5", "later,5"), "line 5, column 'time': 'later' is not a number"),
        (
            CLEAN.replace(",y", ",height"),
            "no column 'y' among 'time', 'x', 'height'; name the right one with --column y=",
        ),
        ("t,a,b\n1,2,3\n", "no column 'x' or 'y' among"),
        ("n,a,b\n1,2,3\n", "--column time=NAME --column x=NAME --column y=NAME"),
        ("t,x_px,x_um,y\n1,2,3,4\n", "x could be the column 'x_px' or 'x_um'"),
        (BODY, "no header row names a time column"),
        (CLEAN.replace("1.5", "1,5"), "line 2 has 4 cells, but the header has 3"),
        (CLEAN.replace("4\n", '"4\n'), "line 3: a quotation mark is never closed"),
        (CLEAN.replace("x,y", "x,x,y"), "x could be the column 'x' or 'x \\(2\\)'"),
        ('time,x,y\n1,"1,234",5\n', "'1,234' is ambiguous; give --decimal"),
        (
            "time,x,y\n01/02/2024,1,1\n01/03/2024,1,1\n",
            "day or the month first; say which with --time-format",
        ),
        (CLEAN + "1000000003,1,1\n", "implies 999,999,999 empty scans"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"t,x,y\n1,2,3\n" + bytes(100) + b"2,3,4\n", "line 3 has a NUL byte"),
    ],
)
def test_problems_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_nul_that_ends_a_block_is_not_taken_for_padding(tmp_path, monkeypatch):
    monkeypatch.setattr("multiscan.io.readers.lines.BLOCK_BYTES", 1)
    with pytest.raises(InputError, match="line 3 has a NUL byte"):
        read(tmp_path, b"t,x,y,note\n1,2,3,a\n2,3,4,\0b\n")


def test_digits_grouped_by_spaces(tmp_path):
    assert read(tmp_path, "t;x;y\n1;-1 234 567,5;1'000\n")[0][1] == [[-1234567.5, 1000]]
    with pytest.raises(InputError, match="'12 3456' is not a number"):
        read(tmp_path, "t;x;y\n1;12 3456;1\n")


def test_options_settle_what_is_ambiguous(tmp_path):
    text = 'when,a,y\n01/02/2024,"1,234",5\n02/02/2024,1,1\n'
    options = {"columns": {"time": "when", "x": "a"}, "time_format": "%d/%m/%Y"}
    assert read(tmp_path, text, decimal=",", **options) == [
        (0, [[1.234, 5]], [0]),
        (86400, [[1, 1]], [1]),
    ]
    assert read(tmp_path, text, decimal=".", **options)[0][1] == [[1234, 5]]


SEEDS = {
    f"{name}.csv": text.encode() if isinstance(text, str) else text for name, text in TEXTS.items()
}
SEEDS |= {name: FILES[name] for name in ("a.jsonl", "a.json", "a.xml", "a.csv.gz", "a.xlsx")}
SEEDS |= {name: FILES[name] for name in ("a.zip", "a.csv.zst")}
SEEDS["a.mat"] = matlab_file([[np.ones((2, 3)), np.ones((2, 1))]])
SEEDS["mot.txt"] = b"1,-1,1,2,3,4,0.9,-1,-1,-1\n2,-1,1,2,3,4,0.9,-1,-1,-1\n"
insertions = st.binary(max_size=3) | st.sampled_from(
    [
        b'"',
        b",",
        b";",
        b"\n",
        b"e99",
        b"-",
        b":",
        b"/",
        b"9" * 30,
        b"{",
        b"<",
        b"*",
        b"+",
        b" ",
        b"%",
        b".",
    ]
)


@settings(max_examples=1200)
@given(
    st.sampled_from(sorted(SEEDS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), insertions), min_size=1, max_size=3),
)
def test_a_mangled_file_is_read_or_refused_by_name(tmp_path, unisolated, name, edits):
    data = SEEDS[name]
    for share, removed, inserted in edits:
        at = int(share * len(data))
        data = data[:at] + inserted + data[at + removed :]
    try:
        times = [time for time, _, _ in read(tmp_path, data, name)]
    except InputError as error:
        assert name in str(error)
    else:
        assert times == sorted(times)


@pytest.mark.filterwarnings("error")
def test_a_spreadsheet_is_read_without_a_warning():
    """In this process, as the parser's own would keep its warnings to itself."""
    chunks = excel.read(io.BytesIO(FILES["a.xlsx"]), ReadOptions())
    assert sum(chunk.frame.height for chunk in chunks) > 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (archive({"a.csv": CLEAN, "b.csv": CLEAN}), "holds 2 files"),
        (FILES["a.zip"][:-30], "damaged or cut short"),
        (FILES["a.csv.zst"][:-5], "damaged or cut short"),
    ],
    ids=["several", "zip", "zst"],
)
def test_an_archive_that_is_not_one_whole_file_is_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, data, "a.zip")
