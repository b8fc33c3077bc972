"""The tracker, and the Track objects whose history it revises."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain, islice
from typing import Any, cast

import numpy as np
import polars as pl
from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.reader import DetectionReader
from stonesoup.tracker import Tracker as StoneSoupTracker
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from multiscan import pipeline
from multiscan.advice import for_python
from multiscan.errors import TrackingWarning
from multiscan.fitting.sources import LIVE_SCANS
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.model import Model, needs_of
from multiscan.scans import Scan, elapsed, to_stamp
from multiscan.stonesoup.models import Motion, translate_motion
from multiscan.stonesoup.sensors import Report, Sensors
from multiscan.tracking.engine import Engine
from multiscan.tracking.options import Options
from multiscan.tracking.tables import Tables

Step = tuple[datetime, list[Report]]


class MultiscanTracker(StoneSoupTracker):
    """Yields (time, set of Track), and revises the past states of those same Track objects.

    If any value that describes the scene is left as None, it is fitted to the first scans, and
    nothing is yielded until they have come.
    """

    detector: DetectionReader = Property(doc="The source of detections.")
    transition_model: TransitionModel = Property(doc="How objects move.")
    measurement_model: MeasurementModel = Property(
        doc="For detections with none of their own. A list gives one for each sensor."
    )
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
        self._motion, models = translate_motion(self.transition_model), self.measurement_model
        self._sensors = Sensors(models if isinstance(models, Sequence) else [models], self._motion)
        self._usual = self._sensors.views[0]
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

    def _known(self, period: float) -> Model | Draft:
        sensors = []
        for number, view in enumerate(self._sensors.views):
            keys = view.settings() | {"detection_probability": self.detection_probability}
            keys |= {"clutter_rate": self.clutter_rate}
            if self.region is not None and view.entries == self._usual.entries:
                by_name = dict(zip(view.entries, np.asarray(self.region, float).tolist()))
                keys["region"] = [by_name.get(name) for name in view.settings()["columns"]]
            if len(self._sensors.views) > 1:
                keys |= {"name": f"sensor {number + 1}", "offset": [0.0] * len(view.entries)}
            sensors.append(_given(keys))
        motion = self._motion.keys(period) | {"survival_probability": self.survival_probability}
        birth = {"kind": "anywhere", "rate": self.birth_rate, "velocity_std": self.velocity_std}
        birth |= {"initial_count": self.initial_count}
        given = {"motion": _given(motion), "sensor": sensors, "birth": _given(birth)}
        read = pipeline.read_partial if self.initial_count is None else pipeline.read_model
        return read(given | {"fill_gaps": False})

    def _model(self, steps: Iterator[Step]) -> tuple[Model, list[Step]]:
        """Also returns the steps that it had to read: the first shows which sensors there are."""
        first = list(islice(steps, 1))
        if isinstance(known := self._known(1.0), Model):
            return known, first
        scans = Counter(report.sensor for _, own in first for report in own)
        for step in steps:  # sensors that take turns need as long as those in step
            first.append(step)
            scans.update(report.sensor for report in step[1])
            if max(scans.values()) >= LIVE_SCANS:
                break
        reports = [report for _, own in first for report in own]
        tables = [
            pl.DataFrame(own.columns).with_columns(
                time=elapsed(reports[0].time, own.time), sensor=pl.lit(f"sensor {own.sensor + 1}")
            )
            for own in reports
        ]
        table = pl.concat(tables, how="diagonal") if tables else pl.DataFrame()
        period = elapsed(first[0][0], first[-1][0]) / (len(first) - 1) if len(first) > 1 else 0
        known = self._known(period or 1.0)
        source = Source(table, ReadOptions())
        source.goes_on = True
        return pipeline.model_for(source, known, self.seed), first

    def _run(self) -> Iterator[tuple[datetime, set[Track]]]:
        steps = ((time, self._sensors.reports(time, found)) for time, found in self.detector)
        model, first = self._model(steps)
        self._sensors.is_fixed, needs = True, needs_of(model)
        engine = Engine(
            model, Options("blocked", self.window, self.effort, self.seed, current=True)
        )
        history, time = _History(self._motion), None
        for time, reports in chain(first, steps):
            revised, alive = set(), set()
            for report in reports:
                values = np.column_stack([report.columns[n] for n in needs[report.sensor].inputs])
                values = values[np.lexsort(values.T)]  # a set has no order of its own
                values = values[np.isfinite(values[:, 0])]
                rows = engine.next_row + np.arange(len(values))
                engine.next_row += len(rows)
                current, final, _ = engine.take(
                    [Scan(to_stamp(report.time), report.sensor, values, rows)]
                )
                revised |= history.settle(final)
                alive = history.extend(current)
            yield time, revised | alive
        shown, outcome = set(history.tracks.values()), engine.finish()
        for message in outcome.warnings:
            warnings.warn(for_python(message), TrackingWarning, stacklevel=2)
        if (revised := history.settle(outcome.tables)) - shown and time is not None:
            yield time, revised  # the last smoothing found a track that had not been shown


def _given(keys: Settings) -> Settings:
    return {key: value for key, value in keys.items() if value is not None}


class _History:
    """Each track is its final states followed by provisional ones, which final rows replace."""

    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        self.tracks: dict[int, Track] = {}
        self._settled: dict[int, int] = {}  # how many states of each are final

    def _states(self, tables: Tables) -> Iterator[tuple[int, GaussianState]]:
        stamps, rows, lasts = tables.stamps, tables.tracks, dict[int, GaussianState]()
        for number, scan, mean, covariance in zip(rows.track.tolist(), *rows[1:4]):
            if number not in self.tracks:
                self.tracks[number], self._settled[number] = Track(id=str(number)), 0
            time = cast(datetime, stamps[scan])
            earlier = (own for own in reversed(self.tracks[number].states) if own.timestamp < time)
            last = lasts.get(number) or next(earlier, None)
            lasts[number] = self._motion.state(mean, covariance, time, last)
            yield number, lasts[number]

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
