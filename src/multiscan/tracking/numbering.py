"""Give tracks the numbers 1, 2, 3... that users see, in place of the samplers' keys."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, concatenate, take

UNKNOWN = 0


class _Names(NamedTuple):
    keys: Array  # sorted
    numbers: Array
    seen: Array  # the count of final scans when it was last used

    def look_up(self, keys: Array, since: Array | int = 0) -> Array:
        if not len(self.keys):
            return np.full(len(keys), UNKNOWN)
        at = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(
            (self.keys[at] == keys) & (self.seen[at] >= since), self.numbers[at], UNKNOWN
        )

    def without(self, keys: Array) -> "_Names":
        return take(self, np.flatnonzero(~np.isin(self.keys, keys))) if len(self.keys) else self

    def updated(self, used: "_Names") -> "_Names":
        names = concatenate([self.without(used.keys), used])
        return take(names, np.argsort(names.keys))

    def since(self, scan: int) -> "_Names":
        return take(self, np.flatnonzero(self.seen >= scan))


class Numbering:
    """A key that comes back within `longest_gap` scans without rows keeps its number.

    A number first given in a current estimate is kept for that track's final rows.
    """

    def __init__(self, memory: int | None, longest_gap: int) -> None:
        self._memory, self._longest_gap = memory, longest_gap
        self._final = self._current = _Names(*np.zeros((3, 0), np.int64))
        self._issued = self._scans = self.final_tracks = 0

    def final(self, keys: Array, scans: Array, positions: Array, scan_count: int) -> Array:
        """Number rows that are sorted by key and then by scan, which counts from 0 here."""
        is_new_key = np.diff(keys, prepend=keys[:1] - 1) != 0
        starts = np.flatnonzero(is_new_key | (np.diff(scans, prepend=0) > self._longest_gap + 1))
        numbers = self._final.look_up(keys[starts], self._scans + scans[starts] - self._longest_gap)
        self.final_tracks += int((numbers == UNKNOWN).sum())
        promised = np.where(is_new_key[starts], self._current.look_up(keys[starts]), UNKNOWN)
        numbers = np.where(numbers == UNKNOWN, promised, numbers)
        self._issue(numbers, np.lexsort((positions[starts], scans[starts])))
        lengths = np.diff(starts, append=len(keys))
        used = _Names(keys[starts], numbers, self._scans + 1 + scans[starts + lengths - 1])
        numbers = np.repeat(numbers, lengths)

        self._scans += scan_count
        self._final = self._final.updated(used).since(self._scans - self._longest_gap)
        self._current = self._current.without(keys[starts])
        if self._memory is not None:
            self._current = self._current.since(self._scans - self._memory)
        return numbers

    def current(self, keys: Array, positions: Array) -> Array:
        numbers = self._final.look_up(keys)
        young = np.flatnonzero(numbers == UNKNOWN)
        numbers[young] = self._current.look_up(keys[young])
        self._issue(numbers, np.argsort(positions))
        used = _Names(keys[young], numbers[young], np.full(len(young), self._scans))
        self._current = self._current.updated(used)
        return numbers

    def alive(self) -> Array:
        """The numbers that later final rows may go on with."""
        return self._final.numbers

    def _issue(self, numbers: Array, order: Array) -> None:
        new = order[numbers[order] == UNKNOWN]
        numbers[new] = self._issued + 1 + np.arange(len(new))
        self._issued += len(new)

    def state(self) -> dict[str, Array]:
        counters = np.array([self._issued, self._scans, self.final_tracks])
        return {
            "final": np.array(self._final),
            "current": np.array(self._current),
            "counters": counters,
        }

    def restore(self, state: dict[str, Array]) -> None:
        self._final, self._current = _Names(*state["final"]), _Names(*state["current"])
        self._issued, self._scans, self.final_tracks = state["counters"].tolist()
