"""Find whether a radar's ranges are slant ranges, and in what unit its altitudes are.

Taken for ranges on the ground, they bend the track of an aircraft that passes overhead, so it
leaves the cone of silence far from where it was expected. The right unit straightens such tracks.
Where none passes overhead, it still brings the plots to where other sensors have the aircraft.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.likelihood import Linked, Links, draw_links, log_likelihood
from multiscan.fitting.offsets import column_slopes, shared_triples
from multiscan.fitting.summaries import places_and_times, sensor_times
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.instrument import Instrument

LAG = 3
"""A track's bend is measured between detections so many apart."""
LEAST_BENDS, MOST_BENDS = 30, 600
LEAST_GAIN, LEAST_HINT = 15.0, 2.0
"""In log likelihood."""
HINT_FACTORS = 0.8, 1.0, 1.25
"""A scale with so little gain is rough."""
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


class _Unit(NamedTuple):
    gain: float
    scale: float
    column: str

    def keys(self) -> Settings:
        return {"altitude_column": self.column, "altitude_scale": self.scale}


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


def with_slant_ranges(
    draft: Draft, excerpt: Excerpt, linked: Linked, seen: list[Sightings], random: Array | None
) -> tuple[Draft, Linked]:
    """Unless the user names the altitude, any of a radar's features may be it.

    Given `random`, a unit that is only hinted at gets a trial draw.
    """
    hints, is_lacking = {}, False
    for number, own in enumerate(space_of(draft.model).instruments):
        place, rival = ("sensor", number), 0.0
        columns = [feature.column for feature in own.sensor.feature]
        if draft.gives(*place, "altitude_column"):
            columns = [draft.value((*place, "altitude_column"))]
            rival = draft.value(place).get("altitude_scale", 1.0)
        if not (own.can_have_slant_ranges and columns) or draft.gives(*place, "altitude_scale"):
            continue
        times, found = sensor_times(draft.model, excerpt, number), seen[number]
        alone, beside = [], []
        for name in columns:
            steepness = _steepness(own, found.values, name)
            others = _disagreements(draft.model, excerpt, linked.links, number, steepness)
            alone.append(_best_unit(own, _bends(found, times, steepness), name, rival))
            beside.append(_best_unit(own, others, name, rival))
        best = max(alone + beside)
        if best.gain > LEAST_GAIN:
            draft = draft.changed(place, best.keys())
        elif not rival:
            draft, is_lacking = draft.changed(place, dict.fromkeys(best.keys())), True
        if not rival:
            hints[number] = max(alone)
    if random is None or not is_lacking or len(hints) < 2 or max(hints.values()).gain < LEAST_HINT:
        return draft, linked
    return _with_shared_unit(draft, excerpt, linked, hints, random)


def _with_shared_unit(
    draft: Draft, excerpt: Excerpt, linked: Linked, hints: dict[int, _Unit], random: Array
) -> tuple[Draft, Linked]:
    """Radars that all need it may agree too little to share any track, so none can show another."""
    hint, best = max(hints.values()), (draft, linked)
    top = log_likelihood(draft.model, as_seen_by(draft.model, excerpt).looks, linked) + LEAST_GAIN
    for factor in HINT_FACTORS:
        trial, keys = draft, hint._replace(scale=factor * hint.scale).keys() | {"offset": None}
        for number in (number for number, own in hints.items() if own.column == hint.column):
            trial = trial.changed(("sensor", number), keys)
        under = as_seen_by(trial.model, excerpt)
        drawn = draw_links(trial.model, under, None, True, random)
        if (height := log_likelihood(trial.model, under.looks, drawn)) > top:
            top, best = height, (trial, drawn)
    return best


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


def _best_unit(radar: Instrument, trial: _Trial | None, column: str, rival: float) -> _Unit:
    """With its gain over the rival scale."""
    if trial is None:
        return _Unit(0.0, 0.0, column)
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
    return _Unit(height(best) - height(rival), float(best), column)


def _triples(tracks: Array, times: Array, usable: Array) -> Array:
    """(3, n): detections of one track, in order of time."""
    order = usable[np.lexsort((times[usable], tracks[usable]))]
    triples = order[np.arange(len(order) - 2 * LAG) + LAG * np.arange(3)[:, None]]
    return triples[:, tracks[triples[0]] == tracks[triples[2]]]
