"""Files that are compressed with gzip, bzip2, xz, Zstandard or zip, whatever their names."""

import importlib
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from io import BufferedIOBase, BufferedReader
from types import ModuleType
from typing import cast

from multiscan.errors import InputError, import_extra

SUFFIX = re.compile(r"\.(gz|bz2|xz|zst|zip)$")
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh\d1AY&SY",
    "lzma": rb"\xfd7zXZ",
    "compression.zstd": rb"\x28\xb5\x2f\xfd",
    "zipfile": rb"PK\x03\x04",
}
"""By module. Some builds of Python lack some, so they are imported only when needed."""
_ERRORS = ("LZMAError", "ZstdError", "BadZipFile")
_SPREADSHEET_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}


def _module_for(start: bytes) -> str | None:
    return next((name for name, own in _SIGNATURES.items() if re.match(own, start)), None)


def start_of(pipe: BufferedReader, size: int) -> bytes:
    """Its first bytes, which are left in it. Only gzip is sure to give any so soon."""
    start = pipe.peek(size)
    if _module_for(start) == "gzip":
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(start, size)
    return start


@contextmanager
def decompressed(file: BufferedReader) -> Iterator[BufferedIOBase]:
    name = _module_for(file.peek(10))
    if name is None or (name == "zipfile" and not file.seekable()):  # its index is at its end
        yield file
        return
    if name == "compression.zstd" and sys.version_info < (3, 14):
        module = import_extra("backports.zstd", "zstd", package="backports.zstd")
    else:
        module = importlib.import_module(name)
    errors = [getattr(module, own) for own in _ERRORS if hasattr(module, own)]
    try:
        with _only_member(module, file) if name == "zipfile" else module.open(file) as opened:
            yield opened
    except (EOFError, OSError, zlib.error, *errors) as error:
        if getattr(error, "errno", None):  # the system's, and not the data's
            raise
        raise InputError("the compressed file is damaged or cut short") from None


@contextmanager
def _only_member(zipfile: ModuleType, file: BufferedReader) -> Iterator[BufferedIOBase]:
    """A spreadsheet is an archive too, and stays one."""
    with ExitStack() as stack:
        try:
            archive = stack.enter_context(zipfile.ZipFile(file))
            names = [n for n in archive.namelist() if not re.search("/$|^__MACOSX/", n)]
            is_spreadsheet = not _SPREADSHEET_PARTS.isdisjoint(names)
            if not is_spreadsheet and len(names) != 1:
                raise InputError(f"this archive holds {len(names)} files, not one; unpack it first")
            opened = file if is_spreadsheet else stack.enter_context(archive.open(names[0]))
        except (RuntimeError, UnicodeError, OSError) as error:  # a password, or another method
            raise InputError(f"this archive cannot be opened ({error}); unpack it first") from None
        if is_spreadsheet:
            file.seek(0)
        yield cast(BufferedIOBase, opened)
