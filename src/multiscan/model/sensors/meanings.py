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
"""The log evidence below which a detection first looks false."""
LEAST_COMPARED, LEAST_TRACKS, LEAST_LENGTH = 20, 2, 3
"""False detections; tracks of each kind; and the detections of such a track."""
CONVINCING_SPREADS, LEAST_SPREADS = 3.0, 2.4
"""Above the median of false detections, in steps from there to their ninth decile: the convincing
confidence, and the least mean of the best tracks."""
MOST_OF_LEAD = 0.75
"""The convincing confidence is at most so far on the way to that mean."""
LEAST_FLICKER = 1.1
"""The mean time between a ghost's detections, over that between an object's."""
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
    real = (seen.is_linked + expit(_stated_odds(instrument, seen))) / 2
    convincing = _convincing(instrument, seen)
    return _calibrated(instrument, seen, real) | {"convincing_confidence": convincing}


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
    return {
        "confidence_weight": float(slope / odds.std()),
        "neutral_confidence": _as_confidence(instrument, neutral),
    }


def _as_confidence(instrument: Instrument, odds: float) -> float:
    top = SUREST.get(instrument.sensor.confidence_scale)
    return float(top * expit(np.clip(odds, -7, 7)) if top else odds)


def _convincing(instrument: Instrument, seen: Sightings) -> float | None:
    """A confidence beyond those of clutter, if the best tracks are far above it and some are not.

    A ghost's confidences are about those of lone false detections, however long it lasts.
    """
    odds = _odds(instrument, seen)
    is_known = np.isfinite(odds)
    false, linked = odds[is_known & ~seen.is_linked], is_known & seen.is_linked
    _, tracks, sizes = np.unique(seen.tracks[linked], return_inverse=True, return_counts=True)
    means = np.sort((np.bincount(tracks, odds[linked]) / sizes)[sizes >= LEAST_LENGTH])
    if len(false) < LEAST_COMPARED or len(means) < 2 * LEAST_TRACKS - 1:
        return None
    usual, high = np.quantile(false, [0.5, 0.9])
    spread, lead = high - usual, means[-LEAST_TRACKS] - usual
    margin = min(CONVINCING_SPREADS * spread, MOST_OF_LEAD * lead)
    if lead <= LEAST_SPREADS * spread or means[LEAST_TRACKS - 1] >= usual + margin / 2:
        return None
    is_low = odds[linked] < usual + margin
    if _are_objects(is_low, tracks, seen.gaps[linked], len(false)):
        return None
    return _as_confidence(instrument, usual + margin)


def _are_objects(is_low: Array, tracks: Array, gaps: Array, false_count: int) -> bool:
    """Whether tracks of low confidence are, as distant objects' can be.

    Either the others' is mostly as low, or they outnumber the clutter and are seen as steadily.
    """
    convinces = np.isin(tracks, tracks[~is_low])
    if is_low[convinces].mean() > 0.5:
        return True
    doubtful, others = gaps[~convinces & (gaps > 0)], gaps[convinces & (gaps > 0)]
    return len(doubtful) > false_count and doubtful.mean() < LEAST_FLICKER * others.mean()
