"""Give tracks the numbers 1, 2, 3... that users see, in place of the samplers' keys."""

import numpy as np

from multiscan.arrays import Array, take
from multiscan.tracking.names import NO_NAMES, UNKNOWN, Names
from multiscan.tracking.steady import Steady, is_repeat

CONFIRMATIONS = 3
"""Detections before a number that cannot be taken back is given, except at the stream's start."""


class Numbering:
    """A key that comes back within `longest_gap` scans without rows keeps its number.

    A number first given in a current estimate is kept for that track's final rows. Unless it
    `renumbers`, an object keeps the number that it was shown with, whatever its key.
    """

    def __init__(self, memory: int | None, longest_gap: int, renumbers: bool = True) -> None:
        self._renumbers = renumbers
        self._memory, self._longest_gap = memory, longest_gap
        self._final = self._current = NO_NAMES
        self._unclaimed = NO_NAMES  # by number: those that no final track has had
        self._issued = self._scans = self.final_tracks = 0
        self.steady = Steady()

    def final(
        self, keys: Array, scans: Array, detections: Array, positions: Array, scan_count: int
    ) -> Array:
        """Number rows that are sorted by key and then by scan, which counts from 0 here."""
        is_new_key = np.diff(keys, prepend=keys[:1] - 1) != 0
        starts = np.flatnonzero(is_new_key | (np.diff(scans, prepend=0) > self._longest_gap + 1))
        lengths = np.diff(starts, append=len(keys))
        numbers = self._final.look_up(keys[starts], self._scans + scans[starts] - self._longest_gap)
        self.final_tracks += int((numbers == UNKNOWN).sum())
        if len(self._unclaimed.keys):
            tracks = np.arange(len(starts))
            self._claim(numbers, tracks, self._current.look_up(keys[starts]) * is_new_key[starts])
            self._claim(numbers, tracks.repeat(lengths), self.steady.shown.look_up(detections))
        self._issue(numbers, np.lexsort((positions[starts], scans[starts])))
        used = Names(keys[starts], numbers, self._scans + 1 + scans[starts + lengths - 1])

        self._scans += scan_count
        self._final = self._final.updated(used).since(self._scans - self._longest_gap)
        self._current = self._current.without(keys[starts])
        return np.repeat(numbers, lengths)

    def forget(self) -> None:
        """The numbers that were shown long ago, and that no final track has had."""
        if self._memory is not None:
            oldest = self._scans - self._memory
            self._current, self._unclaimed = (
                self._current.since(oldest),
                self._unclaimed.since(oldest),
            )
            self.steady.shown = self.steady.shown.since(oldest)

    def _claim(self, numbers: Array, tracks: Array, votes: Array) -> None:
        """Give each track that has no number the unclaimed one for which it has most votes."""
        counts = (numbers[tracks] == UNKNOWN) & (self._unclaimed.look_up(votes) != UNKNOWN)
        pairs, sizes = np.unique([tracks[counts], votes[counts]], axis=1, return_counts=True)
        taken = set[int]()
        for track, number in pairs.T[np.argsort(-sizes, kind="stable")].tolist():
            if numbers[track] == UNKNOWN and number not in taken:
                numbers[track] = number
                taken.add(number)
        self._unclaimed = self._unclaimed.without(numbers)

    def current(self, keys: Array, positions: Array, trails: Array, is_start: bool) -> Array:
        """`trails` has each track's last detections. One that is not to be shown gets UNKNOWN."""
        wanted, shown = self._final.look_up(keys), self.steady.last_shown(trails)
        is_young = wanted == UNKNOWN
        wanted[is_young] = self._current.look_up(keys[is_young])
        if self._renumbers:
            # A track's key changes with its first detection, which is no reason for a new number.
            inherits = wanted == UNKNOWN
            order, waits = np.lexsort((-shown.detection, inherits, is_young)), False
        else:
            inherits = shown.number != UNKNOWN
            order, waits = np.argsort(-shown.detection), not is_start
        wanted[inherits] = shown.number[inherits]
        wanted[is_repeat(wanted, order)] = UNKNOWN
        rows = np.flatnonzero(~(waits & (wanted == UNKNOWN) & (shown.since < CONFIRMATIONS)))
        keys, wanted, now = keys[rows], wanted[rows], np.full(len(rows), self._scans)
        unclaimed = np.flatnonzero(
            (wanted == UNKNOWN) | (self._unclaimed.look_up(wanted) != UNKNOWN)
        )
        self._issue(wanted, np.argsort(positions[rows]))
        young = np.flatnonzero(is_young[rows])
        self._current = self._current.updated(take(Names(keys, wanted, now), young))
        self._unclaimed = self._unclaimed.updated(take(Names(wanted, wanted, now), unclaimed))
        numbers = np.full(len(trails), UNKNOWN)
        numbers[rows] = self.steady.settle(wanted, take(shown, rows), trails[rows], self._scans)
        return numbers

    def alive(self) -> Array:
        """The numbers that later final rows may go on with."""
        return self._final.numbers

    def _issue(self, numbers: Array, order: Array) -> None:
        new = order[numbers[order] == UNKNOWN]
        numbers[new] = self._issued + 1 + np.arange(len(new))
        self._issued += len(new)

    def inherit(self, other: "Numbering") -> None:
        """For tracks that are made afresh. Each goes on with the number last shown on it."""
        self.restore(other.state())
        self._current = NO_NAMES

    def state(self) -> dict[str, Array]:
        return self.steady.state() | {
            "final": np.array(self._final),
            "current": np.array(self._current),
            "unclaimed": np.array(self._unclaimed),
            "counters": np.array([self._issued, self._scans, self.final_tracks]),
        }

    def restore(self, state: dict[str, Array]) -> None:
        self._final, self._current = Names(*state["final"]), Names(*state["current"])
        promised = NO_NAMES.updated(self._current._replace(keys=self._current.numbers))
        self._unclaimed = Names(*state.get("unclaimed", promised))
        self._issued, self._scans, self.final_tracks = state["counters"].tolist()
        self.steady.restore(state)
