"""The times between one object's reports, where each report has a time of its own.

A turning sensor gives narrow peaks at multiples of its turn, and objects with their own rates give
a broad spread. One table covers both, so nothing has to know where a turn begins.
"""

from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.model.base import About, NonNegative, Part, Positive, Settings

UNFORESEEN = 0.01
"""The share of intervals that may have any length, as a fit sees only those that it could link."""
EDGE_PRICE = 6.0
"""In log likelihood."""
MOST_EDGES = 300


class Rhythm(Part):
    """A histogram of the time from one report of an object to its next."""

    edges: Annotated[
        tuple[Positive, ...],
        Field(min_length=2),
        About("The ends of the bins, for the time from an object's report to its next."),
    ]
    shares: Annotated[tuple[NonNegative, ...], About("The share of such times in each bin.")]

    @model_validator(mode="after")
    def _check_bins(self) -> "Rhythm":
        if (np.diff(self.edges) <= 0).any():
            raise ValueError("edges must rise")
        if len(self.shares) != len(self.edges) - 1 or not sum(self.shares):
            raise ValueError("shares must have one entry fewer than edges, and one above 0")
        return self


def chance_beyond(rhythm: Rhythm, times: Array, period: float) -> Array:
    """That the next report takes longer than these times."""
    passed = np.append(0, np.cumsum(rhythm.shares)) / sum(rhythm.shares)
    known = 1 - np.interp(times, rhythm.edges, passed)
    return (1 - UNFORESEEN) * known.clip(0) + UNFORESEEN * period / (period + times.clip(0))


def densities(rhythm: Rhythm, count: int, tick: float, period: float) -> Array:
    """Of intervals of 0, 1, 2... ticks, each of whose ends was rounded to a tick."""
    beyond = chance_beyond(rhythm, tick * np.arange(-1, count + 1), period)
    return (beyond[:-2] - beyond[2:]) / (2 * tick)


def rhythm_of(intervals: Array, tick: float) -> Settings:
    """The histogram whose edges each pay for themselves, found by dynamic programming."""
    tick *= 2  # which is all that `densities` can resolve
    ticks = np.sort(np.rint(intervals / tick).clip(1))
    cells = np.unique(ticks)
    cells = np.append(cells[:: len(cells) // MOST_EDGES + 1], cells[-1])
    edges = np.unique([cells - 0.5, cells + 0.5])
    below, best, previous = np.searchsorted(ticks, edges), np.zeros(len(edges)), [0]
    for end in range(1, len(edges)):
        counts = below[end] - below[:end]
        heights = counts.clip(1) / (edges[end] - edges[:end])
        scores = best[:end] + counts * np.log(heights) - EDGE_PRICE
        best[end] = scores.max()
        previous.append(int(scores.argmax()))
    chosen = [len(edges) - 1]
    while chosen[0]:
        chosen.insert(0, previous[chosen[0]])
    return {
        "edges": [float(f"{edge:.8g}") for edge in tick * edges[chosen]],
        "shares": (np.diff(below[chosen]) / len(ticks)).round(6).tolist(),
    }
