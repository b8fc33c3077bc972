"""What every motion has.

The state holds all positions, then all velocities, then all accelerations, as far as the motion
needs them.
"""

import math
from typing import Annotated, Generic, NamedTuple, TypeVar

from pydantic import BeforeValidator, SerializeAsAny

from multiscan.arrays import Array
from multiscan.model.base import About, Part, Probability, Role, Settings
from multiscan.model.evidence import Pace
from multiscan.model.kinds import Kinds


class Layout(NamedTuple):
    """The state that all regimes of a motion share."""

    axes: int
    size: int
    period: float
    velocity_std: Array  # of a new object, per axis


class Motion(Part):
    # Below a half, objects are seen only once, and so are just another name for clutter.
    survival_probability: Annotated[
        Probability | None,
        About("The chance that an object is still there one scan later.", Role.CHANCE, least=0.5),
    ] = None
    kind: str


Own = TypeVar("Own", bound=Motion)


class Dynamics(Generic[Own]):
    """What the engine and the fit need of one kind of motion."""

    derivatives = 1
    separable = True
    """Whether each axis is an independent (position, velocity) pair, which is much faster."""
    state_names: tuple[str, ...] | None = None
    """Of a state that is not positions and their derivatives."""

    def __init__(self, motion: Own) -> None:
        self.motion = motion

    def regimes(self) -> "list[Dynamics]":
        return [self]

    def durations(self) -> list[float]:
        """The mean number of scans for which each regime lasts."""
        return [math.inf]

    def transitions(self) -> Array | None:
        """From each regime to each in one scan, if it has more than their durations."""
        return None

    def update(self, changes: Array) -> Settings:
        """`changes` counts the scans in which tracks went from each regime to each."""
        return {}

    def matrices(self, steps: Array, layout: Layout) -> tuple[Array, Array]:
        """F and Q, each (steps, state, state)."""
        raise NotImplementedError

    @classmethod
    def first_guess(cls, given: Settings, pace: Pace) -> Settings:
        """Starting values of the keys that are fitted. `given` has not been validated."""
        return {}


MOTIONS = Kinds[Dynamics]()
AnyMotion = Annotated[SerializeAsAny[Motion], BeforeValidator(MOTIONS)]


def dynamics_of(motion: Motion) -> Dynamics:
    return MOTIONS.of(motion)(motion)


def guess_motion(given: Settings, pace: Pace) -> Settings:
    return (MOTIONS.named(given.get("kind")) or Dynamics).first_guess(given, pace)
