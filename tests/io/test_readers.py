import gzip
import io
import json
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
from multiscan.io.readers import lines
from multiscan.io.source import Source
from multiscan.scans import Needs, elapsed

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
    "commented header": "# " + CLEAN + "# the end\n",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "header twice": CLEAN.replace("2,,", "time,x,y\n2,NA,NA"),
    "aliases": "Frame,POS_X,pos y\n" + BODY,
    "image axes": "t,centroid-1,centroid-0\n" + BODY,
    "quoted lines": "time,x,y,note\n" + BODY.replace("\n", ',"a\nb, ""c"""\n'),
    "trackmate": "FRAME,POSITION_X,POSITION_Y\nFrame,X,Y\nFrame,X,Y\n,(micron),(micron)\n" + BODY,
    "epoch": with_times(lambda time: 1_700_000_000.5 + time),
    "iso": dated("%Y-%m-%dT%H:%M:%SZ"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "month names": dated("%d %b %Y %H:%M:%S"),
    "clock": dated("%H:%M:%S.000"),
}


@pytest.mark.parametrize("block", [7, lines.BLOCK_BYTES])
@pytest.mark.parametrize("name", TEXTS)
def test_ordinary_text_files_read_alike(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    assert read(tmp_path, TEXTS[name]) == EXPECTED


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
        "a.xml": f"<root><TrackContestISBI2012>{spots}</TrackContestISBI2012></root>".encode(),
        "a.csv.gz": gzip.compress(CLEAN.encode()),
    }


FILES = binary_files()


@pytest.mark.parametrize("name", FILES)
def test_every_format_reads_alike(tmp_path, name):
    assert read(tmp_path, FILES[name], name) == EXPECTED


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
    ],
)
def test_problems_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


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
SEEDS |= {name: FILES[name] for name in ("a.jsonl", "a.xml", "a.csv.gz", "a.xlsx")}
SEEDS["a.mat"] = matlab_file([[np.ones((2, 3)), np.ones((2, 1))]])
SEEDS["mot.txt"] = b"1,-1,1,2,3,4,0.9,-1,-1,-1\n2,-1,1,2,3,4,0.9,-1,-1,-1\n"
insertions = st.binary(max_size=3) | st.sampled_from(
    [b'"', b",", b";", b"\n", b"e99", b"-", b":", b"/", b"9" * 30, b"{", b"<", b"*"]
)


@settings(max_examples=1200)
@given(
    st.sampled_from(sorted(SEEDS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), insertions), min_size=1, max_size=3),
)
def test_a_mangled_file_is_read_or_refused_by_name(tmp_path, name, edits):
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
