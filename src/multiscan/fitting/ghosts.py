"""Find the sensors whose clutter makes tracks that no other sensor confirms.

Objects that the others cannot see last as long as any. So only tracks that come and go far sooner
than the confirmed ones are taken for ghosts, and only those within another's reach are compared.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.summaries import places_and_times
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.model import space_of
from multiscan.model.sensors.ghosts import LEAST_CONFIRMING, are_unconfirmed
from multiscan.model.sensors.observation import FieldOfView

LEAST_DUE = 3
"""A track is judged if an object's of its size would have so many detections from other sensors."""
FINDING_RATIO, KEEPING_RATIO = 3, 2
"""Of the confirmed tracks' mean length to the others'."""
MOST_CHANCE = 0.002
"""That the others would end so often if they lasted as long."""
OUTLASTING = 5
"""Median lengths of a ghost, after which a track needs no confirming. The mean would be too long,
as objects that the others cannot see count towards it."""
MOST_OUTLASTING = 1 / 3
"""Of the unconfirmed detections, in such tracks. Those are objects, and lose their first rows."""
SEAM_SCANS = 4
"""A track that ends this near the edge of a run of scans may go on beyond it."""


class _Tracks(NamedTuple):
    seen_by: Array  # detections, per sensor
    ends: Array  # how many of its two are free
    is_reached: Array  # per sensor: whether most of it is in that one's region


def with_ghosts(draft: Draft, excerpt: Excerpt, links: Links) -> Draft:
    instruments = space_of(draft.model).instruments
    if len(instruments) < 2:
        return draft
    tracks = _tracks(draft, excerpt, links)
    for number, own in enumerate(instruments):
        if not draft.gives("sensor", number, "ghosts"):
            found = _ghosts(number, tracks, own.sensor.ghosts is not None)
            draft = draft.changed(("sensor", number), {"ghosts": found})
    return draft


def _tracks(draft: Draft, excerpt: Excerpt, links: Links) -> _Tracks:
    instruments, looks = space_of(draft.model).instruments, excerpt.looks
    firsts, owners = np.unique(links.tracks(len(looks.owners)), return_inverse=True)
    seen_by, reached = np.zeros((2, len(firsts), len(instruments)), int)
    np.add.at(seen_by, (owners, looks.sensors[looks.owners]), 1)
    places = places_and_times(draft.model, excerpt)[0]
    for number, own in enumerate(instruments):
        view = own.view({}) if own.has_view and not own.pose_columns else None
        reach = view or FieldOfView.box(own.bounds())
        reached[:, number] = np.bincount(owners, reach.holds(places))
    ends = _free_ends(draft, excerpt, firsts, links.track_ends(len(owners))[firsts])
    return _Tracks(seen_by, ends, 2 * reached > seen_by.sum(axis=1, keepdims=True))


def _free_ends(draft: Draft, excerpt: Excerpt, firsts: Array, lasts: Array) -> Array:
    """For each track, how many of its two ends are well inside its run of scans."""
    looks, margin = excerpt.looks, SEAM_SCANS * space_of(draft.model).layout.period
    seams = np.flatnonzero(looks.restarts)
    opens, closes = looks.times[np.append(0, seams)], looks.times[np.append(seams - 1, -1)]
    begins, stops = looks.owners[firsts], looks.owners[lasts]
    runs = looks.restarts.cumsum()[begins]
    is_born = looks.times[begins] > opens[runs] + margin
    return np.add(is_born, looks.times[stops] < closes[runs] - margin, dtype=int)


def _ghosts(sensor: int, tracks: _Tracks, is_known: bool) -> Settings | None:
    seen_by, ends, is_reached = tracks
    sizes, own = seen_by.sum(axis=1), seen_by[:, sensor]
    is_shared = np.minimum(own, sizes - own) >= LEAST_CONFIRMING
    if not is_shared.any():
        return None
    usual = 1 - own[is_shared].sum() / sizes[is_shared].sum()
    # A shorter track could hardly be confirmed, so lengths count from there.
    shortest = LEAST_DUE * max((1 - usual) / usual, 1)
    is_alone = are_unconfirmed(sensor, usual / 2, seen_by) & (own > shortest)
    is_judged = (own > shortest) & np.delete(is_reached, sensor, axis=1).any(axis=1)
    kinds = np.array([is_alone, is_shared & ~is_alone]) & is_judged
    lengths, counts = kinds @ (own - shortest), kinds @ ends
    if not lengths.all():
        return None
    ghost_life, life = 2 * lengths / (counts + 1)
    chance = bdtrc(counts[0] - 1, counts.sum(), lengths[0] / lengths.sum())
    is_found = life > FINDING_RATIO * ghost_life and chance < MOST_CHANCE
    if not (is_found or (is_known and life > KEEPING_RATIO * ghost_life)):
        return None
    longest = round(shortest + OUTLASTING * np.median(own[kinds[0]] - shortest))
    if own[is_alone & (own >= longest)].sum() > MOST_OUTLASTING * own[is_alone].sum():
        return None
    return {"detections": longest, "shared": float(f"{usual / 2:.2g}")}
