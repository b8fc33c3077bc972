"""Learn a steady flow from the steps of tracks."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, take
from multiscan.model.common_motion import KNOTS, Warps, smoothness

LENGTHS = (0.2, 0.08)
"""Of the field's smoothness, as shares of the region's width."""
LEAST_STEPS, LEAST_TRACKS, MOST_STEPS = 300, 30, 4000
LEAST_EXPLAINED = 2.5
"""The factor by which the flow must shorten the steps of tracks that it was not fitted to."""
LEAST_CURVE = 0.25
"""The change in the flow along a step, as a share of what it leaves unexplained. A flow that bends
less is no better than each object's own velocity."""


class Steps(NamedTuple):
    """The links from one scan to the next."""

    places: Array
    moves: Array  # per period
    scales: Array
    looks: Array
    tracks: Array


def steady_flow(warps: Warps, steps: Steps) -> Array | None:
    """(knots, knots, 2), if it predicts objects that it has not seen."""
    steps = take(steps, np.arange(0, len(steps.moves), len(steps.moves) // MOST_STEPS + 1))
    tracks = np.unique(steps.tracks, return_inverse=True)[1]
    if warps.axes < 2 or len(tracks) < LEAST_STEPS or tracks.max() < LEAST_TRACKS:
        return None
    moves, is_held = steps.moves[:, :2], tracks % 3 == 0
    here, there = (warps.tents(own) for own in (steps.places, steps.places + steps.moves))
    usual = np.median(np.hypot(*moves.T))

    def at(tents: tuple[Array, Array], flow: Array) -> Array:
        return np.einsum("nja,nj->na", np.tensordot(tents[0], flow, 1), tents[1])

    def missed(flow: Array) -> float:
        return float(np.median(np.hypot(*(moves - at(here, flow))[is_held].T)))

    misses = []
    for length in LENGTHS if usual else ():
        misses.append(missed(_fitted(here, moves, length, ~is_held)))
        if LEAST_EXPLAINED * misses[0] > 1.5 * usual:
            return None
    if not misses or LEAST_EXPLAINED * min(misses) > usual:
        return None
    flow = _fitted(here, moves, LENGTHS[int(np.argmin(misses))], np.ones(len(moves), bool))
    if np.median(np.hypot(*(at(there, flow) - at(here, flow)).T)) < LEAST_CURVE * min(misses):
        return None
    return np.vectorize(lambda value: float(f"{value:.7g}"))(flow)


def still_carries(warps: Warps, steps: Steps) -> bool:
    """Whether a flow that was found earlier makes up most of these steps."""
    own = steps.moves - warps.flow_at(steps.places)
    usual, missed = np.median(np.linalg.norm([steps.moves, own], axis=2), axis=1)
    return bool(usual > LEAST_EXPLAINED * missed)


def _fitted(tents: tuple[Array, Array], moves: Array, length: float, is_used: Array) -> Array:
    """A Gaussian process on the grid, with long-tailed errors, as some links are wrong."""
    variances, shapes = np.linalg.eigh(smoothness(length))
    modes = (shapes * np.sqrt(variances.clip(0)))[:, variances > 1e-4 * variances[-1]]
    along_x, along_y = (own[is_used] @ modes for own in tents)
    basis, moves = (
        (along_x[:, :, None] * along_y[:, None]).reshape(len(along_x), -1),
        moves[is_used],
    )
    size, errors = np.sqrt(np.mean(moves**2)), np.hypot(*moves.T)
    for _ in range(6):
        precisions = 2 / (max(np.median(errors), size / 1000) ** 2 + errors**2)
        weighted = basis.T * precisions
        weights = np.linalg.solve(
            weighted @ basis + np.eye(len(weighted)) / size**2, weighted @ moves
        )
        errors = np.hypot(*(moves - basis @ weights).T)
    weights = weights.reshape(modes.shape[1], -1, 2)
    return np.einsum("xi,ija,yj->xya", modes, weights, modes).reshape(KNOTS, KNOTS, 2)
