"""The evidence that the parts of a model ask for, from some looks and their links."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.model.evidence import Arrivals, Pace, Sightings
from multiscan.model.model import Model, space_of
from multiscan.scans import Look, Scan


def measured(model: Model, groups: Sequence[Sequence[Scan]]) -> list[Array]:
    """Each sensor's measured columns, in the rows that have them all."""
    found = []
    for number, sensor in enumerate(model.sensor):
        own = [scan.values for group in groups for scan in group if scan.sensor == number]
        size = len(sensor.columns)
        values = np.concatenate([np.zeros((0, size)), *(one[:, :size] for one in own)])
        found.append(values[np.isfinite(values).all(axis=1)])
    return found


def sightings(model: Model, excerpt: Excerpt, links: Links) -> list[Sightings]:
    heads, tails, _ = links.between_detections()
    sizes, found = [len(look.rows) for look in excerpt.looks], []
    for number, instrument in enumerate(space_of(model).instruments):
        is_own = np.array([look.sensor == number for look in excerpt.looks])
        looks, rows = np.repeat(np.cumsum(is_own) - 1, sizes), np.flatnonzero(is_own.repeat(sizes))
        gaps = np.full(len(looks), -1)
        gaps[tails] = looks[tails] - looks[heads]
        own = [look.values for look in excerpt.looks if look.sensor == number]
        values = np.concatenate([np.zeros((0, len(instrument.inputs))), *own])
        is_linked = np.isin(rows, np.concatenate([links.heads, links.tails]))
        found.append(Sightings(values, looks[rows], len(own), excerpt.share, gaps[rows], is_linked))
    return found


def arrivals(model: Model, excerpt: Excerpt, links: Links) -> Arrivals:
    heads, tails, _ = links.between_detections()
    seen = [space_of(model).observe(look.sensor, look.values) for look in excerpt.looks]
    variances = np.concatenate([np.einsum("nii->ni", one.covariance) for one in seen])
    places = np.concatenate([one.position for one in seen])[np.setdiff1d(heads, tails)]
    return Arrivals(places, np.sqrt(np.median(variances, axis=0)), excerpt.scan_count)


def pace(model: Model, looks: Sequence[Look], links: Links) -> Pace:
    space, period = space_of(model), model.period or 1.0
    places = np.concatenate([space.observe(look.sensor, look.values).position for look in looks])
    times = np.repeat([look.time for look in looks], [len(look.rows) for look in looks])
    heads, tails, _ = links.between_detections()
    scans = np.maximum((times[tails] - times[heads]) / period, 1.0)
    steps = (places[tails] - places[heads]) / space.chart.scale(places[heads])[:, None]
    step, width = np.sqrt(np.mean(steps**2 / scans[:, None] ** 1.5)), np.ptp(space.bounds[0])
    width /= np.median(space.chart.scale(places))
    # A power of two times the region, so that it is the same number in any unit.
    step = float(width * 2 ** (np.rint(4 * np.log2(max(step / width, 1e-9))) / 4))
    return Pace(step, step / 4, period)
