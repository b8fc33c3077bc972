"""Sensors that are linear in the state."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.model.base import About, Covariance, Matrix, Positive, Region, Settings, diagonal
from multiscan.model.charts import Chart
from multiscan.model.sensors.angles import RADIANS, AngleUnit, Convention, turned
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import Columns, Instrument
from multiscan.model.sensors.observation import FieldOfView, Observation

ROUND = 0.85
"""A view is taken to be round if no detection comes this far towards the corners of its box."""


class PositionSensor(Sensor):
    """Measures each axis of the position with independent noise.

    On a moving platform it measures from there, along axes that are the world's at a heading of 0.
    """

    kind: Literal["position"] = "position"
    columns: Annotated[tuple[str, ...], Field(min_length=1, max_length=3)] = ("x", "y")
    field_of_view: Region | None = None
    position_columns: tuple[str, ...] = ()
    heading_column: str | None = None
    angle_unit: AngleUnit | None = None
    bearing_convention: Convention | None = None
    view_radius: Annotated[
        Positive | None, About("It sees no further from the middle of its field_of_view.")
    ] = None

    @model_validator(mode="after")
    def _check_geometry(self) -> "PositionSensor":
        self._check_view(self.field_of_view)
        if self.view_radius and not self.field_of_view:
            raise ValueError("view_radius needs a field_of_view")
        if len(self.position_columns) not in (0, len(self.columns)):
            raise ValueError(f"position_columns needs {len(self.columns)} entries")
        if self.heading_column and not (self.angle_unit and self.bearing_convention):
            raise ValueError("heading_column needs angle_unit and bearing_convention")
        if self.heading_column and (self.field_of_view or len(self.columns) < 2):
            raise ValueError("heading_column needs two or three columns, and no field_of_view")
        return self


class Locator(Instrument[PositionSensor]):
    has_usual_columns, takes_reported_motion, sees_a_picture = False, True, True

    def __init__(self, sensor: PositionSensor, chart: Chart) -> None:
        super().__init__(sensor, chart)
        self.pose_columns = (*sensor.position_columns, *filter(None, [sensor.heading_column]))
        self.separable = not sensor.heading_column

    def _origin(self, pose: Columns) -> Array:
        return np.stack([pose[column] for column in self.sensor.position_columns], axis=-1)

    def observe(self, values: Columns) -> Observation:
        sensor, places = self.sensor, self.measured(values)
        covariances = diagonal(self.noise(values) ** 2)
        if sensor.heading_column and sensor.angle_unit:
            way = -1 if sensor.bearing_convention == "clockwise-from-north" else 1
            angles = way * RADIANS[sensor.angle_unit] * values[sensor.heading_column]
            places = turned(places[..., None], angles)[..., 0]
            covariances = turned(turned(covariances, angles).mT, angles)
        return Observation(
            places + self._origin(values) if sensor.position_columns else places, covariances
        )

    def draw(self, states: Array, random: np.random.Generator) -> Array:
        return random.normal(
            states[:, : len(self.sensor.columns)], np.asarray(self.sensor.noise_std)
        )

    def view(self, pose: Columns) -> FieldOfView | None:
        if self.sensor.field_of_view is None:
            return None
        shift = self._origin(pose)[:, None] if self.sensor.position_columns else 0.0
        box = np.add(self.sensor.field_of_view, shift)
        middle, radius = [*box.mean(axis=1), 0.0, 0.0][:3], self.sensor.view_radius or np.inf
        return FieldOfView.box(box.tolist())._replace(origin=middle, farthest=radius)

    def view_of(self, region: Array, measured: Array) -> Settings:
        distances = np.linalg.norm(measured - region.mean(axis=1), axis=1)
        radius = float(f"{1.03 * np.quantile(distances, 0.995):.7g}")
        is_round = 0 < radius < ROUND * np.linalg.norm(np.ptp(region, axis=1)) / 2
        return {"field_of_view": region.tolist(), "view_radius": radius if is_round else None}


class LinearSensor(Sensor):
    """Measures H times the state, with noise of covariance R."""

    kind: Literal["linear"] = "linear"
    H: Matrix
    R: Covariance

    @model_validator(mode="after")
    def _check_matrices(self) -> "LinearSensor":
        size = len(self.columns)
        if len(self.H) != size or np.linalg.matrix_rank(self.H) != size:
            raise ValueError(f"H must have {size} independent rows, one for each column")
        if len(self.R) != size or np.linalg.eigvalsh(self.R)[0] <= 0:
            raise ValueError(f"R must be {size} x {size} and positive definite")
        if self.noise_std is not None or self.noise_columns is not None:
            raise ValueError("a linear sensor takes its noise from R alone")
        return self


class Projector(Instrument[LinearSensor]):
    separable = has_usual_columns = False

    def projection(self, size: int) -> Array:
        return np.array(self.sensor.H)

    def widened(self, factor: float) -> LinearSensor:
        return self.sensor.model_copy(update={"R": np.multiply(self.sensor.R, factor**2).tolist()})

    def observe(self, values: Columns) -> Observation:
        measured = self.measured(values)
        return Observation(measured, np.tile(self.sensor.R, (len(measured), 1, 1)))

    def draw(self, states: Array, random: np.random.Generator) -> Array:
        noise = random.multivariate_normal(np.zeros(len(self.sensor.R)), self.sensor.R, len(states))
        return states @ np.transpose(self.sensor.H) + noise

    @classmethod
    def placeholders(cls, given: Settings) -> Settings:
        return {"region": super().placeholders(given)["region"]}
