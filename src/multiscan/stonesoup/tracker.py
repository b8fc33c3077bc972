"""The tracker, and the Track objects whose history it revises."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from typing import Any, cast

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.reader import DetectionReader
from stonesoup.tracker import Tracker as StoneSoupTracker
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from multiscan import pipeline
from multiscan.errors import TrackingWarning
from multiscan.fitting.sources import LIVE_SCANS
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.model import Model
from multiscan.scans import Scan, elapsed, to_stamp
from multiscan.stonesoup.models import translate
from multiscan.tracking.engine import Engine
from multiscan.tracking.options import Options
from multiscan.tracking.tables import Tables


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

    def _scans(self) -> Iterator[Scan]:
        order = self._translation.column_order
        for time, detections in self.detector:
            rows = [np.asarray(one.state_vector, float).ravel()[order] for one in detections]
            points = np.reshape(rows, (-1, len(order)))
            points = points[np.lexsort(points.T)]  # a set has no order of its own
            yield Scan(time, 0, points, np.arange(len(points)))

    def _known(self) -> Model | Draft:
        motion, sensor, order, _ = self._translation
        region = None if self.region is None else np.asarray(self.region, float)[order].tolist()
        wanted: Settings = {
            "motion": motion | {"survival_probability": self.survival_probability},
            "sensor": sensor | {"detection_probability": self.detection_probability},
            "birth": {
                "kind": "anywhere",
                "rate": self.birth_rate,
                "velocity_std": self.velocity_std,
            },
        }
        wanted["sensor"] |= {"clutter_rate": self.clutter_rate, "region": region}
        wanted["birth"] |= {"initial_count": self.initial_count}
        given: Settings = {
            part: {key: value for key, value in keys.items() if value is not None}
            for part, keys in wanted.items()
        }
        read = pipeline.read_partial if self.initial_count is None else pipeline.read_model
        return read(given | {"fill_gaps": False})

    def _source(self, first: list[Scan]) -> Source:
        columns = self._translation.sensor["columns"]
        blank = np.full((1, len(columns)), np.nan)
        points = [scan.values if len(scan.rows) else blank for scan in first]
        times = [elapsed(first[0].stamp, scan.stamp) for scan in first]
        table = {"time": np.repeat(times, [len(own) for own in points])}
        table |= dict(zip(columns, np.concatenate([blank[:0], *points]).T))
        return Source(table, ReadOptions())

    def _run(self) -> Iterator[tuple[datetime, set[Track]]]:
        scans, known = self._scans(), self._known()
        first = list(islice(scans, LIVE_SCANS if isinstance(known, Draft) else 0))
        model = pipeline.model_for(self._source(first), known, self.seed)
        engine = Engine(
            model, Options("blocked", self.window, self.effort, self.seed, current=True)
        )
        history, time = _History(self._translation.state_order), None
        for scan in chain(first, scans):
            time, rows = cast(datetime, scan.stamp), engine.next_row + scan.rows
            engine.next_row += len(rows)
            current, final = engine.take([scan._replace(stamp=to_stamp(time), rows=rows)])
            yield time, history.settle(final) | history.extend(current)
        shown, outcome = set(history.tracks.values()), engine.finish()
        for message in outcome.warnings:
            warnings.warn(message, TrackingWarning, stacklevel=2)
        if (revised := history.settle(outcome.tables)) - shown and time is not None:
            yield time, revised  # the last smoothing found a track that had not been shown


class _History:
    """Each track is its final states followed by provisional ones, which final rows replace."""

    def __init__(self, order: list[int]) -> None:
        self._order = order
        self.tracks: dict[int, Track] = {}
        self._settled: dict[int, int] = {}  # how many states of each are final

    def _states(self, tables: Tables) -> Iterator[tuple[int, GaussianState]]:
        stamps, rows, order = tables.stamps, tables.tracks, self._order
        for number, scan, mean, covariance in zip(rows.track.tolist(), *rows[1:4]):
            if number not in self.tracks:
                self.tracks[number], self._settled[number] = Track(id=str(number)), 0
            yield number, GaussianState(mean[order], covariance[np.ix_(order, order)], stamps[scan])

    def extend(self, current: Tables) -> set[Track]:
        """Add provisional states. Returns the tracks that exist now."""
        alive = set()
        for number, state in self._states(current):
            track = self.tracks[number]
            if len(track) > self._settled[number] and track[-1].timestamp == state.timestamp:
                del track.states[-1], track.metadatas[-1]
            track.append(state)
            alive.add(track)
        return alive

    def settle(self, final: Tables) -> set[Track]:
        """Put final states in place of provisional ones. Returns the tracks that gained any."""
        if not final.stamps:
            return set()
        last, gained = final.stamps[-1], dict[int, list[GaussianState]]()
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
