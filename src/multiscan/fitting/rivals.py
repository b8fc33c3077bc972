"""Choose the form of the model, by trying other forms on the same tracks.

The tracks were drawn under the present form, which favours it. So a rival that explains them
better, by more than the Bayesian information criterion charges for its parameters, has the higher
evidence.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.fitting.climb import Candidate, climb
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, Links
from multiscan.fitting.summaries import pace
from multiscan.model.base import Role
from multiscan.model.draft import Draft
from multiscan.model.parameters import Parameters
from multiscan.model.revising import rivals
from multiscan.model.sensors.updates import MARGIN
from multiscan.scans import Look

MOST_LINKS = 2500
LEAST_LINKS = 10


def best_form(draft: Draft, excerpt: Excerpt, linked: Linked, is_early: bool) -> Draft:
    """The draft itself, unless a rival is clearly better."""
    if len(linked.links.heads) < LEAST_LINKS:
        return draft
    looks, linked = _some_tracks(excerpt.looks, linked)
    price = 0.5 * np.log(len(linked.links.heads))

    def evidence(form: Draft, steps: int) -> tuple[float, Draft]:
        start = Candidate.at(Parameters(form, excerpt.floors, (Role.SIZE, Role.SPAN)))
        fitted = climb(start, looks, linked, steps)
        return fitted.log_likelihood - price * len(fitted.offsets), fitted.draft()

    if not (forms := rivals(draft, pace(draft.model, looks, linked.links), is_early)):
        return draft
    score, best = max((evidence(form, 7) for form in forms), key=lambda pair: pair[0])
    return best if score > evidence(draft, 4)[0] + MARGIN else draft


def _some_tracks(looks: Sequence[Look], linked: Linked) -> tuple[list[Look], Linked]:
    """A sample of whole tracks, without the clutter."""
    heads, tails, regimes = linked.links
    count = sum(len(look.rows) for look in looks)
    first = list(range(count))
    for head, tail in sorted(zip(heads.tolist(), tails.tolist())):
        first[tail] = first[head] if head >= 0 else tail
    track = np.unique(np.array(first)[tails], return_inverse=True)[1]
    is_chosen = track % (len(tails) // MOST_LINKS + 1) == 0
    heads, tails = heads[is_chosen], tails[is_chosen]
    is_kept = np.zeros(count, bool)
    is_kept[tails] = is_kept[heads[heads >= 0]] = True
    number = np.cumsum(is_kept) - 1
    kept = [
        look._replace(
            values=look.values[is_kept[look.rows]], rows=number[look.rows[is_kept[look.rows]]]
        )
        for look in looks
    ]
    heads = np.where(heads >= 0, number[np.maximum(heads, 0)], heads)
    return kept, linked._replace(links=Links(heads, number[tails], regimes[is_chosen]))
