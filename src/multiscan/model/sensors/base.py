"""What every sensor has: a detection probability, clutter, and optional columns of evidence."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.base import (
    NEARLY_ZERO,
    NonNegative,
    Part,
    Positive,
    Probability,
    Region,
    Std,
    per_axis,
    volume_of,
)

Columns = Mapping[str, Array]
SUREST_CONFIDENCE = 0.999


class RadialSpeed(NamedTuple):
    """A measurement of direction . velocity."""

    direction: Array  # (n, axes)
    speed: Array
    variance: Array
    turn_covariance: Array  # (n, axes, axes): the error of the direction


class Observation(NamedTuple):
    """Detections as Gaussian positions."""

    position: Array  # (n, axes)
    covariance: Array  # (n, axes, axes)
    log_stretch: Array | float = 0.0  # volume in positions per volume in the sensor's columns
    scale: Array | float = 1.0  # of the motion's standard deviations
    radial: RadialSpeed | None = None


class Feature(Part):
    """A column of numbers that stays nearly constant for one object, such as a brightness."""

    column: str
    noise_std: Positive
    spread: Positive  # the standard deviation between objects


class ClassLabel(Part):
    """A column of names that is right for a share `accuracy` of detections."""

    column: str
    accuracy: Annotated[float, Field(gt=0, le=1)] = 0.95
    classes: Annotated[int, Field(ge=2)] = 2


class ClutterSource(Part):
    """False detections that gather at one place, given in the sensor's columns."""

    rate: NonNegative
    position: tuple[float, ...]
    position_std: Std


class Sensor(Part):
    name: str | None = None
    columns: Annotated[tuple[str, ...], Field(min_length=1)]
    noise_std: Std | None = None
    noise_columns: tuple[str, ...] | None = None
    delay_column: str | None = None
    detection_probability: Probability
    occlusion_probability: Annotated[float, Field(ge=0, lt=1)] = 0.0
    occlusion_duration: Annotated[float, Field(gt=1)] = 10.0
    clutter_rate: NonNegative
    region: Region
    clutter_source: tuple[ClutterSource, ...] = ()
    confidence_column: str | None = None
    neutral_confidence: Annotated[float, Field(gt=0, lt=1)] = 0.5
    class_label: ClassLabel | None = None
    feature: tuple[Feature, ...] = ()

    separable: ClassVar[bool] = True
    """Whether it measures each axis of the position independently, and nothing else."""

    @model_validator(mode="after")
    def _check_sizes(self) -> "Sensor":
        size = len(self.columns)
        if len(set(self.columns)) != size or "time" in self.columns:
            raise ValueError("columns must be different from each other and from time")
        if self.delay_column in ("time", *self.columns):
            raise ValueError("delay_column must be different from time and from the columns")
        if len(self.region) != self._region_size():
            raise ValueError(f"region needs {self._region_size()} [low, high] pairs")
        if self.noise_std is not None:
            per_axis(self.noise_std, size, "noise_std")
        elif self.noise_columns is None and not hasattr(self, "R"):
            raise ValueError("noise_std is missing (or give noise_columns)")
        if self.noise_columns is not None and len(self.noise_columns) not in (1, size):
            raise ValueError(f"noise_columns must name one column, or {size}")
        for source in self.clutter_source:
            per_axis(source.position, size, "clutter_source.position")
            per_axis(source.position_std, size, "clutter_source.position_std")
        return self

    def _region_size(self) -> int:
        return len(self.columns)

    def _position_names(self) -> tuple[str, ...]:
        return self.columns

    def _pose_columns(self) -> tuple[str, ...]:
        """Columns that describe the sensor itself at each scan."""
        return ()

    def _inputs(self) -> tuple[str, ...]:
        """Every column that it reads, the measured ones first."""
        named = [*self.columns, *(self.noise_columns or ()), *self._pose_columns()]
        named += [self.confidence_column] if self.confidence_column else []
        named += [self.class_label.column] if self.class_label else []
        named += [feature.column for feature in self.feature]
        named += [self.delay_column] if self.delay_column else []
        return tuple(dict.fromkeys(named))

    def _named(self, values: Array) -> Columns:
        return dict(zip(self._inputs(), values.T))

    def _measured(self, values: Columns) -> Array:
        return np.column_stack([values[column] for column in self.columns])

    def _noise(self, values: Columns) -> Array:
        """(n, columns) standard deviations. `noise_std` fills in where a noise column is empty."""
        shape = (len(values[self.columns[0]]), len(self.columns))
        usual = np.nan if self.noise_std is None else np.asarray(self.noise_std)
        if self.noise_columns is None:
            return np.broadcast_to(usual, shape)
        given = np.column_stack([values[column] for column in self.noise_columns])
        return np.broadcast_to(np.where(np.isnan(given), usual, given), shape)

    def _check(self, values: Columns) -> None:
        """Refuse detections that this sensor cannot have made."""
        if self.noise_columns is not None:
            noise = self._noise(values)
            refuse(~(noise > 0), noise, f"{' and '.join(self.noise_columns)} must be above 0")
        if self.confidence_column is not None:
            confidence = values[self.confidence_column]
            outside = (confidence < 0) | (confidence > 1)
            refuse(outside, confidence, f"{self.confidence_column} must be from 0 to 1")

    def _observe(self, values: Columns, plane: Any) -> Observation:
        """`plane` is the model's map projection, if it has one."""
        raise NotImplementedError

    def _draw(self, states: Array, random: np.random.Generator, plane: Any) -> Array:
        """Noisy values of the measured columns for (n, state) states."""
        raise NotImplementedError

    def _draw_clutter(self, count: int, random: np.random.Generator) -> Array:
        low, high = np.transpose(self.region)
        return random.uniform(low, high, (count, len(low)))

    def _view(self, pose: Columns, plane: Any) -> dict[str, Any] | None:
        """Its field of view, as fields of a look, or None if it sees everywhere."""
        return None

    def _bounds(self, plane: Any) -> Region:
        """A box of positions that holds its region."""
        return self.region

    def _log_coverage(self, plane: Any) -> float:
        """The log of the volume of positions in its region."""
        return math.log(volume_of(self._bounds(plane)))

    def _log_shape(self, values: Columns) -> Array | float:
        """The log density, for clutter and births alike, of any columns beyond the region's."""
        return 0.0

    def _log_clutter(self, values: Columns) -> Array:
        """The log density of false detections, per volume in the measured columns."""
        measured = self._measured(values)
        uniform = max(self.clutter_rate, NEARLY_ZERO) / volume_of(self.region)
        density = np.full(len(measured), uniform) * np.exp(self._log_shape(values))
        for source in self.clutter_source:
            std = per_axis(source.position_std, len(self.columns), "position_std")
            distance = (((measured - source.position) / std) ** 2).sum(axis=1)
            density += source.rate * np.exp(-distance / 2) / np.prod(math.sqrt(2 * np.pi) * std)
        return np.log(density)

    def _log_confidence(self, values: Columns) -> Array | float:
        """The odds that a detection is real, relative to those of the neutral confidence."""
        if self.confidence_column is None:
            return 0.0
        neutral = self.neutral_confidence
        confidence = np.nan_to_num(values[self.confidence_column], nan=neutral)
        confidence = np.clip(confidence, 1 - SUREST_CONFIDENCE, SUREST_CONFIDENCE)
        return np.log(confidence / (1 - confidence) * (1 - neutral) / neutral)

    def _trait_rules(self) -> dict[str, tuple[float, float, float]]:
        """Per column, (peak, curvature, floor) of the evidence that two detections match."""
        rules = {}
        for feature in self.feature:
            same = 2 * feature.noise_std**2
            other = same + 2 * feature.spread**2
            # The floor lets a track outlive one wild value.
            rules[feature.column] = (math.log(other / same) / 2, (1 / same - 1 / other) / 2, -7.0)
        if label := self.class_label:
            agree = label.accuracy**2 + (1 - label.accuracy) ** 2 / (label.classes - 1)
            differ = max(1 - agree, NEARLY_ZERO) / (label.classes - 1)
            peak, floor = math.log(agree * label.classes), math.log(differ * label.classes)
            rules[label.column] = (peak, 1e18, floor)
        return rules


def refuse(wrong: Array, values: Array, rule: str) -> None:
    if wrong.any():
        raise InputError(f"{rule}, but a detection has {values[wrong].flat[0]:g}")


def box_view(region: Region) -> dict[str, Any]:
    low, high = np.transpose([*region, (-np.inf, np.inf), (-np.inf, np.inf)][:3])
    return {"low": low, "high": high}
