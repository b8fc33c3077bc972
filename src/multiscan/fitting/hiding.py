"""Find whether objects hide for long, which a model that rules it out can never show."""

import numpy as np

from multiscan.arrays import Array, concatenate, take
from multiscan.fitting.climb import climb
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, draw_links, log_likelihood
from multiscan.fitting.steps import finished
from multiscan.model import sensor_changes
from multiscan.model.draft import Draft

MARGIN = 5.0
LEAST_SHARED_JOINS = 2
"""With several sensors, hiding would also pay on each one's own runs of misses."""


def with_long_gaps(
    draft: Draft, excerpt: Excerpt, linked: Linked, random: Array
) -> tuple[Draft, Linked]:
    """Try a model in which they do, and keep it if the tracks that it joins pay for it."""
    links = linked.links
    ends, starts = np.setdiff1d(links.tails, links.heads), np.setdiff1d(links.heads, links.tails)
    trial = sensor_changes.with_hiding(draft, (len(ends) + 1) / (len(links.heads) + 2) / 4)
    if trial is None:
        return draft, linked
    drawn = draw_links(trial.model, excerpt, linked, False, random)
    heads, tails, _ = found = drawn.links.between_detections()
    looks = excerpt.looks.owners
    # Several sensors' models allow long gaps, but make them far too dear.
    is_long = bool(trial.model.hiding) | (looks[tails] - looks[heads] > linked.max_gap)
    joins = take(found, np.flatnonzero(is_long & np.isin(heads, ends) & np.isin(tails, starts)))
    if len(joins.heads) < (LEAST_SHARED_JOINS if trial.model.hiding else 1):
        return draft, linked
    joined = drawn._replace(links=concatenate([links, joins]), warps=linked.warps)
    joined = joined._replace(longest_gap=max(drawn.longest_gap, linked.longest_gap))
    trial = finished(climb(trial, excerpt, joined, to_the_top=True))[0]
    gain = log_likelihood(trial.model, excerpt.looks, joined)
    gain -= log_likelihood(draft.model, excerpt.looks, linked)
    return (trial, joined) if gain > MARGIN else (draft, linked)
