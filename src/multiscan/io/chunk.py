"""What every reader produces, and how a user can guide it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from multiscan.arrays import Array


class Chunk(NamedTuple):
    """Some data rows. Cells may be text or already typed."""

    frame: pl.DataFrame
    lines: Array  # where the user can find each row
    place: str = "line"  # what `lines` counts
    delimiter: str | None = None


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
