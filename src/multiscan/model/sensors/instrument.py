"""What the engine and the fit need of a sensor. A kind overrides at least `observe` and `draw`."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, ClassVar, Generic, TypeVar

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.base import NEARLY_ZERO, Region, Settings, bell, per_axis, volume_of
from multiscan.model.charts import Chart
from multiscan.model.kinds import Kinds
from multiscan.model.sensors.base import SUREST, Code, Echo, Sensor
from multiscan.model.sensors.observation import FieldOfView, Observation
from multiscan.model.sensors.reported import reports_among, velocity_of
from multiscan.scans import Needs

Columns = Mapping[str, Array]
Own = TypeVar("Own", bound=Sensor)
SUREST_CONFIDENCE = 0.999
STRONGEST_EVIDENCE = 30.0
LEAST_CHANGE = math.exp(-7)
"""It lets a track outlive one wild value of a feature."""
ECHO_LOOKS = 16
"""Clutter follows the detections of at most so many of a sensor's looks."""


class Instrument(Generic[Own]):
    separable = True
    """Whether it measures each axis of the position independently, and nothing else."""
    can_have_slant_ranges = False
    """Whether its first column may be the distance to an object above the plane of the tracks."""
    has_range_rate, range_rate_unit = False, 1.0
    """Whether its last column is how fast its first one changes, and one unit of it as a speed."""
    has_usual_columns: ClassVar[bool] = True
    """Whether to expect its default columns, and not whatever coordinates a table has."""
    pose_columns: tuple[str, ...] = ()
    """Those that describe the sensor itself at each scan."""
    takes_reported_motion: ClassVar[bool] = False
    sees_a_picture: ClassVar[bool] = False
    """Whether all that it sees can shift or turn together."""

    def __init__(self, sensor: Own, chart: Chart) -> None:
        self.sensor, self.chart = sensor, chart
        self.has_view = bool(getattr(sensor, "field_of_view", None))
        self.is_late = bool(sensor.delay_column or sensor.latency)  # than the times of its scans
        self.measures_velocity = bool(sensor.reported_motion and sensor.reported_motion.scale)
        if sensor.reported_motion and not (self.takes_reported_motion and len(chart.names) > 1):
            raise ValueError("reported_motion is for positions on two or three axes")
        for code in sensor.unknown:
            if unread := set(code.columns) - set(self.inputs):
                raise ValueError(f"unknown names {min(unread)}, which the sensor does not read")

    @classmethod
    def own_chart(cls, sensor: Own, origin: tuple[float, float] | None) -> Chart:
        """That of a model in which it is the only sensor."""
        return Chart(sensor.columns)

    def needs(self) -> Needs:
        label = self.sensor.class_label.column if self.sensor.class_label else None
        return Needs(
            self.sensor.name,
            self.inputs,
            label,
            self.sensor.delay_column,
            measured=len(self.sensor.columns),
            other_names=self.sensor.other_names or (),
            evidence=self._evidence,
        )

    def projection(self, size: int) -> Array:
        """The matrix that gives its positions from a state of this size."""
        return np.eye(len(self.chart.names), size)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """Every column that it reads, the measured ones first."""
        named = [*self.sensor.columns, *(self.sensor.noise_columns or ()), *self.pose_columns]
        named += self._evidence
        named += [self.sensor.delay_column] if self.sensor.delay_column else []
        return tuple(dict.fromkeys(named))

    @property
    def _evidence(self) -> tuple[str, ...]:
        named = [self.sensor.confidence_column] if self.sensor.confidence_column else []
        named += [self.sensor.class_label.column] if self.sensor.class_label else []
        named += [feature.column for feature in self.sensor.feature]
        named += self.sensor.reported_motion.columns if self.sensor.reported_motion else []
        return tuple(named)

    def named(self, values: Array) -> Columns:
        """With NaN for a code, except among the coordinates: those rows are not whole."""
        columns = dict(zip(self.inputs, values.T))
        for code in self.sensor.unknown:
            has_it = self._has(code, values)
            for name in set(code.columns) - set(self.sensor.columns):
                columns[name] = np.where(has_it, np.nan, columns[name])
        return columns

    def is_whole(self, values: Array) -> Array:
        """Which rows have all their coordinates."""
        found = np.isfinite(values[:, : len(self.sensor.columns)]).all(axis=1)
        for code in self.sensor.unknown:
            if set(code.columns) & set(self.sensor.columns):
                found &= ~self._has(code, values)
        return np.asarray(found)

    def _has(self, code: Code, values: Array) -> Array:
        columns = [self.inputs.index(name) for name in code.columns]
        return np.asarray((values[..., columns] == code.value).all(axis=-1))

    def measured(self, values: Columns) -> Array:
        columns = np.column_stack([values[column] for column in self.sensor.columns])
        return columns - self.sensor.offset if self.sensor.offset else columns

    def delays(self, values: Columns) -> Array:
        """How long after its scan's time each detection was made."""
        unknown = np.zeros(len(values[self.sensor.columns[0]]))
        return np.nan_to_num(values.get(self.sensor.delay_column or "", unknown))

    def noise(self, values: Columns) -> Array:
        """(n, columns) standard deviations. `noise_std` fills in where a noise column is empty."""
        shape = (len(values[self.sensor.columns[0]]), len(self.sensor.columns))
        usual = np.nan if self.sensor.noise_std is None else np.asarray(self.sensor.noise_std)
        if self.sensor.noise_columns is None or self.sensor.noise_columns[0] not in values:
            return np.broadcast_to(usual, shape)
        given = np.column_stack([values[column] for column in self.sensor.noise_columns])
        return np.broadcast_to(np.where(np.isnan(given), usual, given), shape)

    def check(self, values: Columns) -> None:
        """Refuse detections that this sensor cannot have made."""
        if self.sensor.noise_columns is not None:
            noise = self.noise(values)
            refuse(
                ~(noise > 0), noise, f"{' and '.join(self.sensor.noise_columns)} must be above 0"
            )
        column, highest = self.sensor.confidence_column, SUREST.get(self.sensor.confidence_scale)
        if column and highest:
            outside = (values[column] < 0) | (values[column] > highest)
            refuse(outside, values[column], f"{column} must be from 0 to {highest:g}")

    def observe(self, values: Columns) -> Observation:
        raise NotImplementedError

    def see(self, values: Columns) -> Observation:
        """`observe`, with any motion that the objects report."""
        seen, reported = self.observe(values), self.sensor.reported_motion
        if not (reported and reported.scale):
            return seen
        columns = reports_among(reported, values)
        velocity = velocity_of(reported, columns, self.chart.north_turn(seen.position))
        return seen._replace(velocity=velocity.stretched(self.chart.stretch(seen.position)))

    def draw(self, states: Array, random: np.random.Generator) -> Array:
        """Noisy values of the measured columns for (n, state) states."""
        raise NotImplementedError

    def draw_clutter(self, count: int, random: np.random.Generator) -> Array:
        low, high = np.transpose(self.sensor.region)
        return random.uniform(low, high, (count, len(low)))

    def draw_places(self, count: int, random: np.random.Generator) -> Array | None:
        """Positions for objects born anywhere, unless an even spread over its bounds will do."""
        return None

    def as_reported(self, table: Columns) -> Columns:
        """Drawn columns, once the measured ones allow for the others."""
        return table

    def view(self, pose: Columns) -> FieldOfView | None:
        """None if it sees everywhere."""
        return None

    def full_turns(self) -> dict[str, float]:
        """For each column that is an angle, the change that brings it back to where it was."""
        return {}

    def bounds(self) -> Region:
        """A box of positions that holds its region."""
        return self.sensor.region

    def log_volume(self) -> float:
        """Of the positions in its region, without any stretch."""
        return math.log(volume_of(self.bounds()))

    def log_coverage(self) -> float:
        """The log of the volume over which its clutter and the births are spread."""
        return self.log_volume() + math.log(self.sensor.filled_share)

    def log_shape(self, values: Columns) -> Array | float:
        """The log density, for clutter and births alike, of any columns beyond the region's."""
        return 0.0

    def log_clutter(self, values: Columns) -> Array:
        """The log density of false detections, per volume in the measured columns."""
        even, placed = self.clutter_parts(values)
        return np.log(max(self.sensor.clutter_rate, NEARLY_ZERO) * even + placed)

    def clutter_parts(self, values: Columns) -> Array:
        """(2, detections): the density for each unit of `clutter_rate`, and that of the sources."""
        measured = self.measured(values) + (self.sensor.offset or 0.0)  # as the sensor reads them
        parts = np.zeros((2, len(measured)))
        volume = volume_of(self.sensor.region) * self.sensor.filled_share
        parts[0] = np.exp(self.log_shape(values)) / volume
        for source in self.sensor.clutter_source:
            std = per_axis(source.position_std, len(self.sensor.columns), "position_std")
            parts[1] += source.rate * bell(measured, source.position, std)
        return parts

    def nominal_odds(self, confidence: Array | float) -> Array:
        """The log odds that confidences state, taken at their word."""
        if not (highest := SUREST.get(self.sensor.confidence_scale)):
            return np.asarray(confidence)
        chance = np.clip(np.divide(confidence, highest), 1 - SUREST_CONFIDENCE, SUREST_CONFIDENCE)
        return np.log(chance / (1 - chance))

    def log_confidence(self, values: Columns) -> Array:
        """The log evidence, from its confidence, that each detection is real."""
        sensor = self.sensor
        if sensor.confidence_column is None:
            return np.zeros(len(values[sensor.columns[0]]))
        odds = self.nominal_odds(values[sensor.confidence_column])
        odds = np.nan_to_num(odds - self.nominal_odds(sensor.neutral_confidence))
        return (sensor.confidence_weight * odds).clip(-STRONGEST_EVIDENCE, STRONGEST_EVIDENCE)

    def is_doubtful(self, values: Columns) -> Array:
        """Which detections could be a ghost's."""
        sensor = self.sensor
        if sensor.confidence_column is None or sensor.convincing_confidence is None:
            return np.zeros(len(values[sensor.columns[0]]), bool)
        return values[sensor.confidence_column] < sensor.convincing_confidence

    def corners(self, values: Columns) -> Array | None:
        """Each detection's left, top, right and bottom, if one can hide another."""
        return None

    def stays_hidden(self, scans: Array) -> Array:
        """The chance that an object that has been hidden for so many scans is in the next too."""
        duration = self.sensor.occlusion_duration
        # The second is for objects whose own chances have a beta distribution.
        return 1 - (
            2 / (duration + scans) if self.sensor.occlusion_varies else 0 * scans + 1 / duration
        )

    def echoes(self) -> list[tuple[Echo, bool]]:
        """Each with whether it is of the kind that lasts."""
        kinds = (self.sensor.lasting_clutter, True), (self.sensor.gathered_clutter, False)
        return [(echo, lasts) for echo, lasts in kinds if echo]

    def parent_weights(self, values: Columns, lasts: bool) -> Array:
        """Only what looks false can last as clutter, but clutter gathers around anything."""
        return 1 / (1 + lasts * np.exp(self.log_confidence(values)))

    def unseen_volume(self) -> float:
        """Of the region's columns that positions leave out, such as a range rate."""
        return volume_of(self.sensor.region[len(self.chart.names) :])

    def reach(self) -> FieldOfView:
        """Its view if that is fixed, and else the box around its region."""
        view = self.view({}) if self.has_view and not self.pose_columns else None
        return view or FieldOfView.box(self.bounds())

    def widened(self, factor: float) -> Own:
        """Its settings, with errors so many times larger."""
        noise = np.multiply(self.sensor.noise_std or 0.0, factor).tolist()
        return self.sensor.model_copy(update={"noise_std": noise})

    def trait_rules(self) -> dict[str, tuple[float, float, float, bool]]:
        """Per column, the evidence that two detections match: its peak, curvature and floor, and
        whether it is for their ratio."""
        rules = {}
        for feature in self.sensor.feature:
            same, change = 2 * feature.noise_std**2, feature.change_probability
            other = same + 2 * feature.spread**2
            peak = math.log(other / same) / 2 + math.log1p(-change)
            floor = math.log(max(change, LEAST_CHANGE))
            rules[feature.column] = (peak, (1 / same - 1 / other) / 2, floor, feature.relative)
        if label := self.sensor.class_label:
            chance = label.chance_agreement or 1 / label.classes
            agree = max(label.accuracy**2 + (1 - label.accuracy) ** 2 / (label.classes - 1), chance)
            floor = math.log(max(1 - agree, NEARLY_ZERO) / (1 - chance))
            rules[label.column] = (math.log(agree / chance), 1e18, floor, False)
        return rules

    # What follows is for fitting.

    @classmethod
    def placeholders(cls, given: Settings) -> Settings:
        """Values that make a partial table valid, so that the data can be read with it."""
        noise = {} if "noise_columns" in given else {"noise_std": 1.0}
        return {"region": [[0.0, 1.0]] * len(given["columns"])} | noise

    def region_points(self, measured: Array) -> Array:
        """Points that its region must hold, given these detections."""
        return measured

    @property
    def is_exact(self) -> bool:
        """Whether tracks are to pass through its detections."""
        return False

    @property
    def error_correlation(self) -> float:
        """Between one object's errors in successive scans, where that comes of the kind of sensor.

        Detections cannot show it: an error that lasts looks just like motion.
        """
        return 0.0

    def when_certain(self) -> Settings:
        """The keys that it gains if every confidence is 1."""
        return {}

    def view_of(self, region: Array, measured: Array) -> Settings:
        """The keys with which it sees only this region, which these detections fill."""
        return {}

    def is_off_scale(self, values: Columns) -> Array:
        """Which detections its units can hardly have, though they give a position."""
        return np.zeros(len(values[self.sensor.columns[0]]), bool)

    def is_misplaced(self) -> bool:
        """Whether its offset is more than its errors could be, so that it must stand elsewhere."""
        return False

    def limit_region(self, low: Array, high: Array) -> None:
        """Cut a region down, in place, to what it can measure."""

    def noise_for(self, length: float, period: float) -> float | list[float]:
        """The `noise_std` at which positions are about this far out."""
        return length

    def least_noise(self, measured: Array) -> Array:
        """That of rounding to the data's grid. Exact repeats would otherwise drive it to 0."""
        widths, steps = np.ptp(self.sensor.region, axis=1), grid_steps(measured)
        if self.separable:  # objects in lanes have few values, so one column shows no grid alone
            steps = np.where(np.arange(len(steps)) < 2, steps[:2].min(), steps.min())
        return np.clip(np.where(steps < widths / 2, steps / np.sqrt(12), 0), 1e-7 * widths, None)


SENSORS = Kinds[Instrument]()
AnySensor = Annotated[SerializeAsAny[Sensor], BeforeValidator(SENSORS)]


def grid_steps(measured: Array) -> Array:
    """The least difference between two values of each column."""
    return np.array([np.diff(np.unique(column)).min(initial=np.inf) for column in measured.T])


def fading_of(echo: Echo) -> Array:
    """The share of the false detections that come 1, 2, 3... looks later."""
    shares = (1 - 1 / echo.scans) ** np.arange(ECHO_LOOKS)
    shares = shares[shares > 0.02]
    return shares / shares.sum()


def refuse(wrong: Array, values: Array, rule: str) -> None:
    if wrong.any():
        raise InputError(f"{rule}, but a detection has {values[wrong].flat[0]:g}")
