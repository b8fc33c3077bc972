"""How objects move between scans.

The state holds all positions, then all velocities, then all accelerations, as far as the motion
needs them. Each kind gives F and Q for a batch of time steps.
"""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.base import (
    Covariance,
    Matrix,
    Part,
    Positive,
    Probability,
    StdOrZero,
    per_axis,
)


class Layout(NamedTuple):
    """The state that all regimes of a motion share."""

    axes: int
    size: int
    period: float
    velocity_std: Array  # of a new object, per axis


class Motion(Part):
    survival_probability: Probability | None = None

    derivatives: ClassVar[int] = 1
    separable: ClassVar[bool] = True
    """Whether each axis is an independent (position, velocity) pair, which is much faster."""

    def _regimes(self) -> "tuple[Motion, ...]":
        return (self,)

    def _durations(self) -> tuple[float, ...]:
        """The mean number of scans for which each regime lasts."""
        return (math.inf,)

    def _matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        """F and Q, each (steps, state, state)."""
        raise NotImplementedError


def _integrator(steps: Array, derivatives: int, noise: str) -> tuple[Array, Array]:
    """F and unit Q of one axis whose highest derivative is driven by white noise."""
    elapsed = steps[:, None, None]
    order = np.arange(derivatives + 1)
    factorial = np.array([math.factorial(n) for n in range(derivatives + 2)])
    lead = np.abs(order - order[:, None])
    transition = np.triu(elapsed**lead / factorial[lead])
    depth = derivatives - order
    powers = depth + depth[:, None] + 1
    if noise == "discrete":
        gains = np.outer(factorial[depth + 1], factorial[depth + 1])
        return transition, elapsed ** (powers + 1) / gains
    return transition, elapsed**powers / (powers * np.outer(factorial[depth], factorial[depth]))


def _on_every_axis(
    transition: Array, noise: Array, std: Array, layout: Layout
) -> tuple[Array, Array]:
    """Spread one axis's matrices over the state. Derivatives beyond theirs become zero."""
    shape, used = (len(noise), layout.size, layout.size), transition.shape[-1] * layout.axes
    transitions, noises = np.zeros(shape), np.zeros(shape)
    transitions[:, :used, :used] = np.kron(transition, np.eye(layout.axes))
    noises[:, :used, :used] = np.kron(noise, np.diag(std**2))
    return transitions, noises


class RandomWalk(Motion):
    """Diffusion: each axis steps by `step_std` times the square root of the time."""

    kind: Literal["random-walk"] = "random-walk"
    step_std: StdOrZero

    derivatives: ClassVar[int] = 0

    def _matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        std = per_axis(self.step_std, layout.axes, "motion.step_std")
        transitions, noises = _on_every_axis(*_integrator(steps, 0, "continuous"), std, layout)
        # The idle velocity is drawn afresh, so an object can set off at any speed in a new regime.
        velocities = np.arange(layout.axes, 2 * layout.axes)
        noises[:, velocities, velocities] = layout.velocity_std**2
        return transitions, noises


class ConstantVelocity(Motion):
    """Straight flight, disturbed by random accelerations."""

    kind: Literal["constant-velocity"] = "constant-velocity"
    noise: Literal["continuous", "discrete"] = "continuous"
    acceleration_std: StdOrZero

    def _matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        std = per_axis(self.acceleration_std, layout.axes, "motion.acceleration_std")
        return _on_every_axis(*_integrator(steps, 1, self.noise), std, layout)


class ConstantAcceleration(Motion):
    """A steady acceleration, disturbed by random jerks."""

    kind: Literal["constant-acceleration"] = "constant-acceleration"
    noise: Literal["continuous", "discrete"] = "continuous"
    jerk_std: StdOrZero

    derivatives: ClassVar[int] = 2
    separable: ClassVar[bool] = False

    def _matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        std = per_axis(self.jerk_std, layout.axes, "motion.jerk_std")
        return _on_every_axis(*_integrator(steps, 2, self.noise), std, layout)


class CoordinatedTurn(Motion):
    """A turn at constant speed in the x-y plane, anticlockwise for a positive rate.

    Given several rates, an object changes between them every `duration` scans on average.
    """

    kind: Literal["coordinated-turn"] = "coordinated-turn"
    noise: Literal["continuous", "discrete"] = "continuous"
    acceleration_std: StdOrZero
    turn_rate_degrees: float | Annotated[tuple[float, ...], Field(min_length=1)]
    duration: Positive = 20.0

    separable: ClassVar[bool] = False

    def _regimes(self) -> tuple[Motion, ...]:
        rates = np.atleast_1d(self.turn_rate_degrees).tolist()
        return tuple(self.model_copy(update={"turn_rate_degrees": rate}) for rate in rates)

    def _durations(self) -> tuple[float, ...]:
        return (self.duration,) * np.size(self.turn_rate_degrees)

    def _matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        if layout.axes < 2:
            raise ValueError("a coordinated turn needs two or three axes")
        std = per_axis(self.acceleration_std, layout.axes, "motion.acceleration_std")
        transitions, noises = _on_every_axis(*_integrator(steps, 1, self.noise), std, layout)
        angle = np.radians(self.turn_rate_degrees) * steps
        along = steps * np.sinc(angle / np.pi)
        across = steps * np.sin(angle / 2) * np.sinc(angle / (2 * np.pi))
        velocity = slice(layout.axes, layout.axes + 2)
        transitions[:, :2, velocity] = _rotation(along, across)
        transitions[:, velocity, velocity] = _rotation(np.cos(angle), np.sin(angle))
        return transitions, noises


def _rotation(cosine: Array, sine: Array) -> Array:
    return np.moveaxis(np.array([[cosine, -sine], [sine, cosine]]), -1, 0)


class LinearMotion(Motion):
    """Any x' = F x + noise of covariance Q, for one period."""

    kind: Literal["linear"] = "linear"
    state: Annotated[tuple[str, ...], Field(min_length=1)]
    F: Matrix
    Q: Covariance

    separable: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check_shapes(self) -> "LinearMotion":
        size = len(self.state)
        for name, matrix in (("F", self.F), ("Q", self.Q)):
            if np.shape(matrix) != (size, size):
                raise ValueError(f"{name} must be {size} x {size}, as state has {size} names")
        return self

    def _matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        periods = np.rint(steps / layout.period).astype(int)
        uneven = np.abs(steps / layout.period - periods) > 0.25
        if uneven.any():
            raise InputError(
                f"a linear motion's F and Q are for whole periods of {layout.period:g}, but two "
                f"scans are {steps[uneven][0]:g} apart; set period, or use another kind of motion"
            )
        transition, noise = np.array(self.F), np.array(self.Q)
        transitions, noises = [np.eye(layout.size)], [np.zeros_like(noise)]
        for _ in range(periods.max(initial=0)):
            transitions.append(transition @ transitions[-1])
            noises.append(transition @ noises[-1] @ transition.T + noise)
        return np.array(transitions)[periods], np.array(noises)[periods]


_Regime = RandomWalk | ConstantVelocity | ConstantAcceleration | CoordinatedTurn | LinearMotion


class Switching(Motion):
    """Objects change between regimes, staying in each for its `duration` in scans on average."""

    kind: Literal["switching"] = "switching"
    regime: Annotated[
        tuple[Annotated[_Regime, Field(discriminator="kind")], ...], Field(min_length=2)
    ]
    duration: Positive | tuple[Positive, ...] = 20.0

    @model_validator(mode="after")
    def _check_regimes(self) -> "Switching":
        if isinstance(self.duration, tuple) and len(self.duration) != len(self.regime):
            raise ValueError("duration must be one number, or one for each regime")
        if any(regime.survival_probability is not None for regime in self.regime):
            raise ValueError("survival_probability belongs in [motion], not in a regime")
        if len({getattr(regime, "state", None) for regime in self.regime}) > 1:
            raise ValueError("linear regimes must share one state, and cannot mix with other kinds")
        return self

    def _regimes(self) -> tuple[Motion, ...]:
        return tuple(inner for regime in self.regime for inner in regime._regimes())

    def _durations(self) -> tuple[float, ...]:
        durations = np.full(len(self.regime), self.duration)
        return tuple(np.repeat(durations, [len(regime._regimes()) for regime in self.regime]))


AnyMotion = Annotated[_Regime | Switching, Field(discriminator="kind")]
