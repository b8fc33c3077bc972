"""What fitting has seen in the data, for the parts of a model to judge their values by."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array


class Timing(NamedTuple):
    period: float
    could_be_empty: bool  # whether a missing multiple of the period can be a scan that saw nothing
    is_rounded: bool  # whether the times miss a regular grid only by rounding
    is_jittered: bool = False  # whether they keep near one, but not on it


class Pulse(NamedTuple):
    """How often objects report, where each report has its own time."""

    period: float
    batch: float
    intervals: Array  # some times from a report to the same object's next


class Pace(NamedTuple):
    """How objects move, per axis and in the unit of the model's standard deviations."""

    step: float  # in one scan
    surprise: float  # by which they stray from a straight line
    period: float
    spacing: float = 0.0  # between the detections of a scan


class Sightings(NamedTuple):
    """One sensor's detections in the sample that is fitted."""

    values: Array
    looks: Array  # of each, counted among the sensor's own
    look_count: int
    share: float  # of the region that the sample covers
    gaps: Array  # for each, the sensor's looks since its track's last detection; -1 with none
    is_linked: Array
    tracks: Array  # a number that the detections of one track share
    turns: Array = np.zeros(0, int)  # the look of each, counted among all the sensors'

    def track_order(self) -> Array:
        """The rows, by track and then by time."""
        return np.lexsort((self.looks, self.tracks))

    def links(self) -> Array:
        """(2, links) of rows that follow each other in a track."""
        order = self.track_order()
        return np.array([order[:-1], order[1:]])[:, np.diff(self.tracks[order]) == 0]


class Arrivals(NamedTuple):
    """Where the tracks of the sample begin."""

    places: Array
    last_places: Array
    spans: Array  # the first and the last time of each
    noise: Array  # the typical standard deviation on each axis
    periods: Array  # since their run of scans began
    extent: Array  # [low, high] per axis, of all the detections


class EchoSums(NamedTuple):
    """Per detection, sums over earlier ones of the density that each gives it."""

    density: Array
    lags: Array  # with each term times its lag in looks
    squares: Array  # and times its squared offset on each axis
    parents: float  # the total weight of the detections as parents


class Pauses(NamedTuple):
    """The links of each track in turn."""

    tracks: Array
    times: Array  # at which they end, in scans
    lengths: Array
