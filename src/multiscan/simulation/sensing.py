"""One scan of one simulated sensor."""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr

from multiscan.arrays import Array
from multiscan.model.sensors.base import Sensor
from multiscan.model.space import StateSpace


class Sighting(NamedTuple):
    states: Array
    natures: dict[str, Array]  # per trait, a standard normal number for each object
    is_hidden: Array  # updated in place


def sense(
    sensor: Sensor, space: StateSpace, objects: Sighting, random: np.random.Generator
) -> tuple[pl.DataFrame, Array]:
    """Shuffled detections and the index of each one's object, or -1. An empty scan has one row."""
    count = len(objects.states)
    is_seen = random.random(count) < sensor.detection_probability
    if sensor.occlusion_probability:
        chance = np.where(
            objects.is_hidden, 1 - 1 / sensor.occlusion_duration, sensor.occlusion_probability
        )
        was_hidden = objects.is_hidden.copy()
        objects.is_hidden[:] = random.random(count) < chance
        is_seen = (is_seen | was_hidden) & ~objects.is_hidden
    if view := sensor._view({}, space.plane):
        is_seen &= _in_view(view, objects.states[:, : space.axes])
    seen = np.flatnonzero(is_seen)
    measured = [
        sensor._draw(objects.states[seen], random, space.plane),
        sensor._draw_clutter(random.poisson(sensor.clutter_rate), random),
    ]
    for source in sensor.clutter_source:
        shape = random.poisson(source.rate), len(sensor.columns)
        measured.append(random.normal(source.position, source.position_std, shape))
    values = np.concatenate(measured)
    sources = np.concatenate([seen, np.full(len(values) - len(seen), -1)])
    table = dict(zip(sensor.columns, values.T)) | _evidence(sensor, objects, sources, random)
    frame, order = pl.DataFrame(table), random.permutation(len(sources))
    return (frame[order], sources[order]) if len(order) else (frame.clear(1), np.array([-1]))


def _in_view(view: dict, positions: Array) -> Array:
    positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    if "low" in view:
        return ((view["low"] <= positions) & (positions <= view["high"])).all(axis=1)
    offsets = positions - view["origin"]
    ground, distance = np.linalg.norm(offsets[:, :2], axis=1), np.linalg.norm(offsets, axis=1)
    is_ahead = offsets[:, :2] @ view["facing"] >= view["least_cosine"] * ground
    return is_ahead & (view["nearest"] <= distance) & (distance <= view["farthest"])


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
