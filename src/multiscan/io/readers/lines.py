"""Whole lines of text, as soon as they arrive."""

import os
import select
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from io import BufferedIOBase, BufferedReader
from itertools import chain

from multiscan import interrupts
from multiscan.errors import InputError
from multiscan.text import decoder_for

BLOCK_BYTES = 4 * 2**20
LONGEST_LINE = 16 * 2**20
POLL_SECONDS = 0.1


def blocks_of_lines(file: BufferedIOBase) -> Iterator[list[str]]:
    """Those before a bad line come before its error, as a pipe's are still tracked."""
    read = file.read if _is_on_disk(file) else file.read1
    first = file.read(4) + read(BLOCK_BYTES)
    decoder, rest, after_return, count = decoder_for(first), "", False, 0
    for data in chain([first], _later_blocks(file, read)) if first else ():
        text = decoder.decode(data)
        if text:
            text, after_return = text.removeprefix("\n" if after_return else ""), text[-1] == "\r"
        text = rest + text.replace("\r\n", "\n").replace("\r", "\n")
        good, nul, _ = text.rstrip("\0").partition("\0")  # those at the very end are padding
        *lines, rest = (good if nul else text).split("\n")
        if lines:
            yield lines
        count += len(lines)
        if nul:
            raise InputError(
                f"line {count + 1} has a NUL byte, so it is damaged or this is not a text file; "
                "if it is another kind of table, name that with --format"
            )
        if len(rest) > LONGEST_LINE:
            raise InputError(
                f"line {count + 1} is longer than the limit of {LONGEST_LINE:,} characters"
            )
    if interrupts.is_pending():
        return  # the rest may be half of a number
    if rest := (rest + decoder.decode(b"", final=True)).rstrip("\0\x1a"):
        yield [rest]


def _is_on_disk(file: BufferedIOBase) -> bool:
    """Its blocks can be full, and the more the first one holds, the more it shows of the file.

    Standard input never counts, as its rows before any damage must still be tracked.
    """
    try:
        return file.fileno() > 0 and stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except OSError:
        return False


def _later_blocks(file: BufferedIOBase, read: Callable[[int], bytes]) -> Iterator[bytes]:
    """A deferred interrupt ends them, after what has come by then."""
    is_last = False
    while not is_last:
        is_last = interrupts.is_pending()
        if _is_ready(file, is_last):
            if not (data := read(BLOCK_BYTES)):
                return
            yield data


def _is_ready(file: BufferedIOBase, is_last: bool) -> bool:
    """Where the system cannot say, as of gzip or on Windows, only the last read must not wait."""
    if isinstance(file, BufferedReader):
        with suppress(OSError, ValueError):
            return bool(select.select([file], [], [], POLL_SECONDS)[0])
    return not is_last
