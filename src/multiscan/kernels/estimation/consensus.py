"""One partition that stands for many draws: in each place, the links that most draws agree on."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.estimation.records import NONE

LINK_COST = 0.2
"""A link is worth its posterior probability less this. It is below a half because a track with
several possible routes splits its probability among them, and doubtful rows are trimmed later."""

DIVISION_COST = 0.35
"""For each of its two links, so that it beats the one that it replaces if it is the likelier."""

_PLACE = np.dtype(
    [
        ("parent", np.int32),
        ("leads_to", np.int32),  # the next place along one of its tracks
        ("support", np.float32),
        ("gain", np.float32),
        ("differs", np.bool_),
    ],
    align=True,
)


class Draws(NamedTuple):
    """Weighted partitions of one scene's nodes."""

    successors: Array  # (draws, nodes)
    regimes: Array  # (draws, nodes)
    weights: Array  # sum to 1
    alone: Array  # per node: the probability that it has no link
    daughters: Array = np.zeros((0, 0, 2), np.int32)  # (draws, nodes, 2), if objects divide


def consensus(draws: Draws) -> tuple[Array, Array, Array]:
    """Successors, regimes and daughters. Every node keeps its surroundings from some draw."""
    successors, regimes = draws.successors[0].copy(), draws.regimes[0].copy()
    daughters = draws.daughters[:1].reshape(-1, 2).copy()
    _merge_draws(draws, successors, regimes, daughters, np.zeros(len(successors), _PLACE))
    _cut_unlikely_joins(draws, successors, regimes)
    return successors, regimes, daughters


def _cut_unlikely_joins(draws: Draws, successors: Array, regimes: Array) -> None:
    """Links where more draws end one track and begin another. Those are no other route."""
    heads = np.flatnonzero(successors != NONE)
    support = draws.weights @ (draws.successors[:, heads] == successors[heads])
    heads, support = heads[support < 0.5], support[support < 0.5]
    tails, goes_on = successors[heads], draws.successors != NONE
    is_reached = np.zeros((len(draws.weights), len(successors) + 1), bool)  # NONE has the spare
    np.put_along_axis(is_reached, draws.successors, True, axis=1)
    are_two = is_reached[:, heads] & ~goes_on[:, heads] & ~is_reached[:, tails] & goes_on[:, tails]
    is_cut = draws.weights @ are_two > support
    heads, tails, parted_in = heads[is_cut], tails[is_cut], are_two[:, is_cut].argmax(axis=0)
    successors[heads], regimes[tails] = NONE, draws.regimes[parted_in, tails]


@kernel
def _root(places: Array, node: int) -> int:
    while places[node].parent != node:
        places[node].parent = places[places[node].parent].parent
        node = places[node].parent
    return node


@kernel
def _has_daughters(draws: Draws, draw: int, node: int, pair: Array) -> bool:
    return draws.daughters[draw, node, 0] == pair[0] and draws.daughters[draw, node, 1] == pair[1]


@kernel
def _support(draws: Draws, node: int, chosen: int) -> float:
    """Of what follows a node in one of the draws. A division is two links."""
    successor, share = draws.successors[chosen, node], 0.0
    if successor != NONE:
        for draw in range(len(draws.weights)):
            if draws.successors[draw, node] == successor:
                share += draws.weights[draw]
        return share - LINK_COST
    if not len(draws.daughters) or draws.daughters[chosen, node, 0] == NONE:
        return 0.0
    for draw in range(len(draws.weights)):
        if _has_daughters(draws, draw, node, draws.daughters[chosen, node]):
            share += draws.weights[draw]
    return 2.0 * (share - DIVISION_COST)


@kernel
def _unite(places: Array, node: int, other: int) -> None:
    if other != NONE:
        places[_root(places, other)].parent = _root(places, node)


@kernel
def _unite_swaps_that_cancel(places: Array, successors: Array) -> None:
    """Where two tracks both lead from one place to another, taking only one could swap them."""
    for node in range(len(successors)):
        if not places[node].differs:
            continue
        ahead = successors[node]
        while ahead != NONE and not places[ahead].differs:
            ahead = successors[ahead]
        here = _root(places, node)
        if ahead != NONE and _root(places, ahead) != here:
            earlier = places[here].leads_to
            places[here].leads_to = ahead
            if earlier != NONE and _root(places, earlier) == _root(places, ahead):
                _unite(places, ahead, node)


@entry
def _merge_draws(
    draws: Draws, successors: Array, regimes: Array, daughters: Array, places: Array
) -> None:
    """Two partitions differ in separate places; in each, keep the one with the better links."""
    for node in range(len(successors)):
        places[node].support = _support(draws, node, 0)
    for draw in range(1, len(draws.weights)):
        rival = draws.successors[draw]
        for node in range(len(successors)):
            place = places[node]
            place.parent, place.gain, place.differs = node, 0.0, rival[node] != successors[node]
            place.leads_to = NONE
            if len(daughters) and not _has_daughters(draws, draw, node, daughters[node]):
                place.differs = True
        for node in range(len(successors)):
            if places[node].differs:
                _unite(places, node, rival[node])
                _unite(places, node, successors[node])
                for index in range(2 if len(daughters) else 0):
                    _unite(places, node, draws.daughters[draw, node, index])
                    _unite(places, node, daughters[node, index])
        _unite_swaps_that_cancel(places, successors)
        for node in range(len(successors)):
            if places[node].differs:
                places[_root(places, node)].gain += (
                    _support(draws, node, draw) - places[node].support
                )
        for node in range(len(successors)):
            if places[_root(places, node)].gain > 1e-5:
                successors[node], regimes[node] = rival[node], draws.regimes[draw, node]
                places[node].support = _support(draws, node, draw)
                for index in range(2 if len(daughters) else 0):
                    daughters[node, index] = draws.daughters[draw, node, index]
