"""Choose the form of the model, by trying other forms on the same tracks.

The tracks were drawn under the present form, which favours it. So a rival that explains them
better, by more than its values cost, has the higher evidence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, Links, log_terms
from multiscan.fitting.spreads import at_each_lag, improve_spreads
from multiscan.model import revising
from multiscan.model.draft import Draft, Key
from multiscan.model.evidence import Pace
from multiscan.model.model import space_of
from multiscan.model.sensors.updates import MARGIN
from multiscan.scans import Look

MOST_LINKS = 2000
LEAST_LINKS = 10
STEPS = 8
LEAST_GAINS = {True: 0.25, False: 0.03}
"""That a far larger form must bring to each link, early on and later, to be worth its time."""


class Form(NamedTuple):
    draft: Draft
    guesses: dict[Key, float]  # the first of each standard deviation

    def replaced(self, draft: Draft) -> "Form":
        return Form(draft, revising.first_guesses(draft, self.draft, self.guesses))


def best_form(
    form: Form, excerpt: Excerpt, linked: Linked, pace: Pace, is_early: bool, is_breaking: bool
) -> Form:
    """The same form, unless a rival is clearly better or its tracks break."""
    if len(linked.links.heads) < LEAST_LINKS:
        return form
    looks, linked = _some_tracks(excerpt.looks, linked)
    views, count = (
        at_each_lag(form.draft.model, looks, linked._replace(max_gap=linked.longest_gap)),
        len(linked.links.heads),
    )

    least_gain = 0 if revising.has_long_tails(form.draft) else LEAST_GAINS[is_early] * count

    def judged(form: Form, steps: int = STEPS) -> tuple[float, Form]:
        seeds = [(step,) for step in range(steps)]
        draft, _, variances = improve_spreads(*form, excerpt.floors, looks, linked, seeds)
        height = np.mean([log_terms(draft.model, looks, own)[0].sum() for own in views])
        # Each value costs the factor by which the data narrow it from its first guess.
        height += 0.5 * np.log(2 * np.array([*variances.values()])).sum()
        height -= 0.5 * np.log(count) * (len(space_of(draft.model).regimes) - 1)
        height -= least_gain * revising.has_long_tails(draft)
        return float(height), form._replace(draft=draft)

    def winner(best: tuple[float, Form], drafts: list[Draft], margin: float) -> tuple[float, Form]:
        rivals = [judged(best[1].replaced(draft)) for draft in drafts]
        rival = max(rivals, key=lambda pair: pair[0], default=best)
        return rival if rival[0] > best[0] + margin else best

    best = judged(form, STEPS // 2)
    must_change = is_breaking and not revising.has_long_tails(form.draft)
    drafts = revising.motion_rivals(best[1].draft, pace, is_early, is_breaking)
    best = winner(best, drafts, -np.inf if must_change else MARGIN)
    margins = {
        revising.with_own_axes: MARGIN + LEAST_GAINS[False] * count,
        revising.with_outliers: MARGIN,
        revising.with_damping_changed: MARGIN,
    }
    if not is_early and not is_breaking:
        margins[revising.without_outliers] = -MARGIN
    for change, margin in margins.items():
        if (draft := change(best[1].draft)).model != best[1].draft.model:
            best = winner(best, [draft], margin)
    return best[1]


def _some_tracks(looks: Sequence[Look], linked: Linked) -> tuple[list[Look], Linked]:
    """A sample of whole tracks, without the clutter."""
    heads, tails, regimes = linked.links
    count = sum(len(look.rows) for look in looks)
    track = np.unique(linked.links.tracks(count)[tails], return_inverse=True)[1]
    is_chosen = track % (len(tails) // MOST_LINKS + 1) == 0
    heads, tails = heads[is_chosen], tails[is_chosen]
    is_kept = np.zeros(count, bool)
    is_kept[tails] = is_kept[heads[heads >= 0]] = True
    number = np.cumsum(is_kept) - 1
    kept = [
        look._replace(
            values=look.values[is_kept[look.rows]],
            rows=number[look.rows[is_kept[look.rows]]],
            echoes=None,
            members=None,
        )
        for look in looks
    ]
    heads = np.where(heads >= 0, number[np.maximum(heads, 0)], heads)
    return kept, linked._replace(
        links=Links(heads, number[tails], regimes[is_chosen]), families=linked.families[:, :0]
    )
