"""Scans as the samplers take them, and their time stamps."""

import contextlib
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError

Stamp = int | float | datetime
MOST_FILLED_SCANS = 1_000_000
"""The longest run of empty scans that a gap in the time stamps may imply."""


class Members(NamedTuple):
    """The rows of a look whose detections each stand for one or more."""

    rows: Array
    values: Array
    owners: Array  # the index of each one's detection


class Conditions(NamedTuple):
    """How many times a sensor's noise, odds of a miss and clutter are those of its model."""

    noise: float = 1.0
    misses: float = 1.0
    clutter: float = 1.0


USUAL = Conditions()


class Look(NamedTuple):
    """One scan by one sensor."""

    time: float  # since the first stamp, in the stamps' unit; seconds for dates
    stamp: Stamp
    sensor: int
    values: Array  # (detections, the sensor's input columns)
    rows: Array  # the number that each detection has in the output
    pose: Array  # one row like those of `values`, which even an empty scan has
    filled: bool = False  # implied by the period, and not in the input
    echoes: Array | None = None  # per detection, the clutter density that earlier looks imply
    restarts: bool = False  # nothing lives on into it, as at a seam in a sample that is fitted
    members: Members | None = None
    conditions: Conditions = USUAL


class Stack(NamedTuple):
    """One sensor's detections in several looks."""

    looks: Array  # the index of each one's look
    values: Array
    rows: Array
    echoes: Array | None


class Looks(tuple[Look, ...]):
    """Successive looks, whose fields are gathered into arrays once for all the models of a fit."""

    @staticmethod
    def of(looks: Sequence[Look]) -> "Looks":
        return looks if isinstance(looks, Looks) else Looks(looks)

    @cached_property
    def times(self) -> Array:
        return np.array([look.time for look in self], float)

    @cached_property
    def sensors(self) -> Array:
        return np.array([look.sensor for look in self], int)

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(look.rows) for look in self], int)

    @cached_property
    def restarts(self) -> Array:
        return np.array([look.restarts for look in self], bool)

    @cached_property
    def conditions(self) -> Array | None:
        """A row for each look, unless all are usual."""
        found = [look.conditions for look in self]
        return None if found.count(USUAL) == len(found) else np.array(found)

    @cached_property
    def owners(self) -> Array:
        """The index of each detection's look."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def stacks(self) -> dict[int, Stack]:
        """By sensor, for those that looked."""
        found = {}
        for sensor in sorted(set(self.sensors.tolist())):
            indices = np.flatnonzero(self.sensors == sensor)
            own = [self[index] for index in indices.tolist()]
            echoes = [look.echoes for look in own if look.echoes is not None]
            found[sensor] = Stack(
                indices.repeat(self.sizes[indices]),
                np.concatenate([look.values for look in own]),
                np.concatenate([look.rows for look in own]),
                np.concatenate(echoes) if echoes else None,
            )
        return found


class Scan(NamedTuple):
    """The rows of one sensor at one time. Those without coordinates only say that it looked."""

    stamp: Stamp
    sensor: int
    values: Array
    rows: Array
    classes: Mapping[float, str] | None = None  # the names that numbers in `values` stand for


class Needs(NamedTuple):
    """The columns that one sensor reads."""

    name: str | None
    inputs: tuple[str, ...]
    class_column: str | None = None
    delay_column: str | None = None
    batch: float | None = None  # the length of the scans into which its reports are gathered
    measured: int = 0  # how many of the inputs, from the first, give the position
    scales_range_rate: bool = False  # so that it may be in any unit
    other_names: tuple[str, ...] = ()
    evidence: tuple[str, ...] = ()  # the inputs that a detection can do without


def sensor_numbers(needs: Sequence[Needs]) -> dict[str | None, int]:
    """By each of their names."""
    return {
        name: number for number, own in enumerate(needs) for name in (own.name, *own.other_names)
    }


def class_codes(labels: Iterable[object]) -> tuple[Array, dict[float, str]]:
    """Numbers that stand for names, the same in every run or NaN for none, and the name of each."""
    names = [
        "" if own is None or own != own else str(own).strip().removesuffix(".0") for own in labels
    ]
    codes = {name: float(zlib.crc32(name.encode())) for name in set(names) - {""}}
    return np.array([codes.get(name, math.nan) for name in names]), {v: k for k, v in codes.items()}


def to_stamp(value: object) -> Stamp:
    """A plain number or datetime from any library's scalar."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = datetime.fromisoformat(value)
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, datetime) and value == value:
        plain = datetime.combine(value.date(), value.timetz())
        return plain.astimezone(UTC) if plain.tzinfo else plain
    if isinstance(value, date) and value == value:
        return datetime(value.year, value.month, value.day)
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    raise InputError(f"a time must be a finite number or a date, not {value!r}")


def size_of(scans: Iterable[Scan]) -> int:
    return sum(len(scan.rows) for scan in scans)


def elapsed(start: Any, end: Any) -> float:
    try:
        difference = end - start
        return difference.total_seconds() if isinstance(end, datetime) else float(difference)
    except TypeError:
        raise InputError(f"the times {start} and {end} are of different kinds") from None


def later_by(stamp: Stamp, time: float) -> Stamp:
    if isinstance(stamp, datetime):
        return stamp + timedelta(seconds=time)
    return stamp + int(time) if isinstance(stamp, int) and time.is_integer() else stamp + time


def missing_scans(start: Stamp, end: Stamp, period: float) -> int:
    """How many scans the period implies between two stamps."""
    periods = elapsed(start, end) / period
    if periods > MOST_FILLED_SCANS + 1:
        raise InputError(
            f"the time jumps from {start} to {end}, which at a period of {period:g} implies "
            f"{periods - 1:,.0f} empty scans (the limit is {MOST_FILLED_SCANS:,}); correct the "
            "time or the period, or set fill_gaps = false in the model"
        )
    return max(round(periods) - 1, 0)


def stamps_between(start: Any, end: Any, period: float) -> list[Stamp]:
    """The stamps of the implied scans, evenly spaced and of the same kind as their neighbours."""
    parts = missing_scans(start, end, period) + 1
    if isinstance(start, datetime):
        return [start + (end - start) * part / parts for part in range(1, parts)]
    if isinstance(start, int) and isinstance(end, int) and period >= 1 and end - start >= parts:
        return [start + round((end - start) * part / parts) for part in range(1, parts)]
    digits = 9 - math.floor(math.log10(period))  # so that 0.1 + 0.2 is written as 0.3
    return [round(start + (end - start) * part / parts, digits) for part in range(1, parts)]
