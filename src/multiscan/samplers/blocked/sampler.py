"""The blocked sampler: rounds of work over the window, for final rows and current ones."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.consensus import Draws
from multiscan.kernels.estimation.records import NONE
from multiscan.samplers.blocked.blocks import split
from multiscan.samplers.blocked.chain import Work, plan_work, sample_scene
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import Estimate, Settings, State, on_threads
from multiscan.samplers.saving import restored, saved
from multiscan.samplers.summary import Span, combine, store, summarise
from multiscan.samplers.warping import refine_warps
from multiscan.samplers.window import Window
from multiscan.scans import Look

OVERCONFIDENCE = 2.0
"""Log odds from n sweeps are too large by about 1 + this / n, on scenes drawn from their model."""
UNSEEN_DOUBT = 32.0
"""And variances are too small by 1 + this / n times the share of links that its draws differ in."""
BORDER_STEP = 0.27
"""Borders between blocks move by this share of a block from one round to the next."""
MOST_WARPINGS = 4
"""Turns between the links and the common motion, before the draws that count."""

LIVE_NODES = 400
"""Current estimates revise as many looks as hold about this many nodes, and at least LIVE_LOOKS."""
LIVE_LOOKS = 4


def _tempered(estimate: Estimate, work: Work, draws: Draws) -> Estimate:
    """A short chain has not seen every alternative, so it is too sure. This fades with effort."""
    probability, power = estimate.object_probability, 1 / (1 + OVERCONFIDENCE / work.sweeps)
    real, false = probability**power, (1 - probability) ** power
    first, last = draws.successors[0], draws.successors[-1]
    doubt = (first != last).sum() / max((np.maximum(first, last) != NONE).sum(), 1)
    widened = estimate.rows.covariance * (1 + UNSEEN_DOUBT * doubt / work.sweeps)
    rows = estimate.rows._replace(covariance=widened)
    return estimate._replace(rows=rows, object_probability=real / (real + false))


class BlockedSampler:
    """Does its work when looks are committed, so each look is sampled in about two rounds."""

    def __init__(self, physics: Physics, settings: Settings) -> None:
        self._settings = settings
        self._window = Window(physics)
        self._linked = 0  # open looks that an earlier round has linked
        self._live: Window | None = None  # a copy that runs ahead for current estimates
        self._unseen_live: list[Look] = []

    def add(self, looks: Sequence[Look]) -> None:
        self._window.append(looks)
        if self._live is not None:
            self._unseen_live += looks

    def rewind(self, count: int) -> None:
        live, dropped = self._live, self._window.open_looks - count
        self._window.rewind(count)
        self._linked = min(self._linked, count)
        if live and not self._unseen_live and dropped < live.open_looks:
            live.rewind(live.open_looks - dropped)
        else:
            self._live, self._unseen_live = None, []

    def commit(self, count: int) -> Estimate:
        window = self._window
        span = Span(window.first_open, window.first_open + count, window.first_open + count)
        estimate = self._round(window, self._linked, span, self._settings.effort)
        self._linked = window.open_looks
        self._live, self._unseen_live = None, []
        return estimate

    def current(self) -> Estimate:
        if self._live is None:
            self._live, linked = self._window.copy(), self._linked
        else:
            linked = self._live.open_looks
            self._live.append(self._unseen_live)
        live, self._unseen_live = self._live, []
        end = len(live.looks)
        per_look = (len(live.nodes.rows) - live.first_node(live.first_open)) / live.open_looks
        depth = max(round(LIVE_NODES / max(per_look, 1)), LIVE_LOOKS)
        frozen = max(end - min(depth, self._settings.window or depth), live.first_open)
        return self._round(
            live, linked, Span(end - 1, end, frozen, True), self._settings.effort / 4
        )

    def _round(self, window: Window, linked: int, span: Span, effort: float) -> Estimate:
        """Sample all open looks, report some, and freeze some."""
        settings, first_new = self._settings, window.first_open + linked
        open_nodes = len(window.nodes.rows) - window.first_node(window.first_open)
        is_only_round = not linked and span.frozen == len(window.looks)
        work = plan_work(
            open_nodes,
            window.physics.periods_in(window.open_looks),
            effort,
            window.physics.regimes,
            1 + is_only_round,
        )

        def sample(stage: int, block: int, indices: Array, work: Work) -> Estimate | None:
            scene, nodes, indices = window.scene(indices)
            random = stream(settings.seed, window.looks_dropped + span.high, stage, block)
            chain, draws = sample_scene(
                scene, nodes, window.physics, first_new, work, random, span.high - 1
            )
            nodes.successors[:], nodes.regimes[:] = chain.links["next"], chain.links["regime"]
            estimate = (
                _tempered(summarise(scene, nodes, draws, span), work, draws) if work.draws else None
            )
            store(window, nodes, indices)
            return estimate

        def run(stage: int, blocks: list[Array], work: Work) -> list[Estimate | None]:
            return on_threads(
                lambda job: sample(stage, *job, work), enumerate(blocks), settings.threads
            )

        shift = BORDER_STEP * (window.looks_dropped + span.high) / (span.high - span.low)
        blocks = split(window, first_new, shift)
        is_warped = window.physics.warps is not None
        for stage in range(0, 2 * MOST_WARPINGS, 2) if len(blocks) > 1 or is_warped else ():
            # Tracks that this breaks at the borders are mended in the shifted blocks.
            run(stage, blocks, work._replace(sweeps=work.sweeps // 6 * is_warped, draws=0))
            blocks = split(window, (span.low + span.high) // 2, shift + 0.5)
            first_new = len(window.looks)
            if not refine_warps(window):
                break
        parts = [part for part in run(1, blocks, work) if part is not None]
        estimate = combine(window, parts, span)
        window.freeze(span.frozen - window.first_open)
        return estimate

    def state(self) -> State:
        state = saved(self._window) | {"linked_looks": np.array(self._linked)}
        live = saved(self._live) if self._live and not self._unseen_live else {}
        return state | {f"live_{name}": array for name, array in live.items()}

    def restore(self, state: State, looks: Sequence[Look]) -> None:
        self._window = restored(self._window.physics, state, looks)
        self._linked = int(state["linked_looks"])
        if live := {name[5:]: array for name, array in state.items() if name.startswith("live_")}:
            self._live = restored(self._window.physics, live, looks)
