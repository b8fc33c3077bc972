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
from multiscan.scans import Looks

LEAST_DUE = 3
"""A track is judged if an object's of its size would have so many detections from other sensors."""
FINDING_RATIO, KEEPING_RATIO = 3, 2
"""Of the confirmed tracks' mean length to the others'."""
FINDING_CHANCE, KEEPING_CHANCE = 0.002, 0.2
"""That the others would end so often if they lasted as long."""
OUTLASTING = 5
"""Median lengths of a ghost, after which a track needs no confirming. The mean would be too long,
as objects that the others cannot see count towards it."""
MOST_OUTLASTING = 1 / 3
"""Of the unconfirmed detections, in such tracks. Those are objects, and lose their first rows."""
SEAM_SCANS = 4
"""A track that ends this near the edge of a run of scans, or an outage, may go on beyond it."""
OUTAGE = 20
"""Times a sensor's long pauses between detections."""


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
    if any(sensor.ghosts for sensor in draft.model.sensor) and not draft.gives("hiding"):
        return draft.changed((), {"hiding": None})  # it would string them into lasting tracks
    return draft


def _tracks(draft: Draft, excerpt: Excerpt, links: Links) -> _Tracks:
    instruments, looks = space_of(draft.model).instruments, excerpt.looks
    firsts, owners = np.unique(links.tracks(len(looks.owners)), return_inverse=True)
    seen_by, reached = np.zeros((2, len(firsts), len(instruments)), int)
    np.add.at(seen_by, (owners, looks.sensors[looks.owners]), 1)
    places = places_and_times(draft.model, excerpt)[0]
    for number, own in enumerate(instruments):
        reached[:, number] = np.bincount(owners, own.reach().holds(places))
    lasts = links.track_ends(len(owners))[firsts]
    ends = _free_ends(space_of(draft.model).layout.period, looks, owners, firsts, lasts)
    return _Tracks(seen_by, ends, 2 * reached > seen_by.sum(axis=1, keepdims=True))


def _free_ends(period: float, looks: Looks, owners: Array, firsts: Array, lasts: Array) -> Array:
    """For each track, how many of its two ends are well inside a spell of its sensor's work."""
    times, runs = looks.times[looks.owners], looks.restarts.cumsum()[looks.owners]
    opens, closes = np.zeros((2, len(times)))
    for rows in (stack.rows for stack in looks.stacks.values() if len(stack.rows)):
        margin = SEAM_SCANS * max(period, _revisit(times[rows], owners[rows]))
        pauses = np.diff(times[rows])
        outage = OUTAGE * np.quantile(pauses[pauses > 0], 0.9) if pauses.any() else np.inf
        seams = np.flatnonzero((pauses > outage) | (np.diff(runs[rows]) > 0))
        for spell in np.split(rows, seams + 1):
            opens[spell], closes[spell] = times[spell[0]] + margin, times[spell[-1]] - margin
    return np.add((times > opens)[firsts], (times < closes)[lasts], dtype=int)


def _revisit(times: Array, owners: Array) -> float:
    """The usual time between one sensor's detections of a track."""
    order = np.argsort(owners, kind="stable")
    steps = np.diff(times[order])[np.diff(owners[order]) == 0]
    return float(np.median(steps)) if len(steps) else 0.0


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
    ratio, most = (KEEPING_RATIO, KEEPING_CHANCE) if is_known else (FINDING_RATIO, FINDING_CHANCE)
    if not (life > ratio * ghost_life and chance < most):
        return None
    longest = round(shortest + OUTLASTING * np.median(own[kinds[0]] - shortest))
    if own[is_alone & (own >= longest)].sum() > MOST_OUTLASTING * own[is_alone].sum():
        return None
    return {"detections": longest, "shared": float(f"{usual / 2:.2g}")}
