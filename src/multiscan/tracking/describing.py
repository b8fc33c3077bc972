"""From numbered rows to the user's tables, with the columns that the model's parts add."""

from collections.abc import Sequence

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of
from multiscan.samplers.protocol import Estimate
from multiscan.scans import Look, Scan, Stamp, elapsed
from multiscan.tracking.checkpoint import Header
from multiscan.tracking.classes import Classes
from multiscan.tracking.drift import Drift
from multiscan.tracking.exact import on_exact_detections
from multiscan.tracking.extents import with_extents, with_members
from multiscan.tracking.lineage import Lineage
from multiscan.tracking.own_times import at_latest_report, at_own_times
from multiscan.tracking.prediction import carried_by
from multiscan.tracking.tables import Tables


class Describer:
    def __init__(self, model: Model, saved: Header | None = None) -> None:
        self._model, self._space, state = model, space_of(model), saved or {}
        # A run that began without a column of classes must not gain one half way.
        has_classes = state.get("classes") if saved else any(s.class_label for s in model.sensor)
        self._classes = Classes(model, state.get("classes")) if has_classes else None
        self._lineage = Lineage(state.get("lineage")) if model.division else None
        self._drift = Drift(model, state.get("drift"))
        empty = self._with_columns(Tables.empty(self._space.names), (), is_final=False)
        self.nothing = self._drift.added_to(empty, None)
        """No rows, with all the columns."""

    def state(self) -> Header:
        return {
            "classes": self._classes and self._classes.state(),
            "lineage": self._lineage and self._lineage.state(),
            "drift": self._drift.total,
        }

    def note(self, scans: Sequence[Scan]) -> None:
        if self._classes:
            self._classes.note(scans)

    def current(self, tables: Tables, looks: Sequence[Look]) -> Tables:
        tables = self._with_columns(tables, looks, is_final=False)
        return self._presented(
            at_latest_report(self._space, tables, looks) if self._space.batch else tables
        )

    def predicted(self, tables: Tables, looks: Sequence[Look], stamp: Stamp) -> Tables:
        """Current rows, carried to another time."""
        tables = self._with_columns(tables, looks, is_final=False)
        tables = at_latest_report(self._space, tables, looks) if self._space.batch else tables
        rows = carried_by(self._model, tables.tracks, elapsed(tables.stamps[0], stamp))
        return self._presented(tables._replace(stamps=[stamp], tracks=rows))

    def final(
        self, tables: Tables, looks: Sequence[Look], estimate: Estimate, alive: Array
    ) -> Tables:
        """Later rows can go on only with the tracks that are `alive`."""
        if self._lineage:
            self._lineage.learn(tables, estimate.daughters, set(alive.tolist()))
        tables = with_members(self._with_columns(tables, looks, is_final=True), looks)
        if self._space.batch:
            tables = at_own_times(self._space, tables, looks)
        return self._drift.added_to(self._presented(tables), estimate.warps)

    def _with_columns(self, tables: Tables, looks: Sequence[Look], is_final: bool) -> Tables:
        if self._classes:
            tables = self._classes.named(tables, looks, is_final)
        tables = with_extents(self._space, on_exact_detections(self._space, tables, looks), looks)
        return self._lineage.added_to(tables) if self._lineage else tables

    def _presented(self, tables: Tables) -> Tables:
        means, covariances = self._space.present(tables.tracks.mean, tables.tracks.covariance)
        return tables._replace(tracks=tables.tracks._replace(mean=means, covariance=covariances))
