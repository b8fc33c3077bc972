"""A motion given by its matrices."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.base import Covariance, Matrix
from multiscan.model.motions.base import Dynamics, Layout, Motion


class LinearMotion(Motion):
    """Any x' = F x + noise of covariance Q, for one period."""

    kind: Literal["linear"] = "linear"
    state: Annotated[tuple[str, ...], Field(min_length=1)]
    F: Matrix
    Q: Covariance

    @model_validator(mode="after")
    def _check_shapes(self) -> "LinearMotion":
        size = len(self.state)
        for name, matrix in (("F", self.F), ("Q", self.Q)):
            if np.shape(matrix) != (size, size):
                raise ValueError(f"{name} must be {size} x {size}, as state has {size} names")
        return self


class Stepping(Dynamics[LinearMotion]):
    separable = False

    def __init__(self, motion: LinearMotion) -> None:
        self.motion, self.state_names = motion, motion.state

    def matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        periods = np.rint(steps / layout.period).astype(int)
        uneven = np.abs(steps / layout.period - periods) > 0.25
        if uneven.any():
            raise InputError(
                f"a linear motion's F and Q are for whole periods of {layout.period:g}, but two "
                f"scans are {steps[uneven][0]:g} apart; set period, or use another kind of motion"
            )
        transition, noise = np.array(self.motion.F), np.array(self.motion.Q)
        transitions, noises = [np.eye(layout.size)], [np.zeros_like(noise)]
        for _ in range(periods.max(initial=0)):
            transitions.append(transition @ transitions[-1])
            noises.append(transition @ noises[-1] @ transition.T + noise)
        return np.array(transitions)[periods], np.array(noises)[periods]
