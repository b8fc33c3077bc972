"""A folder of Parquet parts as one table, as Spark, Dask and PyArrow write it."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def parts_of(path: Path) -> list[Path]:
    """A folder's parts, with part 2 before part 10. A file is its own only part."""
    if not path.is_dir():
        return [path]
    if (path / "_delta_log").exists():
        raise InputError("a Delta table keeps deleted rows in its parts; export it as Parquet")
    parts = []
    for part in path.rglob("*"):
        is_hidden = any(name[0] in "._" for name in part.relative_to(path).parts)
        if part.is_file() and not is_hidden:
            if part.suffix.lower() not in (".parquet", ".pq", ".parq", ""):
                raise InputError(f"Is a directory, and {part.name} in it is not a Parquet part")
            parts.append(part)
    if not parts:
        raise InputError("Is a directory, with no Parquet parts in it")
    return sorted(parts, key=lambda part: re.sub(r"\d+", lambda n: n[0].zfill(20), part.as_posix()))


def with_partitions(chunks: Iterable[Chunk], part: Path, folder: Path) -> Iterator[Chunk]:
    """A part's chunks, with a column for each folder above it that is named like frame=3."""
    inside = part.relative_to(folder)
    pairs = [map(unquote, name.split("=", 1)) for name in inside.parent.parts if "=" in name]
    cells = {key: pl.lit(None if value == _NO_VALUE else value, pl.String) for key, value in pairs}
    try:
        for chunk in chunks:
            added = {key: cell for key, cell in cells.items() if key not in chunk.frame.columns}
            yield Chunk(chunk.frame.with_columns(**added), chunk.lines, f"{inside}, {chunk.place}")
    except InputError as error:
        raise InputError(f"{inside}: {error}") from None
