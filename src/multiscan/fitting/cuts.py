"""Find a video's cuts. A fit would learn them as jumps, and tracks would then cross them."""

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.summaries import places_and_times
from multiscan.model.model import Model, space_of
from multiscan.scans import Looks

LEAST_BOXES = 5
LEAST_MISFIT, LEAST_RATIO = 1 / 3, 3.0
"""As a share of the height, at which boxes hardly overlap; and over that of the usual frame."""
MATCHING, MATCHING_SHIFTED = 1 / 4, 1 / 2
"""Shares of the boxes. One of many shifts would match the first by chance."""


def with_cuts(model: Model, excerpt: Excerpt) -> Excerpt:
    """At a cut, boxes match the last frame's far worse than usual, under any shift."""
    chart, looks = space_of(model).chart, list(excerpt.looks)
    sizes = excerpt.looks.sizes
    busy = np.flatnonzero(np.minimum(sizes[:-1], sizes[1:]) >= LEAST_BOXES) + 1
    if not chart.is_exclusive or len(model.sensor) > 1 or not len(busy):
        return excerpt
    boxes = np.split(places_and_times(model, excerpt)[0], np.cumsum(sizes)[:-1])

    def misfit(look: int, shifts: Array, share: float) -> float:
        """Of the share of its boxes that match best, under the best of these shifts."""
        distances = KDTree(boxes[look - 1]).query(boxes[look] - shifts[:, None])[0]
        distances = np.sort(distances / chart.scale(boxes[look]))
        return float(distances[:, int(share * sizes[look])].min())

    still = np.zeros((1, len(chart.names)))
    misfits = np.array([misfit(look, still, MATCHING) for look in busy.tolist()])
    limit = max(LEAST_MISFIT, LEAST_RATIO * np.median(misfits))
    for look in busy[misfits > limit].tolist():
        shifts = boxes[look][:: sizes[look] // LEAST_BOXES, None] - boxes[look - 1]
        shifts[..., chart.spatial_axes :] = 0
        if misfit(look, np.concatenate(shifts), MATCHING_SHIFTED) > limit:
            looks[look] = looks[look]._replace(restarts=True)
    return excerpt._replace(looks=Looks(looks))
