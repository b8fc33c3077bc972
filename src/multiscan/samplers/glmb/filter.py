"""The GLMB filter. Each look's estimate is reported as it stood, and is never revised."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, concatenate, take
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene
from multiscan.samplers.glmb.factors import Children, sample_factors
from multiscan.samplers.glmb.hypotheses import (
    Hypotheses,
    best_first,
    hashed,
    laid_in_turn,
    normalised,
    sum_runs,
)
from multiscan.samplers.glmb.pricing import predict_to_last_look, price, unlinked_chain
from multiscan.samplers.glmb.smoother import KEEP
from multiscan.samplers.nodes import Nodes
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import Estimate, Rows, Settings, State
from multiscan.samplers.saving import restored, saved
from multiscan.samplers.window import Window
from multiscan.scans import Look


class _Density(NamedTuple):
    """Each track is one frozen node of the window, whose key is the track's label."""

    window: Window
    hypotheses: Hypotheses
    weights: Array


class GlmbFilter:
    def __init__(self, physics: Physics, settings: Settings) -> None:
        self._seed = settings.seed
        self._keep = settings.keep or max(round(KEEP * settings.effort), 1)
        self._committed = _Density(Window(physics), Hypotheses.nothing(), np.ones(1))
        self._open: list[tuple[_Density, Estimate]] = []

    def add(self, looks: Sequence[Look]) -> None:
        for look in looks:
            self._open.append(
                self._step(self._open[-1][0] if self._open else self._committed, look)
            )

    def rewind(self, count: int) -> None:
        del self._open[count:]

    def commit(self, count: int) -> Estimate:
        closed, self._open = self._open[:count], self._open[count:]
        self._committed, estimates = closed[-1][0], [estimate for _, estimate in closed]
        rows = [e.rows._replace(look=e.rows.look + look) for look, e in enumerate(estimates)]
        counts, detections, real = map(np.concatenate, list(zip(*estimates))[1:4])
        return Estimate(concatenate(rows), counts, detections, real)

    def current(self) -> Estimate:
        """A filter never revises a track's past, so its trail need only be its detection."""
        estimate = self._open[-1][1]
        return estimate._replace(trails=estimate.rows.detection[:, None])

    def _step(self, prior: _Density, look: Look) -> tuple[_Density, Estimate]:
        window = copy.copy(prior.window)
        window.append([look])
        scene, nodes, indices = window.scene()
        chain, last_look = unlinked_chain(scene), len(scene.looks) - 1
        parents = prior.hypotheses.with_nodes(np.argsort(indices))
        beliefs = scene.priors.take(parents.steps["node"], axis=0)
        random = stream(self._seed, window.looks_dropped + last_look)
        children = sample_factors(
            scene, chain, parents, beliefs, np.log(prior.weights), self._keep, random
        )
        chosen, weights = self._merged(children)
        hypotheses = children.build(chosen, keep_dead=False)
        beliefs = price(scene, chain, hypotheses, last_look)[1]

        tracks = hypotheses.tracks
        firsts = hypotheses.steps["node"][tracks["first_step"]]
        ends = hypotheses.steps.take(tracks["first_step"] + tracks["length"] - 1)
        folded = take(nodes, ends["node"])._replace(
            priors=beliefs,
            regimes=ends["regime"].astype(np.int8),
            keys=np.where(nodes.keys[firsts] == NONE, nodes.rows[firsts], nodes.keys[firsts]),
        )
        estimate = _estimate(scene, chain, nodes, folded, ends, hypotheses, weights)
        estimate.counts[:] += window.looks["undetected"][-1] * window.looks["miss"][-1]
        return _fold(window, folded, ends, hypotheses, weights), estimate

    def _merged(self, children: Children) -> tuple[Array, Array]:
        """The best children and their weights, adding up those that differ only in dead tracks."""
        alive = children.options["is_alive"]
        hashes = np.where(alive, hashed(np.arange(len(alive))), 0)[children.choices]
        _, firsts, same = np.unique(
            sum_runs(hashes, children.sizes), return_index=True, return_inverse=True
        )
        weights = np.bincount(same, normalised(np.maximum(children.log_weights, NEVER)))
        best = best_first(np.log(weights + 1e-300), min(self._keep, int((weights > 1e-200).sum())))
        return firsts[best], weights[best] / weights[best].sum()

    def state(self) -> State:
        window, hypotheses, weights = self._committed
        return (
            saved(window)
            | hypotheses.state(window.physics.regimes)
            | {"hypothesis_weight": weights}
        )

    def restore(self, state: State, looks: Sequence[Look]) -> None:
        window = restored(self._committed.window.physics, state, [])
        hypotheses = Hypotheses.restored(state, window.physics.regimes)
        self._committed = _Density(window, hypotheses, state["hypothesis_weight"])
        self._open = []
        self.add(looks)


def _estimate(
    scene: Scene,
    chain: Chain,
    nodes: Nodes,
    folded: Nodes,
    ends: Array,
    hypotheses: Hypotheses,
    weights: Array,
) -> Estimate:
    """The best hypothesis among those with the likeliest number of objects."""
    sizes, size = hypotheses.sizes, len(scene.readout)
    best = np.flatnonzero(sizes == np.bincount(sizes, weights).argmax())[0]
    reported = hypotheses.members[sizes[:best].sum() :][: sizes[best]]
    shares = np.bincount(hypotheses.members, np.repeat(weights, sizes), len(ends))
    label = np.unique(folded.keys, return_inverse=True)[1]
    means, covariances = np.zeros((len(reported), size)), np.zeros((len(reported), size, size))
    predict_to_last_look(scene, chain, ends[reported], folded.priors[reported], means, covariances)
    first = scene.looks["first_detection"][-1]
    rows = Rows(
        look=np.zeros(len(reported), np.int64),
        key=folded.keys[reported],
        detection=np.where(ends["node"] >= first, folded.rows, NONE)[reported],
        existence=np.minimum(np.bincount(label, shares)[label[reported]], 1.0),
        mean=means,
        covariance=covariances,
    )
    real = np.minimum(np.bincount(ends["node"], shares, len(nodes.rows)), 1.0)
    return Estimate(rows, np.array([shares.sum()], float), nodes.rows[first:], real[first:])


def _fold(
    window: Window, folded: Nodes, ends: Array, hypotheses: Hypotheses, weights: Array
) -> _Density:
    """Close the look, and make each track a frozen node of its own."""
    order = np.argsort(folded.records["look"], kind="stable")
    folded.records["has_past"], folded.records["log_start"] = True, 0.0
    window.nodes, window.first_open = take(folded, order), len(window.looks)
    stale = max(window.first_open - window.physics.max_gap, 0)
    window.drop_looks(stale)
    ends["node"] = np.argsort(order)
    tracks = hypotheses.tracks
    tracks["length"], tracks["until"] = 1, window.first_open - 1
    return _Density(window, hypotheses._replace(steps=ends, tracks=laid_in_turn(tracks)), weights)
