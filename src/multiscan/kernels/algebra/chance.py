"""Random choices from a SplitMix64 stream that the caller owns, and sums of log weights."""

import math

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.compiler.jit import inlined, kernel

NEGLIGIBLE = -30.0
"""A log weight this far below another cannot change their sum or a draw between them."""


def stream(*key: int) -> Array:
    """The state of a generator that depends on the key alone, and so not on thread timing."""
    return np.random.SeedSequence(key).generate_state(1, np.uint64)


@inlined
def scramble(value: int | np.uint64) -> np.uint64:
    bits = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(random: Array) -> float:
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(scramble(random[0]) >> np.uint64(11)) * 2.0**-53


@kernel
def normal(random: Array) -> float:
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(random)))
    return radius * math.cos(2.0 * math.pi * uniform(random))


@inlined
def log_add(first: float, second: float) -> float:
    larger, gap = max(first, second), -abs(first - second)
    return larger if gap < NEGLIGIBLE else larger + math.log(1.0 + math.exp(gap))


@kernel
def choose(weights: Array, count: int, random: Array) -> int:
    """Draw an index below `count` from log weights, which are left as probabilities."""
    best = weights[0]
    for index in range(1, count):
        best = max(best, weights[index])
    total = 0.0
    for index in range(count):
        gap = weights[index] - best
        weights[index] = 1.0 if gap == 0.0 else 0.0 if gap < NEGLIGIBLE else math.exp(gap)
        total += weights[index]
    chosen, left = 0, uniform(random)
    for index in range(count):
        weights[index] /= total
        if left >= 0.0 and weights[index] > 0.0:
            chosen = index
        left -= weights[index]
    return chosen
