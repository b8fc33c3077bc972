"""Where objects appear, and what is known about them when they do."""

from typing import Annotated, Literal

from pydantic import Field

from multiscan.model.base import NonNegative, Part, Probability, Region, Std, StdOrZero


class Birth(Part):
    velocity: tuple[float, ...] | None = None
    velocity_std: Std | None = None
    acceleration_std: Std | None = None
    # A linear motion has no notion of velocity, so its births describe the whole state.
    state: tuple[float, ...] | None = None
    state_std: Std | None = None


class SiteBirth(Birth):
    """At most one object a scan, near a known place."""

    kind: Literal["site"] = "site"
    probability: Probability
    position: tuple[float, ...] | None = None
    position_std: StdOrZero | None = None


class AnywhereBirth(Birth):
    """A Poisson number of objects a scan, uniform over the region."""

    kind: Literal["anywhere"] = "anywhere"
    rate: NonNegative
    initial_count: NonNegative | None = None
    region: Region | None = None


AnyBirth = Annotated[SiteBirth | AnywhereBirth, Field(discriminator="kind")]
