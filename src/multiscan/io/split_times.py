"""A time that is split over several columns, joined into one."""

from collections.abc import Mapping

import polars as pl

from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.chunk import Chunk
from multiscan.io.clock import Clock
from multiscan.io.dates import lacks_date
from multiscan.io.numbers import NumberReader, tidy
from multiscan.io.opaque import is_opaque

_FRACTIONS = {"millisecond": 3, "microsecond": 6, "nanosecond": 9}
_PARTS = ("date", "year", "month", "day", "day_of_year", "hour", "minute", "second", *_FRACTIONS)
_ADVICE = "name the columns to use, as in --column time=A+B, and give their --time-format"


def with_whole_time(chunk: Chunk, name: str, named: Mapping[str, str]) -> tuple[Chunk, str]:
    """The chunk with a column that holds the whole time, and the name of that.

    `name` is the column that was found for the time. One that the user named is taken alone.
    """
    frame = chunk.frame
    if "time" not in named and columns.counts_frames(name):
        return chunk, name
    if "time" in named:
        used = columns.joined(named["time"], frame.columns)
        pieces = [_text(frame[column]) for column in used]
    else:
        found = {part: columns.find(part, frame.columns, {}) for part in (*_PARTS, "time_zone")}
        parts = {part: frame[column] for part, column in found.items() if column}
        parts = {part: own for part, own in parts.items() if _can_be_a_time(own)}
        used, pieces = _pieces(chunk, frame[name], parts)
    if len(used) < 2:
        return chunk, name
    label = "+".join(sorted(used, key=frame.columns.index))
    whole = pl.select(pl.concat_str(pieces, separator=" ")).to_series().alias(label)
    return chunk._replace(frame=frame.with_columns(whole)), whole.name


def _pieces(
    chunk: Chunk, main: pl.Series, parts: dict[str, pl.Series]
) -> tuple[list[str], list[pl.Series]]:
    """The columns that make up the time, and its date, time of day and zone as text."""
    used: list[str] = []

    def take(part: str, width: int = 0) -> pl.Series:
        if part not in parts:
            return pl.repeat("0" * width, len(main), eager=True)
        used.append(parts[part].name)
        text = _text(parts[part]).str.replace(r"^(\d+)[.,]0*$", "${1}")
        return text.str.replace(r"^(\d)([.,]|$)", "0${1}${2}") if width else text

    if not parts or (example := _text(main.drop_nulls().head(100)).drop_nulls()).is_empty():
        return [], []
    is_part = any(main.name == part.name for part in parts.values())
    has_calendar = "date" in parts or "day" in parts or "day_of_year" in parts
    clock = None
    if lacks_date(example[0]):
        clock = _text(main)
        parts = {part: column for part, column in parts.items() if column.name != main.name}
        used.append(main.name)
    elif is_part and "hour" in parts and (has_calendar or "minute" in parts):
        clock = take("hour", 2)
        if not clock.str.contains(":").any():
            clock = clock + ":" + take("minute", 2) + ":" + take("second", 2)
    elif is_part and {"minute", "second"} <= set(parts) and parts["minute"].name != "Min":
        # With a capital and no hour beside it, that is ImageJ's least intensity.
        clock = "00:" + take("minute", 2) + ":" + take("second", 2)
    elif is_part and "second" in parts and parts["second"].name == main.name:
        _check_one_count(chunk, main, parts.get("date"))
        clock, has_calendar = take("second"), False
    elif not is_part:
        if columns.plain(main.name).startswith("time") and example[0][-1].isdigit():
            _check_one_count(chunk, main, parts.get("date"))
        return [], []
    for part in [part for part in _FRACTIONS if part in parts][:1]:
        if clock is not None and not clock.str.contains("[.,]").any():
            fraction, digits = take(part), _FRACTIONS[part]
            if not fraction.str.contains(rf"^\d{{1,{digits}}}$").all():
                raise InputError(f"{used[-1]!r} is not a fraction of {used[-2]!r}; {_ADVICE}")
            clock = clock + "." + fraction.str.zfill(digits)
    pieces = [] if clock is None else [clock]
    if has_calendar and "date" in parts:
        # Spreadsheets and tables in memory keep a date as its midnight.
        pieces.insert(0, take("date").str.replace(r"[ T]00:00:00(\.0+)?$", ""))
        if pieces[0].str.contains(":").any():
            return [], []
    elif {"year", "day_of_year"} <= set(parts):
        days = take("year") + "-" + take("day_of_year")
        pieces.insert(0, days.str.to_date("%Y-%j", strict=False).cast(pl.String).fill_null(days))
    elif {"year", "month", "day"} <= set(parts):
        pieces.insert(0, take("year") + "-" + take("month", 2) + "-" + take("day", 2))
    elif has_calendar and (clock is not None or "month" in parts):
        day = parts.get("day", parts.get("day_of_year"))
        if day is not None and day.drop_nulls().n_unique() > 1:
            raise InputError(f"the column {day.name!r} is only a part of a date; {_ADVICE}")
    if "time_zone" in parts and len(pieces) == 2:
        pieces.append(take("time_zone"))
    return used, pieces


def _can_be_a_time(column: pl.Series) -> bool:
    return column.dtype == pl.Duration or not is_opaque(column.dtype)


def _text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if column.dtype == pl.Duration:
        return _text(column.dt.total_nanoseconds().cast(pl.Time, strict=False))
    if not _can_be_a_time(column):
        raise InputError(f"the column {column.name!r} must hold plain numbers or times")
    text = tidy(column.cast(pl.String))
    # The spreadsheet reader gives fractions with an exponent.
    plain = text.cast(pl.Float64, strict=False).cast(pl.String)
    return plain.zip_with(text.str.contains(r"^[\d.]+e[-+]\d+$").fill_null(False), text)


def _check_one_count(chunk: Chunk, main: pl.Series, date: pl.Series | None) -> None:
    """A number that starts again on each date could be seconds, hours or HHMMSS."""
    numbers, _ = NumberReader(".").parse(_text(main))
    if date is None or not numbers.count() or date.drop_nulls().n_unique() < 2:
        return
    counts = pl.DataFrame({"date": _text(date), "count": numbers}).drop_nulls()
    spans = (
        counts.group_by("date").agg(low=pl.min("count"), high=pl.max("count")).sort("low", "high")
    )
    try:
        days = Clock().read(chunk._replace(frame=spans), "date", NumberReader("."))
        is_in_order = days.stamps == sorted(days.stamps)
    except InputError:  # the dates are unclear, so the rows' order stands in for theirs
        is_in_order = spans["date"].equals(counts["date"].unique(maintain_order=True))
    if not is_in_order or (spans["low"] < spans["high"].shift()).any():
        raise InputError(f"{main.name!r} starts again on each {date.name!r}; {_ADVICE}")
