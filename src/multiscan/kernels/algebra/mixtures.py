"""Sums of many Gaussian integrals, and draws among them, a vector at a time.

*Parts* is `room_for((2, n))`: the exponents e and the volumes v of terms exp(e) / sqrt(v).
"""

import math

from multiscan.arrays import Array
from multiscan.kernels.algebra.chance import uniform
from multiscan.kernels.compiler.jit import inlined, kernel
from multiscan.kernels.compiler.lanes import (
    WIDTH,
    Lanes,
    abreast,
    flat,
    highest,
    if_above,
    lowest_bits_as_exponent,
    summed,
)

UNDERFLOW = -200.0
LOG_2 = math.log(2)
ROUNDER = 1.5 * 2**52 + 1023
"""Adding this leaves a number's nearest integer in the lowest bits, biased as an exponent is."""
SERIES = tuple(1 / math.factorial(power) for power in range(12))


@inlined
def _exp(power: Lanes) -> Lanes:
    """Right to 1e-14 for the powers that matter, and 0 below UNDERFLOW."""
    doublings = max(power, UNDERFLOW) * (1 / LOG_2) + ROUNDER
    rest = power - (doublings - ROUNDER) * LOG_2
    square, series = rest * rest, SERIES[10] + SERIES[11] * rest
    for term in range(8, -1, -2):
        series = series * square + (SERIES[term] + SERIES[term + 1] * rest)
    return if_above(power, UNDERFLOW, series * lowest_bits_as_exponent(doublings), 0.0)


@kernel
def log_sum(parts: Array, count: int) -> float:
    """Of the first so many vectors. Their exponents become weights, in proportion to the terms."""
    exponents, volumes = abreast(parts)[0], abreast(parts)[1]
    peaks, totals = exponents[0], 0.0
    for index in range(1, count):
        peaks = max(peaks, exponents[index])
    peak = highest(peaks)
    for index in range(count):
        exponents[index] = _exp(exponents[index] - peak) * (1.0 / math.sqrt(volumes[index]))
        totals += exponents[index]
    return peak + math.log(summed(totals))


@kernel
def draw_part(parts: Array, count: int, random: Array) -> int:
    """After `log_sum`: the index of one term, counting lane by lane through the vectors."""
    vectors, weights, totals = abreast(parts)[0], flat(parts), 0.0
    for index in range(count):
        totals += vectors[index]
    chosen, left = 0, uniform(random) * summed(totals)
    for index in range(count * WIDTH):
        if left >= 0.0 and weights[index] > 0.0:
            chosen = index
        left -= weights[index]
    return chosen
