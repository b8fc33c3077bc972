"""The scans that are not yet final, in order, with the empty ones that the period implies."""

import bisect
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.model import Model, filled_step, space_of
from multiscan.model.sensors.instrument import ECHO_LOOKS, Instrument
from multiscan.scans import Look, Scan, Stamp, elapsed, stamps_between
from multiscan.tracking.checkpoint import Header, decode_stamp, encode_stamp

LARGEST_VALUE = 1e18


class Timeline:
    def __init__(self, model: Model) -> None:
        self._model, self._space = model, space_of(model)
        self._inputs = [instrument.inputs for instrument in self._space.instruments]
        self.open: list[list[Look]] = []
        """The looks at each time."""
        self.keeps_past = any(instrument.echoes() for instrument in self._space.instruments)
        self.past: list[Look] = []
        """The last final looks of each sensor, if clutter follows earlier detections."""
        self.origin: Stamp | None = None
        self.last_final: Stamp | None = None
        self.skipped_rows = 0
        self.late_scans = 0

    def insert(self, scans: Sequence[Scan]) -> int | None:
        """Add scans of one time, or raise and change nothing.

        Returns the index of the first time that changed, or None if they came too late.
        """
        stamp = scans[0].stamp
        origin = stamp if self.origin is None else self.origin
        time = elapsed(origin, stamp)
        looks = [self._look(scan, time) for scan in scans]
        if self.last_final is not None and time <= elapsed(origin, self.last_final):
            self.late_scans += len(scans)
            return None

        # The stretch between its real neighbours is laid out again.
        start = end = bisect.bisect_left(self.open, time, key=lambda group: group[0].time)
        same: list[Look] = []
        if end < len(self.open) and self.open[end][0].time == time:
            same, end = [look for look in self.open[end] if not look.filled], end + 1
        while start and self.open[start - 1][0].filled:
            start -= 1
        while end < len(self.open) and self.open[end][0].filled:
            end += 1
        before = self.open[start - 1][0].stamp if start else self.last_final
        after = self.open[end][0].stamp if end < len(self.open) else None
        stretch = [
            *self._implied(origin, before, stamp),
            _merged(same + looks),
            *self._implied(origin, stamp, after),
        ]
        if self._space.state_names:
            stamps = [before, *(group[0].stamp for group in stretch), after]
            steps = [elapsed(*pair) for pair in pairwise(stamps) if None not in pair]
            self._space.step_matrices(np.array(steps))  # refuses steps that F does not cover

        self.open[start:end], self.origin = stretch, origin
        for scan, look in zip(scans, looks):
            marks_empty = not len(look.rows) and np.isnan(self._measured(scan)).all()
            self.skipped_rows += 0 if marks_empty else len(scan.rows) - len(look.rows)
        return start

    def close(self, count: int) -> list[list[Look]]:
        closed = self.open[:count]
        del self.open[:count]  # in place, as a long pause leaves very many open
        self.last_final = closed[-1][0].stamp
        if self.keeps_past:
            looks = self.past + [look for group in closed for look in group]
            by_sensor = (
                [own for own in looks if own.sensor == n] for n in range(len(self._inputs))
            )
            self.past = [look for own in by_sensor for look in own[-ECHO_LOOKS:]]
        return closed

    def _measured(self, scan: Scan) -> Array:
        return scan.values[:, : len(self._model.sensor[scan.sensor].columns)]

    def is_whole(self, scan: Scan) -> Array:
        return self._space.instruments[scan.sensor].is_whole(scan.values)

    def _look(self, scan: Scan, time: float) -> Look:
        sensor, inputs = self._space.instruments[scan.sensor], self._inputs[scan.sensor]
        values, rows = scan.values, scan.rows
        pose = values[0] if len(values) else np.full(len(inputs), np.nan)
        if not (is_whole := self.is_whole(scan)).all():
            values, rows = values[is_whole], rows[is_whole]
        try:
            if (np.abs(values) > LARGEST_VALUE).any():
                raise InputError(f"a value is beyond the limit of {LARGEST_VALUE:g}")
            for column in sensor.pose_columns:
                if np.isnan(scan.values[:, inputs.index(column)]).any():
                    raise InputError(f"{column} is empty, but every row needs it")
            sensor.check(sensor.named(values))
            if not len(scan.values):
                _check_can_be_empty(sensor)
        except InputError as error:
            raise InputError(f"at time {scan.stamp}: {error}") from None
        return Look(time, scan.stamp, scan.sensor, values, rows, pose)

    def _implied(self, origin: Stamp, start: Stamp | None, end: Stamp | None) -> list[list[Look]]:
        if start is None or end is None or not (step := filled_step(self._model)):
            return []
        stamps = stamps_between(start, end, step)
        if not stamps:
            return []
        for sensor in self._space.instruments:
            _check_can_be_empty(sensor, f"there is no scan at time {stamps[0]}: ")
        blanks = [
            (number, np.zeros((0, len(inputs))), np.zeros(0, np.int64), np.zeros(len(inputs)))
            for number, inputs in enumerate(self._inputs)
        ]
        return [
            [Look(elapsed(origin, stamp), stamp, *blank, filled=True) for blank in blanks]
            for stamp in stamps
        ]

    def state(self) -> tuple[Header, dict[str, Array]]:
        looks = self.past + [look for group in self.open for look in group]
        header = {
            "final_looks": len(self.past),
            "origin": encode_stamp(self.origin),
            "last_final": encode_stamp(self.last_final),
            "skipped_rows": self.skipped_rows,
            "late_scans": self.late_scans,
            "looks": [
                [
                    look.time,
                    encode_stamp(look.stamp),
                    look.sensor,
                    len(look.rows),
                    look.filled,
                ]
                for look in looks
            ],
        }
        tables = (np.append(look.pose, look.values) for look in looks)
        return header, {
            "values": np.concatenate([np.zeros(0), *tables]),
            "rows": np.concatenate([np.zeros(0, np.int64), *(look.rows for look in looks)]),
        }

    def restore(self, header: Header, arrays: dict[str, Array]) -> None:
        self.origin, self.last_final = (
            decode_stamp(header["origin"]),
            decode_stamp(header["last_final"]),
        )
        self.skipped_rows, self.late_scans = header["skipped_rows"], header["late_scans"]
        values, rows, looks = arrays["values"], arrays["rows"], []
        for time, stamp, sensor, count, filled, *_ in header["looks"]:
            size = (count + 1) * len(self._inputs[sensor])
            table = values[:size].reshape(count + 1, -1)
            looks.append(
                Look(time, decode_stamp(stamp), sensor, table[1:], rows[:count], table[0], filled)
            )
            values, rows = values[size:], rows[count:]
        self.past = looks[: header.get("final_looks", 0)]
        self.open = [
            list(group) for _, group in groupby(looks[len(self.past) :], lambda look: look.time)
        ]


def _check_can_be_empty(sensor: Instrument, context: str = "") -> None:
    if sensor.pose_columns and sensor.has_view:
        raise InputError(
            f"{context}an empty scan from a moving sensor with a field of view needs a row that "
            f"gives {', '.join(sensor.pose_columns)}; if it did not look, set fill_gaps = false"
        )


def _merged(looks: Iterable[Look]) -> list[Look]:
    """One look for each sensor, in the model's order."""
    by_sensor: dict[int, Look] = {}
    for look in looks:
        if earlier := by_sensor.get(look.sensor):
            values = np.concatenate([earlier.values, look.values])
            look = earlier._replace(values=values, rows=np.concatenate([earlier.rows, look.rows]))
        by_sensor[look.sensor] = look
    return [_in_order(by_sensor[sensor]) for sensor in sorted(by_sensor)]


def _in_order(look: Look) -> Look:
    """Sorted by value, so that the order of the input's rows cannot change the tracks."""
    order = np.argsort(look.values[:, 0])
    if (np.diff(look.values[order, 0]) == 0).any():
        order = np.lexsort(look.values.T[::-1])
    return look._replace(values=look.values[order], rows=look.rows[order])
