"""One scan of one simulated sensor."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr

from multiscan.arrays import Array
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import Instrument


class Sighting(NamedTuple):
    states: Array
    natures: dict[str, Array]  # per trait, a standard normal number for each object
    is_hidden: Array  # updated in place


def sense(
    instrument: Instrument, objects: Sighting, random: np.random.Generator
) -> tuple[pl.DataFrame, Array]:
    """Shuffled detections and the index of each one's object, or -1. An empty scan has one row."""
    count, sensor = len(objects.states), instrument.sensor
    is_seen = random.random(count) < sensor.detection_probability
    if sensor.occlusion_probability:
        chance = np.where(
            objects.is_hidden, 1 - 1 / sensor.occlusion_duration, sensor.occlusion_probability
        )
        was_hidden = objects.is_hidden.copy()
        objects.is_hidden[:] = random.random(count) < chance
        is_seen = (is_seen | was_hidden) & ~objects.is_hidden
    if view := instrument.view({}):
        is_seen &= view.holds(objects.states[:, : len(instrument.chart.names)])
    seen = np.flatnonzero(is_seen)
    measured = [
        instrument.draw(objects.states[seen], random),
        instrument.draw_clutter(random.poisson(sensor.clutter_rate), random),
    ]
    for source in sensor.clutter_source:
        shape = random.poisson(source.rate), len(sensor.columns)
        measured.append(random.normal(source.position, source.position_std, shape))
    values = np.concatenate(measured)
    sources = np.concatenate([seen, np.full(len(values) - len(seen), -1)])
    table = dict(zip(sensor.columns, values.T)) | _evidence(sensor, objects, sources, random)
    frame, order = pl.DataFrame(table), random.permutation(len(sources))
    return (frame[order], sources[order]) if len(order) else (frame.clear(1), np.array([-1]))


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
        table[sensor.confidence_column] = random.beta(1 + is_real, 2 - is_real)
    if label := sensor.class_label:
        true = (ndtr(nature(label.column)) * label.classes).astype(int)
        error = random.integers(1, label.classes, count) * (random.random(count) > label.accuracy)
        table[label.column] = (true + error) % label.classes
    for feature in sensor.feature:
        table[feature.column] = random.normal(
            feature.spread * nature(feature.column), feature.noise_std
        )
    return table
