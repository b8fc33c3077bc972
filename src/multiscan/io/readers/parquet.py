"""Apache Parquet."""

from collections.abc import Iterator
from io import BufferedIOBase, BufferedReader, BytesIO

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions

CHUNK_ROWS = 1_000_000


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    is_on_disk = isinstance(file, BufferedReader) and isinstance(file.name, str) and file.seekable()
    source = file.name if is_on_disk and file.name != "<stdin>" else BytesIO(file.read())  # type: ignore[attr-defined]
    try:
        table = pl.scan_parquet(source, glob=False)
        for start in range(0, max(table.select(pl.len()).collect().item(), 1), CHUNK_ROWS):
            frame = table.slice(start, CHUNK_ROWS).collect()
            yield Chunk(frame, start + 1 + np.arange(frame.height), "row")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"this is not a readable Parquet file: {str(error)[:80]}") from None
