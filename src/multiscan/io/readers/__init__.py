"""Each format is a module whose `read` turns a binary file into chunks of rows."""

import gzip
import importlib
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.text import decode

FORMATS = {
    "csv": ("delimited", [".csv"]),
    "tsv": ("delimited", [".tsv", ".tab"]),
    "trackmate": ("delimited", []),
    "parquet": ("parquet", [".parquet", ".pq"]),
    "jsonl": ("jsonl", [".jsonl", ".ndjson", ".json"]),
    "xlsx": ("excel", [".xlsx", ".xlsm", ".xls", ".ods"]),
    "mat": ("matlab", [".mat"]),
    "isbi": ("isbi", [".xml"]),
    "mot": ("mot", []),
}
"""Each format's module and suffixes."""
_SIGNATURES = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", b"MATLAB ": "mat"}
_MOT_ROW = re.compile(r"\s*\d+ *, *(-1 *(, *[-+\d.eE]+ *){5,8}|\d+ *(, *[-+\d.eE]+ *){7,8})\r?\n")


def format_of(path: Path, chosen: str | None) -> str:
    if chosen is not None:
        if chosen.lower() not in FORMATS:
            raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {chosen!r}")
        return chosen.lower()
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(400)
    for signature, name in _SIGNATURES.items():
        if start.startswith(signature):
            return name
    if _MOT_ROW.match(decode(start)):
        return "mot"
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return next((name for name, (_, suffixes) in FORMATS.items() if suffix in suffixes), "csv")


def read_chunks(path: Path, name: str, options: ReadOptions) -> Iterator[Chunk]:
    module = importlib.import_module(f"{__name__}.{FORMATS[name][0]}")
    with ExitStack() as stack:
        file: Any = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        if path.suffix.lower() == ".gz":
            file = stack.enter_context(gzip.open(file))
        try:
            yield from module.read(file, options)
        except (EOFError, zlib.error):
            raise InputError("the compressed file is damaged or cut short") from None
