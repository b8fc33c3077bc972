"""Objects that change between kinds of motion."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array
from multiscan.model.base import About, Matrix, Positive, Role, Settings
from multiscan.model.evidence import Pace
from multiscan.model.motions.base import (
    AnyMotion,
    Dynamics,
    Layout,
    Motion,
    dynamics_of,
    guess_motion,
)

JUMP_KEPT = 0.25
RAREST_CHANGE = 0.0002
"""A fit never rules a regime out: its sample holds only the moves that it managed to link."""


class Switching(Motion):
    """Objects change between regimes, staying in each for its `duration` in scans on average."""

    kind: Annotated[
        Literal["switching"], About("Objects change between the kinds of motion below.")
    ] = "switching"
    regime: Annotated[tuple[AnyMotion, ...], Field(min_length=2)]
    duration: Annotated[
        Positive | tuple[Positive, ...],
        About("For how many scans an object stays in each regime, on average."),
    ] = 20.0
    jump_scale: Annotated[
        Positive | None, About("One more regime: jumps so many times as far as the last one's.")
    ] = None
    jump_kept: Annotated[
        Positive, About("A jump changes each later step by this share of itself.", Role.RATIO)
    ] = JUMP_KEPT
    transitions: Annotated[
        Matrix | None,
        About("From each regime, the chance of each a scan later. The quietest comes first."),
    ] = None

    @model_validator(mode="after")
    def _check_regimes(self) -> "Switching":
        if isinstance(self.duration, tuple) and len(self.duration) != len(self.regime):
            raise ValueError("duration must be one number, or one for each regime")
        if any(regime.survival_probability is not None for regime in self.regime):
            raise ValueError("survival_probability belongs in [motion], not in a regime")
        if len({dynamics_of(regime).state_names for regime in self.regime}) > 1:
            raise ValueError("linear regimes must share one state, and cannot mix with other kinds")
        if any(isinstance(regime, Switching) for regime in self.regime):
            raise ValueError('a regime cannot itself be "switching"')
        if self.jump_scale and (
            self.transitions is None or dynamics_of(self.regime[0]).state_names
        ):
            raise ValueError("jump_scale needs transitions, and regimes that are not linear")
        if self.transitions is not None:
            count, rows = len(Alternating(self).regimes()), np.array(self.transitions)
            if (
                rows.shape != (count, count)
                or rows.min() < 0
                or abs(rows.sum(axis=1) - 1).max() > 0.01
            ):
                raise ValueError(
                    f"transitions must be {count} rows of chances that each add up to 1"
                )
        return self


class Jumping(Dynamics):
    """Another regime, with a far larger step in position, which may be the start of a new speed."""

    def __init__(self, usual: Dynamics, scale: float, kept: float) -> None:
        self._usual, self._scale, self._kept = usual, scale, kept
        self.derivatives, self.separable = usual.derivatives, usual.separable

    def matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        transitions, noises = self._usual.matrices(steps, layout)
        axes, jumps = layout.axes, self._scale**2 * noises[:, : layout.axes, : layout.axes]
        noises[:, :axes, :axes] += jumps
        if self.derivatives:
            noises[:, axes : 2 * axes, axes : 2 * axes] += jumps * (self._kept / layout.period) ** 2
        return transitions, noises


class Alternating(Dynamics[Switching]):
    def regimes(self) -> list[Dynamics]:
        found = [inner for regime in self.motion.regime for inner in dynamics_of(regime).regimes()]
        scale = self.motion.jump_scale
        return [*found, Jumping(found[-1], scale, self.motion.jump_kept)] if scale else found

    def durations(self) -> list[float]:
        counts = [len(dynamics_of(regime).regimes()) for regime in self.motion.regime]
        return np.repeat(np.full(len(counts), self.motion.duration), counts).tolist()

    def transitions(self) -> Array | None:
        rows = self.motion.transitions
        return None if rows is None else np.array(rows) / np.sum(rows, axis=1, keepdims=True)

    def update(self, changes: Array) -> Settings:
        if self.motion.transitions is not None:
            counts = changes + 0.5 + 2 * changes.sum(axis=0) / (changes.sum() + 1)
            counts += RAREST_CHANGE * counts.sum(axis=1, keepdims=True)
            return {"transitions": (counts / counts.sum(axis=1, keepdims=True)).round(6).tolist()}
        if len(changes) > len(self.motion.regime):
            return {}
        scans = changes.sum(axis=1)
        return {"duration": ((scans + 10) / (scans - changes.diagonal() + 1)).round(4).tolist()}

    @classmethod
    def first_guess(cls, given: Settings, pace: Pace) -> Settings:
        regimes = given.get("regime", [{"kind": "constant-velocity"}] * 2)
        if not isinstance(regimes, list) or not all(isinstance(own, dict) for own in regimes):
            return {}
        guesses = []
        for number, own in enumerate(regimes):
            factor = 4.0 ** (number - 1)  # regimes that start alike would stay alike
            livelier = Pace(factor * pace.step, factor * pace.surprise, pace.period)
            guesses.append(guess_motion(own, livelier) | own)
        return {"regime": guesses}
