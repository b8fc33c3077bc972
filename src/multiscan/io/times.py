"""Time stamps from a column of numbers, dates or clock times."""

import math
import re
import warnings
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io.chunk import Chunk
from multiscan.io.numbers import NumberReader, tidy
from multiscan.scans import Stamp, elapsed, to_stamp

_CLOCK = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2\d\d(?:\d\d)?(?!\d)")


class Times(NamedTuple):
    """The distinct stamps of a column, and which one each row has, or -1."""

    stamps: list[Stamp]
    texts: list[str | None]
    of_row: Array


class TimeReader:
    """Remembers whether a file's dates put the day first, once any cell has shown it."""

    def __init__(self, numbers: NumberReader, time_format: str | None) -> None:
        self._numbers, self._format = numbers, time_format
        self._day_first: bool | None = None

    def read(self, chunk: Chunk, name: str) -> Times:
        column = chunk.frame[name]
        if column.dtype == pl.Time:
            column = column.cast(pl.Int64) / 1e9
        if not column.dtype.is_temporal():
            numbers, is_wrong = self._numbers.parse(column)
            if self._format or (is_wrong.any() and is_wrong.sum() > numbers.count()):
                return self._from_text(chunk, name)
            column = self._numbers.read(chunk, name) if is_wrong.any() else numbers
            if column.dtype.is_float():
                column = column.set(~column.is_finite().fill_null(True), None)
        distinct, index = _distinct(column)
        return Times([to_stamp(value) for value in distinct], [None] * len(distinct), index)

    def _from_text(self, chunk: Chunk, name: str) -> Times:
        texts, index = _distinct(tidy(chunk.frame[name].cast(pl.String)))
        for match in filter(None, map(_DAY_AND_MONTH.match, texts)):
            if self._day_first is None and (
                max(int(match[1]), int(match[3])) > 12 or match[2] == "."
            ):
                self._day_first = int(match[3]) <= 12
        stamps: list[Stamp] = []
        for number, text in enumerate(texts):
            try:
                stamps.append(self._parse(text))
            except (ValueError, ArithmeticError, re.error):
                row = int(np.argmax(index == number))
                expected = f"a time like {self._format}" if self._format else "a number or a date"
                raise self._numbers.complaint(chunk, name, row, expected) from None
        if self._day_first is None and not self._format:
            _check_unambiguous(texts, name)
        if len({getattr(stamp, "tzinfo", "number") for stamp in stamps}) > 1:
            raise InputError(f"the column {name!r} mixes clock times, dates, or dates with a zone")
        return Times(stamps, list(texts), index)

    def _parse(self, text: str) -> Stamp:
        if self._format:
            return to_stamp(datetime.strptime(text, self._format))
        if clock := _CLOCK.fullmatch(text):
            return (
                3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            )
        try:
            return to_stamp(datetime.fromisoformat(text))
        except ValueError:
            return self._parse_loosely(text)

    def _parse_loosely(self, text: str) -> Stamp:
        from dateutil import parser

        day_first = bool(self._day_first and _DAY_AND_MONTH.match(text))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # What the text leaves out comes from the default, so two defaults show what is missing.
            one, other = (
                parser.parse(
                    text, default=default, dayfirst=day_first, tzinfos={"UTC": UTC, "GMT": UTC}
                )
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
        if one != other and (":" not in text or one.date() != datetime(2000, 1, 1).date()):
            raise ValueError(text)
        return to_stamp(one)


class Grouper:
    """Gives the rows within each period one time, counted from the first that it meets."""

    LEAD = 0.25
    """A scan begins this share of a period early, so that jitter stays on one side."""

    def __init__(self, period: float) -> None:
        if not 0 < period < math.inf:
            raise InputError(f"the scan period must be above 0, not {period}")
        self._period = period
        self._origin: Any = None

    def group(self, times: Times) -> tuple[Times, Array]:
        """The scans' times, and how long after its scan's each row's own time is."""
        if not times.stamps:
            return times, np.zeros(len(times.of_row))
        self._origin = min(times.stamps) if self._origin is None else self._origin
        periods = [elapsed(self._origin, stamp) / self._period for stamp in times.stamps]
        scans, index = np.unique(np.floor(np.add(periods, self.LEAD)), return_inverse=True)
        stamps = [self._stamp(offset) for offset in (scans * self._period).tolist()]
        delays = np.append((periods - scans[index]) * self._period, 0.0)[times.of_row]
        return Times(stamps, [None] * len(stamps), np.append(index, -1)[times.of_row]), delays

    def _stamp(self, offset: float) -> Stamp:
        if isinstance(self._origin, datetime):
            return self._origin + timedelta(seconds=offset)
        if isinstance(self._origin, int) and offset.is_integer():
            return self._origin + int(offset)
        return round(self._origin + offset, 9 - math.floor(math.log10(self._period)))


def _check_unambiguous(texts: list[str], name: str) -> None:
    """Within a single day it does not matter which number is the month."""
    dates = {match[0] for match in map(_DAY_AND_MONTH.match, texts) if match}
    if len(dates) > 1:
        raise InputError(
            f"in the column {name!r}, {min(dates)!r} could have the day or the month first; "
            'say which with --time-format, such as "%d/%m/%Y %H:%M:%S"'
        )


def _distinct(column: pl.Series) -> tuple[list, Array]:
    values = column.drop_nulls().unique().sort()
    index = column.rank("dense").cast(pl.Int64).fill_null(0).to_numpy() - 1
    return values.to_list(), index
