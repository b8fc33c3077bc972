"""Each format is a module whose `read` turns a binary file into chunks of rows."""

import importlib
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from io import BufferedIOBase, BufferedReader, BytesIO
from pathlib import Path
from typing import NamedTuple, cast

from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.readers import yolo
from multiscan.io.readers.compression import SUFFIX, decompressed, start_of
from multiscan.io.readers.folders import format_of_folder, parts_of, with_partitions
from multiscan.io.readers.isolation import isolated
from multiscan.text import decode


class Format(NamedTuple):
    module: str
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()
    binary: str = ""
    """What to call it, if compiled code parses it. A damaged file can crash that."""

    @property
    def is_read_by_line(self) -> bool:
        return self.module in ("delimited", "jsonl", "mot")


FORMATS = {
    "csv": Format("delimited", (".csv",)),
    "tsv": Format("delimited", (".tsv", ".tab")),
    "trackmate": Format("delimited"),
    "parquet": Format("parquet", (".parquet", ".pq"), (b"PAR1",), "Parquet file"),
    "jsonl": Format("jsonl", (".jsonl", ".ndjson")),
    "json": Format("json_document", (".json",)),
    "xlsx": Format(
        "excel", (".xlsx", ".xlsm", ".xls", ".ods"), (b"PK\3\4", b"\xd0\xcf\x11\xe0"), "spreadsheet"
    ),
    "mat": Format("matlab", (".mat",), (b"MATLAB 5", b"MATLAB 7"), "MATLAB file"),
    "mat-rows": Format("matlab", binary="MATLAB file"),
    "mat-columns": Format("matlab", binary="MATLAB file"),
    "isbi": Format("isbi", (".xml",)),
    "mot": Format("mot"),
    "yolo": Format("yolo"),
}
OPENING_BYTES = 2**16
# A row of a truth or a result; or of detections, whose id of -1 marks them with any delimiter.
_MOT_ROW = (
    r"\d+ *, *\d+ *(, *[-+\d.eE]+ *){7,8},?$"
    r'|"?\d[\d.e+]*"? *([,;\t ]) *"?[-\u2212]1(\.0*(e\+0+)?)?"? *(\2 *+[^\s;,]*+){5,10}$'
)
_OPENINGS = {
    "mot": _MOT_ROW,
    "jsonl": r'\{ *".*\}[ \t]*\n',
    "json": r'\[\s*[{\]]|\{\s*"',
    "isbi": r"<(\?xml|!|root\b|TrackContest)",
}


def format_of(path: Path, chosen: str | None) -> str:
    """What the file holds decides. Its name counts only if that shows nothing."""
    if chosen is not None:
        if chosen.lower() not in FORMATS:
            raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {chosen!r}")
        return chosen.lower()
    if path.is_dir():
        return format_of_folder(path)
    start = b""
    if str(path) == "-":  # whatever has come, as a live source may be slow to give more
        start = start_of(cast(BufferedReader, sys.stdin.buffer), OPENING_BYTES)
    elif path.is_file():
        with _opened(path) as file:
            start = file.read(OPENING_BYTES)
    for name, known in FORMATS.items():
        if start.startswith(known.signatures):
            return name
    suffix = Path(SUFFIX.sub("", path.name.lower())).suffix
    named = next((name for name, known in FORMATS.items() if suffix in known.suffixes), "csv")
    text = decode(start).partition("\0")[0].strip().replace("\r", "\n")
    if not text:
        return named
    text += "\n" * (str(path) == "-")  # so that one object is the first of many
    for name, opening in _OPENINGS.items():
        found = re.search(f"^(?:{opening})", text, re.MULTILINE)
        if found and (found.start() == 0 or name == named):
            return name
    return "csv"


def gathered(paths: list[Path], options: ReadOptions) -> tuple[list[Path], ReadOptions]:
    """Label files, which are a frame each, become one input. Other files stay apart."""
    chosen = (options.format or "").lower()
    is_chosen = chosen == "yolo" and all(path.is_file() for path in paths)
    if len(paths) > 1 and (is_chosen or (not chosen and yolo.are_labels(paths))):
        files = list(dict.fromkeys(str(path.absolute()) for path in paths))
        return paths[:1], replace(options, format="yolo", files=files)
    return paths, options


def read_chunks(path: Path, name: str, options: ReadOptions) -> Iterator[Chunk]:
    if name == "yolo":  # whose files mean something only together
        yield from yolo.read_files(parts_of(path, name, options.files))
        return
    if not FORMATS[name].binary:
        yield from _read(path, name, options)
        return
    source: Path | bytes = path
    if not path.is_dir() and (str(path) == "-" or not path.resolve().is_file()):
        with _opened(path) as file:  # another process could not open our pipe
            source = file.read()
    elif not path.is_dir():
        source = path.resolve()
    yield from isolated(FORMATS[name].binary, _read, source, name, options)


def _read(source: Path | bytes, name: str, options: ReadOptions) -> Iterator[Chunk]:
    module = importlib.import_module(f"{__name__}.{FORMATS[name].module}")
    if isinstance(source, bytes):
        yield from module.read(BytesIO(source), options)
        return
    for part in parts_of(source, name):
        with _opened(part) as file:
            chunks = module.read(file, options)
            yield from chunks if part == source else with_partitions(chunks, part, source)


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    with ExitStack() as stack:
        file = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        yield stack.enter_context(decompressed(cast(BufferedReader, file)))
