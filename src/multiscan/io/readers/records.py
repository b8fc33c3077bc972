"""JSON objects as rows of text cells, or of truth values."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

Record = dict[str, Any]


def keys_of(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def as_frame(records: Sequence[Record], names: Iterable[str]) -> pl.DataFrame:
    """A missing key is an empty cell."""
    return pl.DataFrame([_column(name, [own.get(name) for own in records]) for name in names])


def _column(name: str, values: list[object]) -> pl.Series:
    if set(map(type, values)) - {type(None)} == {bool}:
        return pl.Series(_text(name), values, pl.Boolean)
    return pl.Series(_text(name), [*map(_text, values)], pl.String)


def _text(value: object) -> str | None:
    if isinstance(value, list | dict | bool):
        value = json.dumps(value, ensure_ascii=False)
    return None if value is None else str(value).encode(errors="replace").decode()
