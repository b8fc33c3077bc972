"""What tracking returns: tables of tracks, assignments and counts."""

import os
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from multiscan.advice import for_python
from multiscan.arrays import Array
from multiscan.forking import fork_safe
from multiscan.io.carried import Carried
from multiscan.io.tables import to_pandas
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan
from multiscan.tracking.engine import Outcome
from multiscan.tracking.points import drawn_detections

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NativeTable = Any
"""A pandas or a Polars table, whichever the detections came in."""


class Result:
    """Tracks over some scans. Its length is the number of rows in `tracks`.

    Its tables are pandas if the detections were, and otherwise Polars.
    """

    def __init__(
        self,
        model: Model,
        outcome: Outcome,
        scans: Sequence[Scan] = (),
        is_pandas: bool = False,
        carried: Carried | None = None,
    ) -> None:
        self.model = model
        """The model that was used, whether given or fitted."""
        self.warnings = [for_python(warning) for warning in outcome.warnings]
        """Signs that the input or the model is wrong. Only a finished run has any."""
        self.hypotheses = outcome.hypotheses
        """The ranked hypotheses of the gibbs method, if they were asked for."""
        self._tables, self._scans, self._is_pandas = outcome.tables, scans, is_pandas
        self._carried = carried or Carried()

    @cached_property
    def tracks(self) -> NativeTable:
        """One row per track and scan, in order of time and then of track."""
        return self.to_pandas() if self._is_pandas else self.to_polars()

    @cached_property
    def assignments(self) -> NativeTable:
        """One row per detection: its track, and the probability that it is not clutter."""
        return self._native(self._tables.frame("assignments"))

    @cached_property
    def counts(self) -> NativeTable:
        """The posterior mean number of objects at each scan, undetected ones included."""
        return self._native(self._tables.frame("counts"))

    @cached_property
    def common_motion(self) -> NativeTable:
        """Per scan, the shift that all objects share, its sum so far, and any zoom and roll."""
        return self._native(self._tables.frame("common_motion"))

    @property
    def covariances(self) -> Array:
        """For each row of `tracks`, the covariance of its positions and velocities."""
        return self._tables.tracks.covariance

    def to_polars(self) -> pl.DataFrame:
        return self._carried.added_to(self._tables.frame("tracks"))

    def to_pandas(self) -> "pd.DataFrame":
        return self._carried.added_as_pandas(self._tables.frame("tracks"))

    def to_numpy(self) -> Array:
        """The tracks as a structured array, with a `detection` of -1 where missed."""
        frame = self._tables.frame("tracks").with_columns(pl.col("detection").fill_null(-1))
        return frame.to_numpy(structured=True)

    def to_napari(self) -> Array:
        """The data of a napari Tracks layer: id, t, (z,) y, x. Dates become scan numbers."""
        rows, space, stamps = self._tables.tracks, space_of(self.model), self._tables.stamps
        is_dated = bool(stamps) and isinstance(stamps[0], datetime)
        time = rows.scan if is_dated else np.array(stamps, float)[rows.scan]
        positions = space.chart.drawn(rows.mean)
        positions = np.pad(positions, ((0, 0), (0, max(2 - positions.shape[1], 0))))
        data = np.column_stack([rows.track, time, positions[:, ::-1]])
        return data[np.lexsort((rows.scan, rows.track))]

    def to_napari_graph(self) -> dict[int, list[int]]:
        """The `graph` of a napari Tracks layer: each daughter's mother."""
        rows = self._tables.frame("tracks")
        pairs = rows.select("track", "parent").drop_nulls() if "parent" in rows.columns else None
        return {} if pairs is None else {track: [parent] for track, parent in pairs.rows()}

    @fork_safe
    def export(self, path: str | os.PathLike[str]) -> None:
        """Write GEFF (.geff), TrackMate's XML (.xml) or a Cell Tracking Challenge table (.txt)."""
        from multiscan.io.lineages import export

        export(self.to_polars(), path)

    @fork_safe
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        truth: Any = None,
        image: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """Draw the tracks over the detections, and any `image` file whose pixels are their unit.

        A path that ends in .png, .svg or .pdf gets the figure, and .html the interactive report.
        """
        from multiscan.io.track_tables import read_table
        from multiscan.report.figure import draw
        from multiscan.report.page import Findings, is_page, write_report
        from multiscan.report.view import View

        truth = None if truth is None else read_table(truth, "the truth")
        view = View.of(
            self._tables.frame("tracks"), drawn_detections(self.model, self._scans), truth
        ).over(image)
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

    def _native(self, frame: pl.DataFrame) -> NativeTable:
        return to_pandas(frame) if self._is_pandas else frame
