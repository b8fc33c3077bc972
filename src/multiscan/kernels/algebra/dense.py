"""Gaussian algebra for any linear model, as loops over small matrices.

With a state of n components, a belief is (n + 1, n): the covariance, then the mean. A message is
(n + 2, n): the information matrix, the pull, then the origin. A move is (2, n, n): F and Q.
`operations.py` says what each function means.
"""

import math

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import normal
from multiscan.kernels.compiler.jit import entry, inlined, kernel
from multiscan.kernels.compiler.lanes import if_above

MEAN = -1
PULL, ORIGIN = -2, -1
TRANSITION, NOISE = 0, 1
SINGULAR = 1e-15
"""A pivot below this share of its diagonal entry is only rounding."""
PLANE = 4
"""The usual size of a state. The costliest functions are compiled again for it, and unrolled."""


def workspace(size: int) -> Array:
    """Scratch for the functions below: four matrices, each with a spare row for a vector."""
    return np.zeros((4, size + 1, size))


def pack_beliefs(means: Array, covariances: Array) -> Array:
    return np.concatenate([covariances, means[:, None]], axis=1)


def unpack_beliefs(beliefs: Array) -> tuple[Array, Array]:
    return beliefs[:, MEAN], beliefs[:, :MEAN]


def pack_messages(information: Array, pulls: Array, origins: Array) -> Array:
    return np.concatenate([information, pulls[:, None], origins[:, None]], axis=1)


def pack_moves(transitions: Array, noises: Array) -> Array:
    return np.stack([transitions, noises], axis=1)


@inlined
def _multiply(left: Array, right: Array, out: Array, size: int) -> None:
    """The product of the leading squares."""
    for row in range(size):
        for column in range(size):
            total = 0.0
            for inner in range(size):
                total += left[row, inner] * right[inner, column]
            out[row, column] = total


@entry
def compose_moves(transitions: Array, noises: Array, gaps: Array, work: Array) -> None:
    """Each F and Q, by gap and regime, is for a gap's last step. Make it for the whole gap.

    A gap of several steps follows the one that lacks its last.
    """
    size, carried, whole = work.shape[2], work[0, :-1], work[1, :-1]
    for move in range(len(gaps)):
        for regime in range(transitions.shape[1] if gaps[move] > 1 else 0):
            last, noise = transitions[move, regime], noises[move, regime]
            _multiply(last, noises[move - 1, regime], carried, size)
            _multiply(last, transitions[move - 1, regime], whole, size)
            for row in range(size):
                for column in range(size):
                    for inner in range(size):
                        noise[row, column] += carried[row, inner] * last[column, inner]
            for row in range(size):
                for column in range(size):
                    last[row, column] = whole[row, column]


@inlined
def _apply(matrix: Array, vector: Array, out: Array, size: int) -> float:
    """out = matrix vector. Returns vector' matrix vector."""
    quadratic = 0.0
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += matrix[row, column] * vector[column]
        out[row] = total
        quadratic += total * vector[row]
    return quadratic


@inlined
def _eliminate(
    first: Array, second: Array, scale: float, out: Array, system: Array, size: int
) -> float:
    _multiply(first, second, system, size)
    for row in range(size):
        for column in range(size):
            system[row, column] *= scale
            out[row, column] = first[row, column]
        system[row, row] += 1.0
    determinant = 1.0
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            if abs(system[row, pivot]) > abs(system[best, pivot]):
                best = row
        determinant *= system[best, pivot]
        inverse = 1.0 / system[best, pivot]
        for column in range(size):
            leading, solved = system[best, column], out[best, column]
            system[best, column], out[best, column] = system[pivot, column], out[pivot, column]
            system[pivot, column], out[pivot, column] = leading * inverse, solved * inverse
        for row in range(size):
            factor = system[row, pivot]
            if row != pivot and factor != 0.0:
                for column in range(size):
                    system[row, column] -= factor * system[pivot, column]
                    out[row, column] -= factor * out[pivot, column]
    for row in range(size):
        for column in range(row):
            out[row, column] = out[column, row] = 0.5 * (out[row, column] + out[column, row])
    return abs(determinant)


@kernel
def _blend(first: Array, second: Array, scale: float, out: Array, system: Array) -> float:
    """out = (I + scale first second)^-1 first. Returns that determinant."""
    if out.shape[1] == PLANE:
        return _eliminate(first, second, scale, out, system, PLANE)
    return _eliminate(first, second, scale, out, system, out.shape[1])


@inlined
def _factor(matrix: Array, rows: int, size: int) -> None:
    """Replace the lower triangle with its Cholesky factor C. A further row v becomes C^-1 v."""
    for column in range(size):
        least, inverse = SINGULAR * matrix[column, column], 0.0
        for row in range(column, rows):
            total = matrix[row, column]
            for inner in range(column):
                total -= matrix[row, inner] * matrix[column, inner]
            if row == column:
                inverse = if_above(total, least, 1.0 / math.sqrt(total), 0.0)
            matrix[row, column] = total * inverse


@inlined
def _evaluate(message: Array, state: Array, slope: Array, size: int) -> float:
    """The log of a message at a state. Writes its gradient there."""
    value = 0.0
    for row in range(size):
        total = message[PULL, row]
        for column in range(size):
            total -= message[row, column] * (state[column] - message[ORIGIN, column])
        value += 0.5 * (message[PULL, row] + total) * (state[row] - message[ORIGIN, row])
        slope[row] = total
    return value


@inlined
def _move(belief: Array, move: Array, scale: float, out: Array, work: Array, size: int) -> None:
    transition, carried = move[TRANSITION], work[0]
    _multiply(transition, belief, carried, size)
    _apply(transition, belief[MEAN], out[MEAN], size)
    for row in range(size):
        for column in range(row + 1):
            total = scale * move[NOISE, row, column]
            for inner in range(size):
                total += carried[row, inner] * transition[column, inner]
            out[row, column] = out[column, row] = total


@kernel
def _predict(belief: Array, move: Array, scale: float, out: Array, work: Array) -> None:
    if belief.shape[1] == PLANE:
        _move(belief, move, scale, out, work, PLANE)
    else:
        _move(belief, move, scale, out, work, belief.shape[1])


@inlined
def _condition(belief: Array, message: Array, work: Array, size: int) -> tuple[float, float]:
    """With C and L as `_integrate` leaves them, the new covariance is WW' for W = C L'^-1."""
    value, volume = _integrate(belief, message, work, size)
    root, system = work[0], work[1]
    for column in range(size):
        inverse = 1.0 / system[column, column]
        for row in range(size):
            total = belief[row, column] if row >= column else 0.0
            for inner in range(column):
                total -= root[row, inner] * system[column, inner]
            root[row, column] = total * inverse
            belief[MEAN, row] += root[row, column] * system[size, column]
    for row in range(size):
        for column in range(row + 1):
            total = 0.0
            for inner in range(size):
                total += root[row, inner] * root[column, inner]
            belief[row, column] = belief[column, row] = total
    return value, volume


@kernel
def _fuse(belief: Array, message: Array, work: Array) -> tuple[float, float]:
    if belief.shape[1] == PLANE:
        return _condition(belief, message, work, PLANE)
    return _condition(belief, message, work, belief.shape[1])


def predict(belief: Array, move: Array, scale: float, out: Array, work: Array) -> None:
    _predict(belief, move, scale, out, work)


def fuse(belief: Array, message: Array, work: Array) -> tuple[float, float]:
    return _fuse(belief, message, work)


def overlap(
    belief: Array, move: Array, scale: float, message: Array, spare: Array, work: Array
) -> tuple[float, float]:
    _predict(belief, move, scale, spare, work)
    if belief.shape[1] == PLANE:
        return _integrate(spare, message, work, PLANE)
    return _integrate(spare, message, work, belief.shape[1])


@inlined
def _integrate(spare: Array, message: Array, work: Array, size: int) -> tuple[float, float]:
    """With P = CC', this needs only I + C'JC = LL'. It leaves C in `spare`, and L in `work[1]`."""
    slope, weighed, system = work[0, -1], work[0], work[1]
    value, volume = _evaluate(message, spare[MEAN], slope, size), 1.0
    _factor(spare, size, size)
    for column in range(size):
        for row in range(column, size):
            total = 0.0
            for inner in range(column, size):
                total += message[row, inner] * spare[inner, column]
            weighed[row, column] = total
        system[size, column] = 0.0
        for row in range(column, size):
            total = 0.0
            for inner in range(row, size):
                total += spare[inner, row] * weighed[inner, column]
            system[row, column] = total
            system[size, column] += slope[row] * spare[row, column]
        system[column, column] += 1.0
    _factor(system, size + 1, size)
    for row in range(size):
        value += 0.5 * system[size, row] * system[size, row]
        volume *= system[row, row] * system[row, row]
    return value, volume


def surprise(belief: Array, message: Array, slope: Array, curvature: Array, work: Array) -> None:
    pushed, eased, size = work[0, -1], work[1, -1], len(slope)
    _evaluate(message, belief[MEAN], slope, size)
    _blend(message, belief, 1.0, curvature, work[0])
    _apply(belief, slope, pushed, size)
    _apply(curvature, pushed, eased, size)
    for row in range(size):
        slope[row] -= eased[row]


def retrodict(message: Array, move: Array, scale: float, out: Array, work: Array) -> float:
    transition, blurred, size = move[TRANSITION], work[1], message.shape[1]
    moved, slope, pushed, eased = work[0, -1], work[1, -1], work[2, -1], work[3, -1]
    _apply(transition, message[ORIGIN], moved, size)
    value = _evaluate(message, moved, slope, size)
    determinant = _blend(message, move[NOISE], scale, blurred, work[0])
    # (I + JQ)^-1 = I - (I + JQ)^-1 J Q, so one elimination serves the pull too.
    _apply(move[NOISE], slope, pushed, size)
    _apply(blurred, pushed, eased, size)
    for row in range(size):
        slope[row] -= scale * eased[row]
        value += 0.5 * scale * pushed[row] * slope[row]
    _multiply(blurred, transition, work[2], size)
    for row in range(size):
        out[ORIGIN, row], out[PULL, row] = message[ORIGIN, row], 0.0
        for column in range(size):
            out[PULL, row] += transition[column, row] * slope[column]
            total = 0.0
            for inner in range(size):
                total += transition[inner, row] * work[2, inner, column]
            out[row, column] = total
    return value - 0.5 * math.log(determinant)


def absorb(message: Array, measurement: Array, work: Array) -> float:
    slope, size = work[0, -1], message.shape[1]
    value = _evaluate(message, measurement[ORIGIN], slope, size)
    for row in range(size):
        message[ORIGIN, row] = measurement[ORIGIN, row]
        message[PULL, row] = slope[row] + measurement[PULL, row]
        for column in range(size):
            message[row, column] += measurement[row, column]
    return value


def displace(belief: Array, offsets: Array, times: float) -> None:
    for axis in range(len(offsets)):
        belief[MEAN, axis] += times * offsets[axis]


displace_message = displace  # its origin is in the same row


def collapse(belief: Array, random: Array, work: Array) -> None:
    size, variances, column = belief.shape[1], work[0, -1], work[1, -1]
    for row in range(size):
        variances[row] = belief[row, row]
    for pivot in range(size):
        if belief[pivot, pivot] > 1e-10 * variances[pivot] > 0.0:
            std, draw = math.sqrt(belief[pivot, pivot]), normal(random)
            for row in range(size):
                column[row] = belief[row, pivot] / std
            for row in range(size):
                belief[MEAN, row] += column[row] * draw
                for other in range(size):
                    belief[row, other] -= column[row] * column[other]
    for row in range(size):
        for other in range(size):
            belief[row, other] = 0.0


def copy(source: Array, target: Array) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


def extent(belief: Array, readout: Array, axis: int) -> tuple[float, float]:
    centre = variance = 0.0
    for row in range(belief.shape[1]):
        if readout[axis, row] != 0.0:
            centre += readout[axis, row] * belief[MEAN, row]
            for column in range(belief.shape[1]):
                variance += readout[axis, row] * belief[row, column] * readout[axis, column]
    return centre, variance


def moments(belief: Array, readout: Array, mean: Array, covariance: Array) -> None:
    for first in range(len(mean)):
        mean[first] = 0.0
        for second in range(len(mean)):
            covariance[first, second] = 0.0
        for row in range(belief.shape[1]):
            weight = readout[first, row]
            if weight != 0.0:
                mean[first] += weight * belief[MEAN, row]
                for second in range(len(mean)):
                    for column in range(belief.shape[1]):
                        term = belief[row, column] * readout[second, column]
                        covariance[first, second] += weight * term
