"""Objects that end in two daughters, which are first seen in the scan after their mother's last."""

import math
from typing import Annotated

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import About, Part, Positive, Settings
from multiscan.model.grid import coarse

FIRST_RATE, FIRST_SPREAD = 0.02, 0.4
LEAST_SPREAD, MOST_SPREAD = 0.08, 0.5
LEAST_CYCLES = 10
PRIOR_COUNT = 2
"""A fit counts the last values as so many divisions."""


class Division(Part):
    rate: Annotated[Positive, About("How often an object divides, for each time that it goes on.")]
    distance: Annotated[Positive, About("The usual distance between two new daughters.")]
    distance_spread: Annotated[Positive, About("The standard deviation of its log.")] = FIRST_SPREAD
    centre_std: Annotated[
        Positive, About("How far the point between them is from their mother, per axis.")
    ]
    size_ratio: Annotated[
        Positive | None, About("A daughter's first feature, as a share of her mother's.")
    ] = None
    size_spread: Annotated[Positive, About("The standard deviation of its log.")] = FIRST_SPREAD
    size_range: Annotated[
        Positive, About("That of the log of the ratio between any two objects.")
    ] = 1.0
    cycle: Annotated[
        Positive | None,
        About("The usual scans from one division to the next. Far fewer are unlikely."),
    ] = None
    cycle_spread: Annotated[Positive, About("The standard deviation of its log.")] = FIRST_SPREAD

    def reach(self) -> float:
        """No daughter is further than this from her mother on any axis."""
        return self.distance * math.exp(3 * self.distance_spread) / 2 + 5 * self.centre_std


def first_division(nearest: Array, step: float) -> Settings:
    """New sisters are among the closest pairs. `nearest` is each detection's to any other."""
    apart = nearest[np.isfinite(nearest) & (nearest > 0)]
    distance = 1.2 * np.quantile(apart, 0.1) if len(apart) else 4 * step
    return {"rate": FIRST_RATE, "distance": float(coarse(distance, step)), "centre_std": 1.3 * step}


def _about(logs: Array, middle: float, spread: float) -> tuple[float, float]:
    """The median of some values and the spread of their logs, though some of them are wrong."""
    middle = float(np.median(np.append(logs, [math.log(middle)] * PRIOR_COUNT)))
    total = math.sqrt(math.pi / 2) * np.abs(logs - middle).sum() + PRIOR_COUNT * spread
    spread = np.clip(total / (len(logs) + PRIOR_COUNT), LEAST_SPREAD, MOST_SPREAD)
    return math.exp(middle), round(float(spread), 3)


def improved_division(
    last: Division, places: Array, sizes: Array, cycles: Array, links: int
) -> Settings:
    """`places` and any `sizes` are of (mother, daughter, daughter), for each division in turn."""
    apart = np.linalg.norm(places[1] - places[2], axis=1)
    distance, spread = _about(np.log(apart), last.distance, last.distance_spread)
    # A quarter of the values of the centre's Student's t are further out than 1.34.
    offsets = np.abs(places[1:].mean(axis=0) - places[0]).ravel() / 1.34
    centre = np.quantile(np.append(offsets, [last.centre_std] * PRIOR_COUNT), 0.75)
    found: Settings = {
        "rate": round((len(apart) + 0.5) / (links + 10), 7),
        "distance": float(coarse(distance, last.distance)),
        "distance_spread": spread,
        "centre_std": float(coarse(np.clip(centre, distance / 50, distance / 2), last.centre_std)),
        "size_ratio": None,
        "cycle": None,
    }
    logs = np.log(sizes[1:] / sizes[0]).ravel()
    if np.isfinite(logs).any():
        ratio, spread = _about(logs[np.isfinite(logs)], last.size_ratio or 1.0, last.size_spread)
        found |= {"size_ratio": round(ratio, 3), "size_spread": spread}
    if len(cycles) >= LEAST_CYCLES:
        cycle, spread = _about(np.log(cycles), float(np.median(cycles)), FIRST_SPREAD)
        found |= {"cycle": round(cycle, 1), "cycle_spread": spread}
    return found
