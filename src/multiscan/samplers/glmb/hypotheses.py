"""A list of hypotheses over one table of tracks, so that identical tracks share their work."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, join, ranges
from multiscan.samplers.protocol import State

STEP = np.dtype([("node", np.int32), ("regime", np.int32)], align=True)
TRACK = np.dtype(
    [
        ("first_step", np.int64),
        ("length", np.int32),
        ("until", np.int32),  # the last look at which it exists
    ],
    align=True,
)


class Hypotheses(NamedTuple):
    steps: Array  # STEP: the nodes of each track in turn
    tracks: Array  # TRACK
    members: Array  # the tracks of each hypothesis in turn
    sizes: Array  # how many tracks each hypothesis has

    @staticmethod
    def nothing() -> "Hypotheses":
        """The one hypothesis before any data."""
        return Hypotheses(
            np.zeros(0, STEP), np.zeros(0, TRACK), np.zeros(0, np.int64), np.zeros(1, np.int64)
        )

    @staticmethod
    def restored(state: State, regimes: int) -> "Hypotheses":
        steps = np.zeros(len(state["step_node"]), STEP)
        steps["node"], steps["regime"] = state["step_node"], state["step_regime"] % (regimes + 1)
        tracks = np.zeros(len(state["track_length"]), TRACK)
        tracks["length"], tracks["until"] = state["track_length"], state["track_last_look"]
        members, sizes = state["hypothesis_tracks"], state["hypothesis_size"]
        return Hypotheses(steps, laid_in_turn(tracks), members, sizes)

    def state(self, regimes: int) -> State:
        """In the terms of the checkpoint format."""
        return {
            "step_node": self.steps["node"],
            "step_regime": np.where(self.steps["regime"] < regimes, self.steps["regime"], -1),
            "track_length": self.tracks["length"],
            "track_last_look": self.tracks["until"],
            "hypothesis_tracks": self.members,
            "hypothesis_size": self.sizes,
        }

    def total(self, per_track: Array) -> Array:
        """Per hypothesis, the sum of a value over its tracks."""
        return sum_runs(per_track[self.members], self.sizes)

    def select(self, chosen: Array) -> "Hypotheses":
        """These hypotheses, in this order, and only the tracks that they use."""
        sizes = self.sizes[chosen]
        members = self.members[ranges((np.cumsum(self.sizes) - self.sizes)[chosen], sizes)]
        used, members = renumber(members, len(self.tracks))
        tracks = self.tracks.take(used)
        steps = self.steps.take(ranges(tracks["first_step"], tracks["length"]))
        return Hypotheses(steps, laid_in_turn(tracks), members, sizes)

    def with_nodes(self, renumbered: Array) -> "Hypotheses":
        """With each node replaced. Steps that become negative go, and so do emptied tracks."""
        steps, tracks = self.steps.copy(), self.tracks.copy()
        steps["node"] = renumbered[steps["node"]]
        is_kept = steps["node"] >= 0
        if is_kept.all():
            return self._replace(steps=steps)
        tracks["length"] = sum_runs(is_kept.astype(np.int64), tracks["length"])
        remains = tracks["length"] > 0
        return Hypotheses(
            steps[is_kept],
            laid_in_turn(tracks[remains]),
            (np.cumsum(remains) - 1)[self.members[remains[self.members]]],
            self.total(remains.astype(np.int64)),
        )

    def unique(self) -> "Hypotheses":
        """Without repeated tracks or hypotheses, which are recognised by 64-bit hashes."""
        steps = hashed(self.steps.view(np.int64))
        ends = hashed(self.tracks["until"] + np.int64(2**62))  # beyond any step, so never alike
        hashes = hashed(sum_runs(steps, self.tracks["length"]) + ends)
        _, firsts, same = np.unique(hashes, return_index=True, return_inverse=True)
        distinct = np.sort(np.unique(self.total(hashes), return_index=True)[1])
        return self._replace(members=firsts[same][self.members]).select(distinct)

    def links(self) -> tuple[Array, Array]:
        """The steps that have a predecessor, and their tracks."""
        track = np.repeat(np.arange(len(self.tracks)), self.tracks["length"])
        later = np.flatnonzero(np.diff(track) == 0) + 1
        return later, track[later]


def together(lists: list[Hypotheses]) -> Hypotheses:
    offsets = np.cumsum([0] + [len(one.tracks) for one in lists])
    return Hypotheses(
        join([one.steps for one in lists]),
        laid_in_turn(join([one.tracks for one in lists])),
        np.concatenate([one.members + offset for one, offset in zip(lists, offsets)]),
        np.concatenate([one.sizes for one in lists]),
    )


def laid_in_turn(tracks: Array) -> Array:
    tracks["first_step"] = np.cumsum(tracks["length"]) - tracks["length"]
    return tracks


def renumber(indices: Array, count: int) -> tuple[Array, Array]:
    """The distinct indices, and the position of each index among them."""
    is_used = np.zeros(count, bool)
    is_used[indices] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[indices]


def sum_runs(values: Array, lengths: Array) -> Array:
    sums, is_filled = np.zeros(len(lengths), values.dtype), lengths > 0
    sums[is_filled] = np.add.reduceat(values, (np.cumsum(lengths) - lengths)[is_filled])
    return sums


def hashed(values: Array) -> Array:
    bits = (values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return bits ^ (bits >> np.uint64(32))


def best_first(log_weights: Array, count: int) -> Array:
    """Ties, which are common, keep their order whatever rounding errors they carry."""
    return np.argsort(-log_weights.round(5), kind="stable")[:count]


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
