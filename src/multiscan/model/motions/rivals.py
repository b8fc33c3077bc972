"""The forms of motion that a fit chooses between when the user names none."""

import numpy as np

from multiscan.model.base import Settings
from multiscan.model.evidence import Pace
from multiscan.model.motions.base import guess_motion


def rival_motions(
    present: Settings, pace: Pace, needs_velocity: bool, is_early: bool
) -> list[Settings]:
    """Those of another form than the present one. Early on, only simple forms compete."""

    def regime(kind: str, factor: float) -> Settings:
        sizes = guess_motion({"kind": kind}, pace)
        sizes = {name: np.asarray(present.get(name, size)) for name, size in sizes.items()}
        return {"kind": kind} | {name: (factor * size).tolist() for name, size in sizes.items()}

    def switching(*regimes: Settings) -> Settings:
        return {"kind": "switching", "duration": [20.0, 10.0], "regime": list(regimes)}

    straight, walk = "constant-velocity", "random-walk"
    rivals = [regime(straight, 1)] + [regime(walk, 1)] * (not needs_velocity)
    if not is_early:
        rivals.append(switching(regime(straight, 0.3), regime(straight, 2)))
        rivals.append(switching(regime(straight, 0.5), regime(walk, 0.25)))
        if walk in _form(present):
            rivals.append(switching(regime(walk, 1), regime(walk, 0.25)))
    return [rival for rival in rivals if _form(rival) != _form(present)]


def _form(motion: Settings) -> list[str]:
    return [regime["kind"] for regime in motion.get("regime", [motion])]
