"""Labelled, smoothed trajectories from noisy, incomplete, cluttered detections.

The names in `__all__` are the public interface. Every submodule is internal, except
`multiscan.stonesoup` and `multiscan.supervision`. Names are imported when first used, so that the
command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from multiscan.api import fit, link, sample, track
    from multiscan.errors import InputError, TrackingWarning
    from multiscan.live.tracker import Tracker, Update
    from multiscan.metrics.scores import score
    from multiscan.model.births import AnywhereBirth, SiteBirth
    from multiscan.model.model import Model
    from multiscan.model.motions.kinematic import (
        ConstantAcceleration,
        ConstantVelocity,
        CoordinatedTurn,
        RandomWalk,
    )
    from multiscan.model.motions.linear import LinearMotion
    from multiscan.model.motions.switching import Switching
    from multiscan.model.sensors.box import BoxSensor
    from multiscan.model.sensors.geographic import GeographicSensor
    from multiscan.model.sensors.position import LinearSensor, PositionSensor
    from multiscan.model.sensors.radar import RangeBearingSensor
    from multiscan.model.toml import load_model, save_model
    from multiscan.simulation.scenes import simulate
    from multiscan.tracking.result import Result

__version__ = "0.1.0"
__all__ = [
    "AnywhereBirth",
    "BoxSensor",
    "ConstantAcceleration",
    "ConstantVelocity",
    "CoordinatedTurn",
    "GeographicSensor",
    "InputError",
    "LinearMotion",
    "LinearSensor",
    "Model",
    "PositionSensor",
    "RandomWalk",
    "RangeBearingSensor",
    "Result",
    "SiteBirth",
    "Switching",
    "Tracker",
    "TrackingWarning",
    "Update",
    "fit",
    "link",
    "load_model",
    "sample",
    "save_model",
    "score",
    "simulate",
    "track",
]

# Lightest first: the search stops at the first module that has the name.
_HOMES = (
    "errors",
    "model.births",
    *(f"model.motions.{name}" for name in ("kinematic", "linear", "switching")),
    *(f"model.sensors.{name}" for name in ("position", "radar", "geographic", "box")),
    "model.toml",
    "metrics.scores",
    "simulation.scenes",
    "api",
    "live.tracker",
)


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        module = importlib.import_module(f"multiscan.{home}")
        if hasattr(module, name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module 'multiscan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
