"""The forms of motion that a fit chooses between when the user names none."""

from multiscan.model.base import Settings
from multiscan.model.evidence import Pace
from multiscan.model.motions.base import guess_motion

STRAIGHT, WALK = "constant-velocity", "random-walk"
FIRST_TRANSITIONS = [[0.85, 0.14, 0.01], [0.14, 0.84, 0.02], [0.2, 0.5, 0.3]]
WILDEST_SPACING = 1 / 8
"""The wildest regime starts with jumps of this share of the spacing between detections."""


def simple_motions(pace: Pace, can_walk: bool, is_early: bool) -> list[Settings]:
    """With one regime or, later on, two."""

    def regime(kind: str, factor: float) -> Settings:
        scaled = pace._replace(step=factor * pace.step, surprise=factor * pace.surprise)
        return {"kind": kind} | guess_motion({"kind": kind}, scaled)

    pairs = [
        (regime(STRAIGHT, 0.3), regime(STRAIGHT, 2)),
        (regime(STRAIGHT, 0.5), regime(WALK, 0.25)),
    ]
    pairs += [(regime(WALK, 1), regime(WALK, 0.25))] * can_walk
    found = [regime(STRAIGHT, 1)] + [regime(WALK, 1)] * can_walk
    return found + [{"kind": "switching", "regime": list(pair)} for pair in pairs if not is_early]


def long_tailed_motions(pace: Pace, can_walk: bool) -> list[Settings]:
    """Quiet, lively and wild regimes, which cover both sudden moves and objects that differ."""
    wildest = max(6 * pace.surprise, WILDEST_SPACING * pace.spacing)
    sizes = [pace.surprise / 3, min(2 * pace.surprise, wildest / 4), wildest]
    steps = [{"step_std": size / pace.period**0.5} for size in sizes]
    straight = [
        {"kind": STRAIGHT, "acceleration_std": size / 3 / pace.period**1.5} | step
        for size, step in zip(sizes, steps)
    ]
    forms = [straight] + [[{"kind": WALK} | step for step in steps]] * can_walk
    return [{"kind": "switching", "regime": own, "transitions": FIRST_TRANSITIONS} for own in forms]


def form_of(motion: Settings) -> list[str]:
    return [regime["kind"] for regime in motion.get("regime", [motion])]


def has_long_tails(motion: Settings) -> bool:
    return "transitions" in motion
