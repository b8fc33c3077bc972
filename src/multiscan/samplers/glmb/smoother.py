"""The paper's Algorithm 2: smoothing while filtering, over a moving window."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array, ranges
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.consensus import Draws
from multiscan.kernels.estimation.records import NEVER, NONE, Scene
from multiscan.samplers.glmb.factors import sample_factors
from multiscan.samplers.glmb.history import History, Hypothesis
from multiscan.samplers.glmb.hypotheses import (
    Hypotheses,
    best_first,
    hashed,
    normalised,
    together,
)
from multiscan.samplers.glmb.multiscan_gibbs import run_chains
from multiscan.samplers.glmb.pricing import price, unlinked_chain
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import Estimate, Settings, State, on_threads
from multiscan.samplers.saving import restored, saved
from multiscan.samplers.summary import Span, combine, store, summarise
from multiscan.samplers.window import Window
from multiscan.scans import Look

KEEP, CHAINS, SWEEPS = 1000, 50, 12
CHAINS_PER_JOB = 8
MOST_DRAWN_NODES = 2_000_000
"""Only the best hypotheses are averaged if all of them would hold more nodes than this."""


class GibbsSmoother:
    def __init__(self, physics: Physics, settings: Settings) -> None:
        self._settings, self._window = settings, Window(physics)
        self._keep = settings.keep or max(round(KEEP * settings.effort), 1)
        self._chains = settings.chains or max(round(CHAINS * settings.effort**0.5), 1)
        self._sweeps = settings.sweeps or max(round(SWEEPS * settings.effort**0.5), 1)
        self._hypotheses = Hypotheses.nothing()
        self._history = History(len(physics.space.sites)) if settings.keep_history else None

    def add(self, looks: Sequence[Look]) -> None:
        window = self._window
        for look in looks:
            if self._history:
                self._history.note(look, window.looks_dropped + len(window.looks))
            window.append([look])
            if len(window.nodes.rows):
                scene, _, indices = window.scene()
                self._hypotheses = self._step(scene, self._in_scene(indices)).with_nodes(indices)

    def _in_scene(self, indices: Array) -> Hypotheses:
        return self._hypotheses.with_nodes(np.argsort(indices))

    def _step(self, scene: Scene, parents: Hypotheses) -> Hypotheses:
        settings, look, chain = self._settings, len(scene.looks) - 1, unlinked_chain(scene)
        key = settings.seed, self._window.looks_dropped + look
        track_weights, beliefs = price(scene, chain, parents, look - 1)
        children = sample_factors(
            scene, chain, parents, beliefs, parents.total(track_weights), self._keep, stream(*key)
        )
        extended = children.build(best_first(children.log_weights, self._keep), keep_dead=True)

        count = min(self._chains, len(extended.sizes))
        seeds = np.random.SeedSequence((*key, 1)).generate_state(count, np.uint64)
        times = scene.looks["time"]
        earliest = np.unique(times)[-(settings.window or 0) :][0]
        first_look = max(int(np.searchsorted(times, earliest)), scene.first_open)
        sampled = on_threads(
            lambda job: run_chains(
                scene, extended.select(job), first_look, self._sweeps, seeds[job]
            ),
            np.split(np.arange(count), range(CHAINS_PER_JOB, count, CHAINS_PER_JOB)),
            settings.threads if len(scene.nodes) * self._sweeps > 5000 else 1,
        )
        return self._ranked(scene, together([extended, *sampled]))[0]

    def _ranked(self, scene: Scene, hypotheses: Hypotheses) -> tuple[Hypotheses, Array]:
        """Unique, keep the best, and normalise."""
        hypotheses = hypotheses.unique()
        horizon = len(scene.looks) - 1
        log_weights = hypotheses.total(price(scene, unlinked_chain(scene), hypotheses, horizon)[0])
        possible = max(int((log_weights > NEVER / 2).sum()), 1)
        best = best_first(log_weights, min(self._keep, possible))
        return hypotheses.select(best), normalised(log_weights[best])

    def rewind(self, count: int) -> None:
        window = self._window
        end = window.first_open + count
        nodes = np.arange(len(window.nodes.rows))
        shorter = self._hypotheses.with_nodes(np.where(nodes < window.first_node(end), nodes, NONE))
        shorter.tracks["until"] = np.minimum(shorter.tracks["until"], end - 1)
        self._hypotheses = shorter.unique()
        window.rewind(count)

    def _summarise(self, span: Span) -> Estimate:
        """Report the best hypothesis's tracks, averaged over all hypotheses."""
        window = self._window
        if not len(window.nodes.rows):
            return combine(window, [], span)
        scene, nodes, indices = window.scene()
        hypotheses, weights = self._ranked(scene, self._in_scene(indices))
        draws = _as_draws(hypotheses, weights, nodes.regimes, nodes.records["has_past"], scene)
        estimate = summarise(self._window.physics.model, scene, nodes, draws, span, skeleton=0)
        if span.frozen > window.first_open:
            store(window, nodes, indices)
            cut = window.first_node(span.frozen)
            self._hypotheses = _agreeing_with_best(hypotheses.with_nodes(indices), cut)
        return combine(window, [estimate], span)

    def commit(self, count: int) -> Estimate:
        window, history = self._window, self._history
        end, dropped = window.first_open + count, window.looks_dropped
        estimate = self._summarise(Span(window.first_open, end, end))
        best = history.tracks(window, self._hypotheses.select(np.array([0]))) if history else []
        remaining = self._hypotheses.with_nodes(window.freeze(count))
        remaining.tracks["until"] -= window.looks_dropped - dropped
        firsts = remaining.tracks["first_step"]
        frozen = firsts[window.nodes.records["has_past"][remaining.steps["node"][firsts]]]
        remaining.steps["regime"][frozen] = window.nodes.regimes[remaining.steps["node"][frozen]]
        self._hypotheses = remaining.unique()
        if history:
            history.settle(best, window.nodes.rows)
        return estimate

    def current(self) -> Estimate:
        end = len(self._window.looks)
        return self._summarise(Span(end - 1, end, self._window.first_open, True))

    def hypotheses(self) -> list[Hypothesis]:
        assert self._history is not None
        hypotheses, weights = self._hypotheses, np.ones(1)
        if len(self._window.nodes.rows):
            scene, _, indices = self._window.scene()
            hypotheses, weights = self._ranked(scene, self._in_scene(indices))
            hypotheses = hypotheses.with_nodes(indices)
        return self._history.describe(self._window, hypotheses, weights)

    def state(self) -> State:
        return saved(self._window) | self._hypotheses.state(self._window.physics.regimes)

    def restore(self, state: State, looks: Sequence[Look]) -> None:
        self._window = restored(self._window.physics, state, looks)
        self._hypotheses = Hypotheses.restored(state, self._window.physics.regimes)


def _agreeing_with_best(hypotheses: Hypotheses, cut: int) -> Hypotheses:
    """Those whose links into the nodes before the cut are the best one's."""
    later, track = hypotheses.links()
    nodes = hypotheses.steps["node"].astype(np.int64)
    hashes = np.where(nodes[later] < cut, hashed((nodes[later] << 32) + nodes[later - 1]), 0)
    per_track = np.zeros(len(hypotheses.tracks), np.uint64)
    np.add.at(per_track, track, hashes)
    pasts = hypotheses.total(per_track)
    return hypotheses.select(np.flatnonzero(pasts == pasts[0]))


def _as_draws(
    hypotheses: Hypotheses, weights: Array, regimes: Array, has_past: Array, scene: Scene
) -> Draws:
    nodes = len(scene.nodes)
    count = min(int((weights > 1e-6 * weights[0]).sum()), max(MOST_DRAWN_NODES // nodes, 1))
    hypotheses = hypotheses.select(np.arange(count))
    weights = weights[:count] / weights[:count].sum()
    tracks = hypotheses.tracks.take(hypotheses.members)
    later = ranges(tracks["first_step"] + 1, tracks["length"] - 1)
    draw = np.repeat(np.repeat(np.arange(count), hypotheses.sizes), tracks["length"] - 1)
    heads, tails = hypotheses.steps["node"][later - 1], hypotheses.steps["node"][later]
    successors = np.full((count, nodes), NONE, np.int32)
    regimes = np.tile(np.where(has_past, regimes, scene.regimes).astype(np.int8), (count, 1))
    is_alone = np.ones((count, nodes), bool)
    successors[draw, heads], regimes[draw, tails] = tails, hypotheses.steps["regime"][later]
    is_alone[draw, heads] = is_alone[draw, tails] = False
    return Draws(successors, regimes, weights, np.einsum("d,dn->n", weights, is_alone))
