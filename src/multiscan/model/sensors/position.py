"""Sensors that are linear in the state."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.model.base import Covariance, Matrix, Region, diagonal
from multiscan.model.sensors.base import Columns, Observation, Sensor, box_view


class PositionSensor(Sensor):
    """Measures each axis of the position with independent noise."""

    kind: Literal["position"] = "position"
    columns: Annotated[tuple[str, ...], Field(min_length=1, max_length=3)] = ("x", "y")
    field_of_view: Region | None = None

    @model_validator(mode="after")
    def _check_view(self) -> "PositionSensor":
        if self.field_of_view is not None and len(self.field_of_view) != len(self.columns):
            raise ValueError(f"field_of_view needs {len(self.columns)} [low, high] pairs")
        return self

    def _observe(self, values: Columns, plane: Any) -> Observation:
        return Observation(self._measured(values), diagonal(self._noise(values) ** 2))

    def _draw(self, states: Array, random: np.random.Generator, plane: Any) -> Array:
        return random.normal(states[:, : len(self.columns)], np.asarray(self.noise_std))

    def _view(self, pose: Columns, plane: Any) -> dict[str, Any] | None:
        return None if self.field_of_view is None else box_view(self.field_of_view)


class LinearSensor(Sensor):
    """Measures H times the state, with noise of covariance R."""

    kind: Literal["linear"] = "linear"
    H: Matrix
    R: Covariance

    separable: ClassVar[bool] = False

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

    def _observe(self, values: Columns, plane: Any) -> Observation:
        measured = self._measured(values)
        return Observation(measured, np.tile(self.R, (len(measured), 1, 1)))

    def _draw(self, states: Array, random: np.random.Generator, plane: Any) -> Array:
        noise = random.multivariate_normal(np.zeros(len(self.R)), self.R, len(states))
        return states @ np.transpose(self.H) + noise
