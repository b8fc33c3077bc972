"""Improve a window's warps, given its links."""

from itertools import pairwise

import numpy as np

from multiscan.arrays import Array, ranges
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.records import NONE, new_chain
from multiscan.kernels.estimation.residuals import measure_strain
from multiscan.model.common_motion import Normal, Warps
from multiscan.samplers.nodes import places_of
from multiscan.samplers.realigning import realign
from multiscan.samplers.window import Window

STEPS = 3
SURPRISE = 40.0
"""A change, in squared standard errors."""
MOST_LINKS = 2000
"""Per look."""
MOST_HELD = 1_000_000
"""Entries of the basis that are worked out together."""


def likelihoods(window: Window, warps: Warps) -> Normal:
    """For each open look, that of its warp while the others stay as they are.

    A link over a gap is moved by the warp of every look that it passes, and they share its strain.
    """
    nodes, size, first = window.nodes, window.physics.space.size, window.first_open
    scene, strain = window.unsorted_scene(), np.zeros((2, len(nodes.rows), warps.axes))
    chain = new_chain(scene, nodes.successors, nodes.regimes, stream(0))
    measure_strain(scene, chain, np.zeros(size), np.zeros((size, size)), strain)
    heads, looks, count = chain.links["previous"], nodes.records["look"], len(warps.stds)
    tails = np.flatnonzero(heads != NONE)
    gaps = looks[tails] - looks[heads[tails]]
    strain[1, tails] *= gaps[:, None]
    passed = ranges(looks[heads[tails]] + 1, gaps)
    tails = tails.repeat(gaps)[np.argsort(passed, kind="stable")]
    places = places_of(nodes.records, warps.axes)[heads[tails]]
    cuts = np.searchsorted(np.sort(passed), first + np.arange(window.open_looks + 1))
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
    return normal._replace(pull=normal.pull + _times(normal.information, window.warps[first:]))


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def refine_warps(window: Window) -> bool:
    """Returns whether any changed by so much that the links should be drawn again."""
    if not (warps := window.physics.warps) or not warps.stds.any():
        return False
    start, normal = window.warps[window.first_open :], likelihoods(window, warps)
    _climb(window, warps, normal)
    changes = window.warps[window.first_open :] - start
    surprises = (changes * _times(normal.information, changes)).sum(axis=1)
    return realign(window, warps) or bool(surprises.max(initial=0) > SURPRISE)


def _climb(window: Window, warps: Warps, normal: Normal) -> None:
    """By conjugate gradients, from the moves that each look would make alone.

    The smoother the tracks, the more looks share one error, so no fixed share of those is safe.
    """
    (closed, now), (information, pull) = np.split(window.warps, [window.first_open]), normal
    direction, last_alone, last_gain = np.zeros_like(now), np.zeros_like(now), np.inf
    for _ in range(STEPS):
        best, _, firmness = warps.likeliest(Normal(information, pull))
        alone, slope = best - now, pull - _times(information, now) - firmness * now
        direction = alone + max(np.vdot(slope, alone - last_alone) / last_gain, 0) * direction
        window.warps = np.concatenate([closed, now + direction])
        change = likelihoods(window, warps).pull - pull
        bend = np.vdot(direction, _times(information, direction) - change + firmness * direction)
        last_alone, last_gain = alone, np.vdot(slope, alone)
        if min(bend, last_gain) <= 0:
            break
        size = np.vdot(slope, direction) / bend
        now, pull = now + size * direction, pull + size * change
    window.warps = np.concatenate([closed, now])
