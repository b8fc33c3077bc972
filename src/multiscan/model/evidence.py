"""What fitting has seen in the data, for the parts of a model to judge their values by."""

from typing import NamedTuple

from multiscan.arrays import Array


class Pace(NamedTuple):
    """How objects move, per axis and in the unit of the model's standard deviations."""

    step: float  # in one scan
    surprise: float  # by which they stray from a straight line
    period: float


class Sightings(NamedTuple):
    """One sensor's detections in the sample that is fitted."""

    values: Array
    looks: Array  # of each, counted among the sensor's own
    look_count: int
    share: float  # of the region that the sample covers
    gaps: Array  # for each, the sensor's looks since its track's last detection; -1 with none
    is_linked: Array


class Arrivals(NamedTuple):
    """Where the tracks of the sample begin."""

    places: Array
    noise: Array  # the typical standard deviation on each axis
    scan_count: int
