"""YOLO's labels: a text file for each frame, with a line for each box."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io.chunk import Chunk
from multiscan.io.columns import BOX
from multiscan.io.readers.frame_names import frame_numbers
from multiscan.text import decode

CLASS_LIST = "classes.txt"
LARGEST_SHARE = 2.0
"""A box can reach past the picture, but a larger number is in pixels."""
_LAYOUT = "class, centre x, centre y, width, height, and then any confidence and track id"
_Box = tuple[str | None, list[float]]


def is_label_name(path: Path) -> bool:
    return path.suffix.lower() == ".txt"


def are_labels(paths: Sequence[Path]) -> bool:
    """Whether these files are frames, judged by the first that holds anything."""
    if not all(is_label_name(path) and path.is_file() for path in paths):
        return False
    return next((_starts_with_a_box(p) for p in _frame_files(paths) if any(_lines(p))), False)


def read_files(paths: Sequence[Path]) -> Iterator[Chunk]:
    """An empty file is a row with only a frame. The boxes stay shares of the picture."""
    if not (files := _frame_files(paths)):
        raise InputError("no YOLO label file is here, such as clip_1.txt")
    root = os.path.commonpath([path.absolute().parent for path in files])
    names = [path.absolute().relative_to(root).as_posix() for path in files]
    frames, classes, numbers = [], list[str | None](), list[list[float]]()
    for frame, name, path in sorted(zip(frame_numbers(names), names, files)):
        boxes = [_box(line, f"{name}, line {number}") for number, line in _lines(path)]
        for label, values in boxes or [(None, [])]:
            frames.append(str(frame))
            classes.append(label)
            numbers.append(values + [np.nan] * (6 - len(values)))
    table = pl.DataFrame({"frame": frames, "class_id": pl.Series(classes, dtype=pl.String)})
    if listed := next((path for path in paths if path.name.lower() == CLASS_LIST), None):
        known = {str(number - 1): name for number, name in _lines(listed)}
        table = table.with_columns(class_name=pl.col("class_id").replace(known))
    yield Chunk(table.hstack(_columns(np.array(numbers))), 1 + np.arange(table.height), "box")


def _columns(numbers: Array) -> list[pl.Series]:
    centres, sizes, sixth, seventh = numbers[:, :2], numbers[:, 2:4], *numbers[:, 4:].T
    found = dict(zip(BOX, np.hstack([centres - sizes / 2, sizes]).T))
    # Ids that were saved without confidences are in their place.
    are_ids = np.isnan(seventh).all() and not np.nan_to_num(sixth % 1).any()
    found |= {"track_id": sixth} if are_ids else {"confidence": sixth, "track_id": seventh}
    columns = [pl.Series(name, own, nan_to_null=True) for name, own in found.items()]
    return [
        own.cast(pl.Int64, strict=False) if own.name == "track_id" else own
        for own in columns
        if own.name in BOX or own.count()
    ]


def _frame_files(paths: Sequence[Path]) -> list[Path]:
    """Without lists of classes and notes, which have neither a number nor boxes."""
    return [path for path in paths if re.search("[0-9]", path.stem) or _starts_with_a_box(path)]


def _starts_with_a_box(path: Path) -> bool:
    _, line = next(_lines(path), (0, ""))
    _, values = _parsed(line)
    return len(values) >= 4 and all(-1 < value <= LARGEST_SHARE for value in values[:4])


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(decode(path.read_bytes()).splitlines(), 1):
        if (line := line.strip(" \t\xa0\0\x1a")) and not line.startswith("#"):
            yield number, line


def _parsed(line: str) -> _Box:
    """It has no numbers if any cell after the class is something else."""
    cells = line.replace(";", " ").replace(", ", " ").split()
    label, *rest = cells if len(cells) > 1 else line.split(",")
    try:
        return re.sub(r"\.0*$", "", label), [float(cell.replace(",", ".")) for cell in rest]
    except ValueError:
        return label, []


def _box(line: str, where: str) -> _Box:
    label, values = _parsed(line)
    if len(values) > 6 or (len(values) == 6 and values[5] % 1):
        raise InputError(
            f"{where} has {len(values) + 1} numbers, like an outline, a pose or a turned box; "
            f"only plain boxes are read: {_LAYOUT}"
        )
    if len(values) < 4:
        raise InputError(f"{where} is not a YOLO label ({_LAYOUT}): {line[:60]!r}")
    if max(values[:4]) > LARGEST_SHARE or min(values[2:4]) < 0:
        raise InputError(f"{where}: a YOLO box is in shares of the picture, not {line[:60]!r}")
    return label, values
