"""The parts that a sensor gains when its detections ask for them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from multiscan.arrays import Array
from multiscan.model.base import Settings
from multiscan.model.early_sources import MOST_SOURCES, early_sources, unlike_still_objects
from multiscan.model.evidence import Sightings
from multiscan.model.grid import coarse
from multiscan.model.hot_spots import MOST_SPOTS, Spot, find_spots
from multiscan.model.patches import with_patches
from multiscan.model.sensors.instrument import Instrument
from multiscan.model.sensors.regions import filled_widths

MARGIN = 3.0
FIRST_OUTLIERS = {"outlier_probability": 0.03, "outlier_scale": 6.0}
FIRST_OCCLUSION = {"occlusion_probability": 0.01, "occlusion_duration": 12.0}
FIRST_OCCLUSION |= {"occlusion_varies": True}
LONG_HIDING = 25.0
RAREST_OUTLIER = 0.001
LEAST_CONTRAST = 0.1
"""By which a miss must be likelier after a miss than after a detection, to be worth modelling."""
MOSTLY_REAL = 0.85
"""If more is linked, the rest may be pieces of objects, and a map of them would keep them so."""
LEAST_SOURCE = 8
"""Detections. A few together are more likely an object that the draw did not link."""


def outlier_share(counts: Array) -> float:
    share = (counts[1] + 1) / (counts.sum() + 30) + RAREST_OUTLIER
    return round(min(float(share), 0.4), 6)


def occlusion(instrument: Instrument, seen: Sightings, is_breaking: bool) -> Settings:
    """Kept or begun if tracks break, or if misses come in runs often enough to pay for it."""
    gaps, has_it = seen.gaps[seen.gaps > 0] - 1, instrument.sensor.occlusion_probability > 0
    runs, misses = int(np.count_nonzero(gaps)), int(gaps.sum())
    if is_breaking:
        return {"occlusion_varies": True} if has_it else FIRST_OCCLUSION
    if not runs:  # a model that rules long gaps out would never find the first
        return {} if has_it else FIRST_OCCLUSION
    first, again = runs / len(gaps), 1 - runs / misses
    gain = _log_likelihood(runs, len(gaps)) + _log_likelihood(misses - runs, misses)
    gain -= _log_likelihood(misses, misses + len(gaps))
    is_in_runs = again >= first + LEAST_CONTRAST and gain >= np.log(len(gaps)) + MARGIN
    has_long = has_it and len(gaps) * (runs / (len(gaps) + runs)) ** (gaps.max() / 2) < 1e-3
    if has_it and not (is_in_runs or has_long):
        return dict.fromkeys(FIRST_OCCLUSION)
    if has_it:
        return {"occlusion_varies": (not is_in_runs or _is_overdispersed(gaps)) or None}
    if not is_in_runs:
        return {}
    return {
        "detection_probability": 1 - first / 2,
        "occlusion_probability": first / 2,
        "occlusion_duration": 1 + 1 / (1 - again),
    }


def _is_overdispersed(gaps: Array) -> bool:
    """Whether the long gaps vary more in length than those of one fixed duration would."""
    extra = gaps[gaps >= 2] - 2
    return bool(len(extra) >= 10 and extra.var() > 1.2 * extra.mean() * (1 + extra.mean()))


def _log_likelihood(misses: int, chances: int) -> float:
    """At the best single probability of a miss."""
    share = misses / chances
    return float(xlogy(misses, share) + xlogy(chances - misses, 1 - share))


def clutter_sources(instrument: Instrument, seen: Sightings, has_rhythm: bool = False) -> Settings:
    """Among the unlinked detections or, before any are linked, among all of them."""
    if seen.share < 1 or not len(seen.values) or instrument.chart.is_exclusive:
        return {}
    sensor, looks = instrument.sensor, seen.look_count
    points, known = seen.values[:, : len(sensor.columns)], sensor.clutter_source
    widths = filled_widths(np.ptp(sensor.region, axis=1), sensor.filled_share)
    least = np.maximum(widths / 10_000, instrument.least_noise(points) * instrument.chart.is_plain)
    if not seen.is_linked.any():
        spots = early_sources(points, seen.looks, looks, widths, least)
        if has_rhythm:
            spots = unlike_still_objects(spots, points, seen.looks, widths)
        holds_more = sum(spot.size for spot in spots) > looks * sum(own.rate for own in known)
        return _as_sources(spots, looks) if holds_more else {}
    false, most = points[~seen.is_linked], min(len(known) + MOST_SPOTS, MOST_SOURCES)
    spots = find_spots(false, widths, least, most)
    if seen.is_linked.mean() < MOSTLY_REAL:
        spots = with_patches(spots, false, widths, least, most)
    if has_rhythm:
        spots = unlike_still_objects(spots, false, seen.looks[~seen.is_linked], widths)
    spots = [spot for spot in spots if spot.size >= LEAST_SOURCE]
    if not (spots or known):
        return {}
    # What the old sources held and the new ones do not would otherwise be taken for objects.
    rest = max(len(false) - sum(spot.size for spot in spots), 1.0)
    return _as_sources(spots, looks) | {"clutter_rate": float(coarse(rest / looks))}


def _as_sources(spots: Sequence[Spot], looks: int) -> Settings:
    return {"clutter_source": [{"rate": own.size / looks, **own.place()} for own in spots] or None}
