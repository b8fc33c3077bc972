"""The M step: improve some settings for one way of linking the detections, by Fisher scoring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.likelihood import Linked, log_terms
from multiscan.model.draft import Draft
from multiscan.model.parameters import Parameters
from multiscan.scans import Look

NUDGE = 1e-3
LONGEST_STEP = 1.5
LEASH = 3.0
"""The standard deviation of a weak prior that holds the logs of sizes near their start."""


class Candidate(NamedTuple):
    """A form of model, and where its values stand."""

    parameters: Parameters
    offsets: Array
    log_likelihood: float = -np.inf
    information: Array | None = None

    @staticmethod
    def at(parameters: Parameters) -> "Candidate":
        return Candidate(parameters, np.zeros(len(parameters.keys)))

    def draft(self) -> Draft:
        return self.parameters.draft(self.offsets)


def _log_prior(candidate: Candidate, offsets: Array) -> tuple[float, Array, Array]:
    """With its gradient and curvature. Rates and probabilities get half an observation each way."""
    parameters = candidate.parameters
    values = parameters.values(offsets)
    is_odds = parameters.is_probability
    is_rate = parameters.is_rate
    chance = np.where(is_odds, values, 0.0).clip(max=1 - 1e-12)
    is_size = ~is_odds & ~is_rate
    pull = is_size * offsets / LEASH**2
    value = 0.5 * (np.log(values[~is_size]).sum() + np.log1p(-chance).sum()) - 0.5 * pull @ offsets
    return (
        value,
        np.where(is_size, -pull, 0.5 - chance),
        np.where(is_size, LEASH**-2, 0.5),
    )


def climb(candidate: Candidate, looks: Sequence[Look], linked: Linked, steps: int) -> Candidate:
    def evaluate(offsets: Array) -> tuple[Array, float, float]:
        terms, remainder = log_terms(candidate.parameters.draft(offsets).model, looks, linked)
        return terms, remainder, terms.sum() + remainder + _log_prior(candidate, offsets)[0]

    offsets, size = candidate.offsets, len(candidate.offsets)
    terms, remainder, height = evaluate(offsets)
    information = np.eye(size)
    for _ in range(steps if size else 0):
        nudged = [evaluate(offsets + NUDGE * axis) for axis in np.eye(size)]
        # A term can jump where a sum over regimes changes its likeliest history.
        slopes = np.array([(moved - terms) / NUDGE for moved, _, _ in nudged]).clip(-100, 100)
        _, prior_slope, prior_curvature = _log_prior(candidate, offsets)
        remainder_slope = np.array([(moved - remainder) / NUDGE for _, moved, _ in nudged])
        gradient = slopes.sum(axis=1) + remainder_slope + prior_slope
        information = np.einsum("in,jn->ij", slopes, slopes) + np.diag(prior_curvature)
        step = np.linalg.solve(information, gradient).clip(-LONGEST_STEP, LONGEST_STEP)
        if not np.isfinite(step).all():
            break
        before, start, stretch = height, offsets, 1.0
        for _ in range(4):
            trial = candidate.parameters.allowed(
                start + (stretch * step).clip(-LONGEST_STEP, LONGEST_STEP)
            )
            outcome = evaluate(trial)
            if outcome[2] > height + 1e-3:
                offsets, (terms, remainder, height) = trial, outcome
                # Scoring is timid far from the top, where it gains more than it predicts.
                if stretch < 1 or height - before < 0.65 * stretch * (gradient @ step):
                    break
                stretch *= 2
            elif stretch > 1:
                break
            else:
                stretch /= 3
        if height - before < 0.5:
            break
    log_likelihood = float(terms.sum() + remainder)
    return candidate._replace(
        offsets=offsets, log_likelihood=log_likelihood, information=information
    )
