"""MOTChallenge text: frame, id, left, top, width, height, confidence, x, y, z, with no header."""

from collections.abc import Iterator
from io import BufferedIOBase
from itertools import chain

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.columns import UNUSED
from multiscan.io.readers.delimited import SPACES, read_rows
from multiscan.io.readers.headings import without_headings
from multiscan.io.readers.lines import blocks_of_lines

NAMES = ["time", "track", "left", "top", "width", "height", "confidence"]


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    blocks, start = blocks_of_lines(file), []
    for lines in blocks:
        start += lines
        if first := next((line for line in lines if line.strip()[:1] not in ("", "#")), None):
            break
    else:
        return
    delimiter = next((mark for mark in "\t;," if mark in first), SPACES)
    width = len(first.split(None if delimiter == SPACES else delimiter))
    if width < 6:
        raise InputError(
            "MOTChallenge rows are frame, id, left, top, width, height, confidence, "
            f"not {first[:60]!r}"
        )
    names = NAMES + [f"{UNUSED}{number}" for number in range(len(NAMES), max(width, 10))]
    yield from without_headings(read_rows(chain([start], blocks), names, delimiter, 1), options)
