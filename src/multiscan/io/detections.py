"""From chunks of rows to scans."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.carried import Carried
from multiscan.io.chunk import CellError, Chunk, ReadOptions
from multiscan.io.clock import Clock, Times
from multiscan.io.grouping import Batcher, Grouper
from multiscan.io.numbers import NumberReader
from multiscan.io.split_times import with_whole_time
from multiscan.scans import Needs, Scan, Stamp, class_codes, elapsed, missing_scans, sensor_numbers


class ScanReader:
    """Groups rows by time. Rows are numbered from 0 across all the chunks that it is given."""

    def __init__(
        self,
        needs: Sequence[Needs],
        options: ReadOptions,
        clock: Clock,
        carried: Carried | None = None,
    ) -> None:
        """That of the last pass is given `carried` to fill, and says which columns it reads."""
        self._needs, self._named = needs, options.columns
        self.numbers = NumberReader(options.decimal)
        self._clock = clock
        self._grouper = None if options.scan_period is None else Grouper(options.scan_period)
        if batch := needs[0].batch:
            if self._grouper:
                raise InputError("the model has a batch for reports' own times; omit --scan-period")
            self._grouper = Batcher(batch)
        self._delay_columns = {own.delay_column for own in needs if own.delay_column}
        self._next_row, self._carried, self._announces = 0, carried, bool(carried)
        self._classes: dict[float, str] = {}
        self.rows_without_time: list[int] = []
        wanted = {"time", "sensor", *(column for own in needs for column in own.inputs)}
        wanted |= {far for size, (_, far) in columns.EDGES.items() if size in wanted}
        if unknown := set(self._named) - wanted:
            raise InputError(f"--column can name {', '.join(sorted(wanted))}, not {min(unknown)!r}")

    def pieces(self, chunks: Iterable[Chunk]) -> Iterator[list[Scan]]:
        """The scans of each chunk's runs of rows with one time, up to any cell that is wrong."""
        self._clock.rewind()
        for chunk in chunks:
            yield from self._until_a_bad_cell(chunk)

    def _until_a_bad_cell(self, chunk: Chunk) -> Iterator[list[Scan]]:
        try:
            yield from self._runs(chunk, is_sorted=False)
        except CellError as error:
            if error.index:
                yield from self._until_a_bad_cell(chunk.before(error.index))
            raise

    def in_time_order(self, chunks: Iterable[Chunk]) -> list[list[Scan]]:
        self._clock.rewind()
        by_stamp: dict[Stamp, list[Scan]] = {}
        for chunk in chunks:
            for scans in self._runs(chunk, is_sorted=True):
                by_stamp.setdefault(scans[0].stamp, []).extend(scans)
        first = next(iter(by_stamp), 0)
        ordered = sorted(by_stamp, key=lambda stamp: elapsed(first, stamp))
        return [_joined(by_stamp[stamp]) for stamp in ordered]

    def _runs(self, chunk: Chunk, is_sorted: bool) -> Iterator[list[Scan]]:
        if not chunk.frame.width:
            return
        times, sensors, values = self._parse(chunk)
        first_row, self._next_row = self._next_row, self._next_row + len(times.of_row)
        order = np.flatnonzero(times.of_row >= 0)
        self.rows_without_time += (first_row + np.flatnonzero(times.of_row < 0)).tolist()
        if is_sorted:
            order = order[np.argsort(times.of_row[order], kind="stable")]
        bounds = np.flatnonzero(np.diff(times.of_row[order], prepend=-1, append=-1))
        for start, end in pairwise(bounds.tolist()):
            run, time = order[start:end], times.of_row[order[start]]
            stamp, scans = times.stamps[time], []
            for sensor in range(len(self._needs)):
                own = run if len(self._needs) == 1 else run[sensors[run] == sensor]
                if len(own):
                    scans.append(
                        Scan(stamp, sensor, values[sensor][own], first_row + own, self._classes)
                    )
            yield scans

    def _parse(self, chunk: Chunk) -> tuple[Times, Array, list[Array]]:
        given, (found, edges) = chunk, self._find_columns(chunk.frame.columns)
        chunk, found["time"] = with_whole_time(chunk, found["time"], self._named)
        self._announce(found)
        classes = {own.class_column for own in self._needs}
        sensor = found.pop("sensor") if len(self._needs) > 1 else None
        self.numbers.learn(chunk, [found[name] for name in found if name not in classes])
        times, parsed = self._clock.read(chunk, found["time"], self.numbers), {}
        if self._grouper:
            times, delays = self._grouper.group(times)
            parsed = dict.fromkeys(self._delay_columns, delays)
        for name, column in found.items():
            if name in classes:
                parsed[name], names = class_codes(chunk.frame[column])
                self._classes.update(names)
            elif name != "time":
                parsed[name] = self.numbers.read(chunk, column).cast(pl.Float64).to_numpy()
        for size in edges:
            parsed[size] = parsed[size] - parsed[columns.EDGES[size][0]]
        values = [np.column_stack([parsed[name] for name in own.inputs]) for own in self._needs]
        sensors = self._sensors(chunk, sensor, times)
        if self._carried:  # last, as a chunk with a bad cell comes again without it
            measured = (name for own in self._needs for name in own.inputs[: own.measured])
            used = [found.get(name, "") for name in ("time", *measured, *self._delay_columns)]
            used += [columns.find("time", given.frame.columns, self._named) or ""]
            used += columns.joined(self._named.get("time", ""), given.frame.columns)
            used += [found[size] for size in edges]
            measures = (found[name] for name in found.keys() - classes - {"sensor"})
            self._carried.note(self._next_row, given, used, measures)
        return times, sensors, values

    def _find_columns(self, present: list[str]) -> tuple[dict[str, str], list[str]]:
        """The table's name for each column to read, and the box sizes that come as far edges."""
        wanted = dict.fromkeys(["time", *(column for own in self._needs for column in own.inputs)])
        for name in self._delay_columns:
            if self._grouper:
                del wanted[name]
            elif not columns.find(name, present, self._named):
                raise InputError(
                    f"the model needs each row's delay: give --scan-period, or a column {name!r}"
                )
        sizes = columns.EDGES if set(columns.BOX) <= set(wanted) else ()
        edges = {size: at for size in sizes if (at := columns.far_edge(size, present, self._named))}
        required = [name for name in wanted if name not in edges]
        required += ["sensor"] * (len(self._needs) > 1)
        found = columns.require(required, present, self._named) | edges
        columns.check_units(found, any(own.scales_range_rate for own in self._needs))
        return found, list(edges)

    def _announce(self, found: dict[str, str]) -> None:
        renamed = [f"{a} from {b!r}" for a, b in found.items() if b != a != columns.plain(b)]
        if self._announces and renamed:
            logging.getLogger("multiscan").info("Reading %s.", ", ".join(renamed))
        self._announces = False

    def _sensors(self, chunk: Chunk, column: str | None, times: Times) -> Array:
        if column is None:
            return np.zeros(0, int)
        names = chunk.frame[column].cast(pl.String).str.strip_chars().str.strip_suffix(".0")
        numbers = sensor_numbers(self._needs)
        plain = {str(name).removesuffix(".0"): number for name, number in numbers.items()}
        sensors = names.replace_strict(plain, default=-1).fill_null(-1).to_numpy()
        if len(unknown := np.flatnonzero((sensors < 0) & (times.of_row >= 0))):
            expected = f"one of the model's sensors ({', '.join(map(str, numbers))})"
            expected += "; name them all in a model" * bool(names[first := int(unknown[0])])
            raise self.numbers.complaint(chunk, column, first, expected)
        return sensors


def whole_runs(pieces: Iterable[list[Scan]]) -> Iterator[list[Scan]]:
    """The scans of each run of rows with one time, as soon as another time ends the run."""
    for _, run in groupby(pieces, lambda scans: scans[0].stamp):
        yield _joined([scan for scans in run for scan in scans])


def _joined(scans: list[Scan]) -> list[Scan]:
    """One scan for each sensor, however the rows fell into chunks."""
    if len(scans) == 1:
        return scans
    joined = []
    for sensor in sorted({scan.sensor for scan in scans}):
        own = [scan for scan in scans if scan.sensor == sensor]
        values = np.concatenate([scan.values for scan in own])
        joined.append(own[0]._replace(values=values, rows=np.concatenate([s.rows for s in own])))
    return joined


def check_gaps(stamps: Sequence[Stamp], period: float | None) -> None:
    """Refuse a wild time stamp before any work is done."""
    for start, end in pairwise(stamps if period else ()):
        missing_scans(start, end, period or 1.0)
