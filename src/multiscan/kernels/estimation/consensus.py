"""One partition that stands for many draws: in each place, the links that most draws agree on."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.estimation.records import NONE

LINK_COST = 0.2
"""A link is worth its posterior probability less this. It is below a half because a track with
several possible routes splits its probability among them, and doubtful rows are trimmed later."""

_PLACE = np.dtype([("parent", np.int32), ("support", np.float32), ("gain", np.float32)])


class Draws(NamedTuple):
    """Weighted partitions of one scene's nodes."""

    successors: Array  # (draws, nodes)
    regimes: Array  # (draws, nodes)
    weights: Array  # sum to 1
    alone: Array  # per node: the probability that it has no link


def consensus(draws: Draws) -> tuple[Array, Array]:
    """Successors and regimes. Every node keeps the surroundings that it had in some draw."""
    successors, regimes = draws.successors[0].copy(), draws.regimes[0].copy()
    _merge_draws(draws, successors, regimes, np.zeros(len(successors), _PLACE))
    return successors, regimes


@kernel
def _root(places: Array, node: int) -> int:
    while places[node].parent != node:
        places[node].parent = places[places[node].parent].parent
        node = places[node].parent
    return node


@kernel
def _support(draws: Draws, node: int, successor: int) -> float:
    if successor == NONE:
        return 0.0
    share = 0.0
    for draw in range(len(draws.weights)):
        if draws.successors[draw, node] == successor:
            share += draws.weights[draw]
    return share - LINK_COST


@entry
def _merge_draws(draws: Draws, successors: Array, regimes: Array, places: Array) -> None:
    """Two partitions differ in separate places; in each, keep the one with the better links."""
    for node in range(len(successors)):
        places[node].support = _support(draws, node, successors[node])
    for draw in range(1, len(draws.weights)):
        rival = draws.successors[draw]
        for node in range(len(successors)):
            places[node].parent, places[node].gain = node, 0.0
        for node in range(len(successors)):
            if rival[node] != successors[node]:
                for other in (rival[node], successors[node]):
                    if other != NONE:
                        places[_root(places, other)].parent = _root(places, node)
        for node in range(len(successors)):
            if rival[node] != successors[node]:
                gain = _support(draws, node, rival[node]) - places[node].support
                places[_root(places, node)].gain += gain
        for node in range(len(successors)):
            if places[_root(places, node)].gain > 1e-5:
                successors[node], regimes[node] = rival[node], draws.regimes[draw, node]
                places[node].support = _support(draws, node, rival[node])
