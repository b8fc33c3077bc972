"""The kinds of sensor. Each turns a detection into a linear-Gaussian view of the state."""

from typing import Annotated

from pydantic import Field

from multiscan.model.sensors.box import BoxSensor
from multiscan.model.sensors.geographic import GeographicSensor
from multiscan.model.sensors.position import LinearSensor, PositionSensor
from multiscan.model.sensors.radar import RangeBearingSensor

__all__ = [
    "AnySensor",
    "BoxSensor",
    "GeographicSensor",
    "LinearSensor",
    "PositionSensor",
    "RangeBearingSensor",
]

AnySensor = Annotated[
    PositionSensor | RangeBearingSensor | GeographicSensor | BoxSensor | LinearSensor,
    Field(discriminator="kind"),
]
