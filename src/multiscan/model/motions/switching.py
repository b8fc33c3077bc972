"""Objects that change between kinds of motion."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from multiscan.model.base import About, Positive, Role, Settings
from multiscan.model.evidence import Pace
from multiscan.model.motions.base import AnyMotion, Dynamics, Motion, dynamics_of, guess_motion


class Switching(Motion):
    """Objects change between regimes, staying in each for its `duration` in scans on average."""

    kind: Annotated[
        Literal["switching"], About("Objects change between the kinds of motion below.")
    ] = "switching"
    regime: Annotated[tuple[AnyMotion, ...], Field(min_length=2)]
    duration: Annotated[
        Positive | tuple[Positive, ...],
        About("For how many scans an object stays in each regime, on average.", Role.SPAN),
    ] = 20.0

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
        return self


class Alternating(Dynamics[Switching]):
    def regimes(self) -> list[Dynamics]:
        return [inner for regime in self.motion.regime for inner in dynamics_of(regime).regimes()]

    def durations(self) -> list[float]:
        counts = [len(dynamics_of(regime).regimes()) for regime in self.motion.regime]
        return np.repeat(np.full(len(counts), self.motion.duration), counts).tolist()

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
        return {"regime": guesses, "duration": [20.0] * len(regimes)}
