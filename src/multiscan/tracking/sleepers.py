"""The sign of objects that fall silent for long: most tracks begin where an earlier one ended."""

from dataclasses import dataclass, field

import numpy as np

from multiscan.arrays import Array
from multiscan.samplers.physics import ALLOWED_GAP

MOST_TRACKS = 500
"""Later ones are not examined."""
LEAST_WOKEN, LEAST_SHARE = 4, 0.6
CHANCE = 0.05
"""That a newcomer is as near to the end of some track that fell silent as lately."""


@dataclass
class Sleepers:
    """Times are in periods."""

    keys: list[int] = field(default_factory=list)
    lasts: list[list[float]] = field(default_factory=list)  # each one's time and place
    starts: int = 0  # while some track was silent
    woken: list[list[int]] = field(default_factory=list)  # the earlier key and the later
    silences: list[float] = field(default_factory=list)  # between those

    @property
    def are_usual(self) -> bool:
        return len(self.woken) >= max(LEAST_SHARE * self.starts, LEAST_WOKEN)

    def meet(self, keys: Array, points: Array, volume: float, most: float = np.inf) -> None:
        """`points` has the times and places of later detections, each track's in order.

        Newcomers could be anywhere in this volume, and a silence lasts at most so long.
        """
        present, firsts = np.unique(keys, return_index=True)
        is_new = ~np.isin(present, self.keys)
        if not len(keys) or len(self.keys) + is_new.sum() > MOST_TRACKS:
            return
        ends = points[len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]]
        lasts = dict(zip(self.keys, self.lasts)) | dict(zip(present.tolist(), ends.tolist()))
        self.keys, self.lasts = list(lasts), list(lasts.values())
        for first in sorted(firsts[is_new], key=lambda row: points[row, 0]):
            self._begin(int(keys[first]), points[first], volume, most)

    def _begin(self, key: int, point: Array, volume: float, most: float) -> None:
        offsets = point - np.array(self.lasts)
        is_awake = np.isin(self.keys, [earlier for earlier, _ in self.woken])
        asleep = np.flatnonzero((offsets[:, 0] > ALLOWED_GAP) & (offsets[:, 0] <= most) & ~is_awake)
        if not len(asleep):
            return
        self.starts += 1
        asleep = asleep[np.argsort(offsets[asleep, 0], kind="stable")]
        rooms = (2 * np.abs(offsets[asleep, 1:]).max(axis=1)) ** (len(point) - 1)
        chances = np.arange(1, len(asleep) + 1) * rooms / volume
        if chances.min() < CHANCE:
            best = asleep[chances.argmin()]
            self.woken.append([self.keys[best], key])
            self.silences.append(float(offsets[best, 0]))

    def warnings(self) -> list[str]:
        if not self.are_usual:
            return []
        return [
            "Most new tracks begin where another ended, typically after a silence of "
            f"{np.median(self.silences):.0f} usual intervals. If these are the same objects, say "
            "how many intervals a silence can last with --max-gap."
        ]
