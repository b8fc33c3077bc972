"""Regimes that run from the quietest to the wildest, over links of several scans.

A link has one regime. Over a long gap an object passes through several, and the wildest of them
decides how far it can get, so that is the link's. Its noise is that regime's for the time that it
usually lasts, and the quieter ones' for the rest.
"""

import numpy as np

from multiscan.arrays import Array


def usual_shares(transitions: Array) -> Array:
    return np.linalg.matrix_power(transitions, 2**16).mean(axis=0)


def wildest_chances(transitions: Array, scans: Array) -> Array:
    """(scans, regimes + 1, regimes): of the wildest in so many scans, from each and from any."""
    count = len(transitions)
    firsts = np.vstack([transitions, usual_shares(transitions)])
    # For each regime, the chain that is stopped when it gets any wilder.
    kept = np.tri(count)
    power, later = transitions * kept[:, None] * kept[..., None], scans - 1
    survives = np.repeat(kept[..., None], len(scans), axis=2)  # (wildest, regime, scans)
    for bit in range(int(later.max(initial=0)).bit_length()):
        survives, power = np.where(later >> bit & 1, power @ survives, survives), power @ power
    return np.diff((firsts @ survives).T, prepend=0.0)


def blends(transitions: Array, scans: Array) -> Array:
    """(scans, regimes, regimes): the share of each regime's noise in a link of each regime."""
    usual, stays = usual_shares(transitions) + 1e-300, transitions.diagonal()
    lengths = scans[:, None]
    first_visit = (1 - stays**lengths + 1e-12 * lengths) / (1 - stays + 1e-12) / lengths
    others = np.tril(np.broadcast_to(usual, transitions.shape)) / usual.cumsum()[:, None]
    return first_visit[..., None] * np.eye(len(usual)) + (1 - first_visit[..., None]) * others
