"""The one place that decides whether a command may write its outputs."""

import os
import stat
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from multiscan.atomic import DRAFT, EARLIER, PARTIAL, beside, is_special
from multiscan.errors import InputError

Identity = tuple[int, int] | str
"""A file's device and number or, if it does not exist yet, its path."""


def check_distinct(
    inputs: Iterable[Path | None], outputs: Iterable[Path | None], prints: bool = False
) -> None:
    """Refuse, before any work, an output that cannot be made or would destroy another file.

    An input of "-" is standard input. `prints` says that standard output is written too.
    """
    sources = [path for path in inputs if path]
    taken = {_open_file(sys.stdin) if str(own) == "-" else _identity(own): own for own in sources}
    taken.pop(None, None)
    folders = [path for path in sources if path.is_dir()]
    if prints and (printed := _open_file(sys.stdout)):
        _claim(taken, printed, Path("standard output"))
    for path in filter(None, outputs):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not path.resolve().parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        for folder in folders:
            if any(folder.samefile(parent) for parent in path.resolve().parents):
                raise InputError(f"cannot write {path}: it would be a part of the input {folder}")
        helpers = () if is_special(path) else (PARTIAL, DRAFT, EARLIER, PARTIAL + DRAFT)
        for own in (path, *(beside(path, suffix) for suffix in helpers)):
            if not own.is_char_device():
                _claim(taken, _identity(own), own)


def _claim(taken: dict[Identity | None, Path], identity: Identity, path: Path) -> None:
    if identity in taken:
        other = "standard input" if str(taken[identity]) == "-" else taken[identity]
        cause = "is named twice" if other == path else f"is the same file as {other}"
        raise InputError(f"{path} {cause}, so one file would overwrite the other")
    taken[identity] = path


def _identity(path: Path) -> Identity:
    try:
        found = path.stat()
    except OSError:
        found = None
    if found and found.st_ino:  # some file systems give every file the number 0
        return found.st_dev, found.st_ino
    whole = path.resolve()
    return str(whole).casefold() if _ignores_case(whole.parent) else str(whole)


def _ignores_case(folder: Path) -> bool:
    """As Windows and macOS usually do."""
    other = str(folder).swapcase()
    return other != str(folder) and os.path.isdir(other) and folder.samefile(other)


def _open_file(stream: IO[str] | None) -> Identity | None:
    """The file that a redirection leads to, if any."""
    try:
        found = os.fstat(stream.fileno()) if stream else None
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino) if found and stat.S_ISREG(found.st_mode) else None
