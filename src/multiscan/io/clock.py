"""A file's clock: it reads the file's times, and spells any time as the file would."""

import bisect
import logging
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io.chunk import Chunk
from multiscan.io.dates import DateParser
from multiscan.io.midnight import DAY, Midnight
from multiscan.io.numbers import NumberReader, tidy
from multiscan.io.spelling import Spelling, spelling_of
from multiscan.io.zones import zone_of
from multiscan.scans import Stamp, elapsed, to_stamp

MOST_CHANGES = 100_000
"""Of spelling. Later times keep the last one, so that an endless stream needs no more memory."""


class Times(NamedTuple):
    """The stamps of a column, and which one each row has, or -1."""

    stamps: list[Stamp]
    of_row: Array


class _Change(NamedTuple):
    """From this stamp on, times are spelled another way."""

    stamp: Stamp
    text: str | None
    spelling: Spelling


class Clock:
    """A time is spelled like the input's latest one that is not after it.

    So the text depends neither on how far the input has been read nor on how it fell into chunks.
    A new clock spells numbers as Python does and dates as ISO 8601.
    """

    def __init__(
        self, time_format: str | None = None, is_live: bool = False, is_strict: bool = True
    ) -> None:
        """Unless it `is_strict`, it drops a `time_format` that the first time is not in."""
        self._dates, self._is_live, self._is_strict = DateParser(time_format), is_live, is_strict
        self._changes: list[_Change] = []
        self._latest: Stamp | None = None
        self.first: Stamp | None = None
        """The earliest time so far."""
        self.column = ""
        """The name of the column that it read."""
        self.rewind()

    def rewind(self) -> None:
        """The next chunk is the input's first."""
        self._midnight = Midnight()

    @property
    def doubt(self) -> str | None:
        """Why the dates may be wrong, although the time between them is not."""
        return self._dates.doubt

    @property
    def is_numeric(self) -> bool:
        """Whether its times are plain numbers, and not dates or clock times."""
        is_patterned = any(change.spelling.pattern for change in self._changes[:1])
        return not is_patterned and not isinstance(self.first, datetime)

    def read(self, chunk: Chunk, name: str, numbers: NumberReader) -> Times:
        column, self.column = chunk.frame[name], name
        if column.dtype == pl.Time:
            column = column.dt.to_string("%H:%M:%S%.f")
        if not self._is_strict and self.first is None and column.count():
            self._dates.drop_format_unless_it_fits(str(column.drop_nulls()[0]).strip())
        cells = column if column.dtype == pl.String else None
        if not column.dtype.is_temporal():
            parsed, is_wrong = numbers.parse(column)
            if self._dates.format or (is_wrong.any() and is_wrong.sum() > parsed.count()):
                return self._from_text(chunk, column, numbers)
            column = numbers.read(chunk, name) if is_wrong.any() else parsed
            if column.dtype.is_float():
                column = column.set(~column.is_finite().fill_null(True), None)
        elif column.dtype != pl.Duration and not _is_in_calendar(column):
            raise InputError(f"the column {name!r} has a date outside the years 1 to 9999")
        rows, index = _distinct(column)
        zone = getattr(column.dtype, "time_zone", None)
        values = column.gather(rows).to_list()
        is_plain = column.dtype.is_float() or column.dtype.is_integer()
        times = Times(values if is_plain else [to_stamp(value) for value in values], index)
        if cells is None and values and not self._changes:
            spelling = Spelling(zone=zone_of(zone) if zone else None)
            self._changes = [_Change(times.stamps[0], None, spelling)]
        self._learn(times.stamps, None if cells is None else cells.gather(rows).str.strip_chars())
        return times

    def _from_text(self, chunk: Chunk, column: pl.Series, numbers: NumberReader) -> Times:
        cells = tidy(column.cast(pl.String))
        rows, index = _distinct(cells)
        texts, stamps = cells.gather(rows).to_list(), []
        try:
            self._dates.learn(texts)
            for text in texts:
                stamps.append(self._dates.parse(text))
        except InputError as error:
            raise InputError(f"in the column {column.name!r}, {error}") from None
        except ValueError:
            given = self._dates.format
            expected = f"a time like {given}" if given else "a number or a date"
            raise numbers.complaint(chunk, column.name, int(rows[len(stamps)]), expected) from None
        if self.first is None and texts and not self._dates.format:
            _announce_minutes(texts[0])
        if stamps and all(map(self._dates.is_time_of_day, stamps, texts)):
            stamps = self._midnight.unwrap(stamps, index[index >= 0], column.name)
        self._learn(stamps, texts)
        return Times(stamps, index)

    def _learn(self, stamps: list[Stamp], texts: Iterable[str] | None) -> None:
        """`stamps` are in the order of their first rows."""
        known = stamps if self.first is None else [self.first, *stamps]
        if len({getattr(stamp, "tzinfo", "number") for stamp in known}) > 1:
            raise InputError(
                f"the column {self.column!r} mixes clock times, dates, or dates with a zone"
            )
        self.first = min(known, default=None)
        if stamps and self._latest is not None and elapsed(self._latest, max(stamps)) <= 0:
            return  # as when the input is read again
        examples = list(zip(stamps, () if texts is None else texts))
        # Sorting a pipe's chunks would make the result depend on where they end.
        for stamp, text in examples if self._is_live else sorted(examples, key=lambda e: e[0]):
            if len(self._changes) >= MOST_CHANGES:
                break
            if self._latest is not None and elapsed(self._latest, stamp) <= 0:
                continue
            self._latest = stamp
            if not self._changes or self._write(self._changes[-1].spelling, stamp) != text:
                spelling = spelling_of(text, stamp, self._dates.format, bool(self._dates.day_first))
                # A number's grouping or decimal comma would not suit the output.
                is_exact = bool(spelling.pattern) or isinstance(stamp, datetime)
                if is_exact or not self._changes or spelling != self._changes[-1].spelling:
                    self._changes.append(_Change(stamp, text if is_exact else None, spelling))

    def _write(self, spelling: Spelling, stamp: Stamp) -> str:
        if self._midnight.has_passed and not isinstance(stamp, datetime):
            stamp %= DAY
        return spelling.write(stamp)

    def text(self, stamp: Stamp) -> str:
        if not self._changes:
            return Spelling().write(stamp)
        after = bisect.bisect_right(self._changes, stamp, key=lambda change: change.stamp)
        change = self._changes[max(after - 1, 0)]
        return (change.stamp == stamp and change.text) or self._write(change.spelling, stamp)

    def spell(self, stamps: pl.Series | Sequence[Stamp]) -> pl.Series:
        column = stamps if isinstance(stamps, pl.Series) else as_series(stamps)
        rows, index = _distinct(column)
        texts = [self.text(to_stamp(value)) for value in column.gather(rows).to_list()]
        return pl.Series(column.name, [*texts, None], pl.String).gather(index)

    def restore(self, texts: Sequence[str]) -> pl.Series:
        """Times from a spool: as a new clock spells them or, from an older release, as given."""
        self._dates.learn(list(texts))
        return as_series([self._restored(text) for text in texts])

    def _restored(self, text: str) -> Stamp:
        for kind in () if isinstance(self.first, datetime) else (int, float):
            with suppress(ValueError):
                return kind(text)
        with suppress(ValueError):
            if (stamp := datetime.fromisoformat(text)).isoformat() == text:
                return to_stamp(stamp)
        return self._dates.parse(text)


def as_series(stamps: Sequence[Stamp]) -> pl.Series:
    has_floats = not stamps or any(isinstance(stamp, float) for stamp in stamps)
    return pl.Series("time", stamps, pl.Float64 if has_floats else None)


def _announce_minutes(text: str) -> None:
    if re.fullmatch(r"([01]?\d|2[0-3]):\d\d", text):
        logging.getLogger("multiscan").info(
            "Reading %r as minutes and seconds. For hours, give --time-format %%H:%%M.", text
        )


def _is_in_calendar(column: pl.Series) -> bool:
    days = column.to_physical().cast(pl.Float64)
    if isinstance(column.dtype, pl.Datetime):
        days /= DAY * {"ms": 1e3, "us": 1e6, "ns": 1e9}[column.dtype.time_unit]
    return days.is_between(-719_161, 2_932_895).all()


def _distinct(column: pl.Series) -> tuple[Array, Array]:
    """The first row of each value, and for each row which of those it repeats, or -1."""
    rows = (column.is_first_distinct() & column.is_not_null()).arg_true().to_numpy()
    ranks = column.rank("dense").fill_null(0).to_numpy()
    index = np.full(len(rows) + 1, -1)
    index[ranks[rows]] = np.arange(len(rows))
    return rows, index[ranks]
