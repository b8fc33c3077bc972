"""OSPA, OSPA(2), GOSPA and IDF1, from the pairs of points that lie within the cutoff."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from multiscan.arrays import Array, concatenate, take
from multiscan.metrics.matching import best_pairs
from multiscan.metrics.trajectory import assignment_gain

OSPA2_SCANS = 10


class Points(NamedTuple):
    """Sorted by scan. Tracks are numbered from 0 without gaps."""

    track: Array
    scan: Array
    position: Array


class _Close(NamedTuple):
    truth: Array
    track: Array
    scan: Array
    distance: Array


def _during(table: Points | _Close, first: int, last: int) -> slice:
    return slice(*np.searchsorted(table.scan, [first, last + 1]))


class Comparison:
    def __init__(
        self, truth: Points, tracks: Points, scans: int, cutoff: float, order: float
    ) -> None:
        self._truth, self._tracks, self._scans = truth, tracks, scans
        self._cutoff, self._order = cutoff, order
        self._close = concatenate([self._close_at(scan) for scan in range(max(scans, 1))])
        self._stride = int(tracks.track.max(initial=0)) + 1

    def _close_at(self, scan: int) -> _Close:
        ours, theirs = _during(self._truth, scan, scan), _during(self._tracks, scan, scan)
        trees = KDTree(self._truth.position[ours]), KDTree(self._tracks.position[theirs])
        found = trees[0].sparse_distance_matrix(trees[1], self._cutoff, output_type="ndarray")
        found = found[found["v"] < self._cutoff]
        truth, track = self._truth.track[ours][found["i"]], self._tracks.track[theirs][found["j"]]
        return _Close(truth, track, np.full(len(found), scan), found["v"])

    def _match(self, truth: Array, track: Array, distance: Array) -> tuple[int, float]:
        """How many pairs are matched, and the sum of their distances to the power of the order."""
        costs = distance**self._order
        chosen = best_pairs(truth, track, self._cutoff**self._order - costs)
        return len(chosen), float(costs[chosen].sum())

    def _ospa(self, matched: Array, cost: Array, larger: Array) -> Array:
        total = cost + (larger - matched) * self._cutoff**self._order
        return (total / np.maximum(larger, 1)) ** (1 / self._order)

    def per_scan(self) -> dict[str, Array]:
        """GOSPA's parts are to the power of the order, so that they add up."""
        true, found = (
            np.bincount(p.scan, minlength=self._scans) for p in (self._truth, self._tracks)
        )
        matched, cost = np.zeros((2, self._scans))
        for scan in range(self._scans):
            own = _during(self._close, scan, scan)
            truth, track, _, distance = (column[own] for column in self._close)
            matched[scan], cost[scan] = self._match(truth, track, distance)
        half = self._cutoff**self._order / 2
        missed, false = half * (true - matched), half * (found - matched)
        return {
            "gospa": (cost + missed + false) ** (1 / self._order),
            "gospa_localisation": cost,
            "gospa_missed": missed,
            "gospa_false": false,
            "ospa": self._ospa(matched, cost, np.maximum(true, found)),
            "count_error": np.abs(found - true),
        }

    def ospa2(self) -> Array:
        """At each scan, OSPA between the tracks of the last ten scans."""
        return np.array([self._ospa2_at(scan) for scan in range(self._scans)])

    def _ospa2_at(self, last: int) -> float:
        first = max(last + 1 - OSPA2_SCANS, 0)
        window = _during(self._close, first, last)
        close = take(self._close, np.arange(window.start, window.stop))
        codes, pair = np.unique(close.truth * self._stride + close.track, return_inverse=True)
        ids = np.divmod(codes, self._stride)
        either, sizes = np.zeros(len(codes), np.int64), []
        for points, wanted in zip((self._truth, self._tracks), ids):
            own = _during(points, first, last)
            present, index = np.unique(points.track[own], return_inverse=True)
            scans_as_bits = np.bincount(index, 1 << (points.scan[own] - first)).astype(np.int64)
            either |= scans_as_bits[np.searchsorted(present, wanted)]
            sizes.append(len(present))
        saved = np.bincount(pair, self._cutoff - close.distance) / np.bitwise_count(either)
        matched, cost = self._match(*ids, np.maximum(self._cutoff - saved, 0))
        return float(self._ospa(np.array(matched), np.array(cost), np.max(sizes)))

    def idf1(self) -> float:
        codes = self._close.truth * self._stride + self._close.track
        codes, shared = np.unique(codes, return_counts=True)
        points = len(self._truth.scan) + len(self._tracks.scan)
        chosen = best_pairs(*np.divmod(codes, self._stride), shared.astype(float))
        return float(2 * shared[chosen].sum() / points) if points else 1.0

    def trajectory_gospa(self, switch_cost: float) -> float | None:
        close, power = self._close, self._order
        gains = self._cutoff**power - close.distance**power
        gain = assignment_gain(close.truth, close.track, close.scan, gains, switch_cost**power)
        if gain is None:
            return None
        unmatched = self._cutoff**power / 2 * (len(self._truth.scan) + len(self._tracks.scan))
        return (max(unmatched - gain, 0.0) / max(self._scans, 1)) ** (1 / power)
