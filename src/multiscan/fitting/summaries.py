"""The evidence that the parts of a model ask for, from some looks and their links."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array, concatenate, take
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, Links
from multiscan.fitting.neighbours import plain_joins
from multiscan.model.evidence import Arrivals, Pace, Pauses, Sightings
from multiscan.model.grid import coarse
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan
from multiscan.tracking.breaks import LONGEST_BREAK, find_breaks


def detections_in(model: Model, groups: Sequence[Sequence[Scan]]) -> list[Array]:
    """Each sensor's rows that have all their coordinates."""
    found = []
    for number, instrument in enumerate(space_of(model).instruments):
        own = [scan.values for group in groups for scan in group if scan.sensor == number]
        values = np.concatenate([np.zeros((0, len(instrument.inputs))), *own])
        found.append(values[instrument.is_whole(values)])
    return found


def sightings(model: Model, excerpt: Excerpt, links: Links) -> list[Sightings]:
    heads, tails, _ = links.between_detections()
    sizes, found = excerpt.looks.sizes, []
    tracks = links.tracks(sizes.sum())
    for number, instrument in enumerate(space_of(model).instruments):
        is_own = excerpt.looks.sensors == number
        looks, rows = np.repeat(np.cumsum(is_own) - 1, sizes), np.flatnonzero(is_own.repeat(sizes))
        gaps = np.full(len(looks), -1)
        gaps[tails] = looks[tails] - looks[heads]
        stack, count = excerpt.looks.stacks.get(number), int(is_own.sum())
        values = stack.values if stack else np.zeros((0, len(instrument.inputs)))
        is_linked = np.isin(rows, np.concatenate([links.heads, links.tails]))
        found.append(
            Sightings(
                values,
                looks[rows],
                count,
                excerpt.share,
                gaps[rows],
                is_linked,
                tracks[rows],
                excerpt.looks.owners[rows],
            )
        )
    return found


def arrivals(model: Model, excerpt: Excerpt, linked: Linked) -> Arrivals:
    heads, tails, _ = linked.links.between_detections()
    everywhere, times = places_and_times(model, excerpt)
    firsts = np.setdiff1d(heads, np.append(tails, linked.families[1:]))
    lasts = linked.links.track_ends(len(times))[firsts]
    spans, times = np.column_stack([times[firsts], times[lasts]]), times[firsts]
    extent = np.column_stack([everywhere.min(axis=0), everywhere.max(axis=0)])
    space = space_of(model)
    seams = (
        np.array([0, *(look.time for look in excerpt.looks if look.restarts)]) / space.layout.period
    )
    periods = times - seams[(np.searchsorted(seams, times, side="right") - 1).clip(0)]
    filled = [look for look in excerpt.looks if len(look.rows)]
    some = filled[:: len(filled) // 50 + 1]
    variances = [
        np.einsum("nii->ni", space.observe(own.sensor, own.values).covariance) for own in some
    ]
    return Arrivals(
        everywhere[firsts],
        everywhere[lasts],
        spans,
        np.sqrt(np.median(np.concatenate(variances), axis=0)),
        periods,
        extent,
    )


def places_and_times(model: Model, excerpt: Excerpt) -> tuple[Array, Array]:
    """Every detection's position, and its own time in periods."""
    space, times = space_of(model), _scan_times(excerpt)
    places = np.zeros((len(times), space.axes))
    for number, stack in excerpt.looks.stacks.items():
        instrument = space.instruments[number]
        places[stack.rows] = instrument.observe(instrument.named(stack.values)).position
        times[stack.rows] += instrument.delays(instrument.named(stack.values))
    return places, times / space.layout.period


def sensor_times(model: Model, excerpt: Excerpt, sensor: int) -> Array:
    """The own times of one sensor's detections, in periods."""
    is_own = excerpt.looks.sensors[excerpt.looks.owners] == sensor
    return places_and_times(model, excerpt)[1][is_own]


def _scan_times(excerpt: Excerpt) -> Array:
    return excerpt.looks.times[excerpt.looks.owners]


def pauses(model: Model, excerpt: Excerpt, links: Links) -> Pauses:
    (heads, tails, _), space = links.between_detections(), space_of(model)
    times = excerpt.looks.owners / space.looks_per_period / len(model.sensor)
    if space.ticks > 1:
        times = places_and_times(model, excerpt)[1]
    tracks = links.tracks(len(times))[tails]
    found = Pauses(tracks, times[tails], (times[tails] - times[heads]).round(6))
    return take(found, np.lexsort([tails, tracks]))


def velocities(model: Model, excerpt: Excerpt, links: Links) -> list[Array]:
    """For each sensor's detections, that between their neighbours on the first two axes, or NaN."""
    (places, times), space = places_and_times(model, excerpt), space_of(model)
    found = mean_velocities(places[:, :2], times * space.layout.period, links)
    found /= np.reshape(space.chart.stretch(places), (-1, 1))
    sensors = excerpt.looks.sensors[excerpt.looks.owners]
    return [found[sensors == number] for number in range(len(model.sensor))]


def mean_velocities(places: Array, times: Array, links: Links, doublings: int = 0) -> Array:
    """For each detection, over one link each way, doubled so many times; or NaN with no link."""
    heads, tails, _ = links.between_detections()
    before, after = np.tile(np.arange(len(times)), (2, 1))
    before[tails], after[heads] = heads, tails
    for _ in range(doublings):
        before, after = before[before], after[after]
    spans = times[after] - times[before]
    return (places[after] - places[before]) / np.where(spans > 0, spans, np.nan)[:, None]


def steps_into(places: Array, times: Array, links: Links) -> Array:
    """For each detection, the move in one period that brought its track there, or NaN."""
    heads, tails, _ = links.between_detections()
    steps = np.full(places.shape, np.nan)
    steps[tails] = (places[tails] - places[heads]) / (times[tails] - times[heads]).clip(1)[:, None]
    return steps


def pace(model: Model, excerpt: Excerpt, links: Links, guess: Pace) -> Pace:
    """As the links show it. Its values are on a grid from the guess, so that they have no unit."""
    (places, times), chart = places_and_times(model, excerpt), space_of(model).chart
    heads, tails, _ = links.between_detections()
    steps = steps_into(places[:, : chart.spatial_axes], times, links)
    steps[tails] /= chart.scale(places[heads])[:, None]
    turns = (steps[tails] - steps[heads])[np.isfinite(steps[heads, 0])]
    step = np.sqrt(np.append(steps[tails] ** 2, guess.step**2).mean())
    surprise = np.append(np.abs(turns), guess.surprise).mean()
    return guess._replace(
        step=float(coarse(step, guess.step)), surprise=float(coarse(surprise, guess.step))
    )


def mended(model: Model, excerpt: Excerpt, linked: Linked) -> Linked | None:
    """With tracks joined to fresh deaths, where nearness makes that plain or chance unlikely.

    The model could not make those links, so it would otherwise never learn to.
    """
    links = linked.links.between_detections()
    places, space = places_and_times(model, excerpt)[0], space_of(model)
    looks = excerpt.looks.owners
    seams = excerpt.looks.restarts.cumsum()[looks]
    scans = np.rint(_scan_times(excerpt) / space.layout.period) + 2 * LONGEST_BREAK * seams
    places = places[:, : space.chart.spatial_axes]
    heads = tails = np.zeros(0, int)
    if len(model.sensor) == 1 and not (model.batch or model.division):
        heads, tails, _ = plain_joins(places, scans, links)
    if not len(heads):
        log_density = space.birth_map.log_crowding(places) - np.log(excerpt.share)
        heads, tails = _unlikely_breaks(places, scans, log_density, linked)
    is_allowed = looks[tails] - looks[heads] <= (
        np.inf if model.max_gap is None else linked.max_gap
    )
    lengths = np.linalg.norm(places[tails] - places[heads], axis=1)
    lengths /= space.chart.stretch(places[heads])
    is_allowed &= lengths <= (model.max_step or np.inf) * (scans[tails] - scans[heads])
    return with_joins(excerpt, linked, heads[is_allowed], tails[is_allowed])


def with_joins(excerpt: Excerpt, linked: Linked, heads: Array, tails: Array) -> Linked | None:
    """With links between these detections, or None if there are none."""
    if not len(heads):
        return None
    looks, links = excerpt.looks.owners, linked.links.between_detections()
    gap = max(int((looks[tails] - looks[heads]).max()), linked.longest_gap)
    links = concatenate([links, Links(heads, tails, np.zeros_like(heads))])
    return linked._replace(links=links, longest_gap=gap, max_gap=max(gap, linked.max_gap))


def _unlikely_breaks(
    places: Array, scans: Array, log_density: Array, linked: Linked
) -> tuple[Array, Array]:
    rows = np.arange(len(places))
    kin = np.isin(rows, linked.families[0]), np.isin(rows, linked.families[1:])
    breaks = find_breaks(linked.links.tracks(len(places)), scans, places, log_density, kin)
    if (count := breaks.excess()) <= 0.04 * len(breaks.chances):
        count = 0
    surest = np.argsort(breaks.chances, kind="stable")[:count]
    surest = surest[np.unique(breaks.births[surest], return_index=True)[1]]
    return breaks.ends[surest], breaks.births[surest]
