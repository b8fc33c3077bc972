"""Apache Parquet."""

import re
from collections.abc import Iterator
from io import BufferedIOBase, BufferedReader, BytesIO

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.zones import zone_of

CHUNK_ROWS = 1_000_000


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    source = file.name if isinstance(file, BufferedReader) else BytesIO(file.read())
    try:
        table = pl.scan_parquet(source, glob=False, hive_partitioning=False)
        for start in range(0, max(table.select(pl.len()).collect().item(), 1), CHUNK_ROWS):
            frame = table.slice(start, CHUNK_ROWS).collect()
            frame = pl.DataFrame([_with_offset_as_text(column) for column in frame])
            yield Chunk(frame, start + 1 + np.arange(frame.height), "row")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0][:80]
        raise InputError(f"this is not a readable Parquet file: {cause}") from None


def _with_offset_as_text(column: pl.Series) -> pl.Series:
    """Polars can do nothing with a zone such as +05:30, but the clock reads it from text."""
    if column.dtype.is_nested() and re.search("time_zone='[-+]", str(column.dtype)):
        return column.to_physical()
    name = getattr(column.dtype, "time_zone", None) or ""
    zone = zone_of(name) if re.match("[-+]", name) else None
    if zone is None or not isinstance(column.dtype, pl.Datetime):
        return column
    local = column.to_physical().cast(pl.Datetime(column.dtype.time_unit)) + zone.utcoffset(None)
    return local.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{name}")
