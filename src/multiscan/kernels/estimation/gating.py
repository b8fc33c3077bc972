"""Find the detections of a look that a head could plausibly reach.

The plane is cut into strips along x that hold equally many detections. Within a look, detections
are sorted by strip and then by y, so a box is a few runs of consecutive nodes however they cluster.
"""

import math

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.operations import extent, predict
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.estimation.existence import log_gap, most_log_unseen
from multiscan.kernels.estimation.links import carry, move_index
from multiscan.kernels.estimation.records import MISSED, NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.regimes import log_any_link
from multiscan.kernels.estimation.weights import log_step

NEIGHBOUR = np.dtype([("node", np.int32), ("strength", np.float32)], align=True)
MOST_EXAMINED = 96
"""A gate with more detections than this is narrowed, which bounds the work in a dense scene."""
WIDEST_GATE = 30.0
"""Half the squared number of standard deviations."""
SLACK = 1.0
"""A regime that leaves a link so far below the floor adds too little to lift it over."""
OUT_OF_REACH = -1


def sort_for_gating(nodes: Array, look_count: int, dimensions: int) -> tuple[Array, Array, Array]:
    """The order of the nodes, the strips' edges, and (looks, strips + 1) first nodes of strips."""
    x, is_detection = nodes["x"], nodes["site"] == NONE
    per_look = len(nodes) / max(look_count, 1)
    strips = max(1, round(per_look / 8 if dimensions == 1 else math.sqrt(per_look) / 2))
    sample = np.sort(x[:: max(1, len(x) // (64 * strips))])
    edges = sample[np.arange(1, strips) * len(sample) // strips]
    column = np.where(is_detection, np.searchsorted(edges, x, side="right") + 1, 0)
    cell = nodes["look"].astype(np.int64) * (strips + 1) + column
    by_y = np.argsort(np.where(is_detection, nodes["y"], nodes["site"]), kind="stable")
    small = np.uint16 if look_count * (strips + 1) < 2**16 else np.int64  # radix sort if possible
    order = by_y[np.argsort(cell.astype(small)[by_y], kind="stable")]
    ends = np.cumsum(np.bincount(cell, minlength=look_count * (strips + 1)))
    return order, edges, ends.reshape(look_count, strips + 1)


@inlined
def _strip_of(scene: Scene, x: float) -> int:
    low, size = 0, len(scene.strip_edges) + 1
    while size > 1:
        half = size // 2
        low += half if scene.strip_edges[low + half - 1] <= x else 0
        size -= half
    return low


@inlined
def _first_above(scene: Scene, low: int, end: int, y: float) -> int:
    size = end - low + 1
    while size > 1:
        half = size // 2
        low += half if scene.places[low + half - 1].y < y else 0
        size -= half
    return low


@kernel
def _find_in_box(
    scene: Scene, look: int, x: float, y: float, reach_x: float, reach_y: float, found: Array
) -> int:
    """List the detections in a box. Returns their number, or more than fits if it is crowded."""
    count = 0
    for strip in range(_strip_of(scene, x - reach_x), _strip_of(scene, x + reach_x) + 1):
        end = scene.strip_starts[look, strip + 1]
        node = _first_above(scene, scene.strip_starts[look, strip], end, y - reach_y)
        while node < end and scene.places[node].y <= y + reach_y:
            if abs(scene.places[node].x - x) <= reach_x:
                if count == len(found):
                    return count + 1
                found[count].node = node
                count += 1
            node += 1
    return count


@inlined
def find_nearest(
    scene: Scene, look: int, x: float, y: float, reach_x: float, reach_y: float, found: Array
) -> int:
    """List the detections in a box, which is narrowed until they fit. Returns their number."""
    count = _find_in_box(scene, look, x, y, reach_x, reach_y, found)
    for _ in range(12):
        if count <= len(found):
            break
        reach_x, reach_y = 0.6 * reach_x, 0.6 * reach_y
        count = _find_in_box(scene, look, x, y, reach_x, reach_y, found)
    return min(count, len(found))


@inlined
def _bound_motions(
    scene: Scene, chain: Chain, belief: Array, regime: int, head: int, look: int, floor: float
) -> None:
    """Fill `chain.motion_bounds`, for all the ticks of a look."""
    own, moved = scene.nodes[head], chain.spare_beliefs[0]
    peak = most_log_unseen(scene, own, look) - floor
    for motion in range(scene.motions):
        bound = chain.motion_bounds[motion]
        for tick in range(0, scene.ticks, max(scene.ticks - 1, 1)):  # the first and the last
            move = move_index(scene, own.look, look, tick - own.tick) + motion
            predict(belief, scene.moves[move], own.scale, moved, chain.work)
            carry(scene, moved, head, look)
            x, var_x = extent(moved, scene.readout, 0)
            y, var_y, volume = 0.0, 1.0, var_x + scene.least_spread
            for axis in range(1, scene.dimensions):
                centre, variance = extent(moved, scene.readout, axis)
                volume *= variance + scene.least_spread
                if axis == 1:
                    y, var_y = centre, variance
            room = peak + scene.log_switch[move, regime] - 0.5 * math.log(volume)
            if tick:
                bound.tick_x, bound.tick_y = (x - bound.x) / tick, (y - bound.y) / tick
                bound.var_x, bound.var_y = max(bound.var_x, var_x), max(bound.var_y, var_y)
                bound.room = max(bound.room, room)
            else:
                bound.x, bound.y, bound.var_x, bound.var_y, bound.room = x, y, var_x, var_y, room


@inlined
def _may_clear(scene: Scene, chain: Chain, node: int, margin: float) -> bool:
    """A cheap test of whether a link to a detection could clear the floor so far in any regime."""
    own = scene.nodes[node]
    for motion in range(scene.motions):
        bound = chain.motion_bounds[motion]
        off_x = own.x - bound.x - own.tick * bound.tick_x
        off_y = own.y - bound.y - own.tick * bound.tick_y
        for level in range(scene.levels):
            room, spread = 2.0 * (bound.room + own.log_peak[level] - margin), own.spread[level]
            if off_x**2 < room * (bound.var_x + spread) and off_y**2 < room * (
                bound.var_y + spread
            ):
                return True
    return False


@kernel
def gate(
    scene: Scene,
    chain: Chain,
    belief: Array,
    regime: int,
    head: int,
    look: int,
    floor: float,
    usual_start: float,
    found: Array,
) -> int:
    """List a look's detections with a log weight above `floor`, given a belief at `head`.

    The floor is higher for one that is likelier than `usual_start` to begin a track of its own.
    Returns how many, or OUT_OF_REACH if not even a perfectly placed one would.
    """
    target, moved = scene.looks[look], chain.spare_beliefs[0]
    if target.first_detection == target.end_node:
        return 0
    _bound_motions(scene, chain, belief, regime, head, look, floor)
    x, y = chain.motion_bounds[0].x, chain.motion_bounds[0].y
    most_room, reach_x, reach_y = NEVER, 0.0, 0.0
    for motion in range(scene.motions):
        bound = chain.motion_bounds[motion]
        most_room, room = max(most_room, bound.room), min(bound.room + target.log_peak, WIDEST_GATE)
        if room > 0.0:
            half_x = math.sqrt(2.0 * room * (bound.var_x + target.spread))
            half_y = math.sqrt(2.0 * room * (bound.var_y + target.spread))
            reach_x = max(reach_x, abs(bound.x - x) + abs(bound.tick_x) * scene.ticks + half_x)
            reach_y = max(reach_y, abs(bound.y - y) + abs(bound.tick_y) * scene.ticks + half_y)
    if reach_x == 0.0:
        return 0 if most_room + scene.log_peak > 0.0 else OUT_OF_REACH
    kept = 0
    for index in range(find_nearest(scene, look, x, y, reach_x, reach_y, found)):
        node = found[index].node
        higher = max(scene.nodes[node].log_start - usual_start, 0.0)
        margin = higher - SLACK - max(scene.nodes[node].log_beside[MISSED], 0.0)
        if most_room + scene.nodes[node].log_peak[0] < margin:
            continue
        if not _may_clear(scene, chain, node, margin):
            continue
        if scene.regimes == 1:
            weight = log_step(scene, chain, belief, regime, head, node, 0, moved)
        else:
            weight = log_any_link(scene, chain, belief, regime, head, node, False)
            weight += log_gap(scene, head, node)
        if weight > floor + higher:
            found[kept].node, found[kept].strength = node, weight
            kept += 1
    return kept
