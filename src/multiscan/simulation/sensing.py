"""One scan of one simulated sensor."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import logit, ndtr

from multiscan.arrays import Array
from multiscan.model.sensors.base import SUREST, Sensor
from multiscan.model.sensors.instrument import ECHO_LOOKS, Instrument, fading_of
from multiscan.model.space import StateSpace


class Sighting(NamedTuple):
    states: Array
    natures: dict[str, Array]  # per trait, a standard normal number for each object
    hidden_for: Array  # scans, updated in place


class Watcher:
    """One sensor, and the detections that its clutter may still follow."""

    def __init__(self, space: StateSpace, number: int, random: np.random.Generator) -> None:
        self._space, self._number, self._random = space, number, random
        self._instrument = space.instruments[number]
        self._recent: deque[Array] = deque(maxlen=ECHO_LOOKS)

    def sense(self, objects: Sighting) -> tuple[pl.DataFrame, Array]:
        """Shuffled detections and the index of each one's object, or -1.

        An empty scan has one row.
        """
        instrument, sensor, random = self._instrument, self._instrument.sensor, self._random
        seen = np.flatnonzero(self._is_seen(objects))
        measured = [self._measure(objects.states[seen])]
        measured.append(instrument.draw_clutter(random.poisson(sensor.clutter_rate), random))
        for source in sensor.clutter_source:
            shape = random.poisson(source.rate), len(sensor.columns)
            measured.append(random.normal(source.position, source.position_std, shape))
        values = np.concatenate([*measured, *self._echoes()])
        sources = np.concatenate([seen, np.full(len(values) - len(seen), -1)])
        evidence = _evidence(sensor, objects, sources, random)
        table = instrument.as_reported(dict(zip(sensor.columns, values.T)) | evidence)
        # The model reads even what is not simulated, such as reported motion: that is unknown.
        table = dict.fromkeys(instrument.inputs, np.full(len(sources), np.nan)) | dict(table)
        if instrument.echoes():
            self._recent.appendleft(np.column_stack([table[name] for name in instrument.inputs]))
        frame, order = pl.DataFrame(table, nan_to_null=True), random.permutation(len(sources))
        return (frame[order], sources[order]) if len(order) else (frame.clear(1), np.array([-1]))

    def _is_seen(self, objects: Sighting) -> Array:
        count, sensor, hidden_for = len(objects.states), self._instrument.sensor, objects.hidden_for
        is_seen = self._random.random(count) < sensor.detection_probability
        if sensor.occlusion_probability:
            was_hidden, stays = hidden_for > 0, self._instrument.stays_hidden(hidden_for)
            is_hidden = self._random.random(count) < np.where(
                was_hidden, stays, sensor.occlusion_probability
            )
            hidden_for[:] = (hidden_for + 1) * is_hidden
            is_seen = (is_seen | was_hidden) & ~is_hidden
        if view := self._instrument.view({}):
            is_seen &= view.holds(objects.states[:, : self._space.axes])
        return is_seen

    def _widened(self, factor: float) -> Instrument:
        return type(self._instrument)(self._instrument.widened(factor), self._space.chart)

    def _measure(self, states: Array) -> Array:
        sensor, measured = self._instrument.sensor, self._instrument.draw(states, self._random)
        if sensor.outlier_probability:
            wild = self._random.random(len(states)) < sensor.outlier_probability
            measured[wild] = self._widened(sensor.outlier_scale).draw(states[wild], self._random)
        return measured

    def _echoes(self) -> Iterator[Array]:
        instrument, space, random = self._instrument, self._space, self._random
        for echo, lasts in instrument.echoes():
            for share, values in zip(fading_of(echo), self._recent):
                weights = instrument.parent_weights(instrument.named(values), lasts)
                parents = values.repeat(random.poisson(echo.rate * share * weights), axis=0)
                places = space.observe(self._number, parents).position
                places = random.normal(
                    places, space.chart.scale(places)[:, None] * echo.position_std
                )
                drawn = self._widened(0.0).draw(places @ np.linalg.pinv(space.projection).T, random)
                if instrument.unseen_volume() != 1:
                    drawn[:, space.axes :] = instrument.draw_clutter(len(drawn), random)[
                        :, space.axes :
                    ]
                yield drawn


def _evidence(
    sensor: Sensor, objects: Sighting, sources: Array, random: np.random.Generator
) -> dict[str, Array]:
    count, is_real = len(sources), sources >= 0

    def nature(column: str) -> Array:
        values = random.standard_normal(count)
        values[is_real] = objects.natures[column][sources[is_real]]
        return values

    stds = np.full(len(sensor.columns), sensor.noise_std or 0.0)
    table = {name: np.full(count, std) for name, std in zip(sensor.noise_columns or (), stds)}
    if sensor.delay_column:
        table[sensor.delay_column] = np.zeros(count)
    if sensor.confidence_column:
        chances, top = random.beta(1 + is_real, 2 - is_real), SUREST.get(sensor.confidence_scale)
        table[sensor.confidence_column] = top * chances if top else logit(chances)
    if label := sensor.class_label:
        true = (ndtr(nature(label.column)) * label.classes).astype(int)
        error = random.integers(1, label.classes, count) * (random.random(count) > label.accuracy)
        table[label.column] = (true + error) % label.classes
    for feature in sensor.feature:
        values = random.normal(feature.spread * nature(feature.column), feature.noise_std)
        table[feature.column] = np.exp(values) if feature.relative else values
    return table
