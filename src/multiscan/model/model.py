"""A whole model, and the checks that span its parts."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from multiscan.model.base import Part, Positive
from multiscan.model.births import AnyBirth, AnywhereBirth
from multiscan.model.motion import AnyMotion
from multiscan.model.sensors import AnySensor
from multiscan.model.space import StateSpace
from multiscan.scans import Needs


class Model(Part):
    """How objects appear, move and are seen. Its fields are the keys of a model file."""

    period: Positive | None = None
    fill_gaps: bool = True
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
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict | Part) else value

    @model_validator(mode="after")
    def _check_parts_agree(self) -> "Model":
        if self.motion.survival_probability is None:
            raise ValueError("motion.survival_probability is missing: a probability from 0 to 1")
        names = [sensor.name for sensor in self.sensor]
        if len(names) > 1 and (None in names or len(set(names)) < len(names)):
            raise ValueError("with several sensors, each needs its own name")
        for sensor in self.sensor:
            limited = len(names) > 1 or getattr(sensor, "field_of_view", None)
            if sensor.occlusion_probability and limited:
                raise ValueError(
                    "occlusion_probability needs a single sensor with no field_of_view"
                )
        if sum(isinstance(birth, AnywhereBirth) for birth in self.birth) > 1:
            raise ValueError('at most one birth can be of kind "anywhere"')
        space = self._space()
        space.step_matrices(np.array([space.layout.period]))
        return self

    def _space(self) -> StateSpace:
        return StateSpace(self.motion, self.sensor, self.birth, self.period, self.origin)


def needs_of(model: Model) -> list[Needs]:
    return [
        Needs(s.name, s._inputs(), getattr(s.class_label, "column", None), s.delay_column)
        for s in model.sensor
    ]
