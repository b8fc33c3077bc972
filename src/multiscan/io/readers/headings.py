"""The rows of a text table or a sheet that are not data."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.chunk import Chunk, ReadOptions

MOST_TITLE_ROWS = 200
MOST_EXTRA_HEADINGS = 3
"""TrackMate follows its header with rows of names, short names and units."""


def untimed_header(splits: Iterable[list[list[str]]], first: str, options: ReadOptions) -> Chunk:
    """A header with no time, so that one error can name all that it lacks; or else an error.

    `splits` are the first rows, cut into cells in each way that may be right.
    """
    for rows in splits:
        for cells, below in pairwise(rows):
            is_words = sum(map(bool, cells)) > 1 and not any(map(is_number, cells))
            if is_words and len(cells) == len(below) and sum(map(is_number, below)) > 1:
                names = columns.distinct(cells)
                if not columns.find("time", names, options.columns):
                    return Chunk(pl.DataFrame(schema=names), np.zeros(0, int))
    raise InputError(
        f"no header row names a time column (time, t, frame, timestamp...); it begins "
        f"{first[:60]!r}. Add a header such as time,x,y, or name one with --column time=NAME "
        "or the kind of file with --format"
    )


def without_headings(chunks: Iterable[Chunk], options: ReadOptions) -> Iterator[Chunk]:
    """Drop blank rows, repeats of the header, and rows without a number just below it."""
    allowed = MOST_EXTRA_HEADINGS
    for chunk in chunks:
        frame = chunk.frame
        time = columns.require(["time"], frame.columns, options.columns)["time"]
        is_blank = pl.all_horizontal(pl.all().str.strip_chars().fill_null("") == "")
        is_data = ~is_blank & pl.col(time).ne_missing(time)
        if frame[time].str.contains(r"^\d").fill_null(False).all():
            allowed = 0 if frame.height else allowed
            yield chunk
            continue
        kept = frame.select(is_data).to_series().arg_true().to_numpy()
        reordered = _first_reordered(frame, time)
        kept = kept if reordered is None else kept[kept < reordered]
        while allowed and len(kept):
            is_heading = not any(is_number(cell) for cell in frame.row(int(kept[0])))
            is_heading &= not any(letter.isdigit() for letter in frame[time][int(kept[0])] or "")
            kept, allowed = (kept[1:], allowed - 1) if is_heading else (kept, 0)
        yield chunk._replace(frame=frame[kept], lines=chunk.lines[kept])
        if reordered is not None:
            raise InputError(
                f"{chunk.place} {chunk.lines[reordered]} repeats the header with its columns in "
                "another order; put them in one order, or track the parts as separate files"
            )


def _first_reordered(frame: pl.DataFrame, time: str) -> int | None:
    names, repeats = frame.columns, (frame[time] == time).arg_true()
    for at, cells in zip(repeats, frame[repeats].iter_rows()):
        if {cell for cell, name in zip(cells, names) if cell != name}.intersection(names):
            return int(at)
    return None


def is_number(cell: str | None) -> bool:
    try:
        float((cell or "").replace(",", "."))
    except ValueError:
        return False
    return True
