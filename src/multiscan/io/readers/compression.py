"""Files that are compressed with gzip, bzip2 or xz, whatever their names."""

import importlib
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase, BufferedReader

from multiscan.errors import InputError

_SIGNATURES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ"}
"""By module. Some builds of Python lack the last two, so they are imported only when needed."""


def _module_for(start: bytes) -> str | None:
    return next((name for name, own in _SIGNATURES.items() if re.match(own, start)), None)


def start_of(pipe: BufferedReader, size: int) -> bytes:
    """Its first bytes, which are left in it. Of the three, only gzip gives any so soon."""
    start = pipe.peek(size)
    if _module_for(start) == "gzip":
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(start, size)
    return start


@contextmanager
def decompressed(file: BufferedReader) -> Iterator[BufferedIOBase]:
    if (name := _module_for(file.peek(10))) is None:
        yield file
        return
    module = importlib.import_module(name)
    try:
        with module.open(file) as opened:
            yield opened
    except (EOFError, OSError, getattr(module, "LZMAError", zlib.error)) as error:
        if getattr(error, "errno", None):  # the system's, and not the data's
            raise
        raise InputError("the compressed file is damaged or cut short") from None
