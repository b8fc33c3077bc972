"""The exact weight and last belief of every track in a table, computed once for all hypotheses."""

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.algebra.operations import copy, moments, predict
from multiscan.kernels.compiler.jit import entry
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import aim
from multiscan.kernels.estimation.existence import log_coast
from multiscan.kernels.estimation.links import move_index
from multiscan.kernels.estimation.records import NONE, Chain, Scene, new_chain
from multiscan.kernels.estimation.weights import log_step
from multiscan.samplers.glmb.hypotheses import Hypotheses

GATE_DEPTH = 12.0
"""A detection is not offered to a track if its log weight is this far below that of surviving."""


def unlinked_chain(scene: Scene) -> Chain:
    count = len(scene.nodes)
    return new_chain(scene, np.full(count, NONE), np.full(count, scene.regimes), stream(0))


def price(scene: Scene, chain: Chain, hypotheses: Hypotheses, horizon: int) -> tuple[Array, Array]:
    """Per track, its log weight given the looks up to `horizon`, and its last belief."""
    count = len(hypotheses.tracks)
    log_weights = np.zeros(count)
    beliefs = np.zeros((count, *scene.priors.shape[1:]), scene.priors.dtype)
    _price_tracks(scene, chain, hypotheses, horizon, log_weights, beliefs)
    return log_weights, beliefs


@entry
def _price_tracks(
    scene: Scene,
    chain: Chain,
    hypotheses: Hypotheses,
    horizon: int,
    log_weights: Array,
    beliefs: Array,
) -> None:
    scene, chain = by_reference(scene), by_reference(chain)
    for index in range(len(hypotheses.tracks)):
        track, belief, updated = hypotheses.tracks[index], beliefs[index], chain.spare_beliefs[1]
        last = hypotheses.steps[track.first_step]
        total = scene.nodes[last.node].log_start
        copy(scene.priors[last.node], belief)
        for position in range(1, track.length):
            step = hypotheses.steps[track.first_step + position]
            total += log_step(
                scene, chain, belief, last.regime, last.node, step.node, step.regime, updated
            )
            copy(updated, belief)
            last = step
        aim(scene, chain, belief, last.node)
        log_weights[index] = total + log_coast(scene, last.node, track.until, horizon)


@entry
def predict_to_last_look(
    scene: Scene, chain: Chain, ends: Array, beliefs: Array, means: Array, covariances: Array
) -> None:
    """The reported quantities of tracks whose last steps are `ends`."""
    moved = chain.spare_beliefs[0]
    for index in range(len(ends)):
        node, regime = scene.nodes[ends[index].node], ends[index].regime % scene.regimes
        move = scene.moves[move_index(scene, node.look, len(scene.looks) - 1, 0) + regime]
        predict(beliefs[index], move, node.scale, moved, chain.work)
        moments(moved, scene.readout, means[index], covariances[index])
