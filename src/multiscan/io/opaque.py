"""Columns of things that are not numbers, dates or text: lists, bytes, durations, any object."""

import json
from datetime import date, time

import polars as pl

_WRITTEN_AS_THEY_ARE = (pl.String, pl.Boolean, pl.Null, pl.Date, pl.Datetime, pl.Time)
_FURTHEST_YEARS = 200_000
"""Polars cannot write a date much further off, such as those that stand for infinity."""


def is_opaque(kind: pl.DataType) -> bool:
    """Whether Polars can neither cast it to text nor write it to CSV."""
    return not (kind.is_numeric() or kind in (*_WRITTEN_AS_THEY_ARE, pl.Categorical, pl.Enum))


def as_text(column: pl.Series) -> pl.Series:
    """Bytes are in hexadecimal, durations as ISO 8601, and lists and records as JSON."""
    if isinstance(column.dtype, pl.BaseExtension):
        return as_text(column.ext.storage())
    if column.dtype == pl.Binary:
        return column.bin.encode("hex")
    if column.dtype == pl.Duration:
        return column.dt.to_string("iso")
    if not is_opaque(column.dtype):
        return _in_calendar(column).cast(pl.String)
    cells = (None if cell is None else _json(cell) for cell in cells_of(column))
    return pl.Series(column.name, cells, pl.String)


def cells_of(column: pl.Series) -> list[object]:
    try:
        return column.to_list()
    except (ValueError, OverflowError):  # it holds a date that Python cannot
        return column.to_physical().to_list()


def _in_calendar(column: pl.Series) -> pl.Series:
    if column.dtype not in (pl.Date, pl.Datetime):
        return column
    days = column.cast(pl.Datetime("ms")).to_physical() / 86_400_000
    return pl.select(pl.when(days.abs() < 365 * _FURTHEST_YEARS).then(column)).to_series()


def _json(cell: object) -> str:
    def text(value: object) -> str:
        if isinstance(value, bytes):
            return value.hex()
        return value.isoformat() if isinstance(value, date | time) else str(value)

    try:
        return json.dumps(cell, ensure_ascii=False, default=text)
    except TypeError:  # a map whose keys JSON cannot have
        return str(cell)


def for_text(frame: pl.DataFrame, keeps_lists: bool = False) -> pl.DataFrame:
    """With cells that a text file can hold. JSON `keeps_lists`, and records, of plain cells."""

    def is_kept(kind: pl.DataType) -> bool:
        if keeps_lists and isinstance(kind, pl.List | pl.Array):
            return is_kept(kind.inner)  # type: ignore[arg-type]
        if keeps_lists and isinstance(kind, pl.Struct):
            return all(is_kept(field.dtype) for field in kind.fields)  # type: ignore[arg-type]
        return kind.is_numeric() or kind in _WRITTEN_AS_THEY_ARE

    return frame.with_columns(_in_calendar(o) if is_kept(o.dtype) else as_text(o) for o in frame)
