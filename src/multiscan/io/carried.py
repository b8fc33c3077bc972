"""The input's other columns, which go with each detection into the tracks."""

from collections import deque
from collections.abc import Iterable

import numpy as np
import polars as pl

from multiscan.io import columns
from multiscan.io.numbers import NumberReader

_POSITIONS = (*"xyz", *columns.GEOGRAPHIC, *columns.BOX, "right", "bottom", "time", "sensor")
"""Columns that would pass for the tracks' own."""


class Carried:
    """It holds a stream's rows only until they are final."""

    def __init__(self) -> None:
        self._chunks: deque[tuple[int, pl.DataFrame]] = deque()
        self._names: list[str] | None = None

    def note(self, first_row: int, frame: pl.DataFrame, used: Iterable[str]) -> None:
        """`used` are the columns of the time and the coordinates."""
        if self._names is None:
            taken = {*used, *(name for name in frame.columns if _is_position(name))}
            self._names = [name for name in frame.columns if name not in taken]
            self._names = [
                name
                for name in self._names
                if not frame[name].dtype.is_nested() and frame[name].dtype != pl.Object
            ]
        if self._names:
            self._chunks.append(
                (
                    first_row,
                    frame.select(
                        name if name in frame.columns else pl.lit(None).alias(name)
                        for name in self._names
                    ),
                )
            )

    def settle(self, decimal: str | None) -> None:
        """Once all rows are here, text that is all numbers becomes numbers."""
        if self._chunks:
            whole = pl.concat([frame for _, frame in self._chunks], how="vertical_relaxed")
            texts = (own for own in whole if own.dtype == pl.String)
            parsed = (NumberReader(decimal or ".").parse(own) for own in texts)
            whole = whole.with_columns(own for own, is_wrong in parsed if not is_wrong.any())
            self._chunks = deque([(0, whole)])

    def added_to(self, tracks: pl.DataFrame) -> pl.DataFrame:
        """A name that the tracks have already is left out. A missed scan's row has no values."""
        if not self._chunks:
            return tracks
        rows = pl.concat(
            [frame for _, frame in self._chunks], how="vertical_relaxed", rechunk=False
        )
        index = tracks["detection"] - self._chunks[0][0]
        index = index.scatter(np.flatnonzero((index < 0).fill_null(False).to_numpy()), None)
        others = [name for name in rows.columns if name not in tracks.columns and name != "parent"]
        return tracks.hstack([rows[name].gather(index) for name in others])

    def forget_before(self, row: int) -> None:
        while len(self._chunks) > 1 and self._chunks[1][0] <= row:
            self._chunks.popleft()


def _is_position(name: str) -> bool:
    return any(columns.find(own, [name], {}) for own in _POSITIONS)
