"""Learn how much likelier a miss is beside a detection that is covered or faint.

This is done once, from links that were drawn without it. In the rounds it would confirm itself, by
making tracks of the faint clutter that flickers around objects.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.summaries import sightings
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.grid import coarse
from multiscan.model.model import space_of
from multiscan.model.sensors.instrument import Instrument
from multiscan.samplers.lapses import signs_of

SURE_AND_FAINT = (0.85, 0.15)
"""Quantiles of the linked confidences. Below them are ghosts, whose flicker must gain no more."""
PRIOR_STD = 3.0
"""Of each sign's effect on the log odds."""
LEAST_LAPSES, STEPS = 8, 12


def with_lapses(draft: Draft, excerpt: Excerpt, links: Links) -> Draft:
    """Only where objects hide, as misses that are independent can have no signs."""
    instrument = space_of(draft.model).instruments[0]
    if draft.gives("sensor", 0, "lapses") or not instrument.sensor.occlusion_probability:
        return draft
    (seen,) = sightings(draft.model, excerpt, links)
    return draft.changed(("sensor", 0), {"lapses": _lapses(instrument, excerpt, seen)})


def without_lapses(draft: Draft) -> Draft:
    """Unless the user gave them."""
    return (
        draft
        if draft.gives("sensor", 0, "lapses")
        else draft.changed(("sensor", 0), {"lapses": None})
    )


def _lapses(instrument: Instrument, excerpt: Excerpt, seen: Sightings) -> Settings | None:
    values, (heads, tails) = instrument.named(seen.values), seen.links()
    is_object = seen.is_linked & np.isin(seen.tracks, seen.tracks[~instrument.is_doubtful(values)])
    is_seam = np.append(True, np.append(excerpt.looks.restarts[1:], True))
    is_judged = is_object & ~np.array([is_seam[seen.looks], is_seam[seen.looks + 1]])
    is_missed, is_next = np.ones(is_judged.shape, bool), seen.gaps[tails] == 1
    is_missed[0, tails[is_next]] = is_missed[1, heads[is_next]] = False
    misses, chances = (is_missed & is_judged).sum(axis=0), is_judged.sum(axis=0)
    if not LEAST_LAPSES <= misses.sum() < chances.sum():
        return None
    confidences = None
    if column := instrument.sensor.confidence_column:
        known = values[column][is_object & np.isfinite(values[column])]
        sure, faint = np.quantile(known, SURE_AND_FAINT, method="lower") if len(known) else (0, 0)
        if instrument.nominal_odds(faint) < instrument.nominal_odds(sure):
            confidences = float(faint), float(sure)
    signs = signs_of(instrument, values, seen.looks, confidences)
    effects, gain = _regression(signs, misses, chances)
    # Twice the usual price of a value, as each gap is counted from both of its ends.
    if gain < np.log(chances.sum()) * max(np.count_nonzero(effects[1:]), 1):
        return None
    plain, covered, faint = coarse(np.exp(effects)).tolist()
    return {
        "usual": float(coarse(misses.sum() / chances.sum())),
        "plain": plain / (1 + plain),
        "covered": covered,
        "faint": faint,
        "confidences": confidences,
    }


def _regression(signs: Array, misses: Array, chances: Array) -> tuple[Array, float]:
    """The log odds of a miss with no sign, each sign's effect, and the gain in log likelihood.

    A sign that goes with fewer misses, as cover does where objects only leave, has no effect.
    """
    terms = np.column_stack([np.ones(len(signs)), signs])
    start = np.append(logit(misses.sum() / chances.sum()), np.zeros(signs.shape[1]))
    effects, prior = start.copy(), np.append(0.0, np.full(signs.shape[1], PRIOR_STD**-2))
    for _ in range(STEPS):
        chance = expit(terms @ effects)
        slope = terms.T @ (misses - chances * chance) - prior * effects
        free = np.flatnonzero((prior == 0) | (effects > 0) | (slope > 0))
        curvature = (terms.T * chances * chance * (1 - chance)) @ terms + np.diag(prior)
        step = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        effects[free] += step / max(np.abs(step).max() / 2, 1)
        effects[1:] = effects[1:].clip(0)
    before, after = (
        misses @ log_expit(terms @ own) + (chances - misses) @ log_expit(-terms @ own)
        for own in (start, effects)
    )
    return effects, float(after - before)
