"""JSON objects as rows of text cells."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

Record = dict[str, Any]


def keys_of(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def as_frame(records: Sequence[Record], names: Iterable[str]) -> pl.DataFrame:
    """A missing key is an empty cell."""
    return pl.DataFrame(
        [pl.Series(_text(name), [_text(r.get(name)) for r in records], pl.String) for name in names]
    )


def _text(value: object) -> str | None:
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return None if value is None else str(value).encode(errors="replace").decode()
