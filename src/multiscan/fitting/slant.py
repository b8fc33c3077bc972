"""Find whether a radar's ranges are slant ranges, and in what unit its altitudes are.

Taken for ranges on the ground, they bend the track of an aircraft that passes overhead, so it
leaves the cone of silence far from where it was expected. The right unit straightens such tracks.
Where none passes overhead, it still brings the plots to where other sensors have the aircraft.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.offsets import column_slopes, shared_triples
from multiscan.fitting.summaries import places_and_times, sensor_times
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.instrument import Instrument

LAG = 3
"""A track's bend is measured between detections so many apart."""
LEAST_BENDS, MOST_BENDS = 30, 600
LEAST_GAIN = 15.0
"""In log likelihood."""
WRONG_SHARE = 0.005
"""Of altitudes, that may exceed their ranges."""
STEEPEST, LOW = 1.1, 0.1
"""Altitudes, as shares of their ranges."""
TELLING_SHARE = 0.05
"""Of altitudes. If fewer are too steep, they may be errors, and not a sign of another unit."""


class _Trial(NamedTuple):
    """Some steep plots, and how far tracks are from straight if those are at given positions."""

    values: Array
    errors: Callable[[Array], Array]


def with_possible_altitudes(draft: Draft, detections: Sequence[Array]) -> Draft:
    """Named altitudes that exceed their ranges are taken for low ones until their unit is found."""
    for number, (own, values) in enumerate(zip(space_of(draft.model).instruments, detections)):
        place = ("sensor", number)
        if draft.gives(*place, "altitude_column"):
            steepness = _steepness(own, values, draft.value((*place, "altitude_column")))
            most = np.quantile(np.append(steepness[steepness > 0], 0), 1 - TELLING_SHARE)
            if most > STEEPEST:
                draft = draft.changed(place, {"altitude_scale": float(LOW / most)})
    return draft


def with_slant_ranges(draft: Draft, excerpt: Excerpt, links: Links, seen: list[Sightings]) -> Draft:
    """Unless the user names the altitude, any of a radar's features may be it."""
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        place, rival = ("sensor", number), 0.0
        columns = [feature.column for feature in own.sensor.feature]
        if draft.gives(*place, "altitude_column"):
            columns = [draft.value((*place, "altitude_column"))]
            rival = draft.value(place).get("altitude_scale", 1.0)
        if not (own.can_have_slant_ranges and columns) or draft.gives(*place, "altitude_scale"):
            continue
        times = sensor_times(draft.model, excerpt, number)
        rivals = []
        for name in columns:
            steepness = _steepness(own, found.values, name)
            for trial in (
                _bends(found, times, steepness),
                _disagreements(draft.model, excerpt, links, number, steepness),
            ):
                rivals += [(*_best_scale(own, trial, name, rival), name)] if trial else []
        gain, scale, column = max(rivals, default=(0.0, 0.0, ""))
        keys = {"altitude_column": column, "altitude_scale": scale}
        if gain > LEAST_GAIN or not rival:
            draft = draft.changed(place, keys if gain > LEAST_GAIN else dict.fromkeys(keys))
    return draft


def _steepness(radar: Instrument, detections: Array, column: str) -> Array:
    values = radar.named(detections)
    ranges = values[radar.sensor.columns[0]]
    return np.abs(values[column]) / np.where(ranges > 0, ranges, np.inf)


def _steepest(steepness: Array) -> Array:
    return np.argsort(-steepness, kind="stable")[:MOST_BENDS]


def _bends(seen: Sightings, times: Array, steepness: Array) -> _Trial | None:
    """Of plots from the lines between the radar's own."""
    triples = _triples(seen.tracks, times, np.flatnonzero(steepness > 0))
    triples = triples[:, _steepest(steepness[triples[1]])]
    if triples.shape[1] < LEAST_BENDS:
        return None
    share = (times[triples[1]] - times[triples[0]]) / (times[triples[2]] - times[triples[0]])

    def errors(positions: Array) -> Array:
        before, now, after = np.split(positions, 3)
        return np.asarray(before + share[:, None] * (after - before) - now)

    return _Trial(seen.values[triples.ravel()], errors)


def _disagreements(
    model: Model, excerpt: Excerpt, links: Links, sensor: int, steepness: Array
) -> _Trial | None:
    """Of plots from the lines between other sensors' detections, less what an offset explains."""
    stack, sensors = excerpt.looks.stacks.get(sensor), excerpt.looks.sensors[excerpt.looks.owners]
    if not stack or (sensors == sensor).all():
        return None
    places, times = places_and_times(model, excerpt)
    triples, is_own = shared_triples(links, sensors, times), sensors == sensor
    chosen = np.flatnonzero(is_own[triples.rows[1]] & ~is_own[triples.rows[::2]].any(axis=0))
    plots = np.searchsorted(stack.rows, triples.rows[1, chosen])
    kept = _steepest(steepness[plots])[: (steepness[plots] > 0).sum()]
    if len(kept) < LEAST_BENDS:
        return None
    values = stack.values[plots[kept]]
    expected = (places[triples.rows[1]] - triples.strays(places))[chosen[kept]]
    slopes = np.concatenate(column_slopes(model, sensor, values))

    def errors(positions: Array) -> Array:
        apart = (positions - expected).ravel()
        offset = np.linalg.lstsq(slopes, apart, rcond=None)[0]
        return np.reshape(apart - slopes @ offset, expected.shape)

    return _Trial(values, errors)


def _best_scale(radar: Instrument, trial: _Trial, column: str, rival: float) -> tuple[float, float]:
    """Its gain over the rival, and the scale."""
    some = radar.named(trial.values)

    def bends(scale: float) -> Array:
        keys = {"altitude_column": column, "altitude_scale": scale}
        slanted = type(radar)(radar.sensor.model_copy(update=keys), radar.chart)
        return np.asarray((trial.errors(slanted.observe(some).position) ** 2).sum(axis=1))

    def height(scale: float) -> float:
        """Under a Cauchy law as wide as suits the bends, which overlap."""
        usual = np.median(squares := bends(scale)) + 1e-300
        return float(-(1.5 * np.log1p(3 * squares / usual) + np.log(usual)).sum() / LAG)

    best = step = 0.6 / np.nanquantile(_steepness(radar, trial.values, column), 1 - WRONG_SHARE)
    for _ in range(3):
        best, step = max(best + step * np.linspace(-0.8, 0.8, 9), key=height), step / 4
    return height(best) - height(rival), float(best)


def _triples(tracks: Array, times: Array, usable: Array) -> Array:
    """(3, n): detections of one track, in order of time."""
    order = usable[np.lexsort((times[usable], tracks[usable]))]
    triples = order[np.arange(len(order) - 2 * LAG) + LAG * np.arange(3)[:, None]]
    return triples[:, tracks[triples[0]] == tracks[triples[2]]]
