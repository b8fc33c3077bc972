"""Find whether a radar's ranges are slant ranges, and in what unit its altitudes are.

Taken for ranges on the ground, they bend the track of an aircraft that passes overhead, so it
leaves the cone of silence far from where it was expected. The right unit straightens such tracks.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.summaries import sensor_times
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.model import space_of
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


def with_slant_ranges(draft: Draft, excerpt: Excerpt, seen: list[Sightings]) -> Draft:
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
        gain, scale, column = max(
            (*_best_scale(own, found, times, name, rival), name) for name in columns
        )
        keys = {"altitude_column": column, "altitude_scale": scale}
        if gain > LEAST_GAIN or not rival:
            draft = draft.changed(place, keys if gain > LEAST_GAIN else dict.fromkeys(keys))
    return draft


def _steepness(radar: Instrument, detections: Array, column: str) -> Array:
    values = radar.named(detections)
    ranges = values[radar.sensor.columns[0]]
    return np.abs(values[column]) / np.where(ranges > 0, ranges, np.inf)


def _best_scale(
    radar: Instrument, seen: Sightings, times: Array, column: str, rival: float
) -> tuple[float, float]:
    """Its gain over the rival, and the scale."""
    steepness = _steepness(radar, seen.values, column)
    triples = _triples(seen.tracks, times, np.flatnonzero(steepness > 0))
    triples = triples[:, np.argsort(-steepness[triples[1]], kind="stable")[:MOST_BENDS]]
    if triples.shape[1] < LEAST_BENDS:
        return 0.0, 0.0
    share = (times[triples[1]] - times[triples[0]]) / (times[triples[2]] - times[triples[0]])
    some = radar.named(seen.values[triples.ravel()])

    def bends(scale: float) -> Array:
        keys = {"altitude_column": column, "altitude_scale": scale}
        trial = type(radar)(radar.sensor.model_copy(update=keys), radar.chart)
        before, now, after = np.split(trial.observe(some).position, 3)
        return ((before + share[:, None] * (after - before) - now) ** 2).sum(axis=1)

    def height(scale: float) -> float:
        """Under a Cauchy law as wide as suits the bends, which overlap."""
        usual = np.median(squares := bends(scale)) + 1e-300
        return float(-(1.5 * np.log1p(3 * squares / usual) + np.log(usual)).sum() / LAG)

    best = step = 0.6 / np.nanquantile(steepness[triples], 1 - WRONG_SHARE)
    for _ in range(3):
        best, step = max(best + step * np.linspace(-0.8, 0.8, 9), key=height), step / 4
    return height(best) - height(rival), float(best)


def _triples(tracks: Array, times: Array, usable: Array) -> Array:
    """(3, n): detections of one track, in order of time."""
    order = usable[np.lexsort((times[usable], tracks[usable]))]
    triples = order[np.arange(len(order) - 2 * LAG) + LAG * np.arange(3)[:, None]]
    return triples[:, tracks[triples[0]] == tracks[triples[2]]]
