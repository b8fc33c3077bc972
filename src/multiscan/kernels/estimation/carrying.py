"""How far common motion carries each node, by the time of each later look."""

import math
from typing import NamedTuple

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import entry, kernel


class Currents(NamedTuple):
    """The displacement into each look, as `model/common_motion.py` defines it."""

    warps: Array  # (looks, coefficients)
    fields: Array  # (looks, knots, knots, 2)
    centre: Array  # per spatial axis
    low: Array
    widths: Array


@kernel
def _field_at(currents: Currents, look: int, x: float, y: float) -> tuple[float, float]:
    field, last = currents.fields[look], currents.fields.shape[1] - 1
    across = last * min(max((x - currents.low[0]) / currents.widths[0], 0.0), 1.0)
    up = last * min(max((y - currents.low[1]) / currents.widths[1], 0.0), 1.0)
    left, bottom, along_x, along_y = min(int(across), last - 1), min(int(up), last - 1), 0.0, 0.0
    for column in range(left, left + 2):
        for row in range(bottom, bottom + 2):
            weight = (1.0 - abs(across - column)) * (1.0 - abs(up - row))
            along_x += weight * field[column, row, 0]
            along_y += weight * field[column, row, 1]
    return along_x, along_y


@entry
def fill_carries(nodes: Array, reaches: Array, currents: Currents, carries: Array) -> None:
    """`carries` is (nodes, gaps, axes) and zeroed. Each node's is filled up to its reach."""
    spatial = len(currents.centre)
    for index in range(len(nodes)):
        node, carry = nodes[index], carries[index]
        for gap in range(1, min(reaches[index], len(currents.warps) - 1 - node.look) + 1):
            warp, so_far, now = currents.warps[node.look + gap], carry[gap - 1], carry[gap]
            for axis in range(spatial):
                now[axis] = so_far[axis] + warp[axis]
            if spatial == 1:
                continue
            x, y, zoom, roll = (
                node.x + so_far[0],
                node.y + so_far[1],
                warp[spatial],
                warp[spatial + 1],
            )
            outward_x, outward_y = x - currents.centre[0], y - currents.centre[1]
            along_x = along_y = 0.0
            if currents.fields.shape[1]:
                along_x, along_y = _field_at(currents, node.look + gap, x, y)
            now[0] += zoom * outward_x - roll * outward_y + along_x
            now[1] += zoom * outward_y + roll * outward_x + along_y
            if len(now) > spatial:  # a box's width and height
                now[2] = so_far[2] + zoom * (node.z + so_far[2])
                now[3] = so_far[3] + zoom * (math.sqrt(node.scale) + so_far[3])
