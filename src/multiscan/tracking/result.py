"""What tracking returns: tables of tracks, assignments and counts."""

import os
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array, concatenate
from multiscan.errors import import_extra
from multiscan.model.model import Model
from multiscan.scans import Stamp

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TrackRows(NamedTuple):
    track: Array
    scan: Array  # index into the result's stamps
    mean: Array
    covariance: Array
    existence: Array
    detection: Array  # -1 where missed


class AssignmentRows(NamedTuple):
    detection: Array
    scan: Array
    track: Array  # -1 if in none
    object_probability: Array


class Tables(NamedTuple):
    stamps: list[Stamp]
    texts: list[str | None]
    tracks: TrackRows
    assignments: AssignmentRows
    counts: Array  # per stamp

    @staticmethod
    def empty(size: int) -> "Tables":
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        tracks = TrackRows(
            whole, whole, np.zeros((0, size)), np.zeros((0, size, size)), real, whole
        )
        return Tables([], [], tracks, AssignmentRows(whole, whole, whole, real), real)

    @staticmethod
    def joined(parts: Sequence["Tables"]) -> "Tables":
        offsets = np.cumsum([0] + [len(part.stamps) for part in parts])
        shifted = list(zip(parts, offsets))
        return Tables(
            [stamp for part in parts for stamp in part.stamps],
            [text for part in parts for text in part.texts],
            concatenate([p.tracks._replace(scan=p.tracks.scan + by) for p, by in shifted]),
            concatenate(
                [p.assignments._replace(scan=p.assignments.scan + by) for p, by in shifted]
            ),
            np.concatenate([part.counts for part in parts]),
        )


class Result:
    """Tracks over some scans. Its length is the number of rows in `tracks`.

    Its tables are pandas if the detections were, and otherwise Polars.
    """

    def __init__(self, model: Model, names: tuple[str, ...], tables: Tables) -> None:
        self.model = model
        """The model that was used, whether given or fitted."""
        self.warnings: list[str] = []
        """Signs that the input or the model is wrong. Only a finished run has any."""
        self.hypotheses: list[Any] | None = None
        """The ranked hypotheses of the gibbs method, if they were asked for."""
        self._names, self._tables = names, tables
        self._is_pandas = False
        self._points: Callable[[], pl.DataFrame | None] = lambda: None  # detections, for pictures

    @cached_property
    def tracks(self) -> Any:
        """One row per track and scan, in order of time and then of track."""
        return self._native(self._frame("tracks"))

    @cached_property
    def assignments(self) -> Any:
        """One row per detection: its track, and the probability that it is not clutter."""
        return self._native(self._frame("assignments"))

    @cached_property
    def counts(self) -> Any:
        """The posterior mean number of objects at each scan, undetected ones included."""
        return self._native(self._frame("counts"))

    @property
    def covariances(self) -> Array:
        """For each row of `tracks`, the covariance of its positions and velocities."""
        return self._tables.tracks.covariance

    def to_polars(self) -> pl.DataFrame:
        return self._frame("tracks")

    def to_pandas(self) -> Any:
        return to_pandas(self._frame("tracks"))

    def to_numpy(self) -> Array:
        """The tracks as a structured array, with a `detection` of -1 where missed."""
        frame = self._frame("tracks").with_columns(pl.col("detection").fill_null(-1))
        return frame.to_numpy(structured=True)

    def to_napari(self) -> Array:
        """The data of a napari Tracks layer: id, t, (z,) y, x. Dates become scan numbers."""
        rows, space, stamps = self._tables.tracks, self.model._space(), self._tables.stamps
        is_dated = bool(stamps) and isinstance(stamps[0], datetime)
        time = rows.scan if is_dated else np.array(stamps, float)[rows.scan]
        positions = space.drawn(rows.mean)
        positions = np.pad(positions, ((0, 0), (0, max(2 - positions.shape[1], 0))))
        data = np.column_stack([rows.track, time, positions[:, ::-1]])
        return data[np.lexsort((rows.scan, rows.track))]

    def plot(self, path: str | os.PathLike[str] | None = None, truth: Any = None) -> "Figure":
        """Draw the tracks over the detections.

        A path that ends in .png, .svg or .pdf gets the figure, and .html the interactive report.
        """
        from multiscan.io.track_tables import read_table
        from multiscan.report.figure import draw
        from multiscan.report.page import Findings, is_page, write_report
        from multiscan.report.view import View

        truth = None if truth is None else read_table(truth, "the truth")
        view = View.of(self.to_polars(), self._points(), truth)
        if path is None or not is_page(Path(path)):
            return draw(view, path)
        write_report(Path(path), view, Findings(self._headline(), self.warnings))
        return draw(view)

    def __len__(self) -> int:
        return len(self._tables.tracks.track)

    def _headline(self) -> str:
        tracks, scans = len(np.unique(self._tables.tracks.track)), len(self._tables.stamps)
        return f"{tracks:,} tracks over {scans:,} scans"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.tracks!r}"

    def _repr_html_(self) -> str:
        return f"<p><strong>{self._headline()}</strong></p>{self.tracks._repr_html_()}"

    def _native(self, frame: pl.DataFrame) -> Any:
        return to_pandas(frame) if self._is_pandas else frame

    def _frame(self, table: str, times_as_text: bool = False) -> pl.DataFrame:
        tables, times = self._tables, self._times(times_as_text)
        if table == "counts":
            return pl.DataFrame(
                {"time": times[: len(tables.counts)], "expected_count": tables.counts}
            )
        if table == "assignments":
            found = tables.assignments
            return pl.DataFrame(
                {
                    "detection": found.detection,
                    "time": times.gather(found.scan),
                    "track": _null_if_negative(found.track),
                    "object_probability": found.object_probability.round(6),
                }
            ).sort("detection")
        rows = tables.tracks
        stds = np.sqrt(np.einsum("nii->in", rows.covariance).clip(0))
        return pl.DataFrame(
            {
                "track": rows.track,
                "time": times.gather(rows.scan),
                **dict(zip(self._names, rows.mean.T)),
                **{f"{name}_std": std for name, std in zip(self._names, stds)},
                "existence": rows.existence.round(6),
                "detection": _null_if_negative(rows.detection),
            }
        )

    def _times(self, as_text: bool) -> pl.Series:
        stamps = self._tables.stamps
        if as_text:
            written = [
                text or (stamp.isoformat() if isinstance(stamp, datetime) else repr(stamp))
                for stamp, text in zip(stamps, self._tables.texts)
            ]
            return pl.Series(written, dtype=pl.String)
        has_floats = not stamps or any(isinstance(stamp, float) for stamp in stamps)
        return pl.Series(stamps, dtype=pl.Float64 if has_floats else None)


def _null_if_negative(values: Array) -> pl.Series:
    return pl.Series(values).scatter(np.flatnonzero(values < 0), None)


def to_pandas(frame: pl.DataFrame) -> Any:
    """Column by column, as Polars' own conversion needs pyarrow."""
    pandas = import_extra("pandas", "pandas")
    table = pandas.DataFrame({column.name: column.to_numpy() for column in frame})
    for name in {"detection", "track"} & set(frame.columns):
        if name != frame.columns[0]:
            table[name] = table[name].astype("Int64")
    if zone := getattr(frame.schema["time"], "time_zone", None):
        table["time"] = table["time"].dt.tz_localize(zone)
    return table
