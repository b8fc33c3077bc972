"""JSON Lines: one object per detection."""

import json
from collections.abc import Iterator
from io import BufferedIOBase

import numpy as np

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.readers.lines import blocks_of_lines
from multiscan.io.readers.records import Record, as_frame


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    """A missing key is an empty cell, so a line with only a time is a scan that saw nothing."""
    number, names = 0, dict[str, None]()
    records: list[Record] = []
    numbers: list[int] = []
    try:
        for lines in blocks_of_lines(file):
            for line in lines:
                number += 1
                if line.strip():
                    records.append(_parse(line, number))
                    numbers.append(number)
                    names.update(dict.fromkeys(records[-1]))
            if len(names) > 2 or any(len(own) > 1 and "sensor" not in own for own in records):
                yield Chunk(as_frame(records, names), np.array(numbers, int))
                records, numbers = [], []
    except InputError:
        if records:  # a pipe's are still tracked
            yield Chunk(as_frame(records, names), np.array(numbers, int))
        raise
    if records:
        yield Chunk(as_frame(records, names), np.array(numbers, int))


def _parse(line: str, number: int) -> Record:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise InputError(f"line {number} is not one whole JSON object: {line.strip()[:60]!r}")
    return record
