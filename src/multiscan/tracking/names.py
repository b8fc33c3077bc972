"""A table from whole-number keys to track numbers, which forgets what is no longer used."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, concatenate, take

UNKNOWN = 0


class Names(NamedTuple):
    keys: Array  # sorted
    numbers: Array
    seen: Array  # the count of final scans when it was last used

    def look_up(self, keys: Array, since: Array | int = 0) -> Array:
        if not len(self.keys):
            return np.full(keys.shape, UNKNOWN)
        at = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(
            (self.keys[at] == keys) & (self.seen[at] >= since), self.numbers[at], UNKNOWN
        )

    def without(self, keys: Array) -> "Names":
        return take(self, np.flatnonzero(~np.isin(self.keys, keys))) if len(self.keys) else self

    def updated(self, used: "Names") -> "Names":
        names = concatenate([self.without(used.keys), used])
        return take(names, np.argsort(names.keys, kind="stable"))

    def since(self, scan: int) -> "Names":
        return take(self, np.flatnonzero(self.seen >= scan))


NO_NAMES = Names(*np.zeros((3, 0), np.int64))
