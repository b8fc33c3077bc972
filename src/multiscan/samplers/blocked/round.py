"""One round of work over a window, which can be done a share at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.consensus import Draws
from multiscan.kernels.estimation.records import NONE
from multiscan.samplers.blocked.blocks import split
from multiscan.samplers.blocked.chain import LEAST_SWEEPS, Work, plan_work, sample_scene
from multiscan.samplers.protocol import Estimate, Settings, on_threads
from multiscan.samplers.summary import Span, combine, store, summarise
from multiscan.samplers.warping import refine_warps
from multiscan.samplers.window import Window
from multiscan.scans import Look

LEAST_HURRIED_SWEEPS, MOST_HURRIED_SWEEPS = 6, 32
"""So short a chain hardly makes or undoes a whole track. A longer one does best left to itself."""
OVERCONFIDENCE = 2.0
"""Log odds from n sweeps are too large by about 1 + this / n, on scenes drawn from their model."""
UNSEEN_DOUBT = 32.0
"""And variances are too small by 1 + this / n times the share of links that its draws differ in."""
BORDER_STEP = 0.27
"""Borders between blocks move by this share of a block from one round to the next."""
MOST_WARPINGS = 4
"""Turns between the links and the common motion, before the draws that count."""

OPENED, LINKED, DRAWN = 0.2, 0.36, 0.86
"""Roughly the share of a round's time that has passed when each of these is done."""
MOST_PAUSES = 32
"""In one pass over the blocks. Each leaves some threads idle for a moment."""
SPREAD_DETECTIONS, SPREAD_SHARE = 6400, 0.3
"""With more than this a look, a round has blocks enough to spread over this share of a window."""


def head_start(looks: Sequence[Look], window: int) -> int:
    """By how many scans a round over such looks begins before its rows are due.

    It makes that many fewer final, so that no row comes later or has seen less.
    """
    is_long = sum(len(look.rows) for look in looks) > SPREAD_DETECTIONS * len(looks)
    return int(SPREAD_SHARE * window) if is_long else 0


class Round:
    """Samples all of a window's open looks, reports some, and freezes some.

    The first `linked` of those looks have links from an earlier round.
    """

    def __init__(self, window: Window, linked: int, span: Span, settings: Settings) -> None:
        self.window, self._span, self._parts = window, span, list[Estimate]()
        self._steps, self._done = _sample(window, linked, span, settings, self._parts), OPENED

    def advance(self, share: float) -> None:
        """Until at least this share of the whole is done. That has no effect on the result."""
        while self._done < share:
            self._done = next(self._steps, math.inf)

    def finish(self) -> Estimate:
        self.advance(math.inf)
        estimate = combine(self.window, self._parts, self._span)
        self._parts.clear()  # freezing needs the room
        self.window.freeze(self._span.frozen - self.window.first_open)
        return estimate


def _sample(
    window: Window, linked: int, span: Span, settings: Settings, parts: list[Estimate]
) -> Iterator[float]:
    """Adds each block's estimate to `parts`, and yields how much of the round is done."""
    first_new, work = window.first_open + linked, _work_for(window, linked, span, settings.effort)

    def sample(stage: int, block: int, indices: Array, work: Work) -> list[Estimate]:
        scene, nodes, indices = window.scene(indices)
        random = stream(settings.seed, window.looks_dropped + span.high, stage, block)
        chain, draws = sample_scene(
            scene, nodes, window.physics, first_new, work, random, span.high - 1
        )
        nodes.successors[:], nodes.regimes[:] = chain.links["next"], chain.links["regime"]
        found = [summarise(window.physics.model, scene, nodes, draws, span)] if work.draws else []
        store(window, nodes, indices)
        return [_tempered(estimate, work, draws) for estimate in found]

    def run(stage: int, work: Work, start: float, end: float) -> Iterator[float]:
        jobs, size = list(enumerate(blocks)), max(settings.threads, len(blocks) // MOST_PAUSES)
        for first in range(0, len(jobs), size):
            some = jobs[first : first + size]
            for found in on_threads(lambda job: sample(stage, *job, work), some, settings.threads):
                parts.extend(found)
            left = sum(map(len, blocks[first + size :])) / len(window.nodes.rows)
            yield end - (end - start) * left

    shift = BORDER_STEP * (window.looks_dropped + span.high) / (span.high - span.low)
    blocks = split(window, first_new, shift)
    is_warped = window.physics.warps is not None
    for stage in range(0, 2 * MOST_WARPINGS, 2) if len(blocks) > 1 or is_warped else ():
        # Tracks that this breaks at the borders are mended in the shifted blocks.
        linking = work._replace(sweeps=work.sweeps // 6 * is_warped, draws=0)
        yield from run(stage, linking, OPENED, LINKED)
        blocks = split(window, (span.low + span.high) // 2, shift + 0.5)
        first_new = len(window.looks)
        if not refine_warps(window):
            break
    yield from run(1, work, LINKED, DRAWN)


def _work_for(window: Window, linked: int, span: Span, effort: float) -> Work:
    """A look gets about the same work in all, whether it is in one round, two or more."""
    physics, looks = window.physics, window.open_looks
    rounds = 1.0 if span.is_current else min(2 * (span.high - span.low) / looks, 1 if linked else 2)
    nodes = len(window.nodes.rows) - window.first_node(window.first_open)
    can_hurry = physics.regimes == 1  # a track's odds in its drawn regimes are too low to judge it
    least = LEAST_HURRIED_SWEEPS if can_hurry else LEAST_SWEEPS
    work = plan_work(nodes, physics.periods_in(looks), effort, physics.regimes, rounds, least)
    return work._replace(is_hurried=can_hurry and work.sweeps <= MOST_HURRIED_SWEEPS)


def _tempered(estimate: Estimate, work: Work, draws: Draws) -> Estimate:
    """A short chain has not seen every alternative, so it is too sure. This fades with effort."""
    probability, power = estimate.object_probability, 1 / (1 + OVERCONFIDENCE / work.sweeps)
    real, false = probability**power, (1 - probability) ** power
    first, last = draws.successors[0], draws.successors[-1]
    doubt = (first != last).sum() / max((np.maximum(first, last) != NONE).sum(), 1)
    widened = estimate.rows.covariance * (1 + UNSEEN_DOUBT * doubt / work.sweeps)
    rows = estimate.rows._replace(covariance=widened)
    return estimate._replace(rows=rows, object_probability=real / (real + false))
