"""The files that one tracking run writes."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType

import polars as pl

from multiscan.errors import InputError
from multiscan.io.source import Source
from multiscan.io.writers import TableWriter, format_for
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan
from multiscan.tracking.engine import Step
from multiscan.tracking.tables import Tables

Paths = Mapping[str, Path | None]
"""By table: tracks, and any of assignments, counts and current. None is standard output."""

HELD_ROWS = 4000
"""Each write has a fixed cost, so this many rows are gathered where nobody can be waiting."""


class Outputs:
    """If the run fails, earlier files of the same names are left as they were."""

    def __init__(
        self, paths: Paths, model: Model, source: Source, sizes: Mapping[str, int] | None = None
    ) -> None:
        self.keeps_partial_files = self.learns = False
        self.has_scans = bool(sizes)
        self._carried, self.carries = source.carried, source.format != "mot"
        are_points = space_of(model).chart.spatial_axes == space_of(model).axes
        is_mot = source.format == "mot" and not are_points
        self._writers: dict[str, TableWriter] = {}
        self._held, self._held_rows = list[Tables](), 0
        try:
            for table, path in paths.items():
                is_track_table = table in ("tracks", "current")
                name = format_for(path, "mot" if is_mot and is_track_table else "csv")
                if name == "isbi" and (table != "tracks" or not are_points):
                    raise InputError(f"cannot write {path}: ISBI XML holds only tracks of points")
                is_live = table == "current"  # which a user follows as it grows
                self._writers[table] = TableWriter(
                    path, name, (sizes or {}).get(table), is_live, source.clock
                )
        except BaseException:
            for writer in self._writers.values():
                writer.abandon(keep_rows=bool(sizes))
            raise

    def has(self, table: str) -> bool:
        return table in self._writers

    def writer(self, table: str) -> TableWriter:
        return self._writers[table]

    def take(self, scans: Sequence[Scan], step: Step) -> None:
        """The pipeline's sink. The last call writes even no rows, to give each file a header."""
        self.has_scans |= bool(scans)
        if step.final.stamps or not scans:
            self._held.append(step.final)
            self._held_rows += len(step.final.tracks.track) + len(step.final.stamps)
            if self._held_rows >= HELD_ROWS or self.keeps_partial_files or not scans:
                self._write_held()
        if scans and self.has("current"):
            self.write_frame("current", self._current(step))

    def _write_held(self) -> None:
        final, self._held, self._held_rows = Tables.joined(self._held), [], 0
        for table in self._writers.keys() - {"current"}:
            frame = final.frame(table)
            if table == "tracks" and self.carries:
                frame = self._carried.added_to(frame, self._writers[table].is_untyped)
            self.write_frame(table, frame)
        if len(done := final.assignments.detection):
            self._carried.forget_before(int(done.min()))

    def _current(self, step: Step) -> pl.DataFrame:
        """A model that is being learned may gain extents, which the header would lack."""
        frame = step.current.frame("tracks")
        if self.carries:
            earlier = {new: old for old, new in step.changes.items()}
            was = [earlier.get(track) for track in frame["track"]] if earlier else None
            frame = frame.with_columns(
                was=pl.Series(was, dtype=pl.Int64) if was else pl.lit(None, pl.Int64)
            )
        names = [name for name in frame.columns if not (self.learns and name.startswith("extent_"))]
        return frame.select(names)

    def write_frame(self, table: str, frame: pl.DataFrame) -> None:
        if table in self._writers:
            self._writers[table].write(frame)

    def sizes(self) -> dict[str, int]:
        """How much of each file is safely on disk."""
        for writer in self._writers.values():
            writer.sync()
        return {table: writer.size for table, writer in self._writers.items()}

    def finish(self, is_in_row_order: bool) -> None:
        """Assignments come in order of time, and are sorted if the input's rows were not."""
        for table, writer in self._writers.items():
            writer.finish("detection" if table == "assignments" and not is_in_row_order else None)

    def publish(self) -> None:
        for writer in self._writers.values():
            writer.publish()

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        for writer in self._writers.values():
            writer.abandon(
                keep_rows=self.keeps_partial_files and self.has_scans and writer.size > 0
            )
            if writer.partial and writer.partial.exists():
                logging.getLogger("multiscan").info("The rows so far are in %s.", writer.partial)
