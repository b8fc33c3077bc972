"""Find objects that are so much faster than the rest that the model calls them clutter.

A fit follows the many, such as parked cars or fixed stars. It then never links the few that move,
and so never learns of them. They show as straight lines among the detections that are left over.
A crowd can form such lines too, so a trial draw must then link them.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting import summaries
from multiscan.fitting.closeness import Guess, Places, guess_lines, places_of_busiest
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.likelihood import Linked, Links, draw_links
from multiscan.model import revising
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pace
from multiscan.model.model import Model, space_of

LEAST_GAIN = 15.0
"""In log likelihood, over twice what the layout of the clutter gives."""
CONTROL_SCANS = 4
LEAST_STRAIGHTNESS = 3.0
"""The step over the scatter about the line."""
LEAST_LINKED = 2 / 3
"""The share of the lines that the trial must link."""


def overlooked_pace(
    draft: Draft, excerpt: Excerpt, linked: Linked, usual: Pace, random: Array
) -> Pace | None:
    """`usual` is that of the links."""
    places = _left_over(draft.model, excerpt, linked.links)
    if not (places and (lines := _lines_among(places, 2 * usual.step * places.scale))):
        return None
    pace = usual._replace(step=lines.step / places.scale, surprise=lines.scatter / 2 / places.scale)
    trial = revising.with_faster_objects(draft, pace).model
    drawn = draw_links(trial, as_seen_by(trial, excerpt), linked, True, random).links
    count = _count_fast(trial, excerpt, drawn, lines.step / 4)
    count -= _count_fast(trial, excerpt, linked.links, lines.step / 4)
    return pace if count > LEAST_LINKED * lines.share * sum(map(len, places.scans)) else None


def _left_over(model: Model, excerpt: Excerpt, links: Links) -> Places | None:
    """The unlinked detections that look real, if there are enough."""
    left = []
    for own, seen in zip(space_of(model).instruments, summaries.sightings(model, excerpt, links)):
        looks_real = own.log_confidence(own.named(seen.values)) >= 0
        left.append(seen._replace(is_linked=looks_real & ~seen.is_linked))
    return (
        places_of_busiest(model, left)
        if max(own.is_linked.sum() for own in left) > LEAST_GAIN
        else None
    )


def _lines_among(places: Places, least_step: float) -> Guess | None:
    lines = guess_lines(places, least_step)
    if lines.gain < LEAST_GAIN or lines.step < LEAST_STRAIGHTNESS * lines.scatter:
        return None
    by_layout = guess_lines(places, least_step, CONTROL_SCANS).gain
    return lines if lines.gain > LEAST_GAIN + 2 * by_layout else None


def _count_fast(model: Model, excerpt: Excerpt, links: Links, least_step: float) -> int:
    """How many detections a track passes straight through, at such a speed."""
    places, times = summaries.places_and_times(model, excerpt)
    heads, tails, _ = links.between_detections()
    steps = summaries.steps_into(places[:, : space_of(model).chart.spatial_axes], times, links)
    speeds, turns = np.linalg.norm([steps[heads], steps[tails] - steps[heads]], axis=2)
    return int((speeds > np.maximum(least_step, 2 * turns)).sum())
