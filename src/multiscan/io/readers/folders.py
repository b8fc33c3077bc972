"""A folder as one table: Parquet parts, as Spark, Dask and PyArrow write them, or label files."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk
from multiscan.io.readers.yolo import is_label_name

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_PARQUET_SUFFIXES = (".parquet", ".pq", ".parq")


def _files_in(folder: Path) -> list[Path]:
    return [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(name[0] in "._" for name in path.relative_to(folder).parts)
    ]


def format_of_folder(folder: Path) -> str:
    files = _files_in(folder)
    has_parts = any(path.suffix.lower() in _PARQUET_SUFFIXES for path in files)
    return "yolo" if any(map(is_label_name, files)) and not has_parts else "parquet"


def parts_of(path: Path, format: str, named: Iterable[str] = ()) -> list[Path]:
    """A folder's parts, with part 2 before part 10. A file is alone, unless others are `named`."""
    if not path.is_dir():
        return [Path(name) for name in named] or [path]
    if (path / "_delta_log").exists():
        raise InputError("a Delta table keeps deleted rows in its parts; export it as Parquet")
    parts = _files_in(path)
    if format == "yolo":  # the pictures are often beside their labels
        parts = list(filter(is_label_name, parts))
    elif strays := [own for own in parts if own.suffix.lower() not in (*_PARQUET_SUFFIXES, "")]:
        raise InputError(f"Is a directory, and {strays[0].name} in it is not a Parquet part")
    if not parts:
        raise InputError("Is a directory, with no Parquet parts or YOLO labels in it")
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
