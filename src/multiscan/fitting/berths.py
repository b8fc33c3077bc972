"""Still objects that report on a beat of their own, such as ships along a quay.

A model of those under way links each of their reports to a neighbour's, and then learns those hops.
They show without a model, as tight clumps of evenly timed reports.
"""

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array, take
from multiscan.fitting import summaries
from multiscan.fitting.courses import LEAST_PAIRS
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked
from multiscan.fitting.silences import UNEVENNESS
from multiscan.kernels.estimation.records import NONE
from multiscan.model.model import Model, space_of

STRETCH = 24
"""Periods that are searched at once. No clump has more reports than that."""
LEAST_MATES, LEAST_APART = 3, 2.5
"""The others in a report's clump; and how many times further than them the next report is."""
LEAST_ASTRAY = 0.1
"""The share of the clumps' links that must lead elsewhere at present."""


def with_berths_kept(model: Model, excerpt: Excerpt, linked: Linked) -> Linked | None:
    """With each such report linked to the last of its clump, or None if few need that."""
    if not model.rhythm:
        return None
    places, times = summaries.places_and_times(model, excerpt)
    places, looks = places[:, : space_of(model).chart.spatial_axes], excerpt.looks.owners
    runs = excerpt.looks.restarts.cumsum()[looks]
    lasts = last_at_berths(places, times + runs * STRETCH * np.ceil(times.max()))
    tails = np.flatnonzero((lasts != NONE) & (looks > looks[lasts]))
    tails = tails[looks[tails] - looks[lasts[tails]] <= linked.max_gap]
    heads, firsts = np.unique(lasts[tails], return_index=True)
    tails, links = tails[firsts], linked.links.between_detections()

    present = np.full(len(times), NONE)
    present[links.tails] = links.heads
    astray = ((present[tails] != NONE) & (present[tails] != heads)).sum()
    if astray < max(LEAST_ASTRAY * len(tails), LEAST_PAIRS):
        return None
    berthed = np.append(heads, tails)
    kept = np.flatnonzero(~np.isin(links.heads, berthed) & ~np.isin(links.tails, berthed))
    return summaries.with_joins(excerpt, linked._replace(links=take(links, kept)), heads, tails)


def last_at_berths(places: Array, times: Array) -> Array:
    """For each report, the one before it at its berth, or NONE. The times are in periods."""
    lasts, stretches = np.full(len(times), NONE), times // STRETCH
    for stretch in np.unique(stretches):
        rows = np.flatnonzero(stretches == stretch)
        heads, tails = _in_clumps(places[rows], times[rows])
        lasts[rows[tails]] = rows[heads]
    return lasts


def _in_clumps(places: Array, times: Array) -> tuple[Array, Array]:
    """Heads and tails: successive reports of a clump, as far apart as the pair before or after."""
    if len(places) <= STRETCH + 2:
        return np.zeros(0, int), np.zeros(0, int)
    distances, nearest = KDTree(places).query(places, STRETCH + 2)
    is_edge = distances[:, LEAST_MATES + 1 :] > LEAST_APART * distances[:, LEAST_MATES:-1]
    sizes = np.where(is_edge.any(axis=1), is_edge.shape[1] - is_edge[:, ::-1].argmax(axis=1), 0)
    is_mate = np.arange(STRETCH + 2) < (LEAST_MATES + sizes[:, None]) * (sizes[:, None] > 0)
    ages = times[:, None] - times[nearest]
    before, after = (np.where(is_mate & (own > 0), own, np.inf) for own in (ages, -ages))
    since, until = before.min(axis=1), after.min(axis=1)
    middles = np.flatnonzero(np.isfinite(since) & np.isclose(until, since, UNEVENNESS, 0))
    earlier, later = (nearest[middles, own[middles].argmin(axis=1)] for own in (before, after))
    return np.append(earlier, middles), np.append(middles, later)
