"""The evidence that the parts of a model ask for, from some looks and their links."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array, concatenate, take
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, Links
from multiscan.model.evidence import Arrivals, Pace, Sightings
from multiscan.model.model import Model, space_of
from multiscan.model.parameters import coarse
from multiscan.model.sensors.meanings import ghosts
from multiscan.scans import Scan
from multiscan.tracking.breaks import LONGEST_BREAK, find_breaks


def detections_in(model: Model, groups: Sequence[Sequence[Scan]]) -> list[Array]:
    """Each sensor's rows that have all their coordinates."""
    found = []
    for number, instrument in enumerate(space_of(model).instruments):
        own = [scan.values for group in groups for scan in group if scan.sensor == number]
        values = np.concatenate([np.zeros((0, len(instrument.inputs))), *own])
        found.append(values[np.isfinite(values[:, : len(instrument.sensor.columns)]).all(axis=1)])
    return found


def sightings(model: Model, excerpt: Excerpt, links: Links) -> list[Sightings]:
    heads, tails, _ = links.between_detections()
    sizes, found = [len(look.rows) for look in excerpt.looks], []
    tracks = links.tracks(sum(sizes))
    for number, instrument in enumerate(space_of(model).instruments):
        is_own = np.array([look.sensor == number for look in excerpt.looks])
        looks, rows = np.repeat(np.cumsum(is_own) - 1, sizes), np.flatnonzero(is_own.repeat(sizes))
        gaps = np.full(len(looks), -1)
        gaps[tails] = looks[tails] - looks[heads]
        own = [look.values for look in excerpt.looks if look.sensor == number]
        values = np.concatenate([np.zeros((0, len(instrument.inputs))), *own])
        is_linked = np.isin(rows, np.concatenate([links.heads, links.tails]))
        found.append(
            Sightings(
                values, looks[rows], len(own), excerpt.share, gaps[rows], is_linked, tracks[rows]
            )
        )
    return found


def arrivals(model: Model, excerpt: Excerpt, links: Links) -> Arrivals:
    heads, tails, _ = links.between_detections()
    places, space = _places(model, excerpt)[0][np.setdiff1d(heads, tails)], space_of(model)
    filled = [look for look in excerpt.looks if len(look.rows)]
    some = filled[:: len(filled) // 50 + 1]
    variances = [
        np.einsum("nii->ni", space.observe(own.sensor, own.values).covariance) for own in some
    ]
    return Arrivals(
        places, np.sqrt(np.median(np.concatenate(variances), axis=0)), excerpt.scan_count
    )


def _places(model: Model, excerpt: Excerpt) -> tuple[Array, Array]:
    """Every detection's position, and its time in periods."""
    space, sizes = space_of(model), [len(look.rows) for look in excerpt.looks]
    sensors = np.repeat([look.sensor for look in excerpt.looks], sizes)
    places = np.zeros((sum(sizes), space.axes))
    for number in np.unique(sensors).tolist():
        values = np.concatenate([look.values for look in excerpt.looks if look.sensor == number])
        places[sensors == number] = space.observe(number, values).position
    return places, np.repeat([look.time for look in excerpt.looks], sizes) / space.layout.period


def pace(model: Model, excerpt: Excerpt, links: Links, guess: Pace) -> Pace:
    """As the links show it. Its values are on a grid from the guess, so that they have no unit."""
    (places, times), chart = _places(model, excerpt), space_of(model).chart
    heads, tails, _ = links.between_detections()
    scans = np.maximum(times[tails] - times[heads], 1.0)[:, None]
    steps = np.full((len(places), chart.spatial_axes), np.nan)
    steps[tails] = (places[tails] - places[heads])[:, : chart.spatial_axes] / scans
    steps[tails] /= chart.scale(places[heads])[:, None]
    turns = (steps[tails] - steps[heads])[np.isfinite(steps[heads, 0])]
    step = np.sqrt(np.append(steps[tails] ** 2, guess.step**2).mean())
    surprise = np.append(np.abs(turns), guess.surprise).mean()
    return guess._replace(
        step=float(coarse(step, guess.step)), surprise=float(coarse(surprise, guess.step))
    )


def mended(model: Model, excerpt: Excerpt, linked: Linked) -> Linked | None:
    """With tracks joined to fresh deaths, if more begin beside those than chance would have it.

    The model could not make those links, so it would otherwise never learn to.
    """
    links = linked.links.between_detections()
    (places, times), space = _places(model, excerpt), space_of(model)
    seams = np.cumsum([look.restarts for look in excerpt.looks])
    scans = np.rint(times) + 2 * LONGEST_BREAK * seams.repeat(
        [len(look.rows) for look in excerpt.looks]
    )
    places, log_volume = (
        places[:, : space.chart.spatial_axes],
        space.log_birth_volume + np.log(excerpt.share),
    )
    breaks = find_breaks(links.tracks(len(places)), scans, places, log_volume)
    if (count := breaks.excess()) <= 0.04 * len(breaks.chances):
        return None
    surest = np.argsort(breaks.chances, kind="stable")[:count]
    surest = surest[np.unique(breaks.births[surest], return_index=True)[1]]
    heads, tails = breaks.ends[surest], breaks.births[surest]
    looks = np.repeat(np.arange(len(excerpt.looks)), [len(look.rows) for look in excerpt.looks])
    gap = max(int((looks[tails] - looks[heads]).max()), linked.longest_gap)
    links = concatenate([links, Links(heads, tails, np.zeros_like(heads))])
    return Linked(links, gap, max(gap, linked.max_gap), linked.share)


def without_ghosts(model: Model, excerpt: Excerpt, links: Links) -> Links:
    """Tracks whose confidences are those of clutter count as clutter, however well they fit."""
    if not any(sensor.confidence_column for sensor in model.sensor):
        return links
    seen = sightings(model, excerpt, links)
    false = [
        own.tracks[ghosts(instrument, own)]
        for instrument, own in zip(space_of(model).instruments, seen)
    ]
    tracks = links.tracks(sum(len(own.values) for own in seen))
    return take(links, np.flatnonzero(~np.isin(tracks[links.tails], np.concatenate(false))))
