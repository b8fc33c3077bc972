"""Stone Soup's detections as the scans of our sensors.

Every row carries its own noise, platform and time, with its angles turned into the world's frame.
So one of our sensors serves for a moving one, and more are needed only for models of another kind
or for those that look at the same time.
"""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from stonesoup.models.measurement import MeasurementModel, nonlinear
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.fitting.sources import MOST_SENSORS
from multiscan.model.base import Settings
from multiscan.model.model import DELAY
from multiscan.stonesoup.models import Motion, unsupported

_POLAR = {
    nonlinear.CartesianToBearingRange: ("bearing", "range"),
    nonlinear.CartesianToElevationBearingRange: ("elevation", "bearing", "range"),
    nonlinear.CartesianToBearingRangeRate2D: ("bearing", "range", "range_rate"),
    nonlinear.CartesianToElevationBearingRangeRate: ("elevation", "bearing", "range", "range_rate"),
}
_OUR_ORDER = ("x", "y", "z", "range", "bearing", "elevation", "range_rate")


class Viewpoint(NamedTuple):
    """What a measurement model says."""

    entries: tuple[str, ...]  # what each entry of a measurement is
    noise: tuple[float, ...]
    origin: tuple[float, ...] = ()
    velocity: tuple[float, ...] = ()
    rotation: tuple[float, ...] = ()  # a 3 x 3 matrix, from the world's frame

    def constants(self) -> dict[str, float]:
        found = {f"{name}_noise": std for name, std in zip(self.entries, self.noise)}
        found |= {f"sensor_{axis}": at for axis, at in zip("xyz", self.origin)}
        return found | {f"sensor_v{axis}": speed for axis, speed in zip("xyz", self.velocity)}

    def settings(self) -> Settings:
        columns = sorted(self.entries, key=_OUR_ORDER.index)
        keys = {"kind": "position", "columns": columns, "delay_column": DELAY}
        keys |= {"noise_columns": [f"{name}_noise" for name in columns]}
        if not self.origin:
            return keys
        return keys | {
            "kind": "range-bearing",
            "angle_unit": "radians",
            "bearing_convention": "anticlockwise-from-east",
            "position_columns": [f"sensor_{axis}" for axis in "xyz"[: len(self.origin)]],
            "velocity_columns": [f"sensor_v{axis}" for axis in "xyz"[: len(self.velocity)]],
        }


class Report(NamedTuple):
    """One sensor's detections from one step of the detector."""

    time: datetime
    sensor: int
    columns: dict[str, Array]  # with one row of NaN measurements if it saw nothing


def viewpoint_of(model: MeasurementModel, motion: Motion) -> Viewpoint:
    name = type(model).__name__
    if type(model) is not LinearGaussian and type(model) not in _POLAR:
        raise unsupported(model, ", ".join(kind.__name__ for kind in (LinearGaussian, *_POLAR)))
    covariance = np.asarray(model.noise_covar, float)
    if np.count_nonzero(covariance - np.diag(np.diag(covariance))):
        raise InputError(f"the noise_covar of {name} must be diagonal")
    for key, derivative in (("mapping", 0), ("velocity_mapping", 1)):
        if tuple(getattr(model, key, wanted := motion.entries(derivative))) != wanted:
            what = ("positions", "velocities")[derivative]
            raise InputError(f"the {key} of {name} must be the {what}, in order: {wanted}")
    noise = tuple(np.sqrt(np.diag(covariance)).tolist())
    if type(model) is LinearGaussian:
        return Viewpoint(tuple("xyz"[: len(noise)]), noise)
    origin, velocity, rotation = (
        tuple(np.asarray(getattr(model, key, ()), float).ravel().tolist())
        for key in ("translation_offset", "velocity", "rotation_matrix")
    )
    entries, axes = _POLAR[type(model)], motion.axes
    if axes != 2 + ("elevation" in entries) or (axes == 2 and abs(rotation[-1] - 1) > 1e-9):
        raise InputError(f"{name} can only track in its own plane or space; check its rotation")
    return Viewpoint(entries, noise, origin[:axes], velocity[:axes], rotation)


def _columns(view: Viewpoint, detections: Sequence[Detection]) -> dict[str, Array]:
    vectors = [np.asarray(one.state_vector, float).ravel() for one in detections]
    if any(len(vector) != len(view.entries) for vector in vectors):
        raise InputError(f"a detection must hold {', '.join(view.entries)}, as its model says")
    found = dict(zip(view.entries, np.transpose(vectors or [np.full(len(view.entries), np.nan)])))
    if view.rotation and not np.array_equal(
        rotation := np.reshape(view.rotation, (3, 3)), np.eye(3)
    ):
        bearing, elevation = found["bearing"], found.get("elevation", 0 * found["bearing"])
        flat = np.cos(elevation)
        x, y, z = rotation.T @ [flat * np.cos(bearing), flat * np.sin(bearing), np.sin(elevation)]
        found |= {"bearing": np.arctan2(y, x), "elevation": np.arctan2(z, np.hypot(x, y))}
    return found | {name: np.full(len(vectors) or 1, at) for name, at in view.constants().items()}


class Sensors:
    """Each is known by its latest viewpoint. More can be added until `is_fixed`."""

    def __init__(self, models: Sequence[MeasurementModel], motion: Motion) -> None:
        self._motion, self.is_fixed = motion, False
        self.views = [viewpoint_of(model, motion) for model in models]
        self._usual = self.views[0]

    def reports(self, time: datetime, detections: Iterable[Detection]) -> list[Report]:
        """In order of time."""
        known: dict[int, Viewpoint] = {id(None): self._usual}
        by_view: dict[Viewpoint, list[Detection]] = {}
        for one in detections:
            if id(model := getattr(one, "measurement_model", None)) not in known:
                known[id(model)] = viewpoint_of(model, self._motion)
            by_view.setdefault(known[id(model)], []).append(one)
        found = []
        for sensor, parts in (self._assign(by_view) or {0: [(self.views[0], [])]}).items():
            stamps = [one.timestamp or time for _, own in parts for one in own] or [time]
            tables, latest = [_columns(*part) for part in parts], max(stamps)
            columns = {name: np.concatenate([own[name] for own in tables]) for name in tables[0]}
            columns[DELAY] = np.array([(stamp - latest).total_seconds() for stamp in stamps])
            found.append(Report(latest, sensor, columns))
        return sorted(found, key=lambda report: report[:2])

    def _assign(
        self, by_view: dict[Viewpoint, list[Detection]]
    ) -> dict[int, list[tuple[Viewpoint, list[Detection]]]]:
        """Several detections of one time from one viewpoint are a whole scan of one sensor.

        A lone one may instead be a plot of a sensor that turns or moves as it scans, or that gives
        each detection its own noise.
        """
        found: dict[int, list[tuple[Viewpoint, list[Detection]]]] = {}
        for view in sorted(by_view, key=lambda own: (min(self._distances(own), default=0), own)):
            own = by_view[view]
            distances = self._distances(view)
            for sensor in np.argsort(distances, kind="stable").tolist():
                rivals = found.get(sensor, [])
                if distances[sensor] < math.inf and all(
                    _go_together(view, own, *r) for r in rivals
                ):
                    break
            else:
                sensor = self._add(view, own[0].measurement_model)
            found.setdefault(sensor, []).append((view, own))
        for sensor, parts in found.items():
            self.views[sensor] = parts[-1][0]
        return found

    def _distances(self, view: Viewpoint) -> list[float]:
        """From each sensor, by place and then by noise."""
        return [
            math.dist(view.origin, own.origin) + 1e-6 * math.dist(view.noise, own.noise)
            if view.entries == own.entries
            else math.inf
            for own in self.views
        ]

    def _add(self, view: Viewpoint, model: MeasurementModel | None) -> int:
        if self.is_fixed or len(self.views) >= MOST_SENSORS:
            raise InputError(
                f"a detection's {type(model).__name__} is from one more sensor than there were "
                "at first; give measurement_model as a list, with one model for each sensor"
            )
        self.views.append(view)
        return len(self.views) - 1


def _go_together(
    view: Viewpoint, own: list[Detection], other_view: Viewpoint, others: list[Detection]
) -> bool:
    """Whether these can be parts of one sensor's scan."""
    if view.origin and view.origin == other_view.origin:
        return True
    is_apart_in_time = own[0].timestamp != others[0].timestamp
    return len(own) == len(others) == 1 and (is_apart_in_time or not view.origin)
