"""Keep the numbers that a user has seen on the objects that bore them.

The sampler's tracks say which number each object *should* have, and may change their mind at every
scan. An object goes on with the number that its last detection was shown with, until they have
disagreed with that for several detections in a row.
"""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.tracking.names import NO_NAMES, UNKNOWN, Names

PATIENCE = 4
"""Detections."""


class Shown(NamedTuple):
    """Per track."""

    number: Array  # its latest, or UNKNOWN
    detection: Array  # that had it, or -1
    since: Array  # how many detections it has had after that


class Steady:
    def __init__(self) -> None:
        self.shown = NO_NAMES
        """By detection."""
        self.changes: dict[int, int] = {}
        """In the last estimate: each number that an object lost, and the one that it has now."""
        self._disputes: dict[tuple[int, int], tuple[int, int]] = {}  # count, and last detection

    def last_shown(self, trails: Array) -> Shown:
        numbers = self.shown.look_up(trails)
        is_later = ~np.logical_or.accumulate(numbers != UNKNOWN, axis=1)
        at = np.arange(len(trails)), (numbers != UNKNOWN).argmax(axis=1)
        recency = np.where(numbers[at] == UNKNOWN, -1, trails[at])
        return Shown(numbers[at], recency, (is_later & (trails >= 0)).sum(axis=1))

    def settle(self, wanted: Array, shown: Shown, trails: Array, scan: int) -> Array:
        """The numbers to show. An object whose number is still on another has to wait: UNKNOWN."""
        held, recency, _ = shown
        is_due, disputes = np.zeros(len(held), bool), {}
        for row in np.flatnonzero((held != UNKNOWN) & (held != wanted)).tolist():
            pair, latest = (int(held[row]), int(wanted[row])), int(trails[row, 0])
            count, counted = self._disputes.get(pair, (0, -1))
            disputes[pair] = count + (latest != counted), latest
            is_due[row] = disputes[pair][0] > PATIENCE
        numbers = np.where(is_due | (held == UNKNOWN), wanted, held)
        has_lost = is_repeat(numbers, np.lexsort((-recency, ~is_due)))
        if has_lost.any():
            is_free = ~np.isin(wanted, numbers[~has_lost])
            numbers[has_lost] = np.where(is_free, wanted, UNKNOWN)[has_lost]
        changed = (held != UNKNOWN) & (numbers != UNKNOWN) & (numbers != held)
        self.changes = dict(zip(held[changed].tolist(), numbers[changed].tolist()))
        self._disputes = {
            pair: own for pair, own in disputes.items() if pair not in self.changes.items()
        }
        is_new = self.shown.look_up(trails) == UNKNOWN  # a late detection is not its track's last
        is_new[:, 0] = True
        own, places = np.nonzero(is_new & (trails >= 0) & (numbers != UNKNOWN)[:, None])
        self.shown = self.shown.updated(
            Names(trails[own, places], numbers[own], np.full(len(own), scan))
        )
        return numbers

    def state(self) -> dict[str, Array]:
        disputes = [(*pair, *own) for pair, own in self._disputes.items()]
        return {"shown": np.array(self.shown), "disputes": np.array(disputes, np.int64)}

    def restore(self, state: dict[str, Array]) -> None:
        self.shown = Names(*state.get("shown", NO_NAMES))
        rows = state["disputes"].tolist() if "disputes" in state else []
        self._disputes = {(held, wanted): (count, last) for held, wanted, count, last in rows}


def is_repeat(values: Array, order: Array) -> Array:
    """Which have the same value as one that comes before them in this order."""
    repeats = np.ones(len(values), bool)
    repeats[order[np.unique(values[order], return_index=True)[1]]] = False
    return repeats
