"""Running totals of what was found and of what the model expects, for `check` to judge."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of
from multiscan.model.space import StateSpace
from multiscan.samplers.protocol import Daughters, Estimate, Rows
from multiscan.scans import Look, Looks
from multiscan.tracking import units
from multiscan.tracking.breaks import count_forks, find_breaks
from multiscan.tracking.residuals import Compared
from multiscan.tracking.sharing import count_shared

FEW_STARTS, MOST_STARTS = 20, 300
"""That are examined for divisions, if there is no sign of any and if there is."""
LEAST_SCATTER = 0.4
"""About the tracks, as a share of what the model expects."""


def _is_same(one: Array, other: Array) -> bool:
    """In any order of the rows."""
    return one.shape == other.shape and np.array_equal(np.sort(one, 0), np.sort(other, 0))


@dataclass
class Tally:
    """Running totals over a whole stream."""

    scans: int = 0
    looks: int = 0
    filled_looks: int = 0
    hasty_looks: int = 0  # far sooner after the sensor's last than the period
    slow_looks: int = 0  # far later
    repeats: int = 0  # detections equal to another of their scan
    stale: int = 0  # detections of scans that are equal to the sensor's last
    detections: int = 0
    clutter: float = 0.0
    expected_clutter: float = 0.0
    expected_echoes: float = 0.0  # the part of that which follows earlier detections
    tracks: int = 0
    rows: int = 0
    detected_rows: int = 0
    compared: int = 0
    outside: int = 0
    off_scale: int = 0
    far_side: int = 0  # detections nearly opposite the centre of the map
    corners: dict[str, list] = field(default_factory=dict)  # of each sensor's detections
    widest_share: float = 0.0  # of a region's width, that lies between them
    examined: int = 0  # for neighbours, while the units are in doubt
    crowded: int = 0
    squared_residuals: float = 0.0  # in units of the noise
    expected_residuals: float = 0.0
    sides: int = 0  # coordinates that follow another of their track
    same_sides: int = 0  # and lie on the same side of it
    ends: int = 0
    breaks: int = 0  # ends with a birth beside them, beyond what chance would give
    starts: int = 0
    forks: int = 0  # starts that look like divisions, beyond what chance would give
    ghostly: float = 0.0  # detections of tracks that were left out as ghosts
    sharing: list[list[int]] = field(default_factory=list)  # as from `count_shared`

    def add(self, model: Model, looks: list[Look], estimate: Estimate) -> None:
        self.looks += len(looks)
        self.filled_looks += sum(look.filled for look in looks)
        self.detections += len(estimate.detections)
        self.clutter += float(estimate.clutter_probability.sum())
        self.ghostly += float(np.sum(estimate.ghost_probability))
        self.rows += len(estimate.rows.key)
        self.detected_rows += int((estimate.rows.detection >= 0).sum())
        for number, sensor in enumerate(model.sensor):
            own = [look for look in looks if look.sensor == number]
            sources = sum(source.rate for source in sensor.clutter_source)
            self.expected_clutter += sum(look.conditions.clutter for look in own) * (
                sensor.clutter_rate + sources
            )
            instrument = space_of(model).instruments[number]
            for echo, lasts in instrument.echoes() if own else ():
                values = instrument.named(np.concatenate([look.values for look in own]))
                echoes = echo.rate * instrument.parent_weights(values, lasts).sum()
                self.expected_clutter += echoes
                self.expected_echoes += echoes
            self.stale += sum(
                len(now.rows)
                for last, now in pairwise(own)
                if len(now.rows) and _is_same(last.values, now.values)
            )
            steps = np.diff([look.time for look in own])
            if period := model.batch or model.period:
                self.hasty_looks += int((steps < period / units.FAR_FROM_PERIOD).sum())
                self.slow_looks += int((steps > period * units.FAR_FROM_PERIOD).sum())
            if any(len(look.rows) for look in own):
                self._compare(space_of(model), own, estimate)
                if units.unit_doubt(self, model):
                    examined, crowded = units.count_crowded(space_of(model), own)
                    self.examined, self.crowded = self.examined + examined, self.crowded + crowded

    def cover(self, space: StateSpace, sensor: int, positions: Array) -> None:
        """Widen the box around a sensor's detections."""
        key, own = str(sensor), space.instruments[sensor]  # a checkpoint's keys are text
        points = np.vstack([*self.corners.get(key, ()), positions])
        self.corners[key] = [points.min(axis=0).tolist(), points.max(axis=0).tolist()]
        shares = np.ptp(points, axis=0) / np.ptp(own.bounds(), axis=1)
        self.widest_share = max(self.widest_share, 1.0 if own.pose_columns else float(shares.max()))

    def add_sharing(self, space: StateSpace, rows: Rows, looks: list[Look]) -> None:
        if len(space.instruments) > 1:
            counts = count_shared(space, rows, Looks(looks).sensors)
            self.sharing = (counts + (self.sharing or 0)).tolist()

    def add_breaks(self, space: StateSpace, rows: Rows, scans: Array, born: Daughters) -> None:
        places = rows.mean[:, : space.chart.spatial_axes]
        kin = np.isin(rows.detection, born.mother), np.isin(rows.detection, born.detection)
        found = find_breaks(rows.key, scans, places, space.birth_map.log_crowding(places), kin)
        self.ends, self.breaks = self.ends + len(found.chances), self.breaks + found.beyond(0.02)
        is_settled = self.starts > (MOST_STARTS if self.forks > self.starts / 10 else FEW_STARTS)
        cannot_divide = space.chart.is_exclusive or space.chart.is_stretched or space.batch
        if len(space.instruments) == 1 and not (cannot_divide or is_settled):
            starts, forks = count_forks(rows.key, scans, places)
            self.starts, self.forks = self.starts + starts, self.forks + forks

    def _compare(self, space: StateSpace, looks: list[Look], estimate: Estimate) -> None:
        compared, instrument = Compared.of(space, looks), space.instruments[looks[0].sensor]
        values, seen, scans = compared.values, compared.seen, compared.looks
        self.compared += len(values)
        self.repeats += int(((values[1:] == values[:-1]).all(axis=1) & (np.diff(scans) == 0)).sum())
        columns = instrument.named(values)
        self.off_scale += int(instrument.is_off_scale(columns).sum())
        self.far_side += int(space.chart.is_far_side(seen.position).sum())
        self.cover(space, looks[0].sensor, seen.position)
        if not instrument.pose_columns:
            low, high = np.transpose(instrument.bounds())
            slack = 0.05 * (high - low)
            is_beyond = (seen.position < low - slack) | (seen.position > high + slack)
            self.outside += int(is_beyond.any(axis=1).sum())
        # With delays the rows are for another time, and outliers are meant to be far from them.
        sensor = instrument.sensor
        if instrument.delays(columns).any() or sensor.latency or sensor.outlier_probability:
            return
        residuals = compared.residuals(estimate.rows)
        if not (space.chart.is_exclusive or residuals.often_repeat()):
            same = residuals.same_sides()
            self.sides, self.same_sides = self.sides + len(same), self.same_sides + int(same.sum())
        is_telling = (residuals.is_sure & (residuals.expected > 0)).all(axis=1)
        found, expected = residuals.squares[is_telling].sum(), residuals.expected[is_telling].sum()
        if found > LEAST_SCATTER**2 * expected or not residuals.often_repeat():
            self.squared_residuals += float(found)
            self.expected_residuals += float(expected)
