"""The detections of a run, from a table, a file or a pipe, as scans in the order to track them."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from multiscan import interrupts
from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.carried import Carried
from multiscan.io.chunk import Chunk, ReadOptions
from multiscan.io.clock import Clock
from multiscan.io.detections import ScanReader, check_gaps, whole_runs
from multiscan.io.opaque import is_opaque
from multiscan.io.pooling import doubts_of_pooling
from multiscan.io.readers import format_of, read_chunks
from multiscan.io.readers.folders import parts_of
from multiscan.io.tables import TableOrPath, as_plain_pandas, doubts_of_order, to_polars
from multiscan.io.wrapping import doubts_of_wrapping
from multiscan.scans import Needs, Scan, Stamp, elapsed, size_of

STREAMED_BYTES = 32 * 2**20
"""A larger file is read twice, to check it and then to track it, and is never held whole."""


class Source:
    """`detections` is a table, a path, or "-" for standard input. `names` are an array's."""

    def __init__(
        self, detections: TableOrPath, options: ReadOptions, names: Sequence[str] | None = None
    ) -> None:
        self.options, self._name = options, ""
        self.path = Path(detections) if isinstance(detections, str | os.PathLike) else None
        self.is_live = self.path is not None and (str(self.path) == "-" or self.path.is_fifo())
        self.goes_on = self.is_live
        """Whether rows may come that cannot be read yet."""
        self.clock = Clock(options.time_format, self.is_live)
        """Spells any time as the input would, once the scans up to that time have been read."""
        self._held: list[Chunk] = []  # all the chunks, or those that a pipe has given so far
        self._rest: Iterator[Chunk] = iter(())
        self._is_held = True
        self._last_read: tuple[Sequence[Needs], list[list[Scan]]] | None = None
        self.scan_sizes: list[int] = []
        """The detections at each time, once the whole input has been read."""
        self.is_in_row_order = True
        self.rows_without_time: list[int] = []
        original = as_plain_pandas(detections)
        self.carried = Carried(original)
        self.remarks: list[str] = []
        """Warnings about the input from those who read it."""
        self._doubt = ""  # the first that a reader had
        self.defers_errors = False
        """Whether a bad row only ends the scans, and is kept as the `error`."""
        self.error: InputError | None = None
        if self.path is None:
            frame = to_polars(detections if original is None else original, names)
            self._held, self.format = [Chunk(frame, np.arange(frame.height), "row")], "table"
            if isinstance(detections, np.ndarray) and not detections.dtype.names:
                self.remarks += doubts_of_order(frame)
            return
        self._name = "standard input: " if str(self.path) == "-" else f"{self.path}: "
        if options.files:
            self._name = f"{self.path.parent}: "
        with self._naming_errors():
            self.format = format_of(self.path, options.format)
            self._is_held = self.is_live or (
                sum(part.stat().st_size for part in self._parts(self.path)) <= STREAMED_BYTES
            )
            self._rest = self._read(self.path)

    def _read(self, path: Path) -> Iterator[Chunk]:
        for chunk in read_chunks(path, self.format, self.options):
            self._doubt = self._doubt or chunk.doubt
            yield chunk

    def _parts(self, path: Path) -> list[Path]:
        return parts_of(path, self.format, self.options.files)

    @contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._name}{error}") from None
        except OSError as error:
            raise InputError(f"{self._name}{error.strerror or error}") from None

    @contextmanager
    def until_an_error(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self.defers_errors:
                raise
            self.error = error

    @property
    def scan_count(self) -> int | None:
        return len(self.scan_sizes) or None

    @property
    def is_cut_short(self) -> bool:
        """From then on, a scan may lack some of its rows."""
        return self.error is not None or interrupts.is_pending()

    def _chunks(self, is_last_pass: bool) -> Iterator[Chunk]:
        if self.path is not None and not self._is_held:
            yield from self._read(self.path)
            return
        yield from list(self._held)
        for chunk in self._rest:
            if not is_last_pass:
                self._held.append(chunk)
            yield chunk

    def first_rows(self) -> pl.DataFrame:
        """The first chunk that has rows or, failing that, just the header.

        Lists and the like are replaced by the name of their type, so any column casts to text.
        """
        frame = pl.DataFrame()
        with self._naming_errors():
            for frame, *_ in self._chunks(False):
                if frame.height:
                    break
        kinds = {name: kind for name, kind in frame.schema.items() if is_opaque(kind)}
        return frame.with_columns(pl.lit(str(kind)).alias(name) for name, kind in kinds.items())

    def distinct(self, column: str, most: int) -> pl.Series:
        """A column's texts, until there are more than so many. Of a pipe, the first rows'."""
        found = self.first_rows()[column].cast(pl.String).unique()
        with self._naming_errors():
            for frame, *_ in () if self.is_live else self._chunks(False):
                if len(found) > most:
                    break
                if column in frame.columns and not is_opaque(frame.schema[column]):
                    found = pl.concat([found, frame[column].cast(pl.String).unique()]).unique()
        return found

    def in_time_order(self, needs: Sequence[Needs]) -> list[list[Scan]]:
        if self._last_read is None or self._last_read[0] != needs:
            with self._naming_errors():
                reader = ScanReader(needs, self.options, self.clock)
                self._last_read = needs, reader.in_time_order(self._chunks(False))
        return self._last_read[1]

    def start(self, needs: Sequence[Needs], scans: int, detections: int) -> list[list[Scan]]:
        """The whole input if it is small, and otherwise its first scans or detections."""
        with self._naming_errors():
            is_streamed = self.is_live or (not self._is_held and self._is_sorted(needs, None))
        if not is_streamed:
            return self.in_time_order(needs)
        found: list[list[Scan]] = []
        for group in whole_runs(self._stream(ScanReader(needs, self.options, self.clock), False)):
            found.append(group)
            detections -= size_of(group)
            if len(found) >= scans or (detections <= 0 and len(found) >= 12):
                break
        by_stamp = {group[0].stamp: group for group in reversed(found)}
        return sorted(by_stamp.values(), key=lambda g: elapsed(found[0][0].stamp, g[0].stamp))

    def scans(self, needs: Sequence[Needs], period: float | None = None) -> Iterator[list[Scan]]:
        """A file is checked in full before this returns. A pipe is taken as it comes.

        With a `period`, a gap that implies too many empty scans is refused.
        """
        reader, self._last_read = ScanReader(needs, self.options, self.clock, self.carried), None
        self.carried.rewind()
        with self._naming_errors():
            if self.is_live or (not self._is_held and self._is_sorted(needs, period)):
                return whole_runs(self._stream(reader, True))
            for chunk in self._chunks(False) if self._is_held else ():
                self.carried.survey(chunk)
            groups = reader.in_time_order(self._chunks(False))
            if self.path is not None:  # a table's text is text
                self.carried.settle(reader.numbers)
            check_gaps([group[0].stamp for group in groups], period)
        rows = [np.sort(np.concatenate([scan.rows for scan in group])) for group in groups]
        self.is_in_row_order = all(early[-1] < late[0] for early, late in pairwise(rows))
        self.scan_sizes, self.rows_without_time = [*map(size_of, groups)], reader.rows_without_time
        self._note_pooling(needs, [scan for group in groups for scan in group])
        if not self.is_in_row_order:
            stamps = [group[0].stamp for group in groups]
            self.remarks += doubts_of_wrapping(stamps, rows, self.clock)
        return iter(groups)

    def _note_pooling(self, needs: Sequence[Needs], scans: list[Scan]) -> None:
        known = [*self.options.ignored, *(own.class_column for own in needs if own.class_column)]

        def is_known(name: str) -> bool:
            return any(columns.find(own, [name], self.options.columns) for own in known)

        others = self.carried.unread(is_known) if scans else ()
        self.remarks += doubts_of_pooling(others, scans, self.is_in_row_order)

    def _stream(self, reader: ScanReader, is_last_pass: bool) -> Iterator[list[Scan]]:
        with self.until_an_error(), self._naming_errors():
            yield from reader.pieces(self._chunks(is_last_pass))
        self.rows_without_time = reader.rows_without_time

    def _is_sorted(self, needs: Sequence[Needs], period: float | None) -> bool:
        chunks = map(self.carried.survey, self._chunks(True))
        groups = whole_runs(ScanReader(needs, self.options, self.clock).pieces(chunks))
        stamps, sizes = list[Stamp](), []
        for group in groups:
            stamps = [*stamps[-1:], group[0].stamp]
            if elapsed(stamps[0], stamps[-1]) < 0:
                return False
            check_gaps(stamps, period)
            sizes.append(size_of(group))
        self.scan_sizes = sizes
        return True

    def fingerprint(self) -> str | None:
        """Of a file's or a folder's contents. A pipe has none."""
        if self.path is None or self.is_live:
            return None
        digest = hashlib.sha256()
        with self._naming_errors():
            for part in self._parts(self.path):
                if part != self.path:  # its name can hold columns
                    digest.update(os.fsencode(Path(os.path.relpath(part, self.path)).as_posix()))
                with part.open("rb") as file:
                    hashlib.file_digest(file, lambda: digest)
        return digest.hexdigest()

    def note_unheeded_ignores(self, needs: Sequence[Needs]) -> None:
        """Only a fit can leave a column out. One that the user's model names is still read."""
        if not self.options.ignored:
            return
        present, named = self.first_rows().columns, self.options.columns
        wanted = [name for own in needs for name in (*own.inputs, own.class_column) if name]
        wanted += ["sensor"] * (len(needs) > 1)
        with self._naming_errors():
            used = {columns.find(name, present, named) for name in wanted} - {None}
            self.remarks += [
                f"The model uses {name!r}, so that column was not ignored. To leave it out, "
                "take it out of the model or fit a new one."
                for name in self.options.ignored
                if columns.find(name, present, named) in used
            ]

    def warnings(self) -> list[str]:
        skipped = len(self.rows_without_time)
        untimed = f"Rows skipped for a missing or NaN time: {skipped:,}." if skipped else ""
        return [*filter(None, [self._doubt, *self.remarks, untimed])]
