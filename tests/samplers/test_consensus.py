"""The one set of links that stands for many draws."""

from itertools import permutations

import numpy as np
import pytest

from multiscan.kernels.estimation.consensus import Draws, consensus
from multiscan.kernels.estimation.records import NONE


def consensus_of(draws, weights):
    """A draw lists its tracks, each as its nodes in turn."""
    successors = np.full((len(draws), np.max(draws) + 1), NONE, np.int32)
    for own, tracks in zip(successors, np.array(draws)):
        own[tracks[:, :-1]] = tracks[:, 1:]
    regimes, alone = np.zeros(successors.shape, np.int8), np.zeros(successors.shape[1])
    return consensus(Draws(successors, regimes, np.array(weights), alone))[0]


def last_of(successors, node):
    return node if successors[node] == NONE else last_of(successors, successors[node])


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_two_tracks_that_no_draw_swaps_are_not_swapped(order):
    """They exchange their second detections, or their third. Only the middle links mostly cross."""
    draws = [
        [(0, 2, 4, 6), (1, 3, 5, 7)],
        [(0, 3, 4, 6), (1, 2, 5, 7)],
        [(0, 2, 5, 6), (1, 3, 4, 7)],
    ]
    found = consensus_of([draws[at] for at in order], [(0.2, 0.4, 0.4)[at] for at in order])
    assert (last_of(found, 0), last_of(found, 1)) == (6, 7)


def test_separate_doubts_are_each_settled_by_most_draws():
    right, swapped = np.array([(0, 2), (1, 3)]), np.array([(0, 3), (1, 2)])
    draws = [[*swapped, *right + 4], [*right, *swapped + 4], [*right, *right + 4]]
    assert consensus_of(draws, [0.4, 0.4, 0.2])[[0, 4]].tolist() == [2, 6]


@pytest.mark.parametrize(("joined", "last"), [(0.3, 1), (0.45, 1), (0.55, 3)])
def test_two_tracks_are_joined_only_if_most_draws_join_them(joined, last):
    successors = np.array([[1, 2, 3, NONE], [1, NONE, 3, NONE]], np.int32)
    regimes, weights = (
        np.array([[2, 0, 0, 0], [2, 0, 2, 0]], np.int8),
        np.array([joined, 1 - joined]),
    )
    found, found_regimes, _ = consensus(Draws(successors, regimes, weights, np.zeros(4)))
    assert last_of(found, 0) == last
    assert found_regimes[2] == (2 if last == 1 else 0)


def test_a_track_with_several_routes_is_not_cut():
    draws = [[(0, 1, middle, 5, 6)] for middle in (2, 3, 4)]
    assert last_of(consensus_of(draws, [0.35, 0.35, 0.3]), 0) == 6
