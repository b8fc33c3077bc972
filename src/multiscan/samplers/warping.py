"""Improve a window's warps, given its links."""

from itertools import pairwise

import numpy as np

from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.records import NONE, new_chain
from multiscan.kernels.estimation.residuals import measure_strain
from multiscan.model.common_motion import Normal, Warps
from multiscan.samplers.nodes import places_of
from multiscan.samplers.realigning import realign
from multiscan.samplers.window import Window

STEPS, DAMPING = 4, 0.6
"""Successive looks share the errors of their detections, so full steps would overshoot."""
SURPRISE = 40.0
"""A change, in squared standard errors."""
MOST_LINKS = 2000
"""Per look."""
MOST_HELD = 1_000_000
"""Entries of the basis that are worked out together."""


def likelihoods(window: Window, warps: Warps) -> Normal:
    """For each open look, that of its warp while the others stay as they are."""
    nodes, size, first = window.nodes, window.physics.space.size, window.first_open
    scene, strain = window.unsorted_scene(), np.zeros((2, len(nodes.rows), warps.axes))
    chain = new_chain(scene, nodes.successors, nodes.regimes, stream(0))
    measure_strain(scene, chain, np.zeros(size), np.zeros((size, size)), strain)
    heads, count = chain.links["previous"], len(warps.stds)
    tails = np.flatnonzero(heads != NONE)
    places = places_of(nodes.records[heads[tails]], warps.axes)
    cuts = np.searchsorted(nodes.records["look"][tails], first + np.arange(window.open_looks + 1))
    normal = Normal(
        np.zeros((window.open_looks, count, count)), np.zeros((window.open_looks, count))
    )
    whole = warps.basis(places) if len(tails) * count < MOST_HELD else None
    for index, (start, end) in enumerate(pairwise(cuts.tolist())):
        own = slice(start, end, (end - start) // MOST_LINKS + 1)
        basis = (warps.basis(places[own]) if whole is None else whole[own]).reshape(-1, count)
        slopes, curvatures = strain[:, tails[own]].reshape(2, -1)
        normal.information[index] = basis.T @ (basis * curvatures[:, None])
        normal.pull[index] = slopes @ basis
    now = window.warps[first:, :, None]
    return normal._replace(pull=normal.pull + (normal.information @ now)[..., 0])


def refine_warps(window: Window) -> bool:
    """Returns whether any changed by so much that the links should be drawn again."""
    if not (warps := window.physics.warps) or not warps.stds.any():
        return False
    closed, start = np.split(window.warps, [window.first_open])
    for _ in range(STEPS):
        normal, now = likelihoods(window, warps), window.warps[window.first_open :]
        now = now + DAMPING * (warps.likeliest(normal)[0] - now)
        window.warps = np.concatenate([closed, now])
    surprises = np.einsum("ti,tij,tj->t", now - start, normal.information, now - start)
    return realign(window, warps) or bool(surprises.max(initial=0) > SURPRISE)
