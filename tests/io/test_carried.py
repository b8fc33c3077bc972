"""The input's other columns reach the tracks as they were, and never end a run."""

import json
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import line, plain_model, quietly, run, track

import multiscan
from multiscan.io import source as source_module
from multiscan.io.chunk import ReadOptions
from multiscan.io.readers import lines
from multiscan.io.source import Source
from multiscan.scans import Needs

MISSED = 6
POINTS = line(40).filter(pl.col("time") != MISSED)
ROWS = [None if n == MISSED else n - (n > MISSED) for n in range(40)]
"""Of the input, for each row of the one track."""
TRACK = "track --model model.toml --window 5"

pytestmark = pytest.mark.usefixtures("unisolated")


@pytest.fixture(autouse=True)
def _beside_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    multiscan.save_model(plain_model(), "model.toml")


def repeated(table):
    return table[np.arange(POINTS.height) % table.height]


def tracked(source, output):
    code, _, err = run(f"{TRACK} {source} -o {output}")
    assert code == 0, err
    return output


CODES = {
    "well": ["007", "8"],
    "version": ["1.10", "2.5"],
    "plate": ["1E5", "2"],
    "country": ["NA", "1"],
    "serial": ["98765432109876543210987", "1"],
    "phone": ["+4420", "-1,5"],
}
NUMBERS = {"count": ["-3", "9007199254740993"], "glow": ["2", "0.25"], "tiny": ["1e-05", "1.0"]}


def test_text_is_a_number_only_where_that_changes_nothing():
    given = repeated(pl.DataFrame(CODES | NUMBERS))
    POINTS.hstack(given).write_csv("in.csv")
    found = pl.read_csv(tracked("in.csv", "out.csv"), infer_schema=False)
    assert_frame_equal(found[given.columns], given[pl.Series(ROWS)])
    expected = (*(own[1] for own in CODES.values()), 2**53 + 1, 0.25, 1.0)
    for typed in (
        pl.read_parquet(tracked("in.csv", "out.parquet")),
        pl.read_ndjson(tracked("in.csv", "out.jsonl")),
        track("in.csv", "model.toml").tracks,
    ):
        assert typed[given.columns].row(1) == expected
    assert track(POINTS.hstack(given), "model.toml").tracks["count"][0] == "-3"


def test_a_column_that_the_model_reads_is_numbers():
    POINTS.with_columns(score=pl.lit("0.90")).write_csv("in.csv")
    model = plain_model(sensor={"confidence_column": "score"})
    assert track("in.csv", model).tracks["score"][0] == 0.9


def test_a_spreadsheets_numbers_stay_short():
    POINTS.with_columns(glow=1.1).write_excel("in.xlsx")
    assert pl.read_csv(tracked("in.xlsx", "out.csv"), infer_schema=False)["glow"][0] == "1.1"
    pl.DataFrame({"t": 1, "x": ["2,5"] * 3, "y": [1.234, 2, 3]}).write_excel("in.xlsx")
    ((scan,),) = Source("in.xlsx", ReadOptions()).scans([Needs(None, ("x", "y"))])
    assert scan.values.tolist() == [[2.5, 1.234], [2.5, 2], [2.5, 3]]


PARIS = pl.Series([datetime(2021, 7, 1, 9)]).dt.replace_time_zone("Europe/Paris")
TYPED = {
    "exposure": (pl.Series([timedelta(seconds=1.5)]), "PT1.5S"),
    "thumb": (pl.Series([b"\xff\0"]), "ff00"),
    "outline": (pl.Series([[1, 2]]), "[1, 2]"),
    "grid": (pl.Series(np.ones((1, 1, 2), int)), "[[1, 1]]"),
    "meta": (
        pl.Series([{"key": b"a", "on": date(2021, 7, 1)}]),
        '{"key": "61", "on": "2021-07-01"}',
    ),
    "taken": (PARIS, "2021-07-01T09:00:00.000000+0200"),
    "forever": (pl.Series([2**63 - 1]).cast(pl.Datetime), None),
    "shutter": (pl.Series([time(9)]), "09:00:00.000000000"),
    "stain": (pl.Series(["=red"], dtype=pl.Categorical), "'=red"),
    "grade": (pl.Series(["low"], dtype=pl.Enum(["low", "high"])), "low"),
    "price": (pl.Series([Decimal("1.50")]), "1.50"),
    "half": (pl.Series([0.5], dtype=pl.Float16), "0.5"),
    "uid": (pl.Series([2**63 + 1], dtype=pl.UInt64), "9223372036854775809"),
    "nothing": (pl.Series([None]), None),
}
OF_EVERY_TYPE = repeated(pl.DataFrame({name: own for name, (own, _) in TYPED.items()}))


@pytest.mark.parametrize("is_large", [False, True])
def test_every_type_goes_from_parquet_to_every_format(monkeypatch, is_large):
    monkeypatch.setattr(source_module, "STREAMED_BYTES", 0 if is_large else 2**20)
    given = OF_EVERY_TYPE.with_columns(step=pl.duration(seconds=pl.int_range(pl.len())))
    POINTS.hstack(given).write_parquet("in.parquet")
    found = pl.read_parquet(tracked("in.parquet", "out.parquet"))
    assert_frame_equal(found[given.columns], given[pl.Series(ROWS)])
    text = pl.read_csv(tracked("in.parquet", "out.csv"), infer_schema=False)
    assert text[list(TYPED)].row(0) == tuple(cell for _, cell in TYPED.values())
    first = json.loads(Path(tracked("in.parquet", "out.jsonl")).read_text().partition("\n")[0])
    assert (first["outline"], first["thumb"]) == ([1, 2], "ff00")
    assert Path(tracked("in.parquet", "out.xml")).read_text().count("<detection") == 40
    assert json.loads(run("score out.csv out.parquet --cutoff 1").out)["idf1"] == 1


@pytest.mark.parametrize("is_large", [False, True])
def test_parts_whose_types_differ(monkeypatch, is_large):
    monkeypatch.setattr(source_module, "STREAMED_BYTES", 0 if is_large else 2**20)
    Path("in").mkdir()
    POINTS[:25].with_columns(a=1, b=pl.lit([1]), c=None).write_parquet("in/1.parquet")
    POINTS[25:].with_columns(a=0.5, b=2, c=date(2021, 7, 1)).write_parquet("in/2.parquet")
    found = pl.read_parquet(tracked("in", "out.parquet"))["a", "b", "c"]
    assert found[[0, -1]].rows() == [(1.0, "[1]", None), (0.5, "2", date(2021, 7, 1))]


def test_a_large_file_that_is_read_twice_keeps_its_rows_in_line(monkeypatch):
    monkeypatch.setattr(source_module, "STREAMED_BYTES", 0)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 200)
    POINTS.with_row_index("row").write_csv("in.csv")
    source = Source("in.csv", ReadOptions())
    next(source.scans([Needs(None, ("x", "y"))]))  # as a fit does
    list(source.scans([Needs(None, ("x", "y"))]))
    assert source.carried.added_to(pl.DataFrame({"detection": [30]}))["row"][0] == "30"


def awkward_pandas():
    size = POINTS.height
    big = 2**60 + np.arange(size)
    return pd.DataFrame(
        {
            "uid": big,
            "gappy": pd.array([None, *big[1:]], "Int64"),
            "flag": big % 2 == 0,
            "taken": pd.date_range("2021-07-01", periods=size, freq="1ns", tz="Europe/Paris"),
            "offset": pd.Timestamp("2021-07-01 09:00+05:30"),
            "grade": pd.Categorical([3] * size, [5, 3], ordered=True),
            "band": pd.interval_range(0.0, size),
            "quarter": pd.period_range("2021", periods=size, freq="Q"),
            "outline": [[1, "a"]] * size,
            "meta": [{f"key {n}": n} for n in range(size)],
            "mask": [np.eye(2)] * size,
            "phase": big * 1j,
            "mixed": [1, "\ud800", 2.5] * (size // 3),
            "code": "12",
        }
    )


def test_pandas_columns_keep_their_types():
    given = awkward_pandas()
    table = pd.DataFrame(POINTS.to_dict(as_series=False)).join(given).set_axis([7] * len(given))
    result = track(table, "model.toml")
    found = result.tracks[given.columns]
    assert found.loc[MISSED].isna().all()
    pd.testing.assert_frame_equal(
        found.drop(index=MISSED).reset_index(drop=True),
        given.astype({"uid": "Int64", "flag": "boolean"}),
        check_exact=True,
    )
    assert result.to_polars()["gappy"][1] == 2**60 + 1
    assert result.to_polars()["taken"].dtype.time_zone == "Europe/Paris"
    assert set(quietly(multiscan.link, table, "model.toml")["particle"]) == {0}
    result.export("out.xml")
    assert "1 tracks" in repr(result)


def test_polars_columns_keep_their_types_in_pandas():
    found = track(POINTS.hstack(OF_EVERY_TYPE), "model.toml").to_pandas()
    assert (found["uid"][0], found["uid"].dtype) == (2**63 + 1, "UInt64")
    assert found["taken"][0].isoformat() == "2021-07-01T09:00:00+02:00"
    assert found["grade"].cat.categories.tolist() == ["low", "high"]
    assert (found["stain"].dtype, found["outline"][0]) == ("category", [1, 2])
    assert found.loc[MISSED, list(TYPED)].isna().all()


def test_lists_under_the_names_of_evidence_do_not_end_a_fit():
    lists = {name: pl.lit([1.0, 2.0]) for name in ("score", "size", "speed", "ms")}
    tracks = track(POINTS.with_columns(**lists)).tracks
    assert tracks.select(list(lists)).row(0) == ([1.0, 2.0],) * 4


def test_the_sizes_of_points_are_carried():
    tracks = track(POINTS.with_columns(w=3, h=7), plain_model()).tracks
    assert tracks.select("w", "h").drop_nulls().rows() == [(3, 7)] * POINTS.height
