"""How far tracks stray from a model, beside how far it expects them to. For fitting."""

from typing import NamedTuple

from multiscan.arrays import Array
from multiscan.kernels.algebra.operations import copy, fuse, moments, predict, retrodict, surprise
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.links import carry, carry_back, link_move, slot_of
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.weights import draw_regime, update_belief, update_message


class Residuals(NamedTuple):
    """If Q changes by B, the log likelihood changes by trace(B (found - expected)) / 2."""

    found: Array  # per move
    expected: Array
    means: Array  # per linked detection: its smoothed state
    covariances: Array
    slope: Array  # room for one link
    curvature: Array


class Errors(NamedTuple):
    """Per detection, `value` is `matrix` times the state, give or take an error."""

    matrix: Array
    value: Array
    information: Array  # of that error, at level 0


@kernel
def _pass_messages(scene: Scene, chain: Chain) -> None:
    for node in range(len(scene.nodes) - 1, -1, -1):
        if scene.nodes[node].site == NONE:
            update_message(scene, chain, node)


@kernel
def _surprise_at(
    scene: Scene, chain: Chain, node: int, belief: Array, slope: Array, curvature: Array
) -> None:
    """Of the link into a node. Leaves the prediction in `belief`."""
    head, message = chain.links[node].previous, chain.messages[slot_of(scene, chain, node)]
    move = scene.moves[link_move(scene, head, node) + chain.links[node].regime]
    predict(chain.beliefs[head], move, scene.nodes[head].scale, belief, chain.work)
    carry(scene, belief, head, scene.nodes[node].look)
    surprise(belief, message, slope, curvature, chain.work)


@kernel
def _add_link(scene: Scene, chain: Chain, node: int, belief: Array, out: Residuals) -> None:
    """Leaves the node's smoothed state in `belief`."""
    link, message = chain.links[node], chain.messages[slot_of(scene, chain, node)]
    move, scale = (
        link_move(scene, link.previous, node) + link.regime,
        scene.nodes[link.previous].scale,
    )
    _surprise_at(scene, chain, node, belief, out.slope, out.curvature)
    for row in range(len(out.slope)):
        for column in range(len(out.slope)):
            out.found[move, row, column] += scale * out.slope[row] * out.slope[column]
            out.expected[move, row, column] += scale * out.curvature[row, column]
    fuse(belief, message, chain.work)


@entry
def measure_residuals(scene: Scene, chain: Chain, out: Residuals) -> None:
    """Draws the regimes of all links afresh first. The scene's readout must be the whole state."""
    scene, chain, out = by_reference(scene), by_reference(chain), by_reference(out)
    if scene.regimes > 1:
        _pass_messages(scene, chain)
        for node in range(len(scene.nodes)):
            draw_regime(scene, chain, node, True)
            update_belief(scene, chain, node)
    _pass_messages(scene, chain)
    belief, message = chain.spare_beliefs[0], chain.spare_messages[0]
    for node in range(len(scene.nodes)):
        link = chain.links[node]
        update_belief(scene, chain, node)
        copy(scene.priors[node], belief)
        if link.previous != NONE:
            _add_link(scene, chain, node, belief, out)
        elif link.next != NONE:
            move = scene.moves[link_move(scene, node, link.next) + chain.links[link.next].regime]
            later = chain.messages[slot_of(scene, chain, link.next)]
            retrodict(later, move, scene.nodes[node].scale, message, chain.work)
            carry_back(scene, message, node, link.next, scene.nodes[node].look)
            fuse(belief, message, chain.work)
        moments(belief, scene.readout, out.means[node], out.covariances[node])


@entry
def measure_errors(
    errors: Errors,
    smoothed: Residuals,
    nodes: Array,
    levels: Array,
    factor: float,
    weights: Array,
    room: Array,
    out: Array,
) -> None:
    """Add to `out`, by detection and level, the scatter of a sensor's errors found and expected.

    `factor` multiplies their covariance at level 1. `room` has two matrices like those of `errors`.
    """
    gain, carried, (count, measured, size) = room[0], room[1], errors.matrix.shape
    for case in range(count):
        node, level, weight = nodes[case], levels[case], weights[case]
        share = 1.0 / factor if level else 1.0
        found, expected, slope = out[0, case, level], out[1, case, level], smoothed.slope
        for row in range(measured):
            slope[row] = 0.0
            for column in range(size):
                gain[row, column] = carried[row, column] = 0.0
            for inner in range(measured):
                part = share * errors.information[case, row, inner]
                expected[row, inner] += weight * part
                slope[row] += part * errors.value[case, inner]
                for column in range(size if part else 0):
                    gain[row, column] += part * errors.matrix[case, inner, column]
            for inner in range(size):
                slope[row] -= gain[row, inner] * smoothed.means[node, inner]
                for column in range(size if gain[row, inner] else 0):
                    spread = smoothed.covariances[node, inner, column]
                    carried[row, column] += gain[row, inner] * spread
        for row in range(measured):
            for column in range(measured):
                explained = 0.0
                for inner in range(size):
                    explained += carried[row, inner] * gain[column, inner]
                found[row, column] += weight * slope[row] * slope[column]
                expected[row, column] -= weight * explained


@entry
def measure_strain(scene: Scene, chain: Chain, slope: Array, curvature: Array, out: Array) -> None:
    """Per detection and axis, how the log weight depends on a displacement of the link into it.

    `out` gets the gradient, and then minus the second derivative. The others are room for one link.
    """
    scene, chain = by_reference(scene), by_reference(chain)
    _pass_messages(scene, chain)
    belief = chain.spare_beliefs[0]
    for node in range(len(scene.nodes)):
        update_belief(scene, chain, node)
        if chain.links[node].previous != NONE:
            _surprise_at(scene, chain, node, belief, slope, curvature)
            for axis in range(out.shape[2]):
                out[0, node, axis], out[1, node, axis] = slope[axis], curvature[axis, axis]
