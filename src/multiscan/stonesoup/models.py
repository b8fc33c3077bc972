"""Stone Soup's transition and measurement models as the keys of a model file."""

from typing import NamedTuple

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import (
    CartesianToBearingRange,
    CartesianToElevationBearingRange,
)
from stonesoup.models.transition import TransitionModel, linear

from multiscan.errors import InputError
from multiscan.model.base import Settings

_CHAINS = {
    linear.RandomWalk: ("random-walk", "step_std"),
    linear.ConstantVelocity: ("constant-velocity", "acceleration_std"),
    linear.ConstantAcceleration: ("constant-acceleration", "jerk_std"),
}
_POLAR = {
    CartesianToBearingRange: ["range", "bearing"],
    CartesianToElevationBearingRange: ["range", "bearing", "elevation"],
}


class Translation(NamedTuple):
    motion: Settings
    sensor: Settings
    column_order: list[int]  # the entry of a Stone Soup measurement for each of our columns
    state_order: list[int]  # our reported quantity for each entry of a Stone Soup state


def _unsupported(model: object, supported: str) -> InputError:
    return InputError(f"{type(model).__name__} is not supported; use {supported}")


def translate(transition: TransitionModel, measurement: MeasurementModel) -> Translation:
    motion, axes, depth = _motion(transition)
    sensor, column_order = _sensor(measurement)
    # Stone Soup keeps each axis's derivatives together, and we keep all positions together.
    if list(measurement.mapping) != list(range(0, axes * depth, depth)):
        raise InputError(
            f"the mapping of {type(measurement).__name__} must be the positions, in order: "
            f"{tuple(range(0, axes * depth, depth))}"
        )
    order = [level * axes + axis for axis in range(axes) for level in range(depth)]
    return Translation(motion, sensor, column_order, order)


def _motion(model: TransitionModel) -> tuple[Settings, int, int]:
    """The keys, the number of axes, and the entries of the state for each."""
    if type(model) is linear.KnownTurnRate:
        stds, degrees = np.sqrt(model.turn_noise_diff_coeffs).tolist(), np.degrees(model.turn_rate)
        keys = {"acceleration_std": stds, "turn_rate_degrees": float(degrees)}
        return {"kind": "coordinated-turn", **keys}, 2, 2
    is_combined = type(model) is linear.CombinedLinearGaussianTransitionModel
    parts = list(model.model_list) if is_combined else [model]
    for part in parts:
        if type(part) not in _CHAINS or type(part) is not type(parts[0]):
            raise _unsupported(
                part,
                "KnownTurnRate, or one of RandomWalk, ConstantVelocity and ConstantAcceleration "
                "on every axis",
            )
    kind, key = _CHAINS[type(parts[0])]
    stds = [float(np.sqrt(part.noise_diff_coeff)) for part in parts]
    return {"kind": kind, key: stds}, len(parts), parts[0].ndim_state


def _sensor(model: MeasurementModel) -> tuple[Settings, list[int]]:
    if type(model) is not LinearGaussian and type(model) not in _POLAR:
        raise _unsupported(model, ", ".join(kind.__name__ for kind in (LinearGaussian, *_POLAR)))
    noise = np.asarray(model.noise_covar, float)
    if np.count_nonzero(noise - np.diag(np.diag(noise))):
        raise InputError(f"the noise_covar of {type(model).__name__} must be diagonal")
    order = list(range(len(noise)))
    if type(model) is LinearGaussian:
        sensor: Settings = {"kind": "position", "columns": list("xyz"[: len(noise)])}
    else:
        if np.any(np.asarray(model.rotation_offset, float)):
            raise InputError(f"a rotation_offset in {type(model).__name__} is not supported")
        order.reverse()
        sensor = {
            "kind": "range-bearing",
            "columns": _POLAR[type(model)],
            "angle_unit": "radians",
            "bearing_convention": "anticlockwise-from-east",
            "position": np.asarray(model.translation_offset, float).ravel()[: len(noise)].tolist(),
        }
    return sensor | {"noise_std": np.sqrt(np.diag(noise))[order].tolist()}, order
