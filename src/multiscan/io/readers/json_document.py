"""JSON that must be read whole: an array of objects, or COCO's results or annotations."""

import json
import re
from collections.abc import Iterator
from io import BufferedIOBase
from typing import Any

import numpy as np

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.readers import coco
from multiscan.io.readers.records import Record, as_frame, keys_of
from multiscan.text import decode

_FILLED = re.compile(r"[^\s\0\x1a]")


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    values: list[Any] = list(_values(decode(file.read())))
    dataset: Record = {}
    if len(values) == 1 and isinstance(values[0], dict) and "annotations" in values[0]:
        dataset, values = values[0], [values[0]["annotations"]]
    records = [own for value in values for own in (value if isinstance(value, list) else [value])]
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"record {number} is not a JSON object: {json.dumps(record)[:60]}")
    if dataset or {"image_id", "bbox"} <= set(keys_of(records)):
        records = coco.as_rows(records, dataset, options)
    if records:
        yield Chunk(as_frame(records, keys_of(records)), 1 + np.arange(len(records)), "record")


def _values(text: str) -> Iterator[object]:
    """There are several if a program printed one for each frame."""
    decoder, end = json.JSONDecoder(), 0
    while start := _FILLED.search(text, end):
        try:
            value, end = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"{where} is not valid JSON: {error.msg.lower()}") from None
        except (ValueError, RecursionError):
            raise InputError("the JSON is nested too deeply, or has too long a number") from None
        yield value
