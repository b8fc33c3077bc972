"""How far tracks stray from a model, beside how far it expects them to. For fitting."""

from typing import NamedTuple

from multiscan.arrays import Array
from multiscan.kernels.algebra.operations import copy, fuse, moments, predict, retrodict, surprise
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.weights import (
    carry,
    carry_back,
    draw_regime,
    link_move,
    slot_of,
    update_belief,
    update_message,
)


class Residuals(NamedTuple):
    """If Q changes by B, the log likelihood changes by trace(B (found - expected)) / 2."""

    found: Array  # per move
    expected: Array
    means: Array  # per linked detection: its smoothed state
    covariances: Array
    slope: Array  # room for one link
    curvature: Array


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
