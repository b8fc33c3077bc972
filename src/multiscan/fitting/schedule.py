"""What each round of a fit does. The less the links are in doubt, the sooner it ends."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.fitting.rounds import Agenda
from multiscan.scans import Scan

LEAST_ROUNDS, MOST_ROUNDS = 12, 40
FIRST_REVIEW, FIRST_CHECK = 1, 3
SETTLED_SHARE = 0.05
"""If fewer of the links than this change at the first check, the fewest rounds will do, and not
all of those need new links."""
STILL_SHARE = 0.015
"""If the second review then finds no breaks, and changes fewer than this, there is no third."""


class Schedule(NamedTuple):
    rounds: int
    second_review: int
    first_late: int  # the last review, if there is a third, comes just before it
    is_settled: bool = False

    def agenda(self, number: int, groups: Sequence[Sequence[Scan]]) -> Agenda:
        second, late = self.second_review, number - self.first_late
        reviews = FIRST_REVIEW, second, self.first_late - 1
        seeks_common_motion = number in (0, FIRST_REVIEW + 1, second + 1, reviews[2])
        return Agenda(
            draws=not self.is_settled or (late % 2 == 0 if late >= 0 else number != second + 2),
            seeds=late <= 0,
            reviews=number in reviews,
            is_early=number <= FIRST_REVIEW,
            is_late=late >= 0,
            seeks_overlooked=number in reviews[:2],
            seeks_slant=number in (0, FIRST_REVIEW + 1),
            seeks_long_gaps=number == second + 1,
            common_motion_in=groups if seeks_common_motion else (),
        )

    def after(self, number: int, changed: float, is_breaking: bool) -> "Schedule":
        """Given the share of the links that this round has changed."""
        if number == FIRST_CHECK and changed < SETTLED_SHARE:
            return _in_thirds(LEAST_ROUNDS)._replace(is_settled=True)
        is_still = self.is_settled and changed < STILL_SHARE and not is_breaking
        if number == self.second_review + 1 and is_still:
            return self._replace(rounds=number + 3, first_late=number + 1)
        return self

    def is_midway(self, number: int) -> bool:
        """Between the first review and the last."""
        return FIRST_REVIEW < number < self.first_late - 1

    def is_averaged(self, number: int) -> bool:
        return number >= min(self.first_late + 1, self.rounds - 2)


def first_schedule(detections: int, looks: int) -> Schedule:
    return _in_thirds(int(np.clip(100_000 / (detections + 25 * looks), LEAST_ROUNDS, MOST_ROUNDS)))


def _in_thirds(rounds: int) -> Schedule:
    return Schedule(rounds, rounds // 3, 2 * rounds // 3)
