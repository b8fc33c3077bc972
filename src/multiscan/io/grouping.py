"""Scans from rows that each have a time of their own."""

import math
from datetime import datetime

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io.clock import Times
from multiscan.scans import Stamp, elapsed, later_by


class Grouper:
    """Gives the rows within each period one time, counted from the first that it meets."""

    LEAD = 0.25
    """A scan begins this share of a period early, so that jitter stays on one side."""

    def __init__(self, period: float, origin: Stamp | None = None) -> None:
        if not 0 < period < math.inf:
            raise InputError(f"the scan period must be above 0, not {period}")
        self._period, self._origin = period, origin

    def group(self, times: Times) -> tuple[Times, Array]:
        """The scans' times, and how long after its scan's each row's own time is."""
        if not times.stamps:
            return times, np.zeros(len(times.of_row))
        self._origin = min(times.stamps) if self._origin is None else self._origin
        periods = [elapsed(self._origin, stamp) / self._period for stamp in times.stamps]
        scans, index = np.unique(np.floor(np.add(periods, self.LEAD)), return_inverse=True)
        stamps = [self._stamp(self._origin, offset) for offset in (scans * self._period).tolist()]
        delays = np.append((periods - scans[index]) * self._period, 0.0)[times.of_row]
        return Times(stamps, np.append(index, -1)[times.of_row]), delays

    def _stamp(self, origin: Stamp, offset: float) -> Stamp:
        stamp = later_by(origin, offset)
        if isinstance(stamp, datetime | int):
            return stamp
        return round(stamp, 9 - math.floor(math.log10(self._period)))


class Batcher(Grouper):
    """For a model with a batch. A row's delay added to its batch's time gives back its own."""

    LEAD = 1e-6

    def group(self, times: Times) -> tuple[Times, Array]:
        if self._origin is None and times.stamps:
            self._origin = self._stamp(min(times.stamps), 0.0)
        batches, _ = super().group(Times(times.stamps, np.arange(len(times.stamps))))
        starts = [batches.stamps[at] for at in batches.of_row.tolist()]
        delays = np.array([*map(elapsed, starts, times.stamps), 0.0])[times.of_row]
        return Times(batches.stamps, np.append(batches.of_row, -1)[times.of_row]), delays

    def _stamp(self, origin: Stamp, offset: float) -> Stamp:
        """A number is cut to so few bits that subtracting it from a row's time is exact."""
        stamp, unit = later_by(origin, offset), 2.0 ** (math.frexp(self._period)[1] - 30)
        return stamp if isinstance(stamp, datetime | int) else math.floor(stamp / unit) * unit
