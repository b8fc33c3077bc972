"""Sensors that are linear in the state."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.model.base import Covariance, Matrix, Region, Settings, diagonal
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import Columns, Instrument
from multiscan.model.sensors.observation import FieldOfView, Observation


class PositionSensor(Sensor):
    """Measures each axis of the position with independent noise."""

    kind: Literal["position"] = "position"
    columns: Annotated[tuple[str, ...], Field(min_length=1, max_length=3)] = ("x", "y")
    field_of_view: Region | None = None

    @model_validator(mode="after")
    def _check_field_of_view(self) -> "PositionSensor":
        self._check_view(self.field_of_view)
        return self


class Locator(Instrument[PositionSensor]):
    has_usual_columns, takes_reported_motion = False, True

    def observe(self, values: Columns) -> Observation:
        return Observation(self.measured(values), diagonal(self.noise(values) ** 2))

    def draw(self, states: Array, random: np.random.Generator) -> Array:
        return random.normal(
            states[:, : len(self.sensor.columns)], np.asarray(self.sensor.noise_std)
        )

    def view(self, pose: Columns) -> FieldOfView | None:
        return (
            None
            if self.sensor.field_of_view is None
            else FieldOfView.box(self.sensor.field_of_view)
        )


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
