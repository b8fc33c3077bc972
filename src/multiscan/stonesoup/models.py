"""Stone Soup's transition models as the keys of a model file, and our estimates as its states."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from stonesoup.models.transition import TransitionModel, linear
from stonesoup.models.transition.base import CombinedGaussianTransitionModel
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.types.state import GaussianState

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model.base import Settings

_BY_DEPTH = {
    1: ("random-walk", "step_std"),
    2: ("constant-velocity", "acceleration_std"),
    3: ("constant-acceleration", "jerk_std"),
}
_CHAINS = (
    linear.RandomWalk,
    linear.ConstantVelocity,
    linear.ConstantAcceleration,
    linear.ConstantNthDerivative,
    linear.OrnsteinUhlenbeck,
)
_COMBINED = (linear.CombinedLinearGaussianTransitionModel, CombinedGaussianTransitionModel)
TURNS = (-16, -7, -2.5, 0, 2.5, 7, 16)
"""Degrees a scan. An unknown rate of turn changes between these."""


class Motion(NamedTuple):
    settings: Settings
    axes: int
    depth: int  # the entries of a Stone Soup state for each axis
    has_turn_rate: bool = False  # as one more entry

    def entries(self, derivative: int) -> tuple[int, ...]:
        return tuple(range(derivative, self.axes * self.depth, self.depth))

    def keys(self, period: float) -> Settings:
        turns = {"turn_rate_degrees": [turn / period for turn in TURNS]}
        return self.settings | turns if self.has_turn_rate else self.settings

    def state(
        self, mean: Array, covariance: Array, time: datetime, last: GaussianState | None
    ) -> GaussianState:
        # Stone Soup keeps each axis's derivatives together, and we keep all positions together.
        order = np.arange(self.axes * self.depth).reshape(self.depth, -1).T.ravel()
        mean, covariance = mean[order], covariance[np.ix_(order, order)]
        if self.has_turn_rate:
            mean, covariance = np.pad(mean, (0, 1)), np.pad(covariance, (0, 1))
            mean[4], covariance[4, 4] = _turn_rate(mean, covariance, time, last)
        return GaussianState(mean, covariance, time)


def _turn_rate(
    mean: Array, covariance: Array, time: datetime, last: GaussianState | None
) -> tuple[float, float]:
    """The change of course since the last state, and its variance."""
    now = complex(mean[1], mean[3])
    if last is None or not now or (step := (time - last.timestamp).total_seconds()) <= 0:
        return 0.0, 1.0
    turn = np.angle(now * complex(last.mean[1, 0], -last.mean[3, 0]))
    return turn / step, (covariance[1, 1] + covariance[3, 3]) / abs(now * step) ** 2


def unsupported(model: object, supported: str) -> InputError:
    return InputError(f"{type(model).__name__} is not supported; use {supported}")


def translate_motion(model: TransitionModel) -> Motion:
    if type(model) is ConstantTurn:
        return Motion({"kind": "coordinated-turn"}, 2, 2, has_turn_rate=True)
    if type(model) is linear.KnownTurnRate:
        stds, degrees = np.sqrt(model.turn_noise_diff_coeffs).tolist(), np.degrees(model.turn_rate)
        keys = {"acceleration_std": stds, "turn_rate_degrees": float(degrees)}
        return Motion({"kind": "coordinated-turn", **keys}, 2, 2)
    parts = list(model.model_list) if type(model) in _COMBINED else [model]
    for part in parts:
        if type(part) not in _CHAINS or not part.ndim_state == parts[0].ndim_state <= 3:
            raise unsupported(
                part,
                "ConstantTurn, KnownTurnRate, or one of RandomWalk, ConstantVelocity, "
                "OrnsteinUhlenbeck and ConstantAcceleration on every axis",
            )
    kind, key = _BY_DEPTH[parts[0].ndim_state]
    settings = {"kind": kind, key: [float(np.sqrt(part.noise_diff_coeff)) for part in parts]}
    if any(rates := [float(getattr(part, "damping_coeff", 0.0)) for part in parts]):
        settings["damping"] = rates
    return Motion(settings, len(parts), parts[0].ndim_state)
