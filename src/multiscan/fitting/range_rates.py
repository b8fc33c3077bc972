"""Find the unit and the sign of range rates, from how the ranges of tracks change."""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.summaries import sensor_times
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.model import space_of

LAG = 4
"""A change of range is measured between detections so many apart."""
LEAST_CHANGES = 20
SURE, LEAST_DIFFERENCE = 4.0, 0.05
"""In standard errors, and as a share: by how much a unit must differ from the one in use."""


def with_range_rate_scales(draft: Draft, excerpt: Excerpt, seen: list[Sightings]) -> Draft:
    space = space_of(draft.model)
    for number, (own, found) in enumerate(zip(space.instruments, seen)):
        if not own.has_range_rate:
            continue
        times = sensor_times(draft.model, excerpt, number) * space.layout.period
        ratios = _ratios(own.measured(own.named(found.values)), times, found)
        if len(ratios) < LEAST_CHANGES:
            continue
        low, scale, high = np.quantile(ratios, [0.25, 0.5, 0.75])
        doubt = SURE * (high - low) * np.sqrt(LAG / len(ratios))
        is_new = abs(scale - own.range_rate_unit) > max(doubt, LEAST_DIFFERENCE * abs(scale))
        if is_new and doubt < abs(scale) / 2:
            draft = draft.changed(("sensor", number), {"range_rate_scale": float(f"{scale:.4g}")})
    return draft


def _ratios(measured: Array, times: Array, seen: Sightings) -> Array:
    """Of changes of range to those that the rates add up to, for the larger half of those."""
    order = seen.track_order()
    ranges, rates, tracks = measured[order, 0], measured[order, -1], seen.tracks[order]
    sums = np.append(0, np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(times[order])))
    firsts = np.flatnonzero(tracks[LAG:] == tracks[:-LAG])
    changes, stated = (own[firsts + LAG] - own[firsts] for own in (ranges, sums))
    is_large = np.abs(stated) > (np.median(np.abs(stated)) if len(stated) else 0)
    return changes[is_large] / stated[is_large]
