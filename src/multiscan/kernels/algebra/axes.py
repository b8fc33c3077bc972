"""Gaussian algebra for models whose axes are independent, on scalars.

A belief, a message and a move are each one record per axis. The state of an axis is (position,
velocity); `pp`, `pv` and `vv` are the entries of a symmetric matrix over it. `operations.py` says
what each function means. All rest on one identity for 2 x 2 matrices:

    (I + PJ)^-1 P = (P + det(P) adj(J)) / (1 + trace(PJ) + det(P) det(J))
"""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, Record
from multiscan.kernels.algebra.chance import normal
from multiscan.kernels.compiler.jit import inlined


def _floats(names: str) -> np.dtype:
    return np.dtype([(name, np.float64) for name in names.split()], align=True)


BELIEF = _floats("position velocity pp pv vv")
MESSAGE = _floats("origin pull_p pull_v pp pv vv")
MOVE = _floats("elapsed persistence pp pv vv")
"""F = [[1, elapsed], [0, persistence]], and the entries of Q."""


class _Spread(NamedTuple):
    pp: float
    pv: float
    vv: float


def pack_beliefs(means: Array, covariances: Array) -> Array:
    """From (n, state) and (n, state, state), with all positions before all velocities."""
    p, v = np.split(np.arange(means.shape[-1]), 2)
    beliefs = _pack_matrices(covariances, BELIEF)
    beliefs["position"], beliefs["velocity"] = means[:, p], means[:, v]
    return beliefs


def unpack_beliefs(beliefs: Array) -> tuple[Array, Array]:
    entries = [[beliefs["pp"], beliefs["pv"]], [beliefs["pv"], beliefs["vv"]]]
    blocks = [[entry[..., None] * np.eye(beliefs.shape[1]) for entry in row] for row in entries]
    return np.hstack([beliefs["position"], beliefs["velocity"]]), np.block(blocks)


def pack_moves(transitions: Array, noises: Array) -> Array:
    p, v = np.split(np.arange(transitions.shape[-1]), 2)
    moves = _pack_matrices(noises, MOVE)
    moves["elapsed"], moves["persistence"] = transitions[:, p, v], transitions[:, v, v]
    return moves


def _pack_matrices(matrices: Array, dtype: np.dtype) -> Array:
    p, v = np.split(np.arange(matrices.shape[-1]), 2)
    packed = np.empty((len(matrices), len(p)), dtype)
    packed["pp"], packed["pv"] = matrices[:, p, p], matrices[:, p, v]
    packed["vv"] = matrices[:, v, v]
    return packed


@inlined
def _blend(first: Record, scale: float, second: Record) -> tuple[float, float, float, float]:
    """With A = scale * first and B = second: the entries of (I + AB)^-1 A, and det(I + AB)."""
    pp, pv, vv = scale * first.pp, scale * first.pv, scale * first.vv
    # Rounding can make a singular matrix's determinant negative, and the other's may be huge.
    own = max(pp * vv - pv * pv, 0.0)
    other = max(second.pp * second.vv - second.pv * second.pv, 0.0)
    determinant = 1.0 + pp * second.pp + 2.0 * pv * second.pv + vv * second.vv + own * other
    inverse = 1.0 / determinant
    return (
        (pp + own * second.vv) * inverse,
        (pv - own * second.pv) * inverse,
        (vv + own * second.pp) * inverse,
        determinant,
    )


@inlined
def _evaluate(message: Record, position: float, velocity: float) -> tuple[float, float, float]:
    """The log of a message at a state, and its gradient there."""
    offset = position - message.origin
    slope_p = message.pull_p - message.pp * offset - message.pv * velocity
    slope_v = message.pull_v - message.pv * offset - message.vv * velocity
    value = 0.5 * ((message.pull_p + slope_p) * offset + (message.pull_v + slope_v) * velocity)
    return value, slope_p, slope_v


@inlined
def _moved(old: Record, step: Record, scale: float) -> tuple[float, float, _Spread]:
    cross = old.pv + step.elapsed * old.vv
    spread = _Spread(
        old.pp + step.elapsed * (old.pv + cross) + scale * step.pp,
        step.persistence * cross + scale * step.pv,
        step.persistence * step.persistence * old.vv + scale * step.vv,
    )
    return old.position + step.elapsed * old.velocity, step.persistence * old.velocity, spread


def predict(belief: Array, move: Array, scale: float, out: Array, work: Array) -> None:
    for axis in range(len(belief)):
        new = out[axis]
        new.position, new.velocity, spread = _moved(belief[axis], move[axis], scale)
        new.pp, new.pv, new.vv = spread


def fuse(belief: Array, message: Array, work: Array) -> tuple[float, float]:
    exponent, volume = 0.0, 1.0
    for axis in range(len(belief)):
        state = belief[axis]
        value, slope_p, slope_v = _evaluate(message[axis], state.position, state.velocity)
        state.pp, state.pv, state.vv, determinant = _blend(state, 1.0, message[axis])
        shift_p = state.pp * slope_p + state.pv * slope_v
        shift_v = state.pv * slope_p + state.vv * slope_v
        state.position += shift_p
        state.velocity += shift_v
        exponent += value + 0.5 * (slope_p * shift_p + slope_v * shift_v)
        volume *= determinant
    return exponent, volume


def overlap(
    belief: Array, move: Array, scale: float, message: Array, spare: Array, work: Array
) -> tuple[float, float]:
    exponent, volume = 0.0, 1.0
    for axis in range(len(belief)):
        position, velocity, spread = _moved(belief[axis], move[axis], scale)
        value, slope_p, slope_v = _evaluate(message[axis], position, velocity)
        pp, pv, vv, determinant = _blend(spread, 1.0, message[axis])
        exponent += value + (0.5 * pp * slope_p + pv * slope_v) * slope_p
        exponent += 0.5 * vv * slope_v * slope_v
        volume *= determinant
    return exponent, volume


def surprise(belief: Array, message: Array, slope: Array, curvature: Array, work: Array) -> None:
    for p in range(len(belief)):
        state, seen, v = belief[p], message[p], p + len(belief)
        _, slope_p, slope_v = _evaluate(seen, state.position, state.velocity)
        curvature[p, p], curvature[p, v], curvature[v, v], determinant = _blend(seen, 1.0, state)
        curvature[v, p] = curvature[p, v]
        # By the adjugate of I + JP. A sharp message's slope at the fused mean is all rounding.
        turned_p = seen.vv * slope_p - seen.pv * slope_v
        turned_v = seen.pp * slope_v - seen.pv * slope_p
        slope[p] = (slope_p + state.vv * turned_p - state.pv * turned_v) / determinant
        slope[v] = (slope_v + state.pp * turned_v - state.pv * turned_p) / determinant


def retrodict(message: Array, move: Array, scale: float, out: Array, work: Array) -> float:
    exponent, volume, unscale = 0.0, 1.0, 1.0 / scale
    for axis in range(len(message)):
        old, step, new = message[axis], move[axis], out[axis]
        pp, pv, vv, determinant = _blend(step, scale, old)
        shift_p = pp * old.pull_p + pv * old.pull_v
        shift_v = pv * old.pull_p + vv * old.pull_v
        exponent += 0.5 * (old.pull_p * shift_p + old.pull_v * shift_v)
        volume *= determinant
        pull_p = old.pull_p - old.pp * shift_p - old.pv * shift_v
        pull_v = old.pull_v - old.pv * shift_p - old.vv * shift_v
        pp, pv, vv, _ = _blend(old, scale, step)
        elapsed, persistence = step.elapsed, step.persistence
        new.origin, new.pull_p = old.origin, pull_p
        new.pull_v = elapsed * pull_p + persistence * pull_v
        new.pp = pp * unscale
        new.pv = (elapsed * pp + persistence * pv) * unscale
        new.vv = elapsed * new.pv + persistence * (elapsed * pv + persistence * vv) * unscale
    return exponent - 0.5 * math.log(volume)


def absorb(message: Array, measurement: Array, work: Array) -> float:
    exponent = 0.0
    for axis in range(len(message)):
        known, seen = message[axis], measurement[axis]
        value, known.pull_p, known.pull_v = _evaluate(known, seen.origin, 0.0)
        known.origin, known.pull_v = seen.origin, known.pull_v + seen.pull_v
        known.pp, known.pv, known.vv = known.pp + seen.pp, known.pv + seen.pv, known.vv + seen.vv
        exponent += value
    return exponent


def displace(belief: Array, offsets: Array, times: float) -> None:
    for axis in range(len(offsets)):
        belief[axis].position += times * offsets[axis]


def displace_message(message: Array, offsets: Array, times: float) -> None:
    for axis in range(len(offsets)):
        message[axis].origin += times * offsets[axis]


def collapse(belief: Array, random: Array, work: Array) -> None:
    for axis in range(len(belief)):
        state = belief[axis]
        slope = state.pv / state.pp if state.pp > 0.0 else 0.0
        offset = math.sqrt(max(state.pp, 0.0)) * normal(random)
        state.position += offset
        state.velocity += slope * offset + math.sqrt(
            max(state.vv - slope * state.pv, 0.0)
        ) * normal(random)
        state.pp = state.pv = state.vv = 0.0


def copy(source: Array, target: Array) -> None:
    for axis in range(len(source)):
        target[axis] = source[axis]


def extent(belief: Array, readout: Array, axis: int) -> tuple[float, float]:
    return belief[axis].position, belief[axis].pp


def moments(belief: Array, readout: Array, mean: Array, covariance: Array) -> None:
    for p in range(len(belief)):
        state, v = belief[p], p + len(belief)
        mean[p], covariance[p, p] = state.position, state.pp
        if v < len(mean):
            mean[v], covariance[v, v] = state.velocity, state.vv
            covariance[p, v] = covariance[v, p] = state.pv
