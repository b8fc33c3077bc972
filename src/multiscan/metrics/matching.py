"""The best one-to-one matching among a sparse set of pairs, at any size."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from multiscan.arrays import Array

LARGEST_DENSE = 400


def compact(ids: Array) -> Array:
    return np.unique(ids, return_inverse=True)[1]


def groups_of(left: Array, right: Array) -> Array:
    """For each pair, the number of the connected group that it is in."""
    left, right = compact(left), compact(right)
    offset = left.max() + 1
    size = offset + right.max() + 1
    graph = coo_array((np.ones(len(left)), (left, right + offset)), shape=(size, size))
    return connected_components(graph, directed=False)[1][left]


def split_by(labels: Array) -> Iterator[Array]:
    """The indices that share each label."""
    order = np.argsort(labels, kind="stable")
    return iter(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else ())


def best_pairs(left: Array, right: Array, gains: Array) -> Array:
    """The indices of the pairs with the largest total gain. Pairs are distinct, gains positive."""
    if len(gains) <= LARGEST_DENSE // 4:
        return _solve(left, right, gains)
    group = groups_of(left, right)
    is_alone = np.bincount(group)[group] == 1
    contested, chosen = np.flatnonzero(~is_alone), [np.flatnonzero(is_alone)]
    # Small groups are solved several at a time, as each call costs more than its arithmetic.
    sizes = np.bincount(group[contested])
    for batch in split_by((np.cumsum(sizes) // 64)[group[contested]]):
        pairs = contested[batch]
        chosen.append(pairs[_solve(left[pairs], right[pairs], gains[pairs])])
    return np.concatenate(chosen)


def _solve(left: Array, right: Array, gains: Array) -> Array:
    if not len(gains):
        return np.zeros(0, int)
    left, right = compact(left), compact(right)
    rows, columns = left.max() + 1, right.max() + 1
    if max(rows, columns) <= LARGEST_DENSE:
        matrix = np.zeros((rows, columns))
        matrix[left, right] = gains
        partner = np.full(rows, -1)
        matched, partners = linear_sum_assignment(matrix, maximize=True)
        partner[matched] = partners
    else:
        # Each row gets a column of its own, to stay unmatched in.
        own, ceiling = np.arange(rows), 2 * gains.max()
        costs = np.concatenate([ceiling - gains, np.full(rows, ceiling)])
        places = np.concatenate([left, own]), np.concatenate([right, columns + own])
        graph = coo_array((costs, tuple(place.astype(np.int32) for place in places)))
        partner = min_weight_full_bipartite_matching(graph.tocsr())[1]
    return np.flatnonzero(partner[left] == right)
