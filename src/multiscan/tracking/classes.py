"""Each track's class: the name that most of its detections have had so far."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, needs_of
from multiscan.samplers.returns import members_of
from multiscan.scans import Look, Scan
from multiscan.tracking.checkpoint import Header
from multiscan.tracking.tables import Tables


class Classes:
    def __init__(self, model: Model, state: Header | None = None) -> None:
        self._columns = [
            needs.inputs.index(needs.class_column) if needs.class_column else None
            for needs in needs_of(model)
        ]
        state = state or {"names": [], "votes": []}
        self._names: dict[float, str] = dict(state["names"])
        self._votes = {track: Counter(votes) for track, votes in state["votes"]}

    def state(self) -> Header:
        return {"names": list(self._names.items()), "votes": list(self._votes.items())}

    def note(self, scans: Sequence[Scan]) -> None:
        for scan in scans:
            self._names.update(scan.classes or {})

    def named(self, tables: Tables, looks: Sequence[Look], is_final: bool) -> Tables:
        """`looks` hold the rows' detections. Only final rows' votes are remembered."""
        codes: dict[int, float] = {}
        for look in looks:
            if (column := self._columns[look.sensor]) is not None:
                own = members_of(look)
                codes.update(zip(own.rows.tolist(), look.values[own.owners, column].tolist()))
        tracks: Array = tables.tracks.track
        votes = {own: Counter(self._votes.get(own)) for own in np.unique(tracks).tolist()}
        for track, detection in zip(tracks.tolist(), tables.tracks.detection.tolist()):
            if name := self._names.get(codes.get(detection, np.nan)):
                votes[track][name] += 1
        self._votes = votes if is_final else self._votes
        chosen = {
            track: max(own, key=own.__getitem__, default=None) for track, own in votes.items()
        }
        names = np.array([chosen[track] for track in tracks.tolist()], object)
        return tables.with_columns({"class": names})
