"""Notice a clock that starts again, so that sorting puts later rows before earlier ones."""

import re
from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.io.clock import Clock
from multiscan.io.midnight import DAY
from multiscan.scans import Stamp, elapsed

COUNTED_TURNS = {DAY: "a count of seconds starts again each day", 7 * DAY: "a GPS week ends"}
CLOCK_TURNS = {
    3600: "minutes and seconds pass the hour, or the clocks go back",
    DAY // 2: "a 12-hour clock passes one",
}
"""By the seconds that the times then seem to fall."""
SHORT_TURNS = {24 * 60: "hours and minutes pass midnight"}
"""Of times with two fields, which are read as minutes and seconds."""
LONGEST_STEP = 0.05
"""Of a turn."""


def doubts_of_wrapping(stamps: Sequence[Stamp], rows: Sequence[Array], clock: Clock) -> list[str]:
    """`stamps` are in order, and `rows` has those of each."""
    order = np.argsort(np.concatenate(rows))
    scans = np.repeat(np.arange(len(rows)), [*map(len, rows)])[order]
    times = np.array([elapsed(stamps[0], stamp) for stamp in stamps])[scans]
    steps = np.diff(times)
    if not (steps > 0).any():
        return []
    step = 3 * np.quantile(steps[steps > 0], 0.9)
    falls = np.flatnonzero(steps < -step)
    # Rows that are sorted by object or by sensor fall by any amount, or back to where they began.
    if not len(falls) or times[0] <= times[falls[0] + 1] + step:
        return []
    for turn, cause in _turns(clock, stamps[0]).items():
        if step < LONGEST_STEP * turn and (np.abs(steps[falls] + turn) <= step).all():
            before, after = (clock.text(stamps[scan]) for scan in scans[falls[0] :][:2])
            return [
                f"The time falls from {before} to {after}, as it would when {cause}. The rows were "
                "sorted by their times as written; if that is wrong, give times that keep counting."
            ]
    return []


def _turns(clock: Clock, stamp: Stamp) -> dict[int, str]:
    if clock.is_numeric:
        return COUNTED_TURNS
    return CLOCK_TURNS | (SHORT_TURNS if re.fullmatch(r"\d\d?:\d\d", clock.text(stamp)) else {})
