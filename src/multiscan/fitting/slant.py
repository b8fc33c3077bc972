"""Find whether a radar's ranges are slant ranges, and in what unit its altitudes are.

Taken for ranges on the ground, they bend the track of an aircraft that passes overhead, so it
leaves the cone of silence far from where it was expected. The right unit straightens such tracks.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.summaries import places_and_times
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


def with_slant_ranges(draft: Draft, excerpt: Excerpt, seen: list[Sightings]) -> Draft:
    """Any of a radar's features may be the altitude."""
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        place = ("sensor", number)
        if not (own.can_have_slant_ranges and own.sensor.feature):
            continue
        if draft.gives(*place, "altitude_column") or draft.gives(*place, "altitude_scale"):
            continue
        is_own = excerpt.looks.sensors[excerpt.looks.owners] == number
        times = places_and_times(draft.model, excerpt)[1][is_own]
        columns = [feature.column for feature in own.sensor.feature]
        gain, scale, column = max((*_best_scale(own, found, times, name), name) for name in columns)
        keys = {"altitude_column": column, "altitude_scale": scale}
        draft = draft.changed(place, keys if gain > LEAST_GAIN else dict.fromkeys(keys))
    return draft


def _best_scale(
    radar: Instrument, seen: Sightings, times: Array, column: str
) -> tuple[float, float]:
    """Its gain over none, and the scale."""
    values = radar.named(seen.values)
    steepness = np.abs(values[column]) / values[radar.sensor.columns[0]].clip(1e-300)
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
    return height(best) - height(0.0), float(best)


def _triples(tracks: Array, times: Array, usable: Array) -> Array:
    """(3, n): detections of one track, in order of time."""
    order = usable[np.lexsort((times[usable], tracks[usable]))]
    triples = order[np.arange(len(order) - 2 * LAG) + LAG * np.arange(3)[:, None]]
    return triples[:, tracks[triples[0]] == tracks[triples[2]]]
