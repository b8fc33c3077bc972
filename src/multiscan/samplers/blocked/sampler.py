"""The blocked sampler: how much work a window gets, and in what order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.chance import stream
from multiscan.kernels.consensus import Draws
from multiscan.kernels.scene import NONE, Chain, Scene, new_chain
from multiscan.samplers.blocked.blocks import split
from multiscan.samplers.blocked.candidates import new_candidates
from multiscan.samplers.blocked.seeding import PATH, Search
from multiscan.samplers.blocked.sweeps import Schedule, run_chain
from multiscan.samplers.nodes import Nodes
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import Estimate, Rows, Settings, on_threads
from multiscan.samplers.summary import Span, combine, store, summarise
from multiscan.samplers.window import Window
from multiscan.scans import Look

LEAST_SWEEPS = 12
VISITS_PER_LOOK = 2600
"""A look with few nodes is swept more often, up to this many visits to its nodes."""
MOST_SWEEPS = 500
LEAST_VISITS = 40_000
"""Per run, so that a handful of detections still gets accurate probabilities."""
MOST_DRAWS = 48
OVERCONFIDENCE = 2.0
"""Log odds from n sweeps are too large by about 1 + this / n, on scenes drawn from their model."""
BORDER_STEP = 0.27
"""Borders between blocks move by this share of a block from one round to the next."""
LIVE_NODES = 400
"""Current estimates revise as many looks as hold about this many nodes, and at least LIVE_LOOKS."""
LIVE_LOOKS = 4


class Work(NamedTuple):
    """How thoroughly one scene is sampled."""

    sweeps: int
    draws: int
    width: int  # of the candidate lists
    least_odds: float  # of a link worth listing
    seeds: bool = True  # whether the burn-in searches for tracks


def plan_work(nodes: int, looks: int, effort: float) -> Work:
    per_look = max(nodes / looks, 1)
    sweeps = min(max(VISITS_PER_LOOK / per_look, LEAST_SWEEPS), MOST_SWEEPS)
    sweeps = max(round(effort * max(sweeps, LEAST_VISITS / max(nodes, 16))), 2)
    draws = min(round(0.7 * sweeps), round(MOST_DRAWS * max(effort, 1) ** 0.5))
    draws = max(draws, min(sweeps // 2, LEAST_VISITS // max(nodes, 16)))
    return Work(sweeps, draws, 8 if sweeps < 40 else 16, min(1.5 / sweeps, 0.15))


def sample_scene(
    scene: Scene,
    nodes: Nodes,
    physics: Physics,
    first_new: int,
    work: Work,
    random: Array,
    last_reported: int | None = None,
) -> tuple[Chain, Draws]:
    count = len(scene.nodes)
    starts = scene.nodes["log_start"][scene.looks["first_node"][scene.first_open] :]
    usual_start = (
        max(float(np.median(starts[:: len(starts) // 100 + 1])), -5.0) if len(starts) else 0.0
    )
    log_death = math.log(max(1 - physics.survival, 1e-3))
    log_floor = math.log(work.least_odds) + usual_start
    candidates = new_candidates(count, work.width, log_floor, log_death, usual_start)
    per_draw = max(int(0.75 * work.sweeps / max(work.draws, 1)), 1)
    burn_in = max(work.sweeps - per_draw * work.draws, 0)
    schedule = Schedule(
        first_new,
        len(scene.looks) if last_reported is None else last_reported + scene.max_gap * 2 // 3,
        burn_in,
        per_draw,
        least_doubt=1 / max(work.sweeps, 1),
        full_every=12,
        seed_every=max(burn_in // 8, 4) * work.seeds,
    )
    draws = Draws(
        np.full((work.draws, count), NONE, np.int32),
        np.zeros((work.draws, count), np.int8),
        np.full(work.draws, 1 / max(work.draws, 1)),
        np.zeros(count),
    )
    chain = new_chain(scene, nodes.successors, nodes.regimes, random)
    search = Search(np.zeros(count, PATH), np.empty_like(scene.priors))
    run_chain(scene, chain, candidates, search, schedule, draws)
    return chain, draws


def _tempered(estimate: Estimate, work: Work) -> Estimate:
    """A short chain has not seen every alternative, so it is too sure. This fades with effort."""
    probability, power = estimate.object_probability, 1 / (1 + OVERCONFIDENCE / work.sweeps)
    real, false = probability**power, (1 - probability) ** power
    return estimate._replace(object_probability=real / (real + false))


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
        self._window.rewind(count)
        self._linked = min(self._linked, count)
        self._live, self._unseen_live = None, []

    def commit(self, count: int) -> Estimate:
        window = self._window
        span = Span(window.first_open, window.first_open + count, window.first_open + count)
        estimate = self._round(window, self._linked, span, self._settings.effort)
        self._linked = window.open_looks
        self._live, self._unseen_live = None, []
        return estimate

    def current(self) -> Rows:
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
        rows = self._round(live, linked, Span(end - 1, end, frozen), self._settings.effort / 4).rows
        return rows._replace(look=np.full(len(rows.look), self._window.open_looks - 1))

    def _round(self, window: Window, linked: int, span: Span, effort: float) -> Estimate:
        """Sample all open looks, report some, and freeze some."""
        settings, first_new = self._settings, window.first_open + linked
        open_nodes = len(window.nodes.rows) - window.first_node(window.first_open)
        work = plan_work(open_nodes, window.open_looks, effort)

        def sample(stage: int, block: int, indices: Array, work: Work) -> Estimate | None:
            scene, nodes, indices = window.scene(indices)
            random = stream(settings.seed, window.looks_dropped + span.high, stage, block)
            chain, draws = sample_scene(
                scene, nodes, window.physics, first_new, work, random, span.high - 1
            )
            nodes.successors[:], nodes.regimes[:] = chain.links["next"], chain.links["regime"]
            estimate = _tempered(summarise(scene, nodes, draws, span), work) if work.draws else None
            store(window, nodes, indices)
            return estimate

        def run(stage: int, blocks: list[Array], work: Work) -> list[Estimate | None]:
            return on_threads(
                lambda job: sample(stage, *job, work), enumerate(blocks), settings.threads
            )

        shift = BORDER_STEP * (window.looks_dropped + span.high) / (span.high - span.low)
        blocks = split(window, first_new, shift)
        if len(blocks) > 1:
            # Tracks that this breaks at the borders are mended in the shifted blocks.
            run(0, blocks, work._replace(sweeps=0, draws=0))
            blocks, first_new = (
                split(window, (span.low + span.high) // 2, shift + 0.5),
                len(window.looks),
            )
        parts = [part for part in run(1, blocks, work) if part is not None]
        estimate = combine(window, parts, span)
        window.freeze(span.frozen - window.first_open)
        return estimate

    def state(self) -> dict[str, Array]:
        state = self._window.state() | {"linked": np.array(self._linked)}
        live = self._live.state() if self._live and not self._unseen_live else {}
        return state | {f"live_{name}": array for name, array in live.items()}

    def restore(self, state: dict[str, Array]) -> int:
        self._window.restore(state)
        self._linked = int(state["linked"])
        if live := {name[5:]: array for name, array in state.items() if name.startswith("live_")}:
            self._live = Window(self._window.physics)
            self._live.restore(live)
        return self._window.open_looks
