"""A first warp for a scan, from its detections and those of the scan before, with no links."""

import math

import numpy as np

from multiscan.arrays import Array
from multiscan.model.common_motion import Normal, Warps

MOST_POINTS, VOTERS, VOTES, NEIGHBOURS = 300, 40, 64, 6
AS_USUAL = 0.75
"""With this share of the usual matches, a scan is left for its links to settle."""
LEAST_GAIN = 8.0
"""In log likelihood, by which a warp must beat none."""
LEAST_ROW, NEARLY_AS_COMMON = 4, 0.7
"""Of the votes for an offset: their number, and their share of the commonest's."""
COOLING, COLD_STEPS = 0.7, 3


def first_warp(
    warps: Warps, before: Array, scales: Array, after: Array, links_settle: bool = True
) -> tuple[Array, float]:
    """The warp from places `before` to those `after`, and the log odds in its favour.

    `before` has been carried by any steady flow, and `scales` multiply the scatter there.
    """
    still, stride = np.zeros(len(warps.stds)), len(before) // MOST_POINTS + 1
    if min(len(before), len(after)) < 2 or not warps.stds.any():
        return still, 0.0
    pair = _Pair(warps, before[::stride], scales[::stride], after)
    usual = warps.common.matched * len(pair.before)
    if links_settle and pair.weights(still, 1.0)[1].sum() > AS_USUAL * usual:
        return still, 0.0
    trials = [pair.settled(pair.vote(), 1.5)] if warps.common.shift_std else []
    if warps.common.zoom_std or warps.common.flow_std:
        trials.append(pair.settled(still, pair.spacing / 2 / np.median(pair.scatter)))
    warp, height = max(trials, key=lambda trial: trial[1])
    gain = height - pair.height(still)
    return (warp, gain) if gain > LEAST_GAIN else (still, 0.0)


class _Pair:
    """Each earlier detection is either near a later one, once warped, or lost among them."""

    def __init__(self, warps: Warps, before: Array, scales: Array, after: Array) -> None:
        from scipy.spatial import KDTree  # which is slow to import

        self.before, self.scatter = before, warps.common.scatter * scales
        self._warps, self._basis, self._tree = warps, warps.basis(before), KDTree(after)
        self.spacing = float((warps.widths.prod() / len(after)) ** (1 / warps.axes))

    def _odds(self, warp: Array, blur: float) -> tuple[Array, Array]:
        """Each earlier detection's nearest later ones, and the odds that they match it."""
        ranks = np.arange(min(NEIGHBOURS, self._tree.n)) + 1
        distances, others = self._tree.query(self.before + self._basis @ warp, ranks)
        scatter, matched = blur * self.scatter[:, None], self._warps.common.matched
        peak = (self.spacing / np.sqrt(2 * np.pi) / scatter) ** self._warps.axes
        return others, matched / (1 - matched) * peak * np.exp(-0.5 * (distances / scatter) ** 2)

    def weights(self, warp: Array, blur: float) -> tuple[Array, Array]:
        """As `_odds`, with the chance of each match, given that no detection has two."""
        others, odds = self._odds(warp, blur)
        free = np.ones(self._tree.n)
        for _ in range(4):
            shares = odds / (1 + (odds * free[others]).sum(axis=1, keepdims=True))
            free = 1 / (1 + np.bincount(others.ravel(), shares.ravel(), len(free)))
        claimed = odds * free[others]
        return others, claimed / (1 + claimed.sum(axis=1, keepdims=True))

    def height(self, warp: Array) -> float:
        return float(np.log1p(self._odds(warp, 1.0)[1].sum(axis=1)).sum())

    def vote(self) -> Array:
        """The commonest offset between an earlier and a later detection, as a warp."""
        voters = self.before[:: len(self.before) // VOTERS + 1]
        others = self._tree.query(voters, np.arange(min(VOTES, self._tree.n)) + 1)[1]
        offsets = (self._tree.data[others] - voters[:, None]).reshape(-1, voters.shape[1])
        votes = type(self._tree)(offsets)
        reach = min(2 * np.median(self.scatter), self.spacing / 2)
        pairs = votes.query_pairs(reach, output_type="ndarray")
        counts = np.bincount(pairs.ravel(), minlength=len(offsets))
        lengths = np.linalg.norm(offsets, axis=1)
        if counts.max() >= LEAST_ROW:  # evenly spaced objects match as well a whole space further
            shortest = lengths[counts >= NEARLY_AS_COMMON * counts.max()].min()
            counts[lengths > shortest + 2 * reach] = 0
        best = np.lexsort((lengths, -counts))[0]
        return np.pad(offsets[best], (0, len(self._warps.stds) - voters.shape[1]))

    def settled(self, warp: Array, blur: float) -> tuple[Array, float]:
        """By EM, as the scatter narrows from `blur` times its own; and its log posterior."""
        steps = np.arange(math.ceil(math.log(max(blur, 1.0), 1 / COOLING)) + COLD_STEPS)
        for width in np.maximum(blur * COOLING**steps, 1.0):
            others, weights = self.weights(warp, width)
            weights /= (width * self.scatter[:, None]) ** 2
            offsets = np.einsum(
                "nk,nka->na", weights, self._tree.data[others] - self.before[:, None]
            )
            flat = self._basis.reshape(-1, len(warp))
            firmness = weights.sum(axis=1).repeat(self._warps.axes)[:, None]
            normal = Normal(flat.T @ (flat * firmness), flat.T @ offsets.ravel())
            warp, evidence, _ = self._warps.likeliest(normal)
        fit = normal.pull @ warp - warp @ normal.information @ warp / 2
        return warp, self.height(warp) + float(evidence - fit)
