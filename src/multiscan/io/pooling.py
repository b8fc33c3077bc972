"""Notice a table that holds several recordings, such as the wells of a plate."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from multiscan.io import columns
from multiscan.scans import Scan

NAMES = ("well", "fov", "movie", "video")
"""Of columns that need not be in blocks."""
LEAST_SHARING = 1.5
"""Recordings in a scan, and rows of each in one. A track number has only one row there."""


def doubts_of_pooling(
    others: Iterable[pl.Series], scans: Sequence[Scan], is_in_row_order: bool
) -> list[str]:
    """`others` are the columns that are not read."""
    for column in others:
        is_named = columns.plain(column.name) in NAMES
        if is_in_row_order and not is_named:
            continue
        count = column.n_unique()
        is_grouping = count > 1 and (is_named or len(column.rle()) == count)
        if is_grouping and _share_scans(column, scans):
            return [
                f"The rows of {count:,} values of {column.name!r} have the same times, and were "
                "tracked as one scene. If they are separate recordings, track each alone. If they "
                f'are sensors, give --column "sensor={column.name}". Otherwise --ignore the column.'
            ]
    return []


def _share_scans(column: pl.Series, scans: Sequence[Scan]) -> bool:
    owners = np.repeat(np.arange(len(scans)), [len(scan.rows) for scan in scans])
    values = column.gather(np.concatenate([scan.rows for scan in scans]))
    pairs = pl.DataFrame({"scan": owners, "value": values}).n_unique()
    return LEAST_SHARING * len(scans) <= pairs <= len(owners) / LEAST_SHARING
