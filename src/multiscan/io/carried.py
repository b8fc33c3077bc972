"""The input's other columns, which go with each detection into the tracks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import polars as pl

from multiscan.io import columns
from multiscan.io.chunk import Chunk
from multiscan.io.numbers import NumberReader
from multiscan.io.opaque import as_text, is_opaque
from multiscan.io.tables import pandas_rows, to_pandas

if TYPE_CHECKING:
    import pandas

_POSITIONS = (*"xyz", *columns.GEOGRAPHIC, "left", "top", "right", "bottom", "time", "sensor")
"""Columns that would pass for the tracks' own."""


class Carried:
    """It holds a stream's rows only until they are final.

    `original` is the input if that is a pandas table, which has types that Polars lacks.
    """

    def __init__(self, original: "pandas.DataFrame | None" = None) -> None:
        self._original = original
        self._types: dict[str, pl.DataType] = {}
        self._measures: set[str] = set()
        self._numbers: dict[str, pl.Series] = {}
        self.rewind()

    def rewind(self) -> None:
        """The next chunk is the input's first."""
        self._chunks: deque[tuple[int, pl.DataFrame]] = deque()
        self._names: list[str] | None = None

    def survey(self, chunk: Chunk) -> Chunk:
        """Find each column a type that suits all the chunks, as a folder's parts can differ."""
        for name, kind in chunk.frame.schema.items():
            if self._types.get(name) == pl.Boolean and not chunk.frame[name].count():
                continue  # empty cells are text, but need not make these so
            self._types[name] = _common_type(self._types.get(name, kind), kind)
        return chunk

    def note(
        self, first_row: int, chunk: Chunk, used: Iterable[str], measures: Iterable[str]
    ) -> None:
        """`used` are the time and the coordinates. `measures` are all that are read as numbers."""
        frame, self._measures = self.survey(chunk).frame, set(measures)
        if self._names is None:
            taken = {*used, "parent", *filter(_is_position, self._types)}
            self._names = [name for name in self._types if name not in taken]
        if self._names:
            blank = pl.repeat(None, frame.height, eager=True)
            cells = {name: frame.get_column(name, default=blank) for name in self._names}
            self._chunks.append((first_row, pl.DataFrame(cells)))

    def settle(self, numbers: NumberReader) -> None:
        """Once all of a file's rows are here, find which of its text stands for numbers."""
        for name in self._names or ():
            if self._types[name] == pl.String:
                text = self._column(name)
                found = numbers.parse(text)[0] if name in self._measures else numbers.exact(text)
                self._numbers |= {} if found is None else {name: found}

    def added_to(self, tracks: pl.DataFrame, is_for_text: bool = False) -> pl.DataFrame:
        """A name that the tracks have already is left out. A missed scan's row has no values."""
        if not self._chunks:
            return tracks
        index = tracks["detection"] - self._chunks[0][0]
        index = index.set((index < 0).fill_null(False), None)
        numbers = {} if is_for_text else self._numbers
        return tracks.hstack(
            [
                numbers[name].gather(tracks["detection"])
                if name in numbers
                else self._column(name).gather(index)
                for name in self._others(tracks)
            ]
        )

    def added_as_pandas(self, tracks: pl.DataFrame) -> "pandas.DataFrame":
        if self._original is None:
            return to_pandas(self.added_to(tracks))
        table, rows = to_pandas(tracks), tracks["detection"].fill_null(-1).to_numpy()
        return table.join(pandas_rows(self._original[self._others(tracks)], rows))

    def unread(self, is_read: Callable[[str], bool]) -> Iterator[pl.Series]:
        """Once all of a file's rows are here, its other columns of plain values."""
        for name in self._names or ():
            if not (name in self._measures or is_read(name) or is_opaque(self._types[name])):
                yield self._column(name)

    def forget_before(self, row: int) -> None:
        while len(self._chunks) > 1 and self._chunks[1][0] <= row:
            self._chunks.popleft()

    def _others(self, tracks: pl.DataFrame) -> list[str]:
        return [name for name in self._names or () if name not in tracks.columns]

    def _column(self, name: str) -> pl.Series:
        kind, parts = self._types[name], [frame[name] for _, frame in self._chunks]
        parts = [
            own if own.count() else pl.Series(name, dtype=kind).clear(len(own)) for own in parts
        ]
        return pl.concat([as_text(own) if kind == pl.String else own.cast(kind) for own in parts])


def _common_type(one: pl.DataType, other: pl.DataType) -> pl.DataType:
    if one == other or pl.Null in (one, other):
        return other if one == pl.Null else one
    if not (one.is_numeric() and other.is_numeric()):
        return pl.String()
    empties = [pl.DataFrame(schema={"": kind}) for kind in (one, other)]
    return pl.concat(empties, how="vertical_relaxed").dtypes[0]


def _is_position(name: str) -> bool:
    return any(columns.find(own, [name], {}) for own in _POSITIONS)
