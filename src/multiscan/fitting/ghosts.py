"""Find the sensors whose clutter makes tracks that no other sensor confirms.

Objects that the others cannot see, or that are beyond their reach, last as long as any. So only
tracks that come and go far sooner than the confirmed ones are taken for ghosts.
"""

import numpy as np
from scipy.special import bdtrc

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.model import space_of
from multiscan.model.sensors.ghosts import LEAST_CONFIRMING, are_unconfirmed

LEAST_DUE = 3
"""A track is judged if an object's of its size would have so many detections from other sensors."""
FINDING_RATIO, KEEPING_RATIO = 3, 2
"""Of the confirmed tracks' mean length to the others'."""
MOST_CHANCE = 0.002
"""That the others would end so often if they lasted as long."""
OUTLASTING = 5
"""Median lengths of a ghost, after which a track needs no confirming. The mean would be too long,
as objects beyond the others' reach count towards it."""
MOST_OUTLASTING = 1 / 3
"""Of the unconfirmed detections, in such tracks. Those are objects, and lose their first rows."""
SEAM_SCANS = 4
"""A track that ends this near the edge of a run of scans may go on beyond it."""


def with_ghosts(draft: Draft, excerpt: Excerpt, links: Links) -> Draft:
    instruments, looks = space_of(draft.model).instruments, excerpt.looks
    # Where all views are limited, a track can be short and unconfirmed for crossing a corner.
    if len(instruments) < 2 or all(own.has_view for own in instruments):
        return draft
    firsts, tracks = np.unique(links.tracks(len(looks.owners)), return_inverse=True)
    seen_by = np.zeros((len(firsts), len(instruments)), int)
    np.add.at(seen_by, (tracks, looks.sensors[looks.owners]), 1)
    ends = _free_ends(draft, excerpt, firsts, links.track_ends(len(tracks))[firsts])
    for number, own in enumerate(instruments):
        is_known = own.sensor.ghosts is not None
        if (is_known or own.echoes()) and not draft.gives("sensor", number, "ghosts"):
            found = _ghosts(number, seen_by, ends, is_known)
            draft = draft.changed(("sensor", number), {"ghosts": found})
    return draft


def _free_ends(draft: Draft, excerpt: Excerpt, firsts: Array, lasts: Array) -> Array:
    """For each track, how many of its two ends are well inside its run of scans."""
    looks, margin = excerpt.looks, SEAM_SCANS * space_of(draft.model).layout.period
    seams = np.flatnonzero(looks.restarts)
    opens, closes = looks.times[np.append(0, seams)], looks.times[np.append(seams - 1, -1)]
    begins, stops = looks.owners[firsts], looks.owners[lasts]
    runs = looks.restarts.cumsum()[begins]
    is_born = looks.times[begins] > opens[runs] + margin
    return np.add(is_born, looks.times[stops] < closes[runs] - margin, dtype=int)


def _ghosts(sensor: int, seen_by: Array, ends: Array, is_known: bool) -> Settings | None:
    sizes, own = seen_by.sum(axis=1), seen_by[:, sensor]
    is_shared = np.minimum(own, sizes - own) >= LEAST_CONFIRMING
    if not is_shared.any():
        return None
    usual = 1 - own[is_shared].sum() / sizes[is_shared].sum()
    # A shorter track could hardly be confirmed, so lengths count from there.
    shortest = LEAST_DUE * max((1 - usual) / usual, 1)
    is_alone = are_unconfirmed(sensor, usual / 2, seen_by)
    kinds = np.array([is_alone, is_shared & ~is_alone]) & (own > shortest)
    lengths, counts = kinds @ (own - shortest), kinds @ ends
    if not lengths.all():
        return None
    ghost_life, life = 2 * lengths / (counts + 1)
    chance = bdtrc(counts[0] - 1, counts.sum(), lengths[0] / lengths.sum())
    is_found = life > FINDING_RATIO * ghost_life and chance < MOST_CHANCE
    if not (is_found or (is_known and life > KEEPING_RATIO * ghost_life)):
        return None
    alone = own[kinds[0]]
    longest = round(shortest + OUTLASTING * np.median(alone - shortest))
    if alone[alone >= longest].sum() > MOST_OUTLASTING * alone.sum():
        return None
    return {"detections": longest, "shared": float(f"{usual / 2:.2g}")}
