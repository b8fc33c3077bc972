"""Trajectory GOSPA, by the linear program of García-Fernández, Rahmathullah and Svensson (2020).

Only pairs of tracks that ever come within the cutoff can gain from being assigned, so the program
splits into one small program for each connected group of such pairs.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from multiscan.arrays import Array
from multiscan.metrics.matching import compact, groups_of, split_by

MOST_VARIABLES = 250_000
"""Pairs times scans, over all groups that need a program. Beyond it the score is left out."""


def assignment_gain(
    truths: Array, tracks: Array, scans: Array, gains: Array, switch_cost: float
) -> float | None:
    """The most that assignments can save, net of switches, on leaving every point unmatched."""
    if not len(gains):
        return 0.0
    pairs = compact(truths * (tracks.max() + 1) + tracks)
    group = groups_of(truths, tracks)
    is_alone = np.bincount(group[np.unique(pairs, return_index=True)[1]])[group] == 1
    contested, problems, variables = np.flatnonzero(~is_alone), [], 0
    for own in (contested[members] for members in split_by(group[contested])):
        problems.append(
            [compact(ids[own]) for ids in (truths, tracks, pairs, scans)] + [gains[own]]
        )
        variables += (problems[-1][2].max() + 1) * (problems[-1][3].max() + 1)
        if variables > MOST_VARIABLES:
            return None
    return float(gains[is_alone].sum()) + sum(_solve(switch_cost, *one) for one in problems)


def _solve(
    switch_cost: float, truths: Array, tracks: Array, pairs: Array, scans: Array, gains: Array
) -> float:
    count, length = pairs.max() + 1, scans.max() + 1
    worth = np.zeros((count, length))
    worth[pairs, scans] = gains
    first = np.unique(pairs, return_index=True)[1]
    uses = sparse.vstack(
        [
            sparse.coo_array((np.ones(count), (ids[first], np.arange(count))))
            for ids in (truths, tracks)
        ]
    )
    at_most_one = sparse.kron(uses, sparse.eye_array(length))
    step = sparse.eye_array(length - 1, length, k=1) - sparse.eye_array(length - 1, length)
    change = sparse.kron(sparse.eye_array(count), step)
    size = -sparse.eye_array(change.shape[0])
    solution = linprog(
        np.concatenate([-worth.ravel(), np.full(change.shape[0], switch_cost / 2)]) / gains.max(),
        sparse.block_array([[at_most_one, None], [change, size], [-change, size]]),
        np.concatenate([np.ones(at_most_one.shape[0]), np.zeros(2 * change.shape[0])]),
    )
    return float(-solution.fun * gains.max())
