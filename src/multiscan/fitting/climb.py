"""Improve the rates and probabilities for one way of linking the detections, by Fisher scoring."""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, log_terms
from multiscan.fitting.steps import Steps
from multiscan.model.draft import Draft, Key
from multiscan.model.parameters import COUNTS, Parameters
from multiscan.samplers.physics import Memo

NUDGE = 1e-3
LONGEST_STEP = 1.5
LEAST_GAIN = 1.0
"""In log likelihood. A step that gains less has reached the top."""
STEPS_TO_THE_TOP = 4


def _log_prior(parameters: Parameters, offsets: Array, events: int) -> tuple[float, Array]:
    """With its gradient. Rates and probabilities get half an observation each way."""
    values = parameters.values(offsets)
    chance = np.where(parameters.is_probability, values, 0.0).clip(max=1 - 1e-12)
    excess = values / np.minimum(parameters.usual, 10 * events)
    return 0.5 * (np.log(values) + np.log1p(-chance) - excess).sum(), 0.5 * (1 - excess) - chance


def climb(
    draft: Draft, excerpt: Excerpt, linked: Linked, to_the_top: bool
) -> Steps[tuple[Draft, dict[Key, float]]]:
    """Also returns the variance of each value's log or logit."""
    for _ in range(STEPS_TO_THE_TOP if to_the_top else 1):
        draft, variances, gain = yield from _step(draft, excerpt, linked)
        if gain < LEAST_GAIN:
            break
    return draft, variances


def _step(
    draft: Draft, excerpt: Excerpt, linked: Linked
) -> Steps[tuple[Draft, dict[Key, float], float]]:
    parameters, memo = Parameters(draft, excerpt.floors, COUNTS), Memo()

    events = len(excerpt.looks.owners) + 1

    def evaluate(offsets: Array) -> tuple[Array, float, float]:
        model = parameters.draft(offsets).model
        terms, remainder = log_terms(model, excerpt.looks, linked, memo)
        return (
            terms,
            remainder,
            terms.sum() + remainder + _log_prior(parameters, offsets, events)[0],
        )

    offsets, size = np.zeros(len(parameters.keys)), len(parameters.keys)
    if not size:
        return draft, {}, 0.0
    terms, remainder, height = evaluate(offsets)
    yield
    nudged = [evaluate(NUDGE * axis) for axis in np.eye(size)]
    yield
    slopes = np.array([(moved - terms) / NUDGE for moved, _, _ in nudged])
    remainder_slope = np.array([(moved - remainder) / NUDGE for _, moved, _ in nudged])
    gradient = slopes.sum(axis=1) + remainder_slope + _log_prior(parameters, offsets, events)[1]
    # Where few events were seen but many expected, the remainder holds the curvature.
    floor = np.maximum(-remainder_slope - (slopes**2).sum(axis=1), 0) / 2 + 0.5
    information = np.einsum("in,jn->ij", slopes, slopes) + np.diag(floor)
    step = np.nan_to_num(np.linalg.solve(information, gradient)).clip(-LONGEST_STEP, LONGEST_STEP)
    before, stretch = height, 1.0
    for _ in range(4):
        trial = parameters.allowed((stretch * step).clip(-2 * LONGEST_STEP, 2 * LONGEST_STEP))
        if (reached := evaluate(trial)[2]) > height + 1e-3:
            offsets, height = trial, reached
            # Scoring is timid far from the top, where it gains more than it predicts.
            if stretch < 1 or height - before < 0.65 * stretch * (gradient @ step):
                break
            stretch *= 2
        elif stretch > 1:
            break
        else:
            stretch /= 3
    variances = dict(zip(parameters.keys, np.diag(np.linalg.inv(information))))
    return parameters.draft(offsets), variances, height - before
