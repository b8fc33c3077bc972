"""Motions in which white noise drives the position, the velocity or the acceleration."""

import functools
import math
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.model.base import About, Positive, Role, Settings, StdOrZero, per_axis
from multiscan.model.evidence import Pace
from multiscan.model.motions.base import Dynamics, Layout, Motion

Noise = Literal["continuous", "discrete"]
AccelerationStd = Annotated[
    StdOrZero,
    About("How much an object's velocity drifts in one unit of time, per axis.", Role.SIZE),
]


@functools.cache
def _monomials(derivatives: int, noise: str) -> tuple[Array, Array]:
    """The entries of F and of unit Q, as factors and the powers of the time that they go with."""
    order = np.arange(derivatives + 1)
    factorial = np.array([math.factorial(n) for n in range(derivatives + 2)])
    lead, depth = np.abs(order - order[:, None]), derivatives - order
    powers = depth + depth[:, None] + 1
    if noise == "discrete":
        powers, divisors = powers + 1, np.outer(factorial[depth + 1], factorial[depth + 1])
    else:
        divisors = powers * np.outer(factorial[depth], factorial[depth])
    return np.array([np.triu(1 / factorial[lead]), 1 / divisors]), np.array([lead, powers])


def _integrator(steps: Array, derivatives: int, noise: str) -> tuple[Array, Array]:
    """F and unit Q of one axis whose highest derivative is driven by white noise."""
    factors, powers = _monomials(derivatives, noise)
    both = np.vander(steps, 2 * derivatives + 3, increasing=True)[:, powers] * factors
    return both[:, 0], both[:, 1]


def _damped(steps: Array, rate: float) -> tuple[Array, Array]:
    """F and unit Q of one axis whose velocity is an Ornstein-Uhlenbeck process."""
    decay, lost = rate * steps, -np.expm1(-rate * steps)
    # The closed form of the position's variance loses its digits over short steps.
    series = decay**3 * (1 / 3 - decay / 4 + 7 * decay**2 / 60)
    spread = np.where(decay < 2e-3, series, decay - lost - lost**2 / 2) / rate**3
    cross = (lost / rate) ** 2 / 2
    transition = np.array([[np.ones(len(steps)), lost / rate], [0 * steps, 1 - lost]])
    noise = np.array([[spread, cross], [cross, lost * (2 - lost) / (2 * rate)]])
    return transition.transpose(2, 0, 1), noise.transpose(2, 0, 1)


def _on_every_axis(
    units: list[tuple[Array, Array]], std: Array, layout: Layout
) -> tuple[Array, Array]:
    """Spread each axis's F and unit Q over the state. Derivatives beyond theirs become zero."""
    count, orders, _ = units[0][0].shape
    transitions, noises = np.zeros((2, count, layout.size, layout.size))
    for axis, (transition, noise) in enumerate(units):
        own = slice(axis, orders * layout.axes, layout.axes)
        transitions[:, own, own], noises[:, own, own] = transition, std[axis] ** 2 * noise
    return transitions, noises


class RandomWalk(Motion):
    """Diffusion: each axis steps by `step_std` times the square root of the time."""

    kind: Annotated[
        Literal["random-walk"], About("Objects diffuse, with no lasting direction.")
    ] = "random-walk"
    step_std: Annotated[
        StdOrZero, About("How far an object diffuses in one unit of time, per axis.", Role.SIZE)
    ]


class Diffusing(Dynamics[RandomWalk]):
    derivatives = 0

    def matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        std = per_axis(self.motion.step_std, layout.axes, "motion.step_std")
        units = [_integrator(steps, 0, "continuous")] * layout.axes
        transitions, noises = _on_every_axis(units, std, layout)
        # The idle velocity is drawn afresh, so an object can set off at any speed in a new regime.
        velocities = np.arange(layout.axes, 2 * layout.axes)
        noises[:, velocities, velocities] = layout.velocity_std**2
        return transitions, noises

    @classmethod
    def first_guess(cls, given: Settings, pace: Pace) -> Settings:
        return {"step_std": 0.8 * pace.step / pace.period**0.5}


class ConstantVelocity(Motion):
    """Straight flight, disturbed by random accelerations. Velocity decays at the rate `damping`."""

    kind: Annotated[
        Literal["constant-velocity"],
        About("Objects keep their direction and speed, with small random changes."),
    ] = "constant-velocity"
    noise: Noise = "continuous"
    acceleration_std: AccelerationStd
    step_std: Annotated[
        StdOrZero,
        About("How far its position also wanders in one unit of time, per axis.", Role.SIZE),
    ] = 0.0
    damping: StdOrZero = 0.0

    @model_validator(mode="after")
    def _check_damping(self) -> "ConstantVelocity":
        if np.any(self.damping) and self.noise != "continuous":
            raise ValueError('damping needs noise = "continuous"')
        return self


class CoordinatedTurn(Motion):
    """A turn at constant speed in the x-y plane, anticlockwise for a positive rate.

    Given several rates, an object changes between them every `duration` scans on average.
    """

    kind: Literal["coordinated-turn"] = "coordinated-turn"
    noise: Noise = "continuous"
    acceleration_std: AccelerationStd
    turn_rate_degrees: float | Annotated[tuple[float, ...], Field(min_length=1)]
    duration: Positive = 20.0


Steered = TypeVar("Steered", ConstantVelocity, CoordinatedTurn)


class Cruising(Dynamics[Steered]):
    def matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        std = per_axis(self.motion.acceleration_std, layout.axes, "motion.acceleration_std")
        rates = per_axis(getattr(self.motion, "damping", 0.0), layout.axes, "motion.damping")
        units = {
            rate: _damped(steps, rate) if rate else _integrator(steps, 1, self.motion.noise)
            for rate in set(rates.tolist())
        }
        transitions, noises = _on_every_axis([units[rate] for rate in rates], std, layout)
        wander = per_axis(getattr(self.motion, "step_std", 0.0), layout.axes, "motion.step_std")
        for axis in np.flatnonzero(wander):
            noises[:, axis, axis] += steps * wander[axis] ** 2
        return transitions, noises

    @classmethod
    def first_guess(cls, given: Settings, pace: Pace) -> Settings:
        return {"acceleration_std": pace.surprise / pace.period**1.5}


class Turning(Cruising[CoordinatedTurn]):
    separable = False

    def regimes(self) -> list[Dynamics]:
        rates = np.atleast_1d(self.motion.turn_rate_degrees).tolist()
        return [Turning(self.motion.model_copy(update={"turn_rate_degrees": r})) for r in rates]

    def durations(self) -> list[float]:
        return [self.motion.duration] * np.size(self.motion.turn_rate_degrees)

    def matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        if layout.axes < 2:
            raise ValueError("a coordinated turn needs two or three axes")
        transitions, noises = super().matrices(steps, layout)
        angle = np.radians(self.motion.turn_rate_degrees) * steps
        along = steps * np.sinc(angle / np.pi)
        across = steps * np.sin(angle / 2) * np.sinc(angle / (2 * np.pi))
        velocity = slice(layout.axes, layout.axes + 2)
        transitions[:, :2, velocity] = _rotation(along, across)
        transitions[:, velocity, velocity] = _rotation(np.cos(angle), np.sin(angle))
        return transitions, noises


def _rotation(cosine: Array, sine: Array) -> Array:
    return np.moveaxis(np.array([[cosine, -sine], [sine, cosine]]), -1, 0)


class ConstantAcceleration(Motion):
    """A steady acceleration, disturbed by random jerks."""

    kind: Literal["constant-acceleration"] = "constant-acceleration"
    noise: Noise = "continuous"
    jerk_std: Annotated[
        StdOrZero,
        About("How much an object's acceleration drifts in one unit of time, per axis.", Role.SIZE),
    ]


class Accelerating(Dynamics[ConstantAcceleration]):
    derivatives, separable = 2, False

    def matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        std = per_axis(self.motion.jerk_std, layout.axes, "motion.jerk_std")
        return _on_every_axis([_integrator(steps, 2, self.motion.noise)] * layout.axes, std, layout)

    @classmethod
    def first_guess(cls, given: Settings, pace: Pace) -> Settings:
        return {"jerk_std": pace.surprise / 2 / pace.period**2.5}
