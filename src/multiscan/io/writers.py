"""Write a table a few rows at a time, so that a kill loses nothing and spoils nothing.

Rows for a file go to NAME.partial, which takes the name only once it is complete. Formats that
cannot be appended to are spooled there as CSV and converted at the end.
"""

import csv
import logging
import os
import re
import sys
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl

from multiscan.atomic import EARLIER, PARTIAL, beside, is_special, replacing
from multiscan.errors import InputError
from multiscan.io.clock import Clock
from multiscan.io.isbi_output import write_isbi
from multiscan.io.opaque import for_text
from multiscan.io.packing import packed, packed_schema, unpacked

COPIED_BYTES = 2**22
_FORMULA = r"^([=+@\t\r]|-[^\d.]|-.*[^\d.eE+-])"
_SIGNED_NUMBER = r"^[-+]\d+([.,]\d+)?([eE][-+]?\d+)?$"


def _csv(frame: pl.DataFrame, is_first: bool, separator: str = ",", is_final: bool = True) -> str:
    # A spreadsheet would run text or a column name that starts like a formula.
    if is_final:
        texts = pl.col(pl.String).exclude("time")
        frame = for_text(frame).with_columns(
            pl.when(texts.str.contains(_FORMULA) & ~texts.str.contains(_SIGNED_NUMBER))
            .then(texts.str.replace("^", "'"))
            .otherwise(texts)
        )
    if is_first:
        frame = frame.rename({name: f"'{name}" for name in frame.columns if name[:1] in "=+-@\t\r"})
    return frame.write_csv(include_header=is_first, separator=separator)


def _tsv(frame: pl.DataFrame, is_first: bool) -> str:
    return _csv(frame, is_first, "\t")


def _spool(frame: pl.DataFrame, is_first: bool) -> str:
    return _csv(packed(frame), is_first, is_final=False)


def _json_lines(frame: pl.DataFrame, is_first: bool) -> str:
    return for_text(frame, keeps_lists=True).write_ndjson()


def _mot(frame: pl.DataFrame, is_first: bool) -> str:
    frames = pl.col("time").cast(pl.Float64).round().cast(pl.Int64)
    unused = (pl.lit(-1).alias(name) for name in "xyz")
    boxes = frame.select(frames, "track", *frame.columns[2:6], "existence", *unused)
    return boxes.write_csv(include_header=False, float_precision=3)


def _to_parquet(table: pl.LazyFrame, clock: Clock, file: IO[bytes]) -> None:
    table.sink_parquet(file)


class Format(NamedTuple):
    encode: Callable[[pl.DataFrame, bool], str]
    convert: Callable[[pl.LazyFrame, Clock, IO[bytes]], None] | None = None
    has_numbers: bool = False
    """Whether a time that is a number must not be given to `encode` as text."""
    separator: str | None = ","
    """Of the names in its header, or its spool's, if it has one."""


FORMATS = {
    "csv": Format(_csv),
    "tsv": Format(_tsv, separator="\t"),
    "jsonl": Format(_json_lines, has_numbers=True, separator=None),
    "parquet": Format(_spool, _to_parquet),
    "isbi": Format(_spool, write_isbi),
    "mot": Format(_mot, has_numbers=True, separator=None),
}
_SUFFIXES = {".csv": "csv", ".tsv": "tsv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_SUFFIXES |= {".parquet": "parquet", ".pq": "parquet", ".parq": "parquet", ".xml": "isbi"}
_UNWRITABLE = r"\.(xls[xm]?|ods|mat|json|gz|bz2|xz|zst|zip|7z|tar|h5|hdf5?|np[yz]|feather|arrow)"


def format_for(path: Path | None, default: str = "csv") -> str:
    suffix = path.suffix.lower() if path else ""
    if re.fullmatch(_UNWRITABLE, suffix):
        raise InputError(f"cannot write {path}; use one of {', '.join(_SUFFIXES)}")
    return _SUFFIXES.get(suffix, default)


class Encoder(NamedTuple):
    """Rows as the bytes of one format. It can be sent to another process."""

    name: str
    clock: Clock

    def encode(self, frame: pl.DataFrame, is_first: bool) -> bytes:
        frame = frame.with_columns(self._written(frame["time"]))
        return FORMATS[self.name].encode(frame, is_first).encode()

    def _written(self, times: pl.Series) -> pl.Series:
        format = FORMATS[self.name]
        if format.has_numbers and self.clock.is_numeric and times.dtype.is_numeric():
            return times
        # A spool has a form that loses nothing and means the same whatever the input was.
        return (Clock() if format.convert else self.clock).spell(times)


class TableWriter:
    """The `clock` spells the times of a text format. Parquet keeps their type.

    Without a path it writes to standard output. `in_place` writes under the final name at once, and
    puts the earlier file back if the run fails.
    """

    def __init__(
        self,
        path: Path | None,
        name: str,
        resume_at: int | None = None,
        in_place: bool = False,
        clock: Clock | None = None,
    ) -> None:
        self._clock = clock or Clock()
        self.encoder = Encoder(name, self._clock)
        self._path, self._format, self.size = path, FORMATS[name], resume_at or 0
        self.is_untyped = name in ("csv", "tsv")
        """Whether a number and its text are the same to it."""
        self.partial: Path | None = None
        self._shown: Path | None = None  # where the rows are meanwhile, if they are in place
        self._schema, self._is_on_disk = pl.Schema(), False
        self._width: int | None = None  # of a resumed file, whose header can gain no column
        if self._format.convert and (in_place or path is None or is_special(path)):
            raise InputError(f"{path} is written as it goes, so it must be CSV, TSV or JSON Lines")
        if path is None:
            self._file: IO[bytes] = sys.stdout.buffer
        elif is_special(path):
            self._file = path.open("ab", buffering=0)
        else:
            self.partial, self._is_on_disk = beside(path, PARTIAL), True
            if resume_at is None:
                _set_aside(self.partial, self.partial)
                if in_place and beside(path, EARLIER).exists():  # the last run was killed
                    _set_aside(path.resolve(), self.partial)
            if in_place:
                self._shown = path.resolve()
                self._stand_in_for(self._shown, self.partial)
            try:
                self._file = self._open(self._shown or self.partial)
            except BaseException:
                self._step_back()
                raise

    def _stand_in_for(self, path: Path, partial: Path) -> None:
        """Keep the earlier file aside. After a kill it already is, and the rows are in place."""
        earlier, holds_our_rows = beside(path, EARLIER), self.size and not partial.exists()
        if path.exists() and not earlier.exists() and not holds_our_rows:
            path.replace(earlier)
        if self.size and partial.exists():
            partial.replace(path)

    def _step_back(self) -> None:
        """Give the rows written in place their own name, and the earlier file its name back."""
        path, self._shown = self._shown, None
        if path and self.partial and path.exists():
            path.replace(self.partial)
        if path and beside(path, EARLIER).exists():
            beside(path, EARLIER).replace(path)

    def _open(self, path: Path) -> IO[bytes]:
        if self.size and (not path.exists() or path.stat().st_size < self.size):
            raise InputError(f"{path} has lost rows; remove the checkpoint to start again")
        if self.size and self._format.separator:
            with path.open(encoding="utf-8", errors="replace", newline="") as text:
                self._width = len(next(csv.reader(text, delimiter=self._format.separator)))
        file = path.open("r+b" if self.size else "wb", buffering=0)
        file.truncate(self.size)
        file.seek(self.size)
        return file

    def write(self, frame: pl.DataFrame) -> None:
        if self._format is FORMATS["parquet"] and self._clock.doubt:
            raise InputError(f"{self._path} needs the true dates, but {self._clock.doubt}")
        frame = frame[:, : self._width] if self._width else frame
        self._schema = pl.Schema({**frame.schema, "time": pl.String()})  # as a spool has it
        self._append(self.encoder.encode(frame, self.size == 0))

    def copy(self, path: Path) -> None:
        """Rows that the `encoder` wrote elsewhere. A `write` must have come first, of any rows."""
        with path.open("rb") as file:
            while block := file.read(COPIED_BYTES):
                self._append(block)

    def _append(self, encoded: bytes) -> None:
        data = memoryview(encoded)
        self.size += len(data)
        try:
            while data:
                data = data[self._file.write(data) :]
            self._file.flush()
        except OSError as error:
            error.filename = str(self._path or "standard output")
            raise

    def sync(self) -> None:
        if self._is_on_disk and not self._file.closed:
            os.fsync(self._file.fileno())

    def finish(self, sort_by: str | None = None) -> None:
        """Do all that can fail for lack of space. The file does not have its name yet."""
        self.sync()
        if self.partial is None or self._shown:
            return
        self._file.close()  # Windows cannot replace or rename an open file
        if self._format.convert:
            with replacing(self.partial) as file:
                self._format.convert(self._spooled(self.partial, sort_by), self._clock, file)
        elif sort_by and self.size:
            with replacing(self.partial) as file:
                file.write(self._sorted(self.partial, sort_by).encode())

    def _spooled(self, spool: Path, sort_by: str | None) -> pl.LazyFrame:
        # Without its header, whose names may have been made safe for spreadsheets.
        table = pl.scan_csv(
            spool,
            has_header=False,
            skip_rows=1,
            schema=packed_schema(self._schema),
            glob=False,
            raise_if_empty=False,
        )
        table = unpacked(table, self._schema)
        texts = table.select(pl.col("time").unique(maintain_order=True)).collect().to_series()
        stamps = self._clock.restore(texts.to_list())
        times = pl.col("time").replace_strict(texts, stamps, return_dtype=stamps.dtype)
        table = table.with_columns(times if len(texts) else pl.col("time").cast(stamps.dtype))
        return table.sort(sort_by) if sort_by else table

    def _sorted(self, path: Path, column: str) -> str:
        """The rows in another order, and otherwise as they were written."""
        data = path.read_bytes()
        if self._format is FORMATS["jsonl"]:
            order = pl.read_ndjson(data, schema={column: pl.Int64})[column].arg_sort()
            return "".join(pl.Series(data.decode().split("\n")).gather(order) + "\n")
        separator = "\t" if self._format is FORMATS["tsv"] else ","
        table = pl.read_csv(data, infer_schema=False, separator=separator)
        return self._format.encode(table.sort(pl.col(column).cast(pl.Int64)), True)

    def publish(self) -> None:
        if self._shown:
            self._file.close()
            beside(self._shown, EARLIER).unlink(missing_ok=True)
            self._shown = None
        elif self._path and self.partial:
            self._file.close()
            try:
                self.partial.replace(self._path.resolve())
            except OSError as error:  # on Windows, if another program has it open
                error.filename, error.filename2 = str(self._path), None
                raise

    def abandon(self, keep_rows: bool) -> None:
        if self._path:
            self._file.close()
        self._step_back()
        if self.partial and not keep_rows:
            self.partial.unlink(missing_ok=True)


def _set_aside(rows: Path, partial: Path) -> None:
    """What a stopped run left may have come from a pipe, and be the only copy."""
    if rows.is_file() and rows.stat().st_size:
        names = (partial.with_name(f"{partial.name}.{number}") for number in count(1))
        free = next(name for name in names if not os.path.lexists(name))
        rows.replace(free)
        logging.getLogger("multiscan").info("An earlier run's rows are now in %s.", free)


def write_table(frame: pl.DataFrame, path: Path | None, clock: Clock | None = None) -> None:
    writer = TableWriter(path, format_for(path), clock=clock)
    try:
        writer.write(frame)
        writer.finish()
        writer.publish()
    finally:
        writer.abandon(keep_rows=False)
