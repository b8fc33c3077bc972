"""Whole lines of text, as soon as they arrive."""

from collections.abc import Iterator
from io import BufferedIOBase

from multiscan.errors import InputError
from multiscan.text import decoder_for

BLOCK_BYTES = 4 * 2**20
LONGEST_LINE = 16 * 2**20


def blocks_of_lines(file: BufferedIOBase) -> Iterator[list[str]]:
    data = file.read(4)
    data += file.read1(BLOCK_BYTES)
    decoder, rest, after_return = decoder_for(data), "", False
    while data:
        text = decoder.decode(data)
        if "\0" in text.rstrip("\0"):
            raise InputError(
                "this is not a text file; if it is a table, name its kind with --format"
            )
        if text:
            text, after_return = text.removeprefix("\n" if after_return else ""), text[-1] == "\r"
        *lines, rest = (rest + text.replace("\r\n", "\n").replace("\r", "\n")).split("\n")
        if len(rest) > LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
        if lines:
            yield lines
        data = file.read1(BLOCK_BYTES)
    if rest := (rest + decoder.decode(b"", final=True)).rstrip("\0\x1a"):
        yield [rest]
