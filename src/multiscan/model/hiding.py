"""Spells in which an object is hidden from every sensor at once."""

from typing import Annotated

from pydantic import Field

from multiscan.arrays import Array
from multiscan.model.base import About, Part, Positive, Role


class Hiding(Part):
    probability: Annotated[
        float,
        Field(gt=0, lt=1),
        About("The chance, after a detection, that an object hides from all sensors.", Role.CHANCE),
    ]
    duration: Annotated[
        Positive,
        About("For how many scans it then hides, on average.", Role.RATE, least=0.5, usual=10.0),
    ]


def chance_still_hidden(hiding: Hiding, scans: Array) -> Array:
    """So long after the first look that missed it. A few spells are far longer than the mean."""
    return (hiding.duration / (hiding.duration + scans)) ** 2
