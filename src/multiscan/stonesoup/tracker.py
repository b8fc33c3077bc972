"""The tracker, and the Track objects whose history it revises."""

from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.reader import DetectionReader
from stonesoup.tracker import Tracker as StoneSoupTracker
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from multiscan.api import fit
from multiscan.arrays import Array
from multiscan.learning import LIVE_SCANS
from multiscan.model.model import Model
from multiscan.model.toml import validate
from multiscan.stonesoup.models import translate
from multiscan.tracking.result import Result
from multiscan.tracking.tracker import Tracker


class MultiscanTracker(StoneSoupTracker):
    """Yields (time, set of Track), and revises the past states of those same Track objects.

    If any value that describes the scene is left as None, it is fitted to the first scans, and
    nothing is yielded until they have come.
    """

    detector: DetectionReader = Property(doc="The source of detections.")
    transition_model: TransitionModel = Property(doc="How objects move.")
    measurement_model: MeasurementModel = Property(doc="How they are measured.")
    detection_probability: float = Property(default=None, doc="Per object and scan.")
    survival_probability: float = Property(default=None, doc="Per object and scan.")
    clutter_rate: float = Property(default=None, doc="False detections a scan.")
    region: list = Property(default=None, doc="[low, high] for each entry of a measurement.")
    birth_rate: float = Property(default=None, doc="New objects a scan.")
    initial_count: float = Property(default=None, doc="Objects at the first scan.")
    velocity_std: float = Property(default=None, doc="Of new objects, per axis.")
    window: int = Property(default=20, doc="For how many scans associations are revised.")
    effort: float = Property(default=1.0, doc="Scales the sampling work.")
    seed: int = Property(default=0, doc="The same seed gives the same tracks.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._translation = translate(self.transition_model, self.measurement_model)
        self._steps: Iterator[tuple[datetime, set[Track]]] | None = None
        self._current: set[Track] = set()

    @property
    def tracks(self) -> set[Track]:
        return self._current

    def __iter__(self) -> "MultiscanTracker":
        return self

    def __next__(self) -> tuple[datetime, set[Track]]:
        self._steps = self._steps or self._run()
        time, self._current = next(self._steps)
        return time, self._current

    def _scans(self) -> Iterator[tuple[datetime, Array]]:
        order = self._translation.column_order
        for time, detections in self.detector:
            rows = [np.asarray(one.state_vector, float).ravel()[order] for one in detections]
            points = np.reshape(rows, (-1, len(order)))
            yield time, points[np.lexsort(points.T)]  # a set has no order of its own

    def _model(self, scans: Iterator[tuple[datetime, Array]]) -> tuple[Model, list[Any]]:
        """The model, and the scans that were read to fit it."""
        motion, sensor, order, _ = self._translation
        region = None if self.region is None else np.asarray(self.region, float)[order].tolist()
        wanted = {
            "motion": {"survival_probability": self.survival_probability},
            "sensor": {
                "detection_probability": self.detection_probability,
                "clutter_rate": self.clutter_rate,
                "region": region,
            },
            "birth": {"rate": self.birth_rate, "initial_count": self.initial_count},
        }
        if motion["kind"] != "random-walk":
            wanted["birth"]["velocity_std"] = self.velocity_std
        given: dict[str, Any] = {"motion": motion, "sensor": sensor, "birth": {"kind": "anywhere"}}
        for part, values in wanted.items():
            given[part] = given[part] | {key: v for key, v in values.items() if v is not None}
        is_whole = all(key in given[part] for part, values in wanted.items() for key in values)
        if is_whole and motion["kind"] != "constant-acceleration":
            return validate(given), []
        first = list(islice(scans, LIVE_SCANS))
        filled = [
            points if len(points) else np.full((1, len(order)), np.nan) for _, points in first
        ]
        times = [(time - first[0][0]).total_seconds() for time, _ in first]
        table = {"time": np.repeat(times, [len(points) for points in filled])}
        table |= dict(zip(sensor["columns"], np.concatenate(filled or [np.zeros((0, 3))]).T))
        return fit(table, given | {"fill_gaps": False}, seed=self.seed), first

    def _run(self) -> Iterator[tuple[datetime, set[Track]]]:
        scans = self._scans()
        model, first = self._model(scans)
        tracker = Tracker(model, window=self.window, effort=self.effort, seed=self.seed)
        history, time = _History(self._translation.state_order), None
        for time, points in chain(first, scans):
            current, final = tracker.update(time, points)
            yield time, history.settle(final) | history.extend(current)
        known = set(history.tracks.values())
        if (revised := history.settle(tracker.finish())) - known and time is not None:
            yield time, revised  # the last smoothing found a track that had not been shown


class _History:
    """Each track is its final states followed by provisional ones, which final rows replace."""

    def __init__(self, order: list[int]) -> None:
        self._order = order
        self.tracks: dict[int, Track] = {}
        self._settled: dict[int, int] = {}  # how many states of each are final

    def _states(self, result: Result) -> Iterator[tuple[int, GaussianState]]:
        stamps, rows, order = result._tables.stamps, result._tables.tracks, self._order
        for number, scan, mean, covariance in zip(rows.track.tolist(), *rows[1:4]):
            if number not in self.tracks:
                self.tracks[number], self._settled[number] = Track(id=str(number)), 0
            yield number, GaussianState(mean[order], covariance[np.ix_(order, order)], stamps[scan])

    def extend(self, current: Result) -> set[Track]:
        """Add provisional states. Returns the tracks that exist now."""
        alive = set()
        for number, state in self._states(current):
            track = self.tracks[number]
            if len(track) > self._settled[number] and track[-1].timestamp == state.timestamp:
                del track.states[-1], track.metadatas[-1]
            track.append(state)
            alive.add(track)
        return alive

    def settle(self, final: Result) -> set[Track]:
        """Put final states in place of provisional ones. Returns the tracks that gained any."""
        if not final._tables.stamps:
            return set()
        last, gained = final._tables.stamps[-1], dict[int, list[GaussianState]]()
        for number, state in self._states(final):
            gained.setdefault(number, []).append(state)
        revised = {self.tracks[number] for number in gained}
        for number, track in list(self.tracks.items()):
            settled, new = self._settled[number], gained.get(number, [])
            later = [state for state in track.states[settled:] if state.timestamp > last]
            if not (settled or new or later):
                # Stone Soup's metrics fail on an empty track, so a withdrawn one keeps one state.
                track.states[1:], track.metadatas[:] = [], [{"withdrawn": True}]
                del self.tracks[number], self._settled[number]
                continue
            track.states[settled:] = new + later
            track.metadatas[settled:] = [{} for _ in new + later]
            self._settled[number] += len(new)
            if not later and not new:
                del self.tracks[number], self._settled[number]
        return revised
