"""Each track's mother, and how likely the division that began it is."""

import numpy as np

from multiscan.samplers.protocol import Daughters
from multiscan.tracking.checkpoint import Header
from multiscan.tracking.tables import PARENT, Tables


class Lineage:
    """It remembers only the tracks and detections that later rows can refer to."""

    def __init__(self, state: Header | None = None) -> None:
        state = state or {"births": [], "last_tracks": []}
        self._births: dict[int, tuple[int, float]] = {own: tuple(of) for own, of in state["births"]}
        self._last_tracks: dict[int, int] = dict(state["last_tracks"])  # by detection

    def state(self) -> Header:
        return {
            "births": list(self._births.items()),
            "last_tracks": list(self._last_tracks.items()),
        }

    def learn(self, tables: Tables, daughters: Daughters, alive: set[int]) -> None:
        """From final rows. Tracks that are not `alive` cannot come back."""
        found = tables.assignments
        tracks = self._last_tracks | dict(zip(found.detection.tolist(), found.track.tolist()))
        is_needed = alive | set(found.track.tolist())
        self._births = {own: of for own, of in self._births.items() if own in is_needed}
        for daughter, mother, probability in zip(*(column.tolist() for column in daughters)):
            if min(tracks[daughter], tracks.get(mother, -1)) >= 0:
                self._births[tracks[daughter]] = tracks[mother], round(probability, 6)
        last = found.detection[found.scan == len(tables.stamps) - 1].tolist()
        self._last_tracks = {detection: tracks[detection] for detection in last}

    def added_to(self, tables: Tables) -> Tables:
        births = [self._births.get(own, (-1, np.nan)) for own in tables.tracks.track.tolist()]
        parents, probabilities = np.reshape(births, (-1, 2)).T
        return tables.with_columns(
            {PARENT: parents.astype(np.int64), "division_probability": probabilities}
        )
