"""Find objects that are so much faster than the rest that the model calls them clutter.

A fit follows the many, such as parked cars or bound particles. It then never links the few that
move, and so never learns of them. Among the detections that are left over, they show by the motion
that they report, as straight lines, or as trails. A crowd can form those too, so a trial draw must
then link them.
"""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting import summaries
from multiscan.fitting.climb import climb
from multiscan.fitting.closeness import (
    LEAST_STRAIGHTNESS,
    Guess,
    Places,
    guess_lines,
    guess_walks,
    places_of_busiest,
)
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.likelihood import Linked, Links, draw_links
from multiscan.fitting.reckoning import TOLERANCE, reckoned_links
from multiscan.fitting.steps import finished
from multiscan.model import guessing, revising, sensor_changes
from multiscan.model.draft import Draft, Key
from multiscan.model.evidence import Pace
from multiscan.model.grid import coarse
from multiscan.model.model import Model, space_of

LEAST_GAIN = 15.0
"""In log likelihood, over twice what the layout of the clutter gives straight lines."""
SURE_GAIN = 2.0
"""For each detection. So much over the layout always does, as a lone object's own trail is a layout
that gains much."""
CONTROL_SCANS = 4
LEAST_SURPRISE = 1 / 16
"""As a share of the step. At uneven intervals only the shortest and straightest lines stand out."""
LEAST_LINKED, LEAST_OF_GUESSED = 2 / 3, 1 / 2
"""The share that the trial must link: of known links, and of a guess's count, which is rough."""
PROMISING = 1 / 4
"""A trial that links this share of a guess is fitted to its links and drawn again."""
LEAST_IN_LINES = 0.35
"""Where lines have this share of the clutter, what was learned of it is set aside."""
LEAST_TRAIL = 20
"""Detections. Clutter that lasts or gathers makes shorter ones by chance."""


class Overlooked(NamedTuple):
    draft: Draft  # that can follow them
    floors: dict[Key, Array]  # that keep it so


class _Search(NamedTuple):
    only_lines: bool
    least_share: float = 0.0  # of the detections that are left over, in those lines
    must_last: bool = False


def overlooked(
    draft: Draft, excerpt: Excerpt, linked: Linked, usual: Pace, is_early: bool, random: Array
) -> Overlooked | None:
    """`usual` is the pace of the links. Early ones leave trails that any better model will take."""
    if found := _by_their_reports(draft, excerpt, linked, usual, random):
        return found
    if found := _by_their_paths(draft, excerpt, linked, usual, _Search(is_early), random):
        return found
    # A blurred ball has a low confidence, and its trail passes for clutter that lasts.
    if (trusting := sensor_changes.with_plain_clutter(draft)).model == draft.model:
        return None
    # So does rain, whose streaks are straight too, but brief.
    must_last = any(sensor.confidence_column for sensor in draft.model.sensor)
    search = _Search(only_lines=True, least_share=LEAST_IN_LINES, must_last=must_last)
    return _by_their_paths(trusting, excerpt, linked, usual, search, random)


def _by_their_paths(
    draft: Draft,
    excerpt: Excerpt,
    linked: Linked,
    usual: Pace,
    search: _Search,
    random: Array,
) -> Overlooked | None:
    if not (places := left_over(draft.model, excerpt, linked.links)):
        return None
    least_step = 2 * usual.step * places.scale
    lines = _lines_among(places, least_step, search.least_share)
    guess = lines or (None if search.only_lines else _trails_among(places, 2 * least_step))
    if not guess:
        return None
    surprise = max(guess.scatter / 2, LEAST_SURPRISE * guess.step * (places.times is not None))
    pace = usual._replace(step=guess.step / places.scale, surprise=surprise / places.scale)
    trial = revising.with_faster_objects(draft, pace, is_straight=bool(lines))
    if trial.model == draft.model:
        return None
    model = trial.model

    def share_gained(drawn: Links) -> float:
        gained = in_trails = _count_in_trails(excerpt, linked.links, drawn)
        if lines:  # brief ones count too, if they are straight
            before, after = (
                _count_fast(model, excerpt, own, lines.step / 4) for own in (linked.links, drawn)
            )
            gained = after - before if search.only_lines else max(gained, after - before)
        return (min(gained, in_trails) if search.must_last else gained) / _explained(guess, places)

    under = as_seen_by(model, excerpt)
    drawn = draw_links(model, under, linked, True, random)
    share = share_gained(drawn.links)
    if PROMISING < share <= LEAST_OF_GUESSED:
        # Still objects make births and deaths seem rare, and each of these needs one of both.
        trial, _ = finished(climb(trial, under, drawn, True))
        share = share_gained(draw_links(trial.model, under, drawn, True, random).links)
    if share <= LEAST_OF_GUESSED:
        return None
    return Overlooked(trial, guessing.speed_floors(draft, pace) if lines else {})


def _by_their_reports(
    draft: Draft, excerpt: Excerpt, linked: Linked, usual: Pace, random: Array
) -> Overlooked | None:
    """These also show what the reported motion means, which the objects at rest cannot."""
    model = draft.model
    if not len((reckoned := reckoned_links(model, excerpt, linked.links)).heads):
        return None
    places, times = summaries.places_and_times(model, excerpt)
    steps = summaries.steps_into(places[:, :2], times, reckoned)[reckoned.tails]
    steps /= space_of(model).chart.scale(places[reckoned.heads])[:, None]
    step = float(coarse(np.sqrt(np.mean(steps**2)), usual.step))
    if step < 2 * usual.step:
        return None
    pace = usual._replace(step=step, surprise=TOLERANCE * step)
    trial = sensor_changes.with_reported_motion(
        revising.with_faster_objects(draft, pace, is_straight=True),
        summaries.sightings(model, excerpt, reckoned),
        summaries.velocities(model, excerpt, reckoned),
    )
    drawn = draw_links(trial.model, as_seen_by(trial.model, excerpt), linked, True, random).links
    if 1 - reckoned.share_not_in(drawn) <= LEAST_LINKED:
        return None
    return Overlooked(trial, guessing.speed_floors(draft, pace))


def left_over(model: Model, excerpt: Excerpt, links: Links) -> Places | None:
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


def _lines_among(places: Places, least_step: float, least_share: float) -> Guess | None:
    lines = guess_lines(places, least_step)
    if lines.gain < LEAST_GAIN or lines.share < least_share:
        return None
    by_layout = guess_lines(places, least_step, CONTROL_SCANS).gain
    margin = SURE_GAIN * _explained(lines, places)
    if lines.step >= LEAST_STRAIGHTNESS * lines.scatter:
        margin = min(margin, by_layout)
    return lines if lines.gain > LEAST_GAIN + by_layout + margin else None


def _trails_among(places: Places, least_step: float) -> Guess | None:
    trails = guess_walks(places)
    is_sure = trails.gain > LEAST_GAIN + SURE_GAIN * _explained(trails, places)
    return trails if is_sure and trails.step > least_step else None


def _explained(guess: Guess, places: Places) -> float:
    return guess.share * sum(map(len, places.scans))


def _count_fast(model: Model, excerpt: Excerpt, links: Links, least_step: float) -> int:
    """How many detections a track passes straight through, at such a speed."""
    places, times = summaries.places_and_times(model, excerpt)
    heads, tails, _ = links.between_detections()
    steps = summaries.steps_into(places[:, : space_of(model).chart.spatial_axes], times, links)
    speeds, turns = np.linalg.norm([steps[heads], steps[tails] - steps[heads]], axis=2)
    return int((speeds > np.maximum(least_step, 2 * turns)).sum())


def _count_in_trails(excerpt: Excerpt, before: Links, after: Links) -> int:
    """How many detections that were left over are now in long tracks."""
    count = len(excerpt.looks.owners)
    old, new = before.track_sizes(count), after.track_sizes(count)
    return int(((old == 1) & (new >= LEAST_TRAIL)).sum())
