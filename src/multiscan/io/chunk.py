"""What every reader produces, and how a user can guide it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError


class Chunk(NamedTuple):
    """Some data rows. Cells may be text or already typed."""

    frame: pl.DataFrame
    lines: Array  # where the user can find each row
    place: str = "line"  # what `lines` counts
    delimiter: str | None = None
    doubt: str = ""  # a warning about lines that were passed over

    def before(self, index: int) -> "Chunk":
        return self._replace(frame=self.frame[:index], lines=self.lines[:index])


class CellError(InputError):
    """The row of a chunk at this `index` cannot be read."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The input's name for a column, by the name that we need."""
    decimal: str | None = None
    time_format: str | None = None
    scan_period: float | None = None
    """Rows are grouped into scans of this length, if each has a time of its own."""
    ignored: Sequence[str] = ()
    """Columns that a fit must not take as evidence."""
    files: Sequence[str] = ()
    """All the label files of a clip, if they were named one by one."""
