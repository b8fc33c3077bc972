"""Write a table a few rows at a time, so that a kill loses nothing and spoils nothing.

Rows for a file go to NAME.partial, which takes the name only once it is complete. Formats that
cannot be appended to are spooled there as CSV and converted at the end.
"""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl

from multiscan.atomic import is_special, replacing
from multiscan.errors import InputError


def _csv(frame: pl.DataFrame, is_first: bool, separator: str = ",") -> str:
    if is_first:
        # A spreadsheet would run a column name that starts like a formula.
        frame = frame.rename({name: f"'{name}" for name in frame.columns if name[:1] in "=+-@\t\r"})
    return frame.write_csv(include_header=is_first, separator=separator)


def _tsv(frame: pl.DataFrame, is_first: bool) -> str:
    return _csv(frame, is_first, "\t")


def _json_lines(frame: pl.DataFrame, is_first: bool) -> str:
    return frame.with_columns(_typed_times(frame["time"], dates=False)).write_ndjson()


def _mot(frame: pl.DataFrame, is_first: bool) -> str:
    frames = pl.col("time").cast(pl.Float64).round().cast(pl.Int64)
    unused = (pl.lit(-1).alias(name) for name in "xyz")
    boxes = frame.select(frames, "track", *frame.columns[2:6], "existence", *unused)
    return boxes.write_csv(include_header=False, float_precision=3)


def _typed_times(times: pl.Series, dates: bool) -> pl.Series:
    for dtype in (pl.Int64, pl.Float64):
        if not (numbers := times.cast(dtype, strict=False)).null_count():
            return numbers
    try:
        return times.str.to_datetime() if dates else times
    except pl.exceptions.PolarsError:
        return times


def _to_parquet(table: pl.LazyFrame, file: IO[bytes]) -> None:
    texts = table.select(pl.col("time").unique(maintain_order=True)).collect().to_series()
    typed = _typed_times(texts, dates=True)
    times = pl.col("time").replace_strict(texts, typed, return_dtype=typed.dtype)
    table.with_columns(times if len(texts) else pl.col("time").cast(pl.Float64)).sink_parquet(file)


def _to_isbi(table: pl.LazyFrame, file: IO[bytes]) -> None:
    """Its times are frame numbers, so other times become the numbers of their scans."""
    frame = table.collect()
    names = [name for name in frame.columns[2:5] if f"{name}_std" in frame.columns]
    axes = [
        name for name in names if name not in {f"v{n}" for n in names} | {f"v_{n}" for n in names}
    ]
    times = _typed_times(frame["time"], dates=False)
    times = times if times.dtype == pl.Int64 else frame["time"].rle_id()
    x, y, z = [pl.col(name) for name in axes] + [pl.lit(0)] * (3 - len(axes))
    element = pl.format('<detection t="{}" x="{}" y="{}" z="{}"/>\n', times, x, y, z)
    particles = frame.select("track", line=element).group_by("track", maintain_order=True)
    file.write(b'<?xml version="1.0" encoding="UTF-8" standalone="no"?>\n<root>\n')
    file.write(b'<TrackContestISBI2012 SNR="0" density="unknown" scenario="unknown">\n')
    for lines in particles.agg(pl.col("line").str.join(""))["line"]:
        file.write(f"<particle>\n{lines}</particle>\n".encode())
    file.write(b"</TrackContestISBI2012>\n</root>\n")


class Format(NamedTuple):
    encode: Callable[[pl.DataFrame, bool], str]
    convert: Callable[[pl.LazyFrame, IO[bytes]], None] | None = None


FORMATS = {
    "csv": Format(_csv),
    "tsv": Format(_tsv),
    "jsonl": Format(_json_lines),
    "parquet": Format(_csv, _to_parquet),
    "isbi": Format(_csv, _to_isbi),
    "mot": Format(_mot),
}
_SUFFIXES = {".csv": "csv", ".tsv": "tsv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_SUFFIXES |= {".parquet": "parquet", ".pq": "parquet", ".xml": "isbi"}
_UNWRITABLE = (".xlsx", ".xls", ".mat", ".json", ".gz", ".zip", ".h5", ".npy")


def format_for(path: Path | None, default: str = "csv") -> str:
    suffix = path.suffix.lower() if path else ""
    if suffix in _UNWRITABLE:
        raise InputError(f"cannot write {path}; use one of {', '.join(_SUFFIXES)}")
    return _SUFFIXES.get(suffix, default)


class TableWriter:
    """Frames must have their times as text if the format is spooled.

    Without a path it writes to standard output. `in_place` writes under the final name at once.
    """

    def __init__(
        self, path: Path | None, name: str, resume_at: int | None = None, in_place: bool = False
    ) -> None:
        self._path, self._format, self.size = path, FORMATS[name], resume_at or 0
        self.partial: Path | None = None
        self._schema, self._is_on_disk = pl.Schema(), False
        if self._format.convert and (in_place or path is None or is_special(path)):
            raise InputError(f"{path} is written as it goes, so it must be CSV, TSV or JSON Lines")
        if path is None:
            self._file: IO[bytes] = sys.stdout.buffer
        elif is_special(path):
            self._file = path.open("wb", buffering=0)
        else:
            self.partial = None if in_place else _beside(path, ".partial")
            self._file, self._is_on_disk = self._open(self.partial or path), True

    def _open(self, path: Path) -> IO[bytes]:
        if self.size and (not path.exists() or path.stat().st_size < self.size):
            raise InputError(f"{path} has lost rows; remove the checkpoint to start again")
        file = path.open("r+b" if self.size else "wb", buffering=0)
        file.truncate(self.size)
        file.seek(self.size)
        return file

    def write(self, frame: pl.DataFrame) -> None:
        self._schema = frame.schema
        data = memoryview(self._format.encode(frame, self.size == 0).encode())
        self.size += len(data)
        try:
            while data:
                data = data[self._file.write(data) :]
            self._file.flush()
        except OSError as error:
            error.filename = str(self._path or "standard output")
            raise

    def sync(self) -> None:
        if self._is_on_disk:
            os.fsync(self._file.fileno())

    def finish(self, sort_by: str | None = None) -> None:
        """Do all that can fail for lack of space. The file does not have its name yet."""
        self.sync()
        if self.partial is None or not (self._format.convert or sort_by):
            return
        if self._format is FORMATS["jsonl"]:
            table = pl.scan_ndjson(self.partial, infer_schema_length=None)
            table = table.with_columns(pl.col("time").cast(pl.String))
        else:
            separator = "\t" if self._format is FORMATS["tsv"] else ","
            table = pl.scan_csv(self.partial, schema=self._schema, separator=separator, glob=False)
        table = table.sort(sort_by) if sort_by else table
        with replacing(self.partial) as file:
            if self._format.convert:
                self._format.convert(table, file)
            else:
                file.write(self._format.encode(table.collect(), True).encode())

    def publish(self) -> None:
        if self._path and self.partial:
            self._file.close()
            self.partial.replace(self._path.resolve())

    def abandon(self, keep_rows: bool) -> None:
        if self._path:
            self._file.close()
        if self.partial and not keep_rows:
            self.partial.unlink(missing_ok=True)


def _beside(path: Path, suffix: str) -> Path:
    return path.resolve().with_name(path.resolve().name + suffix)


def write_table(frame: pl.DataFrame, path: Path | None) -> None:
    writer = TableWriter(path, format_for(path))
    try:
        writer.write(frame.with_columns(pl.col("time").cast(pl.String)))
        writer.finish()
        writer.publish()
    finally:
        writer.abandon(keep_rows=False)
