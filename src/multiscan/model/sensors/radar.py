"""Range and bearing, with elevation and range rate if the sensor has them.

Each detection is converted to a position, linearised about the detection itself. The weights then
do not depend on the track that takes it, and angles never need to be subtracted, so they wrap.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import model_validator

from multiscan.arrays import Array
from multiscan.model.base import About, Positive, Region, Settings, volume_of
from multiscan.model.charts import Chart
from multiscan.model.sensors.angles import RADIANS, AngleUnit, Convention, closest_together, turned
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import Columns, Instrument, refuse
from multiscan.model.sensors.observation import FieldOfView, Observation, RadialSpeed
from multiscan.scans import Needs

Quantity = Literal["range", "bearing", "elevation", "range-rate"]
FAST_CLUTTER = 0.1
"""The share of the uniform clutter's density that is left far beyond the region's range rates."""
MOST_BIAS = 0.1
"""Of the furthest range."""
ALL_ROUND = 3 / 4
"""Of a turn."""
FIRST_RATE_NOISE = 1 / 8
"""Of their span. Until links show the unit of range rates, those must rule out none."""


class RangeBearingSensor(Sensor):
    """A radar or sonar. `measures` says what each of `columns` holds, if their names do not."""

    kind: Literal["range-bearing"] = "range-bearing"
    columns: tuple[str, ...] = ("range", "bearing")
    measures: tuple[Quantity, ...] | None = None
    angle_unit: AngleUnit
    bearing_convention: Convention
    position: tuple[float, ...] | None = None
    position_columns: tuple[str, ...] = ()
    velocity_columns: tuple[str, ...] = ()
    heading_column: str | None = None
    field_of_view: Region | None = None
    altitude_column: Annotated[
        str | None, About("Each object's height above the radar. Ranges are then slant ranges.")
    ] = None
    altitude_scale: Annotated[Positive, About("One unit of that column, in the range's unit.")] = (
        1.0
    )
    range_rate_scale: Annotated[
        float | None,
        About("One unit of range rate as a speed. Negative if approaching counts as positive."),
    ] = None

    @model_validator(mode="after")
    def _check_geometry(self) -> "RangeBearingSensor":
        quantities = _quantities(self)
        axes = 2 + ("elevation" in quantities)
        optional = tuple(name for name in ("elevation", "range-rate") if name in quantities)
        if quantities != ("range", "bearing", *optional) or len(quantities) != len(self.columns):
            raise ValueError(
                "the columns must hold range, bearing, then optionally elevation and range-rate, "
                "in that order; if they have other names, say which is which with measures"
            )
        for key in ("position", "position_columns", "velocity_columns"):
            if len(getattr(self, key) or ()) not in (0, axes):
                raise ValueError(f"{key} needs {axes} entries")
        if self.position and self.position_columns:
            raise ValueError("give position or position_columns, not both")
        if "range-rate" in quantities and self.position_columns and not self.velocity_columns:
            raise ValueError("range rate from a moving platform needs velocity_columns")
        if self.range_rate_scale == 0:
            raise ValueError("range_rate_scale cannot be 0")
        if self.range_rate_scale and "range-rate" not in quantities:
            raise ValueError("range_rate_scale needs a range-rate column")
        if self.altitude_column and optional:
            raise ValueError("altitude_column is for a radar that measures range and bearing alone")
        if self.field_of_view is not None and len(self.field_of_view) != 2:
            raise ValueError("field_of_view must be [[near, far], [first bearing, last bearing]]")
        if self.region[0][0] < 0:
            raise ValueError("the region's ranges cannot be negative")
        if np.ptp(self.region[1]) * RADIANS[self.angle_unit] > 2.02 * math.pi:
            raise ValueError(f"the region spans more than a full turn in {self.angle_unit}")
        return self


def _quantities(sensor: RangeBearingSensor) -> tuple[str, ...]:
    return _named_quantities(sensor.measures or sensor.columns)


def _named_quantities(names: Iterable[object]) -> tuple[str, ...]:
    return tuple(str(name).lower().replace("_", "-") for name in names)


class Radar(Instrument[RangeBearingSensor]):
    separable = False

    def __init__(self, sensor: RangeBearingSensor, chart: Chart) -> None:
        super().__init__(sensor, chart)
        self._quantities, self._radians = _quantities(sensor), RADIANS[sensor.angle_unit]
        self._full_turn = 2 * math.pi / self._radians
        self._axes = 2 + ("elevation" in self._quantities)
        self.measures_velocity = self.has_range_rate = "range-rate" in self._quantities
        self.range_rate_unit = sensor.range_rate_scale or 1.0
        self.can_have_slant_ranges = len(self._quantities) == 2
        heading = (sensor.heading_column,) if sensor.heading_column else ()
        self.pose_columns = (*sensor.position_columns, *sensor.velocity_columns, *heading)

    @classmethod
    def own_chart(cls, sensor: RangeBearingSensor, origin: tuple[float, float] | None) -> Chart:
        return Chart(("x", "y", "z")[: 2 + ("elevation" in _quantities(sensor))])

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        altitude = [self.sensor.altitude_column] if self.sensor.altitude_column else []
        return tuple(dict.fromkeys([*super().inputs, *altitude]))

    def _heights(self, values: Columns) -> Array | float:
        """In the range's unit. One that is missing counts as 0."""
        column = values.get(self.sensor.altitude_column or "", 0.0)
        return np.nan_to_num(column) * self.sensor.altitude_scale

    def _origin(self, pose: Columns) -> Array:
        if self.sensor.position_columns:
            return np.stack([pose[column] for column in self.sensor.position_columns], axis=-1)
        return np.array(self.sensor.position or (0.0,) * self._axes)

    def _azimuth(self, bearing: Array | float, pose: Columns) -> Array:
        """Radians anticlockwise from the x axis."""
        heading = pose[self.sensor.heading_column] if self.sensor.heading_column else 0.0
        angle = np.asarray(bearing + heading) * self._radians
        return (
            np.pi / 2 - angle if self.sensor.bearing_convention == "clockwise-from-north" else angle
        )

    def check(self, values: Columns) -> None:
        super().check(values)
        ranges = values[self.sensor.columns[0]]
        refuse(ranges < 0, ranges, f"{self.sensor.columns[0]} cannot be negative")

    def observe(self, values: Columns) -> Observation:
        measured, noise, axes = self.measured(values), self.noise(values), self._axes
        azimuth = self._azimuth(measured[:, 1], values)
        elevation = measured[:, 2] * self._radians if axes == 3 else np.zeros_like(azimuth)
        cos, sin, flat = np.cos(azimuth), np.sin(azimuth), np.cos(elevation)
        outward = np.column_stack([cos * flat, sin * flat, np.sin(elevation)])
        sideways = np.column_stack([-sin, cos, np.zeros_like(cos)])
        local = np.stack([outward, sideways, np.cross(outward, sideways)], axis=-1)[:, :axes, :axes]
        reach, range_std, shortening = measured[:, 0], noise[:, 0], 1.0
        if self.sensor.altitude_column:
            slant = np.maximum(reach, range_std)
            # Straight overhead, the range cannot tell these distances on the ground apart.
            reach = np.sqrt(np.maximum(slant**2 - self._heights(values) ** 2, slant * range_std))
            shortening = reach / slant
        place = self.chart.reached(self._origin(values), reach[:, None] * outward[:, :axes])
        frame = local
        if not self.chart.is_plain:
            frame = turned(local, self.chart.north_turn(self._origin(values)))
        # Next to the sensor, or straight above it, the angles stop fixing a direction.
        distance = np.maximum(reach, range_std)
        turn = self._radians * np.column_stack([np.maximum(abs(flat), 1e-3), np.ones_like(flat)])
        turn = turn[:, : axes - 1]
        angular = (turn * noise[:, 1:axes]) ** 2
        # The arc of possible positions bends away from the straight line that replaces it.
        bend = (distance[:, None] ** 2 * angular**2).sum(axis=1) / 2
        along = (range_std / shortening) ** 2 + bend
        variances = np.column_stack([along, distance[:, None] ** 2 * angular])
        radial, unit = None, self.range_rate_unit
        if self.has_range_rate:
            own = np.zeros((len(measured), axes))  # the platform's velocity, in the frame
            for axis, column in enumerate(self.sensor.velocity_columns):
                own += local[:, axis] * values[column][:, None]
            radial = RadialSpeed(
                direction=frame[..., 0],
                speed=unit * measured[:, -1] + own[:, 0],
                variance=(unit * noise[:, -1]) ** 2,
                turn_covariance=_from_frame(frame[:, :, 1:], angular),
                slope=-np.einsum("nak,nk->na", frame[:, :, 1:], own[:, 1:]) / distance[:, None],
            )
        return Observation(
            position=place,
            covariance=_from_frame(frame, variances),
            log_stretch=np.log((distance[:, None] * turn).prod(axis=1) * abs(unit) / shortening),
            scale=self.chart.stretch(place),
            radial=radial,
        )

    def draw(self, states: Array, random: np.random.Generator) -> Array:
        axes = self._axes
        offset = self.chart.offsets(self._origin({}), states[:, :axes])
        distance = np.linalg.norm(offset, axis=1)
        east, north = offset[:, 0], offset[:, 1]
        from_north = self.sensor.bearing_convention == "clockwise-from-north"
        bearing = np.arctan2(east, north) if from_north else np.arctan2(north, east)
        exact = [distance, bearing / self._radians]
        if axes == 3:
            exact.append(np.arcsin(offset[:, 2] / distance) / self._radians)
        if self.has_range_rate:
            along = turned(offset[..., None], self.chart.north_turn(self._origin({})))[..., 0]
            exact.append((along * states[:, axes : 2 * axes]).sum(axis=1) / distance)
            exact[-1] /= self.range_rate_unit
        noisy = random.normal(np.column_stack(exact), np.asarray(self.sensor.noise_std))
        first_bearing = self.sensor.region[1][0]
        noisy[:, 0] = abs(noisy[:, 0])
        noisy[:, 1] = first_bearing + (noisy[:, 1] - first_bearing) % self._full_turn
        return noisy

    def as_reported(self, table: Columns) -> Columns:
        if not (altitude := self.sensor.altitude_column):
            return table
        column = self.sensor.columns[0]
        slant = np.hypot(table[column], self._heights(table))
        return {**table, column: slant, altitude: table.get(altitude, np.zeros(len(slant)))}

    def view(self, pose: Columns) -> FieldOfView | None:
        if self.sensor.field_of_view is None:
            return None
        (nearest, farthest), (first, last) = self.sensor.field_of_view
        middle = self._azimuth((first + last) / 2, pose) + self.chart.north_turn(self._origin(pose))
        half_width = (last - first) / 2 * self._radians
        return FieldOfView(
            origin=[*self._origin(pose), 0.0][:3],
            facing=[np.cos(middle), np.sin(middle)],
            least_cosine=math.cos(half_width) if half_width < math.pi else -2.0,
            nearest=nearest,
            farthest=farthest,
        )

    def view_of(self, region: Array, measured: Array) -> Settings:
        view = region[:2].copy()
        if np.ptp(view[1]) > ALL_ROUND * self._full_turn:  # so no bearing is a stray
            bearings = self.region_points(measured)[:, 1]
            view[1] = bearings.min(), min(bearings.max(), bearings.min() + self._full_turn)
        view -= np.reshape(self.sensor.offset or (0.0, 0.0), (-1, 1))[:2]
        return {"field_of_view": [view[0].clip(0).tolist(), view[1].tolist()]}

    def full_turns(self) -> dict[str, float]:
        return {self.sensor.columns[1]: self._full_turn}

    def clutter_parts(self, values: Columns) -> Array:
        """Slow clutter can have a narrow region, and must not hide the fast objects beyond it."""
        parts = super().clutter_parts(values)
        if self.has_range_rate:
            low, high = self.sensor.region[-1]
            is_beyond = np.abs(values[self.sensor.columns[-1]] - (low + high) / 2) > high - low
            parts[0] *= np.where(is_beyond, FAST_CLUTTER, 1.0)
        return parts

    def unseen_volume(self) -> float:
        return super().unseen_volume() * abs(self.range_rate_unit)

    def needs(self) -> Needs:
        return super().needs()._replace(scales_range_rate=bool(self.sensor.range_rate_scale))

    @classmethod
    def placeholders(cls, given: Settings) -> Settings:
        names = given.get("measures") or given["columns"]
        has_rate = isinstance(names, list) and "range-rate" in _named_quantities(names)
        return super().placeholders(given) | ({"range_rate_scale": 1.0} if has_rate else {})

    def bounds(self) -> Region:
        reach = self.sensor.region[0][1]
        return tuple((at - reach, at + reach) for at in self.sensor.position or (0.0,) * self._axes)

    def log_volume(self) -> float:
        axes = self._axes
        volume = np.ptp(np.power(self.sensor.region[0], axes)) / axes
        volume *= volume_of(self.sensor.region[1:2]) * self._radians
        if axes == 3:
            volume *= np.ptp(np.sin(np.multiply(self.sensor.region[2], self._radians)))
        return math.log(volume)

    def is_off_scale(self, values: Columns) -> Array:
        ranges, bearings = (values[column] for column in self.sensor.columns[:2])
        # On the ground beside the radar, the error of an altitude can exceed the range.
        too_high = np.abs(self._heights(values)) > 1.1 * ranges + 10 * self.noise(values)[:, 0]
        return too_high | (np.abs(bearings) * self._radians > 4 * np.pi)

    def is_misplaced(self) -> bool:
        return abs((self.sensor.offset or (0.0,))[0]) > MOST_BIAS * self.sensor.region[0][1]

    def region_points(self, measured: Array) -> Array:
        turn = self._full_turn
        bearings = closest_together(measured[:, 1], turn, turn / 4)  # a few objects leave gaps too
        return np.column_stack([measured[:, 0], bearings, measured[:, 2:]])

    def limit_region(self, low: Array, high: Array) -> None:
        low[0], high[1] = max(low[0], 0.0), min(high[1], low[1] + self._full_turn)

    def noise_for(self, length: float, period: float) -> list[float]:
        angle = length / float(np.mean(self.sensor.region[0])) / self._radians
        rate = length / period / abs(self.range_rate_unit)
        if rate:  # an endless period asks for that of the positions alone
            rate = max(rate, FIRST_RATE_NOISE * float(np.ptp(self.sensor.region[-1])))
        by_quantity = {"range": length, "range-rate": rate}
        return [by_quantity.get(quantity, angle) for quantity in self._quantities]


def _from_frame(frame: Array, variances: Array) -> Array:
    """Covariances with the given variances along the frames' columns."""
    return (frame * variances[:, None, :]) @ frame.transpose(0, 2, 1)
