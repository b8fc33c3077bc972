"""A whole model, and the checks that span its parts."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from multiscan.model.base import About, Part, Positive, per_axis
from multiscan.model.births import AnyBirth, AnywhereBirth
from multiscan.model.common_motion import CommonMotion, Warps
from multiscan.model.division import Division
from multiscan.model.hiding import Hiding
from multiscan.model.motions.base import AnyMotion
from multiscan.model.rhythm import Rhythm
from multiscan.model.sensors.instrument import AnySensor
from multiscan.model.space import StateSpace
from multiscan.model.visibility import Visibility
from multiscan.scans import Needs

MOST_GAP = 2000
DELAY = "delay"
"""The column that grouping rows into scans supplies, unless the model names it."""


class Model(Part):
    """How objects appear, move and are seen. Its fields are the keys of a model file."""

    period: Annotated[
        Positive | None,
        About("The usual time between scans. Rates and probabilities are for this much time."),
    ] = None
    fill_gaps: Annotated[
        bool, About("False: a time with no rows is one when the sensor did not look.")
    ] = True
    steady: Annotated[
        bool,
        About("True: scans are whole periods apart, and any jitter in their times is rounding."),
    ] = False
    batch: Annotated[
        Positive | None,
        About("Each report has its own time. They are taken in batches of this length, as scans."),
    ] = None
    rhythm: Rhythm | None = None
    visibility: Visibility | None = None
    hiding: Hiding | None = None
    max_step: Annotated[Positive | None, About("No object moves further in one scan.")] = None
    max_gap: Annotated[
        int | None, Field(ge=0, le=MOST_GAP), About("No object stays unseen for more scans.")
    ] = None
    division: Division | None = None
    common_motion: CommonMotion | None = None
    origin: tuple[Annotated[float, Field(ge=-90, le=90)], float] | None = None
    motion: AnyMotion
    sensor: Annotated[tuple[AnySensor, ...], Field(min_length=1)]
    birth: Annotated[tuple[AnyBirth, ...], Field(min_length=1)]

    _notes: dict[str, str] = PrivateAttr(default_factory=dict)
    """Comments for a file, by key, such as "sensor.0.noise_std". That of "" goes at the top."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    @field_validator("sensor", "birth", mode="before")
    @classmethod
    def _one_or_many(cls, value: object) -> object:
        return [value] if isinstance(value, dict | Part) else value

    @model_validator(mode="after")
    def _check_parts_agree(self) -> "Model":
        if self.motion.survival_probability is None:
            raise ValueError("motion.survival_probability is missing: a probability from 0 to 1")
        if self.steady and not self.period:
            raise ValueError("steady needs a period")
        if self.batch and not (self.period and self.fill_gaps):
            raise ValueError("batch needs a period, and fill_gaps cannot be false with it")
        names = [sensor.name for sensor in self.sensor]
        every = names + [name for sensor in self.sensor for name in sensor.other_names or ()]
        if len(names) > 1 and (None in names or len(set(every)) < len(every)):
            raise ValueError("with several sensors, each needs its own name")
        if sum(isinstance(birth, AnywhereBirth) for birth in self.birth) > 1:
            raise ValueError('at most one birth can be of kind "anywhere"')
        space = space_of(self)
        surges = space.anywhere and space.anywhere.usual_count is not None
        if surges and (len(names) > 1 or self.batch):
            raise ValueError("usual_count needs a single sensor and no batch")
        for own in space.instruments:
            if own.sensor.occlusion_probability and (len(names) > 1 or own.has_view):
                raise ValueError(
                    "occlusion_probability needs a single sensor with no field_of_view; "
                    "otherwise give hiding"
                )
            for echo, _ in own.echoes():
                per_axis(echo.position_std, space.axes, "the clutter's position_std")
        if self.hiding and (self.rhythm or self.sensor[0].occlusion_probability):
            raise ValueError("hiding cannot be combined with a rhythm or an occlusion_probability")
        if self.batch and space.state_names:
            raise ValueError("a linear motion is for whole periods, so it cannot have a batch")
        if self.rhythm and not can_have_rhythm(self):
            raise ValueError(
                "rhythm needs a batch, no birth sites, and one sensor with no field_of_view "
                "or occlusion_probability"
            )
        if self.common_motion and not can_have_common_motion(self):
            raise ValueError(
                "common_motion needs one fixed sensor of positions or boxes, no batch, and a "
                "motion that is not linear"
            )
        if self.division and (
            len(names) > 1
            or self.batch
            or space.chart.is_exclusive
            or space.sites
            or space.state_names
        ):
            raise ValueError(
                "divisions need scans of points from one sensor, no birth sites, and a motion that "
                "is not linear"
            )
        if self.division and self.division.size_ratio and not self.sensor[0].feature:
            raise ValueError("division.size_ratio needs a sensor.feature")
        warps_of(self)
        space.step_matrices(np.array([space.layout.period]))
        return self


def notes_of(model: Model) -> dict[str, str]:
    return model._notes  # noqa: SLF001 - this module's own class


@lru_cache(maxsize=16)
def space_of(model: Model) -> StateSpace:
    """What the engine needs of a model."""
    sensors = with_delays(model).sensor if model.batch else model.sensor
    return StateSpace(model.motion, sensors, model.birth, model.period, model.origin, model.batch)


def can_have_rhythm(model: Model) -> bool:
    space = space_of(model)
    own = space.instruments[0]
    can_hide = model.hiding or own.sensor.occlusion_probability
    return space.ticks > 1 and not (space.sites or own.has_view or can_hide)


def can_have_common_motion(model: Model) -> bool:
    space = space_of(model)
    own = space.instruments[0]
    is_other = len(model.sensor) > 1 or model.batch or space.state_names or own.pose_columns
    return own.sees_a_picture and not is_other


@lru_cache(maxsize=16)
def warps_of(model: Model) -> Warps | None:
    space = space_of(model)
    bounds = space.bounds[: space.chart.spatial_axes]
    return Warps(model.common_motion, bounds) if model.common_motion else None


def filled_step(model: Model) -> float | None:
    """The time between the empty scans that a gap in the input implies, if it implies any."""
    return (model.batch or model.period) if model.fill_gaps else None


def needs_of(model: Model) -> list[Needs]:
    return [own.needs()._replace(batch=model.batch) for own in space_of(model).instruments]


def with_delays(model: Model) -> Model:
    """The model, set to use each row's own time when rows are grouped into scans."""
    sensors = [s.model_copy(update={"delay_column": s.delay_column or DELAY}) for s in model.sensor]
    return model.model_copy(update={"sensor": tuple(sensors)})


def without_following(model: Model) -> Model:
    sensors = tuple(sensor.model_copy(update={"follows": ()}) for sensor in model.sensor)
    births = tuple(
        own.model_copy(update={"usual_count": None}) if isinstance(own, AnywhereBirth) else own
        for own in model.birth
    )
    return model.model_copy(update={"sensor": sensors, "birth": births})
