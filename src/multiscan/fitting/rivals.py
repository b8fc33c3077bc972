"""Choose the form of the model, by trying other forms on the same tracks.

The tracks were drawn under the present form, which favours it. So a rival that explains them
better, by more than its values cost, has the higher evidence.
"""

from typing import NamedTuple

import numpy as np

from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, only_tracks
from multiscan.fitting.spreads import Spreading, at_each_lag
from multiscan.fitting.steps import Steps
from multiscan.model import revising, sensor_changes
from multiscan.model.draft import Draft, Key
from multiscan.model.evidence import Pace
from multiscan.model.model import space_of
from multiscan.model.motions.rivals import WALK, form_of
from multiscan.model.sensors.updates import MARGIN

MOST_LINKS = 2000
LEAST_LINKS, FEW_LINKS = 10, 100
HEATS = (2, 4, 8)
"""The steps after which a rival is judged. Most can be seen to lose long before the last."""
LEAST_GAINS = {True: 0.25, False: 0.03}
"""That a far larger form must bring to each link, early on and later, to be worth its time. It must
go on doing so, as the links that were drawn under it flatter it by about that much."""
WALKS_DUE = 0.05
"""For each link. A motion with velocities passes a walk off as noise, and then draws links that
suit that reading. Walks that come this close on such links are better on their own."""
SURE_LEAD = 0.3
"""A rival that is this far behind for each link is given up for good. So are all, if none wins."""
MOST_RISE = 2.0
"""That is still to come, over the rise in the last heat."""


class Form(NamedTuple):
    draft: Draft
    guesses: dict[Key, float]  # the first of each standard deviation
    beaten: frozenset[object] = frozenset()  # the motions and changes that are not tried again
    keeps_motion: bool = False  # as the columns of tracks depend on its kind

    def replaced(self, draft: Draft) -> "Form":
        guesses = revising.first_guesses(draft, self.draft, self.guesses)
        return self._replace(draft=draft, guesses=guesses)


def _name(draft: Draft) -> tuple[object, ...]:
    return tuple(form_of(draft.settings["motion"]))


def _only_walks(draft: Draft) -> bool:
    return set(_name(draft)) == {WALK}


def _is_large(draft: Draft) -> bool:
    """Walks are cheap however many there are."""
    return len(space_of(draft.model).regimes) > 2 and not _only_walks(draft)


class _Contest:
    """Holds the best form so far, which rivals challenge in turn."""

    def __init__(self, form: Form, excerpt: Excerpt, linked: Linked, is_early: bool) -> None:
        self.form, self._height, self._floors = form, -np.inf, excerpt.floors
        self._looks, linked, _ = only_tracks(excerpt.looks, linked, MOST_LINKS)
        linked = linked._replace(max_gap=linked.longest_gap)
        self._ways = at_each_lag(form.draft.model, self._looks, linked)
        self.losers, self.winners = set[object](), set[object]()
        self.links = len(linked.links.heads)
        self.has_tails = revising.has_long_tails(form.draft)
        self._price_of_size = LEAST_GAINS[is_early and not self.has_tails] * self.links
        self._walks_due = WALKS_DUE * self.links * (not (is_early or _only_walks(form.draft)))

    def _evidence(self, spreading: Spreading) -> float:
        model = spreading.draft.model
        height = spreading.tracks.log_weight(model)
        # Each value costs the factor by which the data narrow it from its first guess.
        height += 0.5 * np.log(2 * np.array([*spreading.variances.values()])).sum()
        return float(height - 0.5 * np.log(self.links) * (len(space_of(model).regimes) - 1))

    def challenge(
        self, name: object, rival: Form, margin: float, heats: tuple[int, ...] = HEATS
    ) -> Steps[bool]:
        """Whether the rival has taken the lead, for which it must win by the margin."""
        spreading = Spreading(rival.draft, rival.guesses, self._floors, self._looks, self._ways)
        price = self._price_of_size * _is_large(rival.draft)
        price -= self._walks_due * _only_walks(rival.draft)
        bar, height = self._height + margin + price, -np.inf
        for step in range(heats[-1]):
            yield
            spreading.step((step,))
            if step + 1 not in heats or (bar == -np.inf and step + 1 < heats[-1]):
                continue
            yield
            before, height = height, self._evidence(spreading)
            if height < min(self._height - SURE_LEAD * (self.links + FEW_LINKS), bar):
                self.form = self.form._replace(beaten=self.form.beaten | {name})
                break
            if height + MOST_RISE * abs(height - before) < bar:
                break
        if height <= bar:
            self.losers.add(name)
            return False
        draft = revising.with_ladder_sorted(spreading.draft)[0]
        self.form = rival._replace(draft=draft, beaten=self.form.beaten)
        self._height = height - price
        self.winners |= {name} - {None}
        return True


def best_form(
    form: Form, excerpt: Excerpt, linked: Linked, pace: Pace, is_early: bool, is_breaking: bool
) -> Steps[Form]:
    """The same form, unless a rival is clearly better or its tracks break."""
    if len(linked.links.heads) < LEAST_LINKS:
        return form
    contest = _Contest(form, excerpt, linked, is_early)
    margin = -np.inf if is_breaking and not contest.has_tails else MARGIN
    yield from contest.challenge(None, form, -np.inf, HEATS[1:2])
    form = contest.form
    motions = revising.motion_rivals(form.draft, pace, is_early, is_breaking)
    for draft in [] if form.keeps_motion else motions:
        name = _name(draft)
        is_open = name not in form.beaten or margin < 0
        # The first tracks are short, so they look like walks; and a walk's links then confirm it.
        doubt = LEAST_GAINS[True] * contest.links * (is_early and name == (WALK,))
        if is_open and (yield from contest.challenge(name, form.replaced(draft), margin + doubt)):
            margin = 0.0
    margins = {
        revising.with_own_axes: MARGIN + LEAST_GAINS[False] * contest.links,
        sensor_changes.with_outliers: MARGIN,
        revising.with_livelier_velocities: MARGIN,
        revising.with_damping_changed: MARGIN,
    }
    if not is_early:  # links that were drawn without the wilder jumps cannot speak for them
        margins[revising.with_ladder_raised] = -np.inf
    if not is_early and is_breaking:
        margins[revising.with_wilder_jumps] = MARGIN
    if not is_early and not is_breaking:
        margins |= {sensor_changes.without_outliers: -MARGIN, revising.with_shared_axes: -MARGIN}
    for change, margin in margins.items():
        form = contest.form
        if change not in form.beaten and (draft := change(form.draft)).model != form.draft.model:
            yield from contest.challenge(change, form.replaced(draft), margin)
    beaten = contest.form.beaten
    if sensor_changes.without_outliers in contest.winners:
        beaten |= {sensor_changes.with_outliers}  # or it wins again by its further steps alone
    if not (is_early or is_breaking or contest.winners):
        beaten |= contest.losers
    return contest.form._replace(beaten=beaten)
