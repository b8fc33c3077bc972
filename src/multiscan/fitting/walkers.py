"""Find fast wanderers that pass for something else, such as free molecules among bound ones.

Those with short tracks pass for clutter that follows earlier detections, and leave no long trails.
But an object has one successor, where clutter has any number. Others pass for outliers.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.climb import climb
from multiscan.fitting.closeness import guess_walks
from multiscan.fitting.divisions import with_first_division
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.likelihood import Linked, draw_links, log_likelihood
from multiscan.fitting.overlooked import LEAST_GAIN, left_over
from multiscan.fitting.rivals import LEAST_GAINS, Form
from multiscan.fitting.spreads import improve_spreads
from multiscan.fitting.steps import finished
from multiscan.model import revising, sensor_changes
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pace
from multiscan.model.model import space_of

TRIAL_ROUNDS = 3


def with_brief_walkers(
    draft: Draft, excerpt: Excerpt, linked: Linked, usual: Pace, random: Array
) -> tuple[Draft, Linked] | None:
    """With a faster walk in place of such clutter, if a trial bears that out."""
    model, space = draft.model, space_of(draft.model)
    # A detector's false boxes form chains too.
    is_open = len(model.sensor) == 1 and not space.chart.is_exclusive
    if not (is_open and space.instruments[0].echoes() and sensor_changes.can_gain_echoes(draft, 0)):
        return None
    if not (places := left_over(model, excerpt, linked.links)):
        return None
    walks = guess_walks(places)
    pace = usual._replace(step=walks.step / places.scale, surprise=walks.scatter / 2 / places.scale)
    if walks.gain < LEAST_GAIN or pace.step < 2 * usual.step:
        return None
    if (trial := revising.with_faster_objects(draft, pace, is_straight=False)).model == model:
        return None
    steady = model.sensor[0].clutter_rate
    trial = sensor_changes.with_echoes(trial, 0, [None, None], steady / 2)
    trial = with_first_division(trial, excerpt, pace)
    trial, drawn = _settled(trial, excerpt, linked, random)
    gain = log_likelihood(trial.model, excerpt.looks, drawn)
    gain -= log_likelihood(model, as_seen_by(model, excerpt).looks, linked)
    # One draw understates the evidence in a crowd, so the count of new links has a say too.
    left, links = sum(map(len, places.scans)), len(drawn.links.heads) - len(linked.links.heads)
    followers = max(1 - steady * len(excerpt.looks) * excerpt.share / left, 0)
    return (trial, drawn) if gain > LEAST_GAIN or _are_chains(left, followers, links) else None


def with_walk_for_outliers(
    form: Form, excerpt: Excerpt, linked: Linked, random: Array
) -> tuple[Form, Linked]:
    """With a faster walk in place of outliers, if a trial bears that out.

    Wide outliers let a track take in any stray detection, so their own links always confirm them.
    """
    model, plain = form.draft.model, sensor_changes.without_outliers(form.draft)
    if form.keeps_motion or plain.model == model or not (trial := revising.with_faster_walk(plain)):
        return form, linked
    regimes = linked.links.regimes % len(space_of(model).regimes)
    start = linked._replace(links=linked.links._replace(regimes=regimes))
    excerpt = as_seen_by(model, excerpt)
    trial, drawn = _settled(trial, excerpt, start, random)
    gain = log_likelihood(trial.model, excerpt.looks, drawn)
    gain -= log_likelihood(model, excerpt.looks, linked)
    is_better = gain > LEAST_GAIN + LEAST_GAINS[False] * len(linked.links.heads)
    return (form.replaced(trial), drawn) if is_better else (form, linked)


def _settled(draft: Draft, excerpt: Excerpt, linked: Linked, random: Array) -> tuple[Draft, Linked]:
    guesses, floors = revising.first_guesses(draft, None, {}), excerpt.floors
    for number in range(TRIAL_ROUNDS):
        linked = draw_links(draft.model, excerpt, linked, True, random)
        steps = improve_spreads(draft, guesses, floors, excerpt.looks, linked, [(number,)])
        draft, linked, _ = finished(steps)
        draft, _ = finished(climb(draft, excerpt, linked, True))
    return draft, linked


def _are_chains(count: int, followers: float, links: int) -> bool:
    """Of so many detections with this mean of followers, clutter leaves more without any."""
    by_clutter, by_objects = -count * np.expm1(-followers), count * followers
    return bool(links - by_clutter > max((by_objects - by_clutter) / 2, 2 * np.sqrt(count)))
