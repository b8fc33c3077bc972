"""The times between an object's reports, as far as they tell it from clutter.

A turning sensor comes back to a place after whole turns, whatever is there. Narrow peaks in its
rhythm would then reward links in the clutter, so each interval is spread over its turn.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.summaries import places_and_times
from multiscan.model.model import Model, space_of

LEAST_CLUTTER = 0.1
"""As a share of the detections. With less, the peaks do more good than harm."""
LEAST_COMPARED, MOST_COMPARED = 40, 120
LEAST_AGREEMENT = 0.4
"""The mean cosine of neighbours' differences in phase."""
GOLDEN_RATIO = 1.618034
"""Its multiples spread evenly between whole numbers."""


def intervals(model: Model, excerpt: Excerpt, links: Links) -> Array:
    heads, tails, _ = links.between_detections()
    places, times = places_and_times(model, excerpt)
    spans = times[tails] - times[heads]
    is_cluttered = (links.track_sizes(len(times)) < 3).mean() > LEAST_CLUTTER
    if is_cluttered and _is_turning(places, times):
        spread = np.rint(spans) + np.arange(len(spans)) * GOLDEN_RATIO % 1 - 0.5
        spans = np.where(spans > 0.5, spread, spans)
    return spans * space_of(model).layout.period


def _is_turning(places: Array, times: Array) -> bool:
    """Whether unrelated reports that are close in place come a whole period apart."""
    order, lags = times.argsort(kind="stable"), []
    places, times = places[order], times[order]
    for row in range(0, len(times), len(times) // MOST_COMPARED + 1):
        first, end = np.searchsorted(times, times[row] - np.array([1.5, 0.5]))
        if end - first > 2:
            distances = ((places[first:end] - places[row]) ** 2).sum(axis=1)
            # The nearest may be its own object's.
            lags.append(times[row] - times[first + distances.argsort(kind="stable")[1]])
    agreements = np.cos(2 * np.pi * np.array(lags))
    return len(lags) >= LEAST_COMPARED and bool(agreements.mean() > LEAST_AGREEMENT)
