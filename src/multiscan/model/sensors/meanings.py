"""Learn what a sensor's confidences say, from some tracks."""

import numpy as np
from scipy.special import expit, logit

from multiscan.arrays import Array
from multiscan.model.base import Settings
from multiscan.model.evidence import Sightings
from multiscan.model.grid import coarse
from multiscan.model.sensors.base import SUREST
from multiscan.model.sensors.instrument import Instrument

CLEARLY_FALSE = -1.0
"""The mean log evidence of confidences below which a track may be a ghost."""
LEAST_COMPARED, LEAST_LEAD, GHOSTLY_SHARE = 20, 3.0, 0.25
"""If the best tracks lead the clutter by so many of its standard deviations, a track with less than
this share of that lead is weak."""
LEAST_GAPS = 0.15
"""The share of a ghost's links that skip a scan, beyond twice that of the other tracks."""
WIDEST_ODDS = 6.0
LEAST_WEIGHT = 0.01
"""Of a confidence, per standard deviation of its column."""


def _odds(instrument: Instrument, seen: Sightings) -> Array:
    column = instrument.sensor.confidence_column or ""
    return instrument.nominal_odds(instrument.named(seen.values)[column])


def scale_of(confidences: Array) -> str:
    low, high = np.nanmin(confidences, initial=0.0), np.nanmax(confidences, initial=0.0)
    return next((scale for scale, top in SUREST.items() if low >= 0 and high <= top), "linear")


def _stated_odds(instrument: Instrument, seen: Sightings) -> Array:
    """Numbers that cannot be log odds are taken to put the lowest quarter below even odds."""
    odds = _odds(instrument, seen)
    known = odds[np.isfinite(odds)]
    is_linear = instrument.sensor.confidence_scale not in SUREST and len(known)
    if is_linear and (known.min() >= 0 or known.max() <= 0 or known.std() > WIDEST_ODDS):
        odds = (odds - np.quantile(known, 0.25)) / (known.std() or 1.0)
    return np.nan_to_num(odds)


def first_meaning(instrument: Instrument, seen: Sightings) -> tuple[Settings, Array]:
    """Confidences taken at their word, and which detections then look real."""
    odds = _stated_odds(instrument, seen)
    chances = expit(odds)
    is_real = (chances > 0.5) | (odds > logit(chances.mean()) + CLEARLY_FALSE)
    return _calibrated(instrument, seen, chances), is_real


def confidence(instrument: Instrument, seen: Sightings) -> Settings:
    """The tracks were drawn under the last meaning and would only confirm it, so the stated odds
    count as much as they do."""
    if instrument.sensor.confidence_column is None:
        return {}
    return _calibrated(
        instrument, seen, (seen.is_linked + expit(_stated_odds(instrument, seen))) / 2
    )


def _calibrated(instrument: Instrument, seen: Sightings, real: Array) -> Settings:
    """By logistic regression, with a weak prior that a higher confidence is better."""
    odds = _odds(instrument, seen)
    odds, real = odds[np.isfinite(odds)], real[np.isfinite(odds)]
    if len(odds) < 2 or np.ptp(odds) == 0:
        return {"confidence_weight": 0.0}
    design = np.column_stack([(odds - odds.mean()) / odds.std(), np.ones(len(odds))])
    # A track's confidences repeat, so no number of them makes a perfect split certain.
    prior, stiffness = np.array([0.5, 0.0]), np.diag([1 + 0.002 * len(odds), 0.05])
    line = prior.copy()
    for _ in range(25):
        chances = expit(design @ line)
        curvature = design.T @ (design * (chances * (1 - chances))[:, None]) + stiffness
        line += np.linalg.solve(
            curvature, design.T @ (real - chances) - stiffness @ (line - prior)
        ).clip(-1, 1)
    slope = float(coarse(max(line[0], LEAST_WEIGHT)))
    even = (logit(expit(design @ line).mean()) - line[1]) / slope
    neutral = odds.mean() + odds.std() * np.rint(256 * np.clip(even, -3, 3)) / 256
    top = SUREST.get(instrument.sensor.confidence_scale)
    return {
        "confidence_weight": float(slope / odds.std()),
        "neutral_confidence": float(top * expit(np.clip(neutral, -7, 7)) if top else neutral),
    }


def ghosts(instrument: Instrument, seen: Sightings) -> Array:
    """Which detections are in tracks whose confidences are those of clutter.

    A ghost's confidences repeat, so their mean counts as one observation.
    """
    evidence = instrument.log_confidence(instrument.named(seen.values))
    tracks = np.unique(seen.tracks, return_inverse=True)[1]
    means = (np.bincount(tracks, evidence) / np.bincount(tracks))[tracks]
    log_prior = logit((seen.is_linked.sum() + 1) / (len(evidence) + 2))
    return (means < min(CLEARLY_FALSE, -log_prior)) | _flickering(seen, tracks, evidence, means)


def _flickering(seen: Sightings, tracks: Array, evidence: Array, means: Array) -> Array:
    """Those in tracks that are both far less confident than the best, and far more often missed.

    Where such ghosts outnumber the objects, they teach the fit that their confidences are good.
    """
    false, none = evidence[~seen.is_linked], np.zeros(len(tracks), bool)
    if min(len(false), seen.is_linked.sum()) < LEAST_COMPARED:
        return none
    lead = np.quantile(means[seen.is_linked], 0.9) - false.mean()
    if lead <= LEAST_LEAD * false.std():
        return none
    is_weak = means < false.mean() + GHOSTLY_SHARE * lead
    gappy = (np.bincount(tracks, seen.gaps > 1) / np.bincount(tracks, seen.gaps >= 0).clip(1))[
        tracks
    ]
    return is_weak & (gappy > 2 * gappy[seen.is_linked & ~is_weak].mean() + LEAST_GAPS)
