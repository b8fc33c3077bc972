"""The scale of the motion, from how much closer successive scans are than chance would put them.

Two explanations compete: a detection lies near one in the scan before, or on the line through one
in each of the two scans before. The second finds objects that move further than their spacing.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtr

from multiscan.arrays import Array, concatenate
from multiscan.fitting.excerpt import Excerpt
from multiscan.model import guessing
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pace, Sightings
from multiscan.model.grid import coarse
from multiscan.model.model import space_of

MOST_POINTS = 2500
NEIGHBOURS = 12
FEW_SCANS = 20
STEPS_IN_BOUND, LEAST_GAIN = 4.0, 5.0
LEAST_REGION = 20.0
"""Times the scatter. In the little that a still object spans, any detection could be a birth."""
SHARES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])


class Guess(NamedTuple):
    gain: float  # log likelihood over chance
    share: float  # of detections that it explains
    scatter: float  # about the prediction, per axis
    step: float  # per axis, in one scan


class _Trials(NamedTuple):
    """For each detection, its predictions from several earlier neighbours."""

    misses: Array  # how far each prediction is out
    steps: Array  # how far each neighbour is
    log_priors: Array  # that any one prediction is the right one


def first_guess(
    draft: Draft, excerpt: Excerpt, seen: Sequence[Sightings]
) -> tuple[Draft, Pace, float]:
    """From the busiest sensor's detections that look real. Also gives the log odds over chance."""
    model, space = draft.model, space_of(draft.model)
    busiest = int(np.argmax([own.is_linked.sum() for own in seen]))
    instrument, axes, own = space.instruments[busiest], space.chart.spatial_axes, seen[busiest]
    places, log_volume = (
        space.observe(busiest, own.values[own.is_linked]).position,
        instrument.log_coverage(),
    )
    scale, turns = float(np.median(space.chart.scale(places))), own.looks
    if model.batch:
        batches = own.looks + instrument.delays(instrument.named(own.values)) / model.batch
        turns = (batches / space.looks_per_period + 0.01).astype(int)
    turns = turns[own.is_linked]
    sizes = np.bincount(turns, minlength=int(own.look_count / space.looks_per_period))
    scans = np.split(places[np.argsort(turns, kind="stable"), :axes], np.cumsum(sizes)[:-1])
    log_volume += np.log(excerpt.share)
    least = instrument.least_noise(own.values[:, : len(instrument.sensor.columns)])[0]
    guess = _guess_motion(scans, log_volume, 3 * scale * least)
    spacing = np.exp((log_volume - np.log(max(sizes.mean(), 1))) / axes)
    if _is_too_steady_for_clutter(sizes[np.argmax(sizes > 0) :]):
        guess = _all_real(guess, scans)
        if (room := np.exp(log_volume / axes) / max(guess.scatter, guess.step)) < LEAST_REGION:
            draft, spacing = (
                guessing.with_wider_regions(draft, LEAST_REGION / room),
                spacing * LEAST_REGION / room,
            )
    if model.max_step:  # the user's bound is a few standard deviations
        likely = model.max_step / STEPS_IN_BOUND
        if guess.gain < LEAST_GAIN:
            guess = Guess(guess.gain, 0.5, likely, likely)
        guess = guess._replace(
            scatter=min(guess.scatter, 2 * likely), step=min(guess.step, 2 * likely)
        )
    spacing = float(coarse(spacing, guess.scatter))
    pace = Pace(guess.step / scale, guess.scatter / 2 / scale, model.period or 1.0, spacing / scale)
    real = min(guess.share / guessing.FIRST_DETECTION, 0.95) * own.is_linked.mean()
    return guessing.with_first_guess(draft, pace, real, seen), pace, guess.gain


def _is_too_steady_for_clutter(sizes: Array) -> bool:
    """Poisson counts have a variance equal to their mean, give or take a chi-squared error.

    A few scans cannot show that, so steady ones get the benefit of the doubt.
    """
    dispersion = sizes.var() / sizes.mean()
    by_chance = chdtr(len(sizes) - 1, len(sizes) * dispersion)
    return bool(dispersion < 0.35 and (by_chance < 1e-4 or len(sizes) < FEW_SCANS))


def _guess_motion(scans: Sequence[Array], log_volume: float, least: float) -> Guess:
    """`scans` are (n, axes) positions, and `least` is the smallest believable scatter."""
    trees = [KDTree(scan) for scan in scans]
    stride = sum(map(len, scans)) // MOST_POINTS + 1
    near, straight = [], []
    for before, tree, now, after in zip(scans, trees, scans[1:], [*trees[2:], None]):
        now = now[::stride]
        if not len(before) or not len(now):
            continue
        distances, neighbours = tree.query(now, NEIGHBOURS)
        near.append(_Trials(distances, distances, np.full(len(now), -np.log(len(before)))))
        if after is not None and after.n:
            steps = now[:, None] - before[np.minimum(neighbours, len(before) - 1)]
            misses = np.where(np.isfinite(distances), after.query(now[:, None] + steps)[0], np.inf)
            chances = after.n * min(len(before), NEIGHBOURS)
            straight.append(_Trials(misses, distances, np.full(len(now), -np.log(chances))))
    axes = scans[0].shape[1]
    guesses = [
        _best_scale(concatenate(found), log_volume, least, axes)
        for found in (near, straight)
        if found
    ]
    extent = float(np.exp(log_volume / axes))
    return max(guesses, default=Guess(0.0, SHARES[0], extent / 100, extent / 100))


def _all_real(guess: Guess, scans: Sequence[Array]) -> Guess:
    """For detections known to be objects, which may fill their region as one still object does."""
    if guess.share >= 0.5:
        return guess._replace(gain=np.inf)
    pairs = [(before, now) for before, now in pairwise(scans) if len(before) and len(now)]
    steps = [KDTree(before).query(now)[0] for before, now in pairs]
    step = np.median(np.concatenate(steps)) if pairs else 0.0
    scatter = max(float(step), guess.scatter)
    return Guess(np.inf, 0.7, scatter, scatter)


def _best_scale(trials: _Trials, log_volume: float, least: float, axes: int) -> Guess:
    """Fit a mixture of chance and a Gaussian scatter about the predictions."""
    misses, steps, log_priors = trials
    spacing = np.exp((log_volume + np.median(log_priors)) / axes)
    best = None
    for scatter in spacing / 4 * 2.0 ** -np.arange(0, 16, 0.5):
        if best is not None and scatter < least:
            break
        log_peak = log_volume - axes * np.log(np.sqrt(2 * np.pi) * scatter)
        ratios = np.exp(log_priors[:, None] + log_peak - 0.5 * (misses / scatter).clip(max=30) ** 2)
        totals = ratios.sum(axis=1)
        gains = np.log(1 - SHARES[:, None] + SHARES[:, None] * totals).sum(axis=1)
        if best is None or gains.max() > best.gain:
            share = float(SHARES[gains.argmax()])
            weights = share * ratios / (1 - share + share * totals[:, None])
            squares = np.where(np.isfinite(steps), steps, 0) ** 2
            step = np.sqrt((weights * squares).sum() / (axes * weights.sum() + 1e-300))
            # A power of two times the scatter, so that it is the same number in any unit.
            step = scatter * 2 ** (np.rint(4 * np.log2(max(step / scatter, 0.25))) / 4)
            best = Guess(float(gains.max()), share, float(scatter), float(step))
    assert best is not None
    return best
