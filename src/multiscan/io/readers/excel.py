"""Spreadsheets: the first sheet that has a header with a time column."""

import inspect
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from io import BufferedIOBase, BytesIO

import numpy as np
import polars as pl
from python_calamine import CalamineWorkbook

from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.readers.headings import MOST_TITLE_ROWS, untimed_header, without_headings


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    titles: list[list[str]] = []
    for rows in _sheets(file.read()):
        for index, row in enumerate(rows[:MOST_TITLE_ROWS]):
            cells = [_text(cell) or "" for cell in row]
            titles.append(cells)
            if columns.is_header(cells, options.columns):
                names, data = columns.distinct(cells), rows[index + 1 :]
                marks = options.decimal == "," or _has_decimal_commas(data)
                texts = {n: [_text(row[at], marks) for row in data] for at, n in enumerate(names)}
                frame = pl.DataFrame(texts, schema=dict.fromkeys(names, pl.String))
                chunk = Chunk(frame, index + 2 + np.arange(len(data)), "row")
                yield from without_headings([chunk], options)
                return
    if titles:
        yield untimed_header([titles], ",".join(next(filter(any, titles), [])), options)


def _sheets(data: bytes) -> Iterator[Sequence[Sequence[object]]]:
    try:
        book = CalamineWorkbook.from_filelike(BytesIO(data))
        # From 0.12 the library warns unless it is told, and before that it cannot be told.
        known = inspect.signature(book.get_sheet_by_name).parameters
        options = {"load_merged_cells": False} if "load_merged_cells" in known else {}
        for name in book.sheet_names:
            yield book.get_sheet_by_name(name, **options).to_python(skip_empty_area=False)
    except Exception as error:  # the library has no common base for its errors
        raise InputError(f"this is not a readable spreadsheet: {error}") from None


def _has_decimal_commas(rows: Sequence[Sequence[object]]) -> bool:
    """Whether any text could show that 1.234 is a whole number."""
    texts = (cell for row in rows for cell in row if isinstance(cell, str))
    return any(re.fullmatch(r"\W*\d[\d\s.'\u2019]*(,\d+|\.\d{3})([eE].*)?\s*", t) for t in texts)


def _text(cell: object, marks_decimals: bool = False) -> str | None:
    """Cells of one column can be of several types, so all go through the parser for text."""
    if isinstance(cell, float):
        # The exponent shows that the point is a decimal mark, whatever other cells use.
        fraction = f"{cell:.17e}" if marks_decimals else repr(cell)
        return str(int(cell)) if cell.is_integer() else fraction
    if isinstance(cell, timedelta):
        return _text(cell.total_seconds(), marks_decimals)
    return str(cell) or None
