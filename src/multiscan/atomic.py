"""Write a file so that its name only ever holds the old contents or all of the new."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

PARTIAL, DRAFT, EARLIER = ".partial", ".writing", ".earlier"
"""Suffixes of the rows so far, of a file being written, and of one that is kept meanwhile."""
_STREAM = re.compile(r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+")


def is_special(path: Path) -> bool:
    """Whether it is a device, a pipe or an open stream, which is added to and never replaced."""
    is_stream = _STREAM.fullmatch(os.path.abspath(path))  # it may lead to a file, through >>
    return path.exists() and not path.is_dir() and (bool(is_stream) or not path.is_file())


def beside(path: Path, suffix: str) -> Path:
    return path.resolve().with_name(path.resolve().name + suffix)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    target = path if is_special(path) else path.resolve()
    draft = target if is_special(path) else beside(path, DRAFT)
    try:
        with draft.open("ab" if draft == target else "wb") as file:
            yield file
            if draft != target:
                file.flush()
                os.fsync(file.fileno())
        if draft != target:
            draft.replace(target)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        if draft != target and draft.exists():
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
