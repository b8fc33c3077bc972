"""Cut a large window into blocks that are sampled independently, each on whichever thread is free.

A block holds whole tracks. The cuts depend on the data alone, so the result does not depend on the
number of threads. Small blocks also keep the work in the processor's cache.
"""

import math

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry
from multiscan.kernels.estimation.records import NONE
from multiscan.samplers.window import Window

BLOCK_DETECTIONS = 800
"""Per look."""
BLOCK_TRAVELS = 10.0
"""A block is at least this many times as wide as an object travels while a look is open."""


def split(window: Window, look: int, shift: float) -> list[Array]:
    """The nodes of each block, with tracks placed by where they are at a look.

    `shift` moves the borders by that share of a block.
    """
    records = window.nodes.records
    per_look = (len(records) - window.first_node(window.first_open)) / max(window.open_looks, 1)
    everything = [np.arange(len(records))] if len(records) else []
    if per_look < 2 * BLOCK_DETECTIONS:
        return everything
    sample = records[:: max(1, len(records) // 20_000)]
    axes = "xy"[: window.physics.space.axes]
    widths = np.array([np.ptp(np.quantile(sample[axis], [0.05, 0.95])) / 0.9 for axis in axes])
    side = (widths.prod() * BLOCK_DETECTIONS / per_look) ** (1 / len(axes))
    travel = _travel(window, sample)
    side = max(side, BLOCK_TRAVELS * travel, 1e-300)
    parts = np.clip(np.rint(widths / side), 1, per_look // BLOCK_DETECTIONS).astype(int)
    if parts.prod() == 1:
        return everything
    block = np.zeros(len(records), np.uint16 if parts.prod() < 2**13 else np.int64)
    for axis, count in zip(axes, parts.tolist()):
        shares = (np.arange(count) + shift % 1) / count
        edges = _borders(sample[axis], shares, travel) if count > 1 else shares[:0]
        block = block * (len(edges) + 1) + np.searchsorted(edges, records[axis]).astype(block.dtype)
    _follow_tracks(window.nodes.successors, window.first_node(look), block)
    if len(window.physics.division):
        block = block[_founders(window.nodes.successors, window.nodes.mothers)]
    members = np.split(np.argsort(block, kind="stable"), np.cumsum(np.bincount(block))[:-1])
    return sorted((nodes for nodes in members if len(nodes)), key=len, reverse=True)


def _borders(values: Array, shares: Array, travel: float) -> Array:
    """At these quantiles or, within half a block of one, in a void that no object would cross."""
    values = np.sort(values)
    gaps, reach = np.diff(values), len(values) // len(shares) // 2
    near = (shares * len(gaps)).astype(int)[:, None] + np.arange(-reach, reach + 1)
    near = near.clip(0, len(gaps) - 1)
    widest = near[np.arange(len(near)), gaps[near].argmax(axis=1)]
    voids = values[widest] + gaps[widest] / 2
    return np.sort(np.where(gaps[widest] > travel, voids, np.quantile(values, shares)))


def _founders(successors: Array, mothers: Array) -> Array:
    """For each node, the first of its lineage."""
    first = np.where(mothers == NONE, np.arange(len(mothers)), mothers)
    first[successors[successors != NONE]] = np.flatnonzero(successors != NONE)
    while not np.array_equal(first, earlier := first[first]):
        first = earlier
    return first


def _travel(window: Window, sample: Array) -> float:
    """The typical distance that an object covers in the newer half of the open looks."""
    space, times = window.physics.space, window.looks["time"][window.first_open :]
    steps = np.diff(times[len(times) // 2 - 1 :])
    own = space.travel(steps) * math.sqrt(np.median(sample["scale"]))
    return own + float(window.physics.division["reach"].sum())


@entry
def _follow_tracks(successors: Array, cut: int, block: Array) -> None:
    """Put each node in the block of its track's first node from the cut on, or else its last."""
    for node in range(cut - 1, -1, -1):
        if successors[node] != NONE:
            block[node] = block[successors[node]]
    for node in range(cut, len(successors)):
        if successors[node] != NONE:
            block[successors[node]] = block[node]
