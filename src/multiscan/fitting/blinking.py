"""Notice when misses come in runs, as they do for a blinking particle or a hidden object."""

import numpy as np
from scipy.special import xlogy

from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.parameters import OCCLUSION, Key, Settings
from multiscan.fitting.rivals import MARGIN

LEAST_CONTRAST = 0.1
"""By which a miss must be likelier after a miss than after a detection, to be worth modelling."""


def add_occlusion(settings: Settings, fixed: set[Key], excerpt: Excerpt, links: Links) -> None:
    """Add starting values for occlusion, if the gaps in the tracks pay for its two parameters."""
    sensor, *others = settings["sensor"]
    if others or {"field_of_view", *OCCLUSION} & set(sensor):
        return
    if ("sensor", 0, "detection_probability") in fixed:
        return
    looks = excerpt.of_sensor(0)[1]
    heads, tails, _ = links.between_detections()
    gaps = looks[tails] - looks[heads] - 1
    runs, misses = int(np.count_nonzero(gaps)), int(gaps.sum())
    if not runs:
        return
    first, again = runs / len(gaps), 1 - runs / misses
    gain = _log_likelihood(runs, len(gaps)) + _log_likelihood(misses - runs, misses)
    gain -= _log_likelihood(misses, misses + len(gaps))
    if again < first + LEAST_CONTRAST or gain < np.log(len(gaps)) + MARGIN:
        return
    sensor |= {
        "detection_probability": 1 - first / 2,
        "occlusion_probability": first / 2,
        "occlusion_duration": 1 + 1 / (1 - again),
    }


def _log_likelihood(misses: int, chances: int) -> float:
    """At the best single probability of a miss."""
    share = misses / chances
    return float(xlogy(misses, share) + xlogy(chances - misses, 1 - share))
