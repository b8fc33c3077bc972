"""Join tracks that take one object's detections in turn.

A model that is too tight for an object that sways gives each side a track of its own, and those
tracks then confirm it. Two real neighbours are seen in the same look about as often as in
successive ones; such twins never are.
"""

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array, concatenate, take
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.summaries import places_and_times
from multiscan.model.model import Model, space_of

LEAST_TURNS = 5
"""That each track takes after the other."""
MOST_CHANCE = 0.2
"""That another detection would be as close."""


def with_twins_joined(model: Model, excerpt: Excerpt, links: Links) -> Links:
    # Own times seldom share a look anyway, and a division may forbid the joins.
    if model.batch or model.division or not len(links.heads):
        return links
    space, sizes = space_of(model), excerpt.looks.sizes
    places, times = places_and_times(model, excerpt)
    places = places[:, : space.chart.spatial_axes]
    looks, tracks = excerpt.looks.owners, links.tracks(len(places))
    room = np.exp(space.birth_map.log_volume) * excerpt.share / np.mean(sizes)
    reach = (MOST_CHANCE * room) ** (1 / places.shape[1]) / 2
    for firsts in _taking_turns(places, looks, tracks, reach):
        pair = tracks[firsts]
        rows = np.flatnonzero(np.isin(tracks, pair))
        steps = np.linalg.norm(np.diff(places[rows], axis=0), axis=1)
        steps /= space.chart.stretch(places[rows[1:]])
        is_allowed = steps <= (model.max_step or np.inf) * np.diff(times[rows]).clip(1)
        if pair[0] != pair[1] and np.diff(looks[rows]).all() and is_allowed.all():
            tracks[rows] = pair[0]
            others = take(links, np.flatnonzero(~np.isin(links.tails, rows[1:])))
            links = concatenate([others, Links(rows[:-1], rows[1:], np.zeros_like(rows[1:]))])
    return links


def _taking_turns(places: Array, looks: Array, tracks: Array, reach: float) -> Array:
    """Pairs of tracks, the plainest first, each of which often comes close after the other."""
    tree, rows = KDTree(np.column_stack([places, 2 * reach * looks])), np.arange(len(looks))
    later = np.column_stack([places, 2 * reach * (looks + 1)])
    nearest = tree.query(later, distance_upper_bound=reach)[1]
    rows = rows[nearest < len(rows)]
    turns = np.column_stack([tracks[rows], tracks[nearest[rows]]])
    pairs, counts = np.unique(turns[turns[:, 0] != turns[:, 1]], axis=0, return_counts=True)
    pairs = pairs[np.argsort(-counts, kind="stable")[: (counts >= LEAST_TURNS).sum()]]
    often = set(map(tuple, pairs.tolist()))
    return pairs[np.array([(other, one) in often for one, other in pairs.tolist()], bool)]
