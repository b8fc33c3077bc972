"""The forms of motion that a fit chooses between when the user names none."""

import numpy as np

from multiscan.model.base import Settings
from multiscan.model.evidence import Pace
from multiscan.model.motions.base import guess_motion
from multiscan.model.motions.ladder import usual_shares
from multiscan.model.motions.switching import JUMP_KEPT

STRAIGHT, WALK = "constant-velocity", "random-walk"
FIRST_TRANSITIONS = np.array(
    [[85, 12, 2.5, 0.5], [12, 83, 4, 1], [15, 25, 55, 5], [20, 30, 40, 10]]
)
MOST_REGIMES, JUMP_SCALE = 3, 8.0
COMMON_JUMPS = 0.05
"""Jumps with this share of the moves leave no regime for the rare ones."""
DAMPING, DAMPED_SHARE = 0.25, 0.4
"""The rate, per scan, and the first guess of the change in velocity as a share of the step."""
WILDEST_SPACING = 1 / 40
"""The wildest regime starts with steps of this share of the spacing between detections."""


def simple_motions(pace: Pace, can_walk: bool, is_early: bool) -> list[Settings]:
    """With one regime or, later on, two or three."""

    def regime(kind: str, factor: float) -> Settings:
        scaled = pace._replace(step=factor * pace.step, surprise=factor * pace.surprise)
        return {"kind": kind} | guess_motion({"kind": kind}, scaled)

    mixes = [[regime(STRAIGHT, 0.3), regime(STRAIGHT, 2)]]
    if can_walk:
        mixes += [
            [regime(WALK, 0.25), regime(STRAIGHT, 1)],  # links keep their numbers: quiet is first
            [regime(WALK, 1), regime(WALK, 0.25)],
            [regime(WALK, 2.5), regime(WALK, 0.8), regime(WALK, 0.25)],
        ]
    found = [regime(STRAIGHT, 1)] + [regime(WALK, 1)] * can_walk
    return found + [{"kind": "switching", "regime": mix} for mix in mixes if not is_early]


def with_faster_regime(motion: Settings, pace: Pace, is_straight: bool) -> Settings:
    """One in which an object can keep up this pace."""
    kind, key = (STRAIGHT, "acceleration_std") if is_straight else (WALK, "step_std")
    faster = {"kind": kind} | guess_motion({"kind": kind}, pace)
    if is_ladder(motion):
        regimes = [_undamped(own) if is_straight else dict(own) for own in motion["regime"]]
        regimes[-1][key] = np.maximum(regimes[-1][key], faster[key]).tolist()
        return motion | {"regime": regimes}
    if is_straight:  # their errors may be larger too
        faster["step_std"] = pace.surprise / pace.period**0.5
    return with_regime(motion, faster)


def with_regime(motion: Settings, regime: Settings) -> Settings:
    """It takes the place of the first if there is no room."""
    survival = {"survival_probability": motion["survival_probability"]}
    alone = {key: value for key, value in motion.items() if key not in survival}
    regimes = motion.get("regime", [alone])[1 - MOST_REGIMES :]
    return {"kind": "switching", "regime": [*regimes, regime]} | survival


def _undamped(regime: Settings) -> Settings:
    return {key: value for key, value in regime.items() if key != "damping"}


def ladder(pace: Pace) -> Settings:
    """Quiet, lively and wild regimes, which cover both sudden moves and objects that differ.

    A fit spends its regimes on the commonest moves, so that for the rarest is not left to it.
    """
    wildest = max(3 * pace.surprise, WILDEST_SPACING * pace.spacing)
    regimes = [
        {
            "kind": STRAIGHT,
            "acceleration_std": size / 6 / pace.period**1.5,
            "step_std": size / pace.period**0.5,
        }
        for size in (pace.surprise / 3, min(1.5 * pace.surprise, wildest / 3), wildest)
    ]
    chances = (FIRST_TRANSITIONS / FIRST_TRANSITIONS.sum(axis=1)[:, None]).tolist()
    return {
        "kind": "switching",
        "regime": regimes,
        "jump_scale": JUMP_SCALE,
        "transitions": chances,
    }


def with_other_damping(motion: Settings, period: float) -> Settings:
    """A ladder whose velocities fade if they did not, and the reverse.

    Dancers and insects hold a course for a few scans only. A velocity that lasts cannot follow
    that, so a fit pins it to zero, and it then predicts nothing.
    """
    regimes = []
    for own in motion["regime"]:
        kept = _undamped(own)
        if "damping" not in own:
            least = np.multiply(own["step_std"], DAMPED_SHARE / period)
            kept["acceleration_std"] = np.maximum(own["acceleration_std"], least).tolist()
            kept["damping"] = DAMPING / period
        regimes.append(kept)
    return {"regime": regimes}


def revived(motion: Settings, period: float) -> Settings:
    """A fading ladder whose velocities can matter again, if its steps have far outgrown them.

    The likelihood is level in an acceleration so small, so a fit would leave it there.
    """
    wildest = motion["regime"][-1]
    share = np.mean(wildest["acceleration_std"]) * period / np.mean(wildest["step_std"])
    if "damping" not in wildest or share > DAMPED_SHARE / 10:
        return {}
    return with_other_damping(with_other_damping(motion, period), period)


def raised(motion: Settings, period: float) -> Settings:
    """A ladder with wilder jumps in place of its least used regime, if its own were common."""
    transitions = np.array(motion["transitions"])
    shares = usual_shares(transitions / transitions.sum(axis=1, keepdims=True))
    if shares[-1] < COMMON_JUMPS:
        return {}
    return raised_without(motion, period, int(shares[:-1].argmin()))


def raised_without(motion: Settings, period: float, spared: int) -> Settings:
    """A ladder with its jumps as an ordinary regime, for which one makes room, and wilder ones."""
    wildest = motion["regime"][-1]
    steps = np.multiply(wildest["step_std"], motion["jump_scale"])
    turns = np.hypot(
        wildest["acceleration_std"], steps * motion.get("jump_kept", JUMP_KEPT) / period
    )
    jumps = wildest | {"step_std": steps.tolist(), "acceleration_std": turns.tolist()}
    kept = [at for at in range(len(motion["transitions"])) if at != spared]
    chances = np.array(motion["transitions"])[np.ix_([*kept, -1], [*kept, -1])]
    chances[:, -1] = FIRST_TRANSITIONS[:, -1] / 100
    is_kept_fitted = "jump_kept" in motion
    return ({"jump_kept": JUMP_KEPT} if is_kept_fitted else {}) | {
        "regime": [[*motion["regime"], jumps][at] for at in kept],
        "transitions": (chances / chances.sum(axis=1, keepdims=True)).tolist(),
    }


def form_of(motion: Settings) -> list[str]:
    return [regime["kind"] for regime in motion.get("regime", [motion])]


def is_ladder(motion: Settings) -> bool:
    return "transitions" in motion
