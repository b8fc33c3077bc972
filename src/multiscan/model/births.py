"""Where objects appear, and what is known about them when they do."""

from typing import Annotated, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny, model_validator

from multiscan.arrays import Array
from multiscan.model.base import (
    About,
    NonNegative,
    Part,
    Probability,
    Region,
    Role,
    Settings,
    Std,
    StdOrZero,
    per_axis,
)
from multiscan.model.charts import Chart
from multiscan.model.entrances import Border, Entrance
from multiscan.model.evidence import Pace
from multiscan.model.kinds import Kinds

FIRST_TURNOVER = 0.05
"""The share of objects that a fit at first takes to die, and to be born, in a scan."""


class Birth(Part):
    velocity: tuple[float, ...] | None = None
    # Too few objects start at one site to show their speeds, so all births share one value.
    velocity_std: Annotated[
        Std | None,
        About("The spread of new objects' velocities, per axis.", Role.SIZE, is_shared=True),
    ] = None
    acceleration_std: Annotated[
        Std | None, About("The spread of new objects' accelerations, per axis.", Role.SIZE)
    ] = None
    # A linear motion has no notion of velocity, so its births describe the whole state.
    state: tuple[float, ...] | None = None
    state_std: Std | None = None
    kind: str


class SiteBirth(Birth):
    """At most one object a scan, near a known place."""

    kind: Literal["site"] = "site"
    probability: Annotated[
        Probability, About("The chance that an object appears here in a scan.", Role.CHANCE)
    ]
    position: tuple[float, ...] | None = None
    position_std: StdOrZero | None = None


Counts = TypeVar("Counts", Array, float)


class AnywhereBirth(Birth):
    """A Poisson number of objects a scan, uniform over the region but for any entrances."""

    kind: Literal["anywhere"] = "anywhere"
    rate: Annotated[NonNegative, About("How many appear in a scan, on average.", Role.RATE)]
    initial_count: Annotated[
        NonNegative | None, About("How many objects are there at the first scan.", Role.RATE)
    ] = None
    region: Region | None = None
    entrance: tuple[Entrance, ...] = ()
    border: Border | None = None
    usual_count: Annotated[
        NonNegative | None,
        About("The rate is for a scan with so many detections, and follows their number."),
    ] = None

    @model_validator(mode="after")
    def _check_shares(self) -> "AnywhereBirth":
        if sum(own.share for own in (*self.entrance, self.border) if own) >= 1:
            raise ValueError(
                "the shares of the entrances and the border must add up to less than 1"
            )
        return self


def birth_factors(counts: Counts, usual: float) -> Counts:
    """For scans with so many detections. A few more are added, so that births never stop."""
    return (counts + 2) / (usual + 2)


class Prior(NamedTuple):
    mean: Array
    std: Array


Own = TypeVar("Own", bound=Birth)


class Origin(Generic[Own]):
    """What the engine and the fit need of one kind of birth."""

    def __init__(self, birth: Own) -> None:
        self.birth = birth

    def _required(self, name: str, size: int) -> Array:
        if getattr(self.birth, name) is None:
            raise ValueError(f"{name} is missing, and this motion needs it")
        return per_axis(getattr(self.birth, name), size, name)

    def state_prior(self, size: int) -> Prior:
        """For a motion that names its own state."""
        mean = per_axis(self.birth.state or 0.0, size, "state")
        return Prior(mean, self._required("state_std", size))

    def prior(self, chart: Chart, derivatives: int) -> Prior:
        if self.birth.state or self.birth.state_std:
            raise ValueError('state and state_std are for motion of kind "linear"')
        axes = len(chart.names)
        mean, std = np.zeros((2, max(derivatives + 1, 2), axes))
        mean[0], std[0] = self._place(chart)
        if derivatives >= 1:
            mean[1] = per_axis(self.birth.velocity or 0.0, axes, "velocity")
            std[1] = self._required("velocity_std", axes)
        if derivatives >= 2:
            std[2] = self._required("acceleration_std", axes)
        return Prior(mean.ravel(), std.ravel())

    def _place(self, chart: Chart) -> tuple[Array | float, Array | float]:
        return 0.0, 0.0

    @classmethod
    def numbers_for(cls, objects: float) -> Settings:
        """A first guess of how many are born, where there are so many at a time."""
        return {}

    @classmethod
    def speeds_for(cls, pace: Pace, derivatives: int) -> Settings:
        return {
            "velocity_std": pace.step / pace.period if derivatives >= 1 else None,
            "acceleration_std": 2 * pace.surprise / pace.period**2 if derivatives >= 2 else None,
        }


class AtSite(Origin[SiteBirth]):
    def _place(self, chart: Chart) -> tuple[Array, Array]:
        axes = len(chart.names)
        if chart.spatial_axes < axes:
            raise ValueError('boxes can only be born "anywhere"')
        return chart.site(self._required("position", axes), self._required("position_std", axes))

    @classmethod
    def numbers_for(cls, objects: float) -> Settings:
        return {"probability": 0.02 if objects else 0.0}


class Anywhere(Origin[AnywhereBirth]):
    @classmethod
    def numbers_for(cls, objects: float) -> Settings:
        return {"rate": FIRST_TURNOVER * objects, "initial_count": objects}


BIRTHS = Kinds[Origin]()
BIRTHS.register(SiteBirth, AtSite)
BIRTHS.register(AnywhereBirth, Anywhere)
AnyBirth = Annotated[SerializeAsAny[Birth], BeforeValidator(BIRTHS)]
