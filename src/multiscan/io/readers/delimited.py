"""CSV and its relatives, including TrackMate's spot tables."""

import csv
import re
from collections.abc import Iterator
from io import BufferedIOBase
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.readers.headings import (
    MOST_TITLE_ROWS,
    is_number,
    untimed_header,
    without_headings,
)
from multiscan.io.readers.lines import blocks_of_lines

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
MOST_QUOTED_LINES = 1000
_COMMENT = r"^\s*#"
_REMARK = r"^\s*#+\s"
"""A comment that is surely meant as one."""
_SHEET_ERROR = r"^\s*#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|SPILL|VALUE)!)[\t;,|]"


class _Header(NamedTuple):
    names: list[str]
    delimiter: str


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    blocks, seen = blocks_of_lines(file), list[str]()
    for lines in blocks:
        for index, line in enumerate(lines[: MOST_TITLE_ROWS + 1 - len(seen)]):
            seen.append(line)
            header = _as_header(line, options)
            if header and not _is_title(header, lines[index + 1 :][:MOST_TITLE_ROWS], options):
                header, rest = _with_row_names(header, line, chain([lines[index + 1 :]], blocks))
                yield from without_headings(read_rows(rest, *header, len(seen) + 1), options)
                return
        if len(seen) > MOST_TITLE_ROWS:
            break
    if filled := [line for line in seen if line.strip()]:
        splits = ([_split(line, delimiter) for line in filled] for delimiter in DELIMITERS)
        yield untimed_header(splits, filled[0].strip(), options)


def _as_header(line: str, options: ReadOptions) -> _Header | None:
    line = line.lstrip("#%\ufeff")
    for delimiter in DELIMITERS:
        if delimiter in line and (delimiter != SPACES or not re.search("[,;:\t]", line)):
            cells = _split(line, delimiter)
            # A title with the word "time" in it would otherwise pass for a header split by spaces.
            if columns.is_header(cells, options.columns) and (
                delimiter != SPACES or columns.names_a_position(cells, options.columns)
            ):
                return _Header(columns.distinct(cells), delimiter)
    return None


def _is_title(header: _Header, below: list[str], options: ReadOptions) -> bool:
    """Such as "Date,March": it names no position, and a wider header below it does."""
    if columns.names_a_position(header.names, options.columns):
        return False
    later = (_as_header(line, options) for line in below if not re.search(r"\d\.\d", line))
    wider = (own.names for own in later if own and len(own.names) > len(header.names))
    return any(columns.names_a_position(names, options.columns) for names in wider)


def _with_row_names(
    header: _Header, line: str, blocks: Iterator[list[str]]
) -> tuple[_Header, Iterator[list[str]]]:
    """R starts each row with its name in quotes, and has no heading for that."""
    if line.startswith('"') and (lines := next(filter(None, blocks), None)):
        blocks, cells = chain([lines], blocks), _split(lines[0], header.delimiter)
        if re.match(r'"\d+"', lines[0]) and cells[-1] and len(cells) == len(header.names) + 1:
            header = header._replace(names=columns.distinct(["row name", *header.names]))
    return header, blocks


def _split(line: str, delimiter: str) -> list[str]:
    text = line.strip() if delimiter == SPACES else line
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [text]


def read_rows(
    blocks: Iterator[list[str]], names: list[str], delimiter: str, first_line: int
) -> Iterator[Chunk]:
    """Blank lines, comments and rows of empty cells are not data rows."""
    held: list[str] = []
    for block in chain(blocks, [None]):
        lines = held + (block or [])
        text, is_broken = pl.Series(lines, dtype=pl.String), False
        is_comment = text.str.contains(_COMMENT) & ~text.str.contains(_SHEET_ERROR)
        if text.str.contains('"', literal=True).any():
            cells, starts, used, is_broken = _quoted_cells(text.set(is_comment, ""), delimiter)
        else:
            if delimiter == SPACES:
                text = text.str.strip_chars().str.replace_all(r"\s+", SPACES)
            starts = (~is_comment).arg_true().to_numpy().astype(int)
            cells, used = text.gather(starts).str.split(delimiter), len(lines)
        is_passed = np.ones(used, bool)
        is_passed[starts] = is_comment.to_numpy()[starts]
        doubt = ""
        if is_passed.any():
            suspects = np.flatnonzero(is_passed & ~text[:used].str.contains(_REMARK).to_numpy())
            passed = {first_line + at: lines[at] for at in suspects.tolist()}
            doubt = _doubt_about(passed, names, delimiter)
        for chunk in _until_a_long_row(cells, first_line + starts, names, delimiter):
            yield chunk._replace(doubt=doubt)
        held, first_line = lines[used:], first_line + used
        if held and (is_broken or block is None or len(held) > MOST_QUOTED_LINES):
            raise InputError(f"line {first_line}: a quotation mark is never closed")


def _doubt_about(passed: dict[int, str], names: list[str], delimiter: str) -> str:
    """Of the lines that begin no row. A # before a time is surely meant as a comment."""
    starts_with_time = bool(columns.find("time", names[:1], {}))
    for number, line in passed.items():
        cells, is_comment = _split(line, delimiter), line.lstrip().startswith("#")
        is_like_a_row = len(cells) == len(names) and sum(map(is_number, cells)) > 1
        if is_like_a_row and not (is_comment and starts_with_time):
            cause = "starts with #" if is_comment else "lies between quotation marks"
            return f"Lines that look like rows were passed over. The first, line {number}, {cause}."
    return ""


def _quoted_cells(lines: pl.Series, delimiter: str) -> tuple[pl.Series, Array, int, bool]:
    """Rows, where each starts, how many lines they use, and whether the rest can never be a row.

    A cell may span lines.
    """
    end = "\0"  # ends up inside the last cell if its quote is still open
    texts = (line.strip() if delimiter == SPACES else line for line in lines.to_list())
    reader = csv.reader(
        chain((line + "\n" for line in texts), [end]), delimiter=delimiter, skipinitialspace=True
    )
    rows, starts, used, is_broken = [], [], 0, False
    try:
        for row in reader:
            if reader.line_num > len(lines):
                break
            rows.append(row)
            starts.append(used)
            used = reader.line_num
    except csv.Error:
        is_broken = True
    return pl.Series(rows, dtype=pl.List(pl.String)), np.array(starts, int), used, is_broken


def _until_a_long_row(
    cells: pl.Series, lines: Array, names: list[str], delimiter: str
) -> Iterator[Chunk]:
    def column(index: int) -> pl.Series:
        found = cells.list.get(index, null_on_oob=True)
        return found.set((found == "").fill_null(False), None)

    frame = pl.DataFrame({name: column(index) for index, name in enumerate(names)})
    chunk, lengths = Chunk(frame, lines, delimiter=delimiter), cells.list.len()
    if (lengths > len(names)).any():
        extra = cells.list.slice(len(names)).list.join("").str.strip_chars().str.len_chars() > 0
        if extra.any():
            at = int(extra.arg_true()[0])
            yield chunk.before(at)
            hint = "; decimal commas need quotes, or semicolons between cells" * (delimiter == ",")
            raise InputError(
                f"line {lines[at]} has {lengths[at]} cells, but the header has {len(names)}{hint}"
            )
    yield chunk
