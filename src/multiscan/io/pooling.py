"""Notice a table that holds several recordings, such as the wells of a plate, or sensors."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from multiscan.io import columns
from multiscan.scans import Scan

NAMES = ("well", "fov", "movie", "video")
"""Of columns that need not be in blocks."""
SENSOR_NAMES = ("camera", "cam", "radar", "receiver", "source", "station")
MOST_SENSORS = 32
LEAST_SHARING = 1.5
"""Recordings in a scan, and rows of each in one. A track number has only one row there."""


def doubts_of_pooling(
    others: Iterable[pl.Series], scans: Sequence[Scan], is_in_row_order: bool
) -> list[str]:
    """`others` are the columns that are not read."""
    for column in others:
        if _could_name_sensors(column, scans):
            return [
                f"The column {column.name!r} was not used, so all rows count as one sensor's. "
                f'If it names sensors of one scene, give --column "sensor={column.name}". If '
                "they are separate recordings, track each alone. Otherwise --ignore the column."
            ]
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


def _could_name_sensors(column: pl.Series, scans: Sequence[Scan]) -> bool:
    """By its name, and as its few values are all in use at once."""
    name = columns.plain(column.name).removesuffix("_id").removesuffix("_name")
    if name not in SENSOR_NAMES or any(scan.sensor for scan in scans):
        return False
    values = column.gather(np.concatenate([scan.rows for scan in scans]))
    return 1 < values.n_unique() <= min(MOST_SENSORS, len(values.rle()) / 4)


def _share_scans(column: pl.Series, scans: Sequence[Scan]) -> bool:
    owners = np.repeat(np.arange(len(scans)), [len(scan.rows) for scan in scans])
    values = column.gather(np.concatenate([scan.rows for scan in scans]))
    pairs = pl.DataFrame({"scan": owners, "value": values}).n_unique()
    return LEAST_SHARING * len(scans) <= pairs <= len(owners) / LEAST_SHARING
