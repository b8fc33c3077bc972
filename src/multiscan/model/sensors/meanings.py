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
LEAST_GHOSTS, LEAST_LASTING = 10, 6
"""Tracks, and the detections of each, that show how high ghosts' confidences go."""
LEAST_CROWDING = 2
"""Of ghosts, over the tracks in the next range of confidences. Objects of all levels have none."""
LEAST_FLICKER = 1.1
"""The mean time between a ghost's detections, over that between an object's."""
MOST_STAY = 0.8
"""The mean size of the track that a ghost's detection is in, over that for an object's."""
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
    if not _are_odds(instrument, known := odds[np.isfinite(odds)]):
        odds = (odds - np.quantile(known, 0.25)) / (known.std() or 1.0)
    return np.nan_to_num(odds)


def _are_odds(instrument: Instrument, known: Array) -> bool:
    if instrument.sensor.confidence_scale in SUREST or not len(known):
        return True
    return bool(known.min() < 0 < known.max() and known.std() <= WIDEST_ODDS)


def odds_at_their_word(instrument: Instrument, seen: Sightings) -> Array | None:
    """The log odds that each detection is real, if the confidences can be read as such."""
    odds = _odds(instrument, seen)
    return np.nan_to_num(odds) if _are_odds(instrument, odds[np.isfinite(odds)]) else None


def first_meaning(instrument: Instrument, seen: Sightings) -> tuple[Settings, Array]:
    """Confidences taken at their word, and which detections then look real."""
    odds = _stated_odds(instrument, seen)
    chances = expit(odds)
    usual = chances.mean() if len(chances) else 0.5
    is_real = (chances > 0.5) | (odds > logit(usual) + CLEARLY_FALSE)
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

    A ghost's confidences are about those of lone false detections, but one that lasts has many
    tries at a high one. So where ghosts are many, their own peaks set the value.
    """
    odds = _odds(instrument, seen)
    is_known = np.isfinite(odds)
    false, linked = odds[is_known & ~seen.is_linked], is_known & seen.is_linked
    _, tracks, sizes = np.unique(seen.tracks[linked], return_inverse=True, return_counts=True)
    means, peaks = np.bincount(tracks, odds[linked]) / sizes, np.full(len(sizes), -np.inf)
    np.maximum.at(peaks, tracks, odds[linked])
    ranked = np.sort(means[sizes >= LEAST_LENGTH])
    if len(false) < LEAST_COMPARED or len(ranked) < 2 * LEAST_TRACKS - 1:
        return None
    usual, spread = _usual_and_spread(false)
    lead = ranked[-LEAST_TRACKS] - usual
    margin = min(CONVINCING_SPREADS * spread, MOST_OF_LEAD * lead)
    if lead <= LEAST_SPREADS * spread or ranked[LEAST_TRACKS - 1] >= usual + margin / 2:
        return None
    lasts, is_weak = sizes >= LEAST_LASTING, means < usual + margin / 2
    ghosts, next_up = peaks[lasts & is_weak], lasts & ~is_weak & (means < usual + margin)
    levels = [usual + margin]
    if len(ghosts) >= max(LEAST_GHOSTS, LEAST_CROWDING * next_up.sum()):
        peak, spread = _usual_and_spread(ghosts)
        fence = np.clip(peak + CONVINCING_SPREADS * spread, levels[0], usual + MOST_OF_LEAD * lead)
        levels.insert(0, fence)
    for level in levels:
        if not _are_objects(odds[linked] < level, tracks, seen.gaps[linked], len(false)):
            return _as_confidence(instrument, level)
    return None


def _usual_and_spread(odds: Array) -> tuple[float, float]:
    usual, high = np.quantile(odds, [0.5, 0.9])
    return usual, high - usual


def _are_objects(is_low: Array, tracks: Array, gaps: Array, false_count: int) -> bool:
    """Whether tracks of low confidence are, as distant objects' can be.

    Either the others' is mostly as low, or they last about as long as the others, or they
    outnumber the clutter and are seen as steadily.
    """
    convinces = np.isin(tracks, tracks[~is_low])
    if is_low[convinces].mean() > 0.5:
        return True
    sizes = np.bincount(tracks)[tracks]
    if not convinces.all() and sizes[~convinces].mean() > MOST_STAY * sizes[convinces].mean():
        return True
    doubtful, others = gaps[~convinces & (gaps > 0)], gaps[convinces & (gaps > 0)]
    return len(doubtful) > false_count and doubtful.mean() < LEAST_FLICKER * others.mean()
