"""Times of day that have no date, and run past midnight."""

from datetime import datetime, timedelta

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.scans import Stamp, elapsed

DAY = 86_400
LEAST_JUMP = 23 * 3600
"""A time that falls by this much from one row to the next has passed midnight."""


class Midnight:
    """Follows the rows across chunks. They may go back and forth, as when sorted by object."""

    def __init__(self) -> None:
        self.has_passed = False
        self._origin: Stamp | None = None
        self._last, self._is_next_day = 0.0, False
        self._extremes = np.zeros(1)

    def unwrap(self, stamps: list[Stamp], of_row: Array, column: str) -> list[Stamp]:
        """The stamps, with those after midnight put on the next day."""
        self._origin = stamps[of_row[0]] if self._origin is None else self._origin
        seconds = np.array([elapsed(self._origin, stamp) for stamp in stamps])[of_row]
        steps = np.diff(seconds, prepend=self._last)
        last_jump = np.where(abs(steps) >= LEAST_JUMP, np.arange(len(steps)), -1)
        last_jump = np.maximum.accumulate(last_jump)
        is_next_day = np.where(last_jump < 0, self._is_next_day, steps[last_jump] < 0)
        seen = np.append(self._extremes, seconds + DAY * is_next_day)
        self._last, self._is_next_day = seconds[-1], is_next_day[-1]
        self._extremes = np.array([seen.min(), seen.max()])
        self.has_passed |= bool(is_next_day.any())
        if self.has_passed and np.ptp(seen) >= DAY:
            raise InputError(
                f"the times of day in the column {column!r} start again after midnight, so they "
                "could be of one day or of several; add a date column, or sort one day's rows"
            )
        moved = set(of_row[is_next_day].tolist())
        return [_next_day(stamp) if at in moved else stamp for at, stamp in enumerate(stamps)]


def _next_day(stamp: Stamp) -> Stamp:
    return stamp + timedelta(days=1) if isinstance(stamp, datetime) else stamp + DAY
