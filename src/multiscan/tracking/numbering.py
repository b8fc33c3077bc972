"""Give tracks the numbers 1, 2, 3... that users see, in place of the samplers' keys."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, concatenate, take

UNKNOWN = 0


class _Names(NamedTuple):
    keys: Array  # sorted
    numbers: Array
    seen: Array  # the count of final scans when it was last used

    def look_up(self, keys: Array) -> Array:
        if not len(self.keys):
            return np.full(len(keys), UNKNOWN)
        at = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[at] == keys, self.numbers[at], UNKNOWN)

    def without(self, keys: Array) -> "_Names":
        return take(self, np.flatnonzero(~np.isin(self.keys, keys))) if len(self.keys) else self


class Numbering:
    """A key that comes back after a gap gets a new number, so no track ever has a gap.

    A number first given in a current estimate is kept for that track's final rows.
    """

    def __init__(self, memory: int | None) -> None:
        self._memory = memory
        self._final = self._current = _Names(*np.zeros((3, 0), np.int64))
        self._issued = self._scans = self.final_tracks = 0

    def final(self, keys: Array, scans: Array, positions: Array, scan_count: int) -> Array:
        """Number rows that are sorted by key and then by scan, which counts from 0 here."""
        is_new_key = np.diff(keys, prepend=keys[:1] - 1) != 0
        starts = np.flatnonzero(is_new_key | (np.diff(scans, prepend=0) > 1))
        numbers = np.where(scans[starts] == 0, self._final.look_up(keys[starts]), UNKNOWN)
        self.final_tracks += int((numbers == UNKNOWN).sum())
        promised = np.where(is_new_key[starts], self._current.look_up(keys[starts]), UNKNOWN)
        numbers = np.where(numbers == UNKNOWN, promised, numbers)
        self._issue(numbers, np.lexsort((positions[starts], scans[starts])))
        numbers = np.repeat(numbers, np.diff(starts, append=len(keys)))

        self._scans += scan_count
        last = np.flatnonzero(scans == scan_count - 1)
        self._final = _Names(keys[last], numbers[last], np.full(len(last), self._scans))
        self._current = self._current.without(keys[starts])
        if self._memory is not None:
            recent = np.flatnonzero(self._current.seen >= self._scans - self._memory)
            self._current = take(self._current, recent)
        return numbers

    def current(self, keys: Array, positions: Array) -> Array:
        numbers = self._final.look_up(keys)
        young = np.flatnonzero(numbers == UNKNOWN)
        numbers[young] = self._current.look_up(keys[young])
        self._issue(numbers, np.argsort(positions))
        used = _Names(keys[young], numbers[young], np.full(len(young), self._scans))
        names = concatenate([self._current.without(used.keys), used])
        self._current = take(names, np.argsort(names.keys))
        return numbers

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
