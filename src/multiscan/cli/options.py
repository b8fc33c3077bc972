"""Options that several subcommands share."""

import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from multiscan.errors import InputError

if TYPE_CHECKING:
    from multiscan.io.chunk import ReadOptions

Format = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Of the input: csv, tsv, parquet, jsonl, json, xlsx, mat, mat-rows, mat-columns, "
        "trackmate, isbi, mot or yolo. By default it is recognised.",
    ),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column", metavar="OURS=YOURS", help="Name a column, as in time=frame_no. Repeatable."
    ),
]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help='"." or ",", where the file leaves it ambiguous.')
]
TimeFormat = Annotated[
    str | None, Option(metavar="PATTERN", help='For ambiguous dates, such as "%d/%m/%Y %H:%M:%S".')
]
ScanPeriod = Annotated[
    float | None, Option(metavar="T", help="Group rows into scans of this length.")
]
Ignore = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A column of evidence, such as a speed, not to use. Repeatable."),
]
MaxStep = Annotated[
    float | None, Option(metavar="D", help="The furthest that an object can move in one scan.")
]
MaxGap = Annotated[
    int | None, Option(metavar="N", help="The most scans for which an object can stay unseen.")
]
Divisions = Annotated[bool, Option("--divisions", help="Objects divide, as cells do.")]
Seed = Annotated[int, Option(min=0, metavar="S", help="The same seed gives the same bytes.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS|local", help="Run on a Dask cluster, or start one on this machine."),
]
Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")]


def read_options(
    format: str | None,
    columns: list[str] | None,
    decimal: str | None,
    time_format: str | None,
    scan_period: float | None,
    ignored: list[str] | None = None,
) -> "ReadOptions":
    from multiscan.io.chunk import ReadOptions

    named = {}
    for pair in columns or ():
        ours, _, theirs = pair.partition("=")
        if not ours or not theirs:
            raise InputError(f"--column takes OURS=YOURS, such as time=frame_no, not {pair!r}")
        named[ours.strip()] = theirs.strip()
    return ReadOptions(format, named, decimal, time_format, scan_period, ignored or [])


def is_folder(name: str | None) -> bool:
    """Whether it is one, or a slash at its end asks for one."""
    return bool(name and (Path(name).is_dir() or (_has_slash(name) and not Path(name).exists())))


def as_file(name: str) -> Path:
    if _has_slash(name) and not Path(name).is_dir():
        logging.getLogger("multiscan").info("%s is taken as a plain file, not a folder.", name)
    return Path(name)


def _has_slash(name: str) -> bool:
    return name.endswith(("/", os.sep))


def file_or_stdout(path: Path | None) -> Path | None:
    return None if str(path) == "-" else path


def warn(messages: list[str], prefix: str = "") -> None:
    for message in messages:
        print(f"Warning: {prefix}{message}", file=sys.stderr)
