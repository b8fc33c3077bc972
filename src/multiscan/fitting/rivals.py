"""Choose the form of the model, by trying other forms on the same tracks.

The tracks were drawn under the present form, which favours it. So a rival that explains them
better, by more than its values cost, has the higher evidence.
"""

from typing import NamedTuple

import numpy as np

from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, log_terms, only_tracks
from multiscan.fitting.spreads import at_each_lag, improve_spreads
from multiscan.fitting.steps import Steps
from multiscan.model import revising
from multiscan.model.draft import Draft, Key
from multiscan.model.evidence import Pace
from multiscan.model.model import space_of
from multiscan.model.sensors.updates import MARGIN

MOST_LINKS = 2000
LEAST_LINKS = 10
STEPS = 8
LEAST_GAINS = {True: 0.25, False: 0.03}
"""That a far larger form must bring to each link, early on and later, to be worth its time."""
SURE_LEAD = 0.3
"""Long tails that lead all other forms by this much for each link are not challenged again."""


class Form(NamedTuple):
    draft: Draft
    guesses: dict[Key, float]  # the first of each standard deviation
    lead: float = 0.0  # of its motion over the other kinds, for each link, when last compared

    def replaced(self, draft: Draft) -> "Form":
        return Form(draft, revising.first_guesses(draft, self.draft, self.guesses), self.lead)


def best_form(
    form: Form, excerpt: Excerpt, linked: Linked, pace: Pace, is_early: bool, is_breaking: bool
) -> Steps[Form]:
    """The same form, unless a rival is clearly better or its tracks break."""
    if len(linked.links.heads) < LEAST_LINKS:
        return form
    looks, linked, _ = only_tracks(excerpt.looks, linked, MOST_LINKS)
    views, count = (
        at_each_lag(form.draft.model, looks, linked._replace(max_gap=linked.longest_gap)),
        len(linked.links.heads),
    )

    least_gain = 0 if revising.has_long_tails(form.draft) else LEAST_GAINS[is_early] * count

    def judged(form: Form, steps: int = STEPS) -> Steps[tuple[float, Form]]:
        seeds = [(step,) for step in range(steps)]
        draft, _, variances = yield from improve_spreads(
            form.draft, form.guesses, excerpt.floors, looks, linked, seeds
        )
        yield
        height = np.mean([log_terms(draft.model, looks, own)[0].sum() for own in views])
        # Each value costs the factor by which the data narrow it from its first guess.
        height += 0.5 * np.log(2 * np.array([*variances.values()])).sum()
        height -= 0.5 * np.log(count) * (len(space_of(draft.model).regimes) - 1)
        height -= least_gain * revising.has_long_tails(draft)
        return float(height), form._replace(draft=draft)

    def winner(
        best: tuple[float, Form], rivals: list[tuple[float, Form]], margin: float
    ) -> tuple[float, Form]:
        rival = max(rivals, key=lambda pair: pair[0], default=best)
        return rival if rival[0] > best[0] + margin else best

    best = yield from judged(form, STEPS // 2)
    must_change = is_breaking and not revising.has_long_tails(form.draft)
    if form.lead < SURE_LEAD:
        rivals = []
        for draft in revising.motion_rivals(best[1].draft, pace, is_early, is_breaking):
            rivals.append((yield from judged(best[1].replaced(draft))))
        heights = sorted(height for height, _ in [best, *rivals])
        best = winner(best, rivals, -np.inf if must_change else MARGIN)
        if rivals and revising.has_long_tails(best[1].draft) and not (is_early or is_breaking):
            best = best[0], best[1]._replace(lead=(best[0] - heights[-2]) / count)
    margins = {
        revising.with_own_axes: MARGIN + LEAST_GAINS[False] * count,
        revising.with_outliers: MARGIN,
        revising.with_livelier_velocities: MARGIN,
        revising.with_damping_changed: MARGIN,
    }
    if not is_early:  # links that were drawn without the wilder jumps cannot speak for them
        margins[revising.with_ladder_raised] = -np.inf
    if not is_early and not is_breaking:
        margins |= {revising.without_outliers: -MARGIN, revising.with_shared_axes: -MARGIN}
    for change, margin in margins.items():
        if (draft := change(best[1].draft)).model != best[1].draft.model:
            best = winner(best, [(yield from judged(best[1].replaced(draft)))], margin)
    return best[1]
