"""A first model for a fit to start from, with no links to go by."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array
from multiscan.fitting.closeness import (
    LEAST_STRAIGHTNESS,
    Guess,
    busiest,
    guess_motion,
    is_too_steady_for_clutter,
    places_of_busiest,
)
from multiscan.model import guessing
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pace, Sightings
from multiscan.model.grid import coarse
from multiscan.model.model import space_of

STEPS_IN_BOUND, LEAST_GAIN, SURE_LINES = 4.0, 5.0, 15.0
NEW_CLUTTER, LEAST_CLUTTER_SHARE = 10.0, 0.1
"""A guess replaces a model's clutter if it has so many times as much, and at least that share."""
LEAST_REGION = 20.0
"""Times the scatter. In the little that a still object spans, any detection could be a birth."""


def first_guess(draft: Draft, seen: Sequence[Sightings]) -> tuple[Draft, Pace, float]:
    """From the busiest sensor's detections that look real. Also gives the log odds over chance."""
    model, space = draft.model, space_of(draft.model)
    own, axes = seen[busiest(seen)], space.chart.spatial_axes
    scans, log_volume, _, scale, _ = places = places_of_busiest(model, seen)
    guess, sizes = guess_motion(places), np.array([len(scan) for scan in scans])
    spacing = np.exp((log_volume - np.log(max(sizes.mean(), 1))) / axes)
    if is_too_steady_for_clutter(sizes[np.argmax(sizes > 0) :]):
        guess = _all_real(guess, scans)
        if (room := np.exp(log_volume / axes) / max(guess.scatter, guess.step)) < LEAST_REGION:
            draft, spacing = (
                guessing.with_wider_regions(draft, LEAST_REGION / room),
                spacing * LEAST_REGION / room,
            )
    if model.max_step:  # the user's bound is a few standard deviations
        likely = model.max_step / STEPS_IN_BOUND * (scale if space.chart.is_stretched else 1.0)
        if guess.gain < LEAST_GAIN:
            guess = Guess(guess.gain, 0.5, likely, likely)
        guess = guess._replace(
            scatter=min(guess.scatter, 2 * likely), step=min(guess.step, 2 * likely)
        )
    spacing = float(coarse(spacing, guess.scatter))
    pace = Pace(guess.step / scale, guess.scatter / 2 / scale, model.period or 1.0, spacing / scale)
    return guessing.with_first_guess(draft, pace, _real_share(guess, own), seen), pace, guess.gain


def with_new_clutter(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    """Links that are drawn under a model with no clutter would only confirm that there is none."""
    number = busiest(seen)
    instrument, own = space_of(draft.model).instruments[number], seen[number]
    if instrument.echoes() or instrument.sensor.clutter_source:
        return draft
    share = 1 - _real_share(guess_motion(places_of_busiest(draft.model, seen)), own)
    rate = share * len(own.values) / own.look_count / own.share
    is_new = share > LEAST_CLUTTER_SHARE and rate > NEW_CLUTTER * instrument.sensor.clutter_rate
    return draft.changed(("sensor", number), {"clutter_rate": rate}) if is_new else draft


def _real_share(guess: Guess, seen: Sightings) -> float:
    return float(min(guess.share / guessing.FIRST_DETECTION, 0.95) * seen.is_linked.mean())


def _all_real(guess: Guess, scans: Sequence[Array]) -> Guess:
    """For detections known to be objects, which may fill their region as one still object does."""
    if guess.share >= 0.5:
        return guess._replace(gain=np.inf)
    pairs = [(before, now) for before, now in pairwise(scans) if len(before) and len(now)]
    steps = [KDTree(before).query(now)[0] for before, now in pairs]
    step = np.median(np.concatenate(steps)) if pairs else 0.0
    # In a queue that moves by over half its spacing, the nearest detection is another object.
    if guess.gain > SURE_LINES and guess.step > max(LEAST_STRAIGHTNESS * guess.scatter, step / 2):
        return guess._replace(gain=np.inf, share=0.7)
    scatter = max(float(step), guess.scatter)
    return Guess(np.inf, 0.7, scatter, scatter)
