"""Links over silences of very many periods, where reports have their own times.

A model that was learned from the frequent reports gives such links no chance, so it never sees one.
They show without a model: as a steady beat among the reports that are left over, or as tracks that
begin where others ended.
"""

import numpy as np

from multiscan.arrays import Array, concatenate
from multiscan.fitting import summaries
from multiscan.fitting.courses import LEAST_PAIRS, MOST_TRIED
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import NO_LINKS, Linked, Links
from multiscan.fitting.reports import last_two_reports
from multiscan.model.model import Model, space_of
from multiscan.samplers.physics import ALLOWED_GAP
from multiscan.tracking.sleepers import Sleepers

UNEVENNESS = 0.1
"""Of two successive intervals that keep a beat."""
LEAST_ON_BEAT = 0.1
"""The share of the reports that are left over. Of clutter, under a hundredth are."""


def with_silences_joined(
    model: Model, excerpt: Excerpt, linked: Linked, is_early: bool
) -> Linked | None:
    """Only the user knows whether a track that begins where one ended is the same object.

    Early links leave reports over that any better model will take.
    """
    if not model.rhythm:
        return None
    places, times = summaries.places_and_times(model, excerpt)
    looks, runs = excerpt.looks.owners, excerpt.looks.restarts.cumsum()
    times += runs[looks] * 2 * (times.max() + (model.max_gap or 0))
    points = np.column_stack([times, places[:, : space_of(model).chart.spatial_axes]])
    found = [NO_LINKS if is_early else _on_a_beat(points, linked.links)]
    if model.max_gap:
        volume = np.exp(space_of(model).instruments[0].log_coverage()) * excerpt.share
        found.append(_wakings(points, linked.links, volume, model.max_gap + 1))
    heads, tails, _ = concatenate(found)
    is_allowed = looks[tails] - looks[heads] <= linked.max_gap
    return summaries.with_joins(excerpt, linked, heads[is_allowed], tails[is_allowed])


def _on_a_beat(points: Array, links: Links) -> Links:
    """Between unlinked reports, as of moored ships among those under way."""
    left = np.flatnonzero(links.track_sizes(len(points)) == 1)
    if len(left) < 2 * LEAST_PAIRS:
        return NO_LINKS
    left = left[np.argsort(points[left, 0], kind="stable")]
    tried = np.arange(len(left))[len(left) // 4 :][:MOST_TRIED]
    threes = left[last_two_reports(points[left, 0], points[left, 1:], tried)]
    earlier, later = np.diff(points[threes, 0], axis=0)
    is_on_beat = (later > ALLOWED_GAP) & (np.abs(later - earlier) < UNEVENNESS * later)
    if is_on_beat.sum() < max(LEAST_ON_BEAT * len(tried), LEAST_PAIRS):
        return NO_LINKS
    heads, firsts = np.unique(threes[1, is_on_beat], return_index=True)
    return Links(heads, threes[2, is_on_beat][firsts], np.zeros_like(heads))


def _wakings(points: Array, links: Links, volume: float, longest: float) -> Links:
    tracks, sleepers = links.tracks(len(points)), Sleepers()
    rows = np.flatnonzero(links.track_sizes(len(points)) > 1)
    sleepers.meet(tracks[rows], points[rows], volume, longest)
    if not sleepers.are_usual:
        return NO_LINKS
    earlier, later = np.transpose(sleepers.woken)
    return Links(links.track_ends(len(points))[earlier], later, np.zeros_like(later))
