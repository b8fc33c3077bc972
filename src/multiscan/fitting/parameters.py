"""The values of a model that can be fitted, as a vector without units or bounds."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from multiscan.arrays import Array

Settings = dict[str, Any]
Key = tuple[str | int, ...]

MOTION_STDS = ("step_std", "acceleration_std", "jerk_std")
SHAPES = (*MOTION_STDS, "noise_std", "velocity_std", "duration")
RATES = ("clutter_rate", "rate", "initial_count")
OCCLUSION = ("occlusion_probability", "occlusion_duration")
PROBABILITIES = (
    "detection_probability",
    "survival_probability",
    "probability",
    "occlusion_probability",
)
LEAST_OCCLUSION = 1.25
"""In scans. A shorter one is just a miss."""
LEAST_CHANCES = {"detection_probability": 0.1, "survival_probability": 0.5}
"""Below these, objects are seen only once, and so are just another name for clutter."""
FARTHEST = 12.0
GRID = 1 / 256
"""Values move in steps of this size, so that rounding errors from a change of unit cannot grow."""


def walk(table: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Every value that is not a table or a list of tables, with its path."""
    if isinstance(table, dict):
        for name, value in table.items():
            yield from walk(value, (*key, name))
    elif isinstance(table, list) and table and isinstance(table[0], dict):
        for index, value in enumerate(table):
            yield from walk(value, (*key, index))
    else:
        yield key, table


def get(settings: Any, key: Key) -> Any:
    for step in key:
        settings = settings[step]
    return settings


def put(settings: Settings, key: Key, value: Any) -> None:
    get(settings, key[:-1])[key[-1]] = value


class Parameter(NamedTuple):
    key: Key  # ends in an index if it is one entry of a list
    name: str


class Parameters:
    """Offsets from some settings: in the log of a rate or size, and the logit of a probability."""

    def __init__(
        self,
        settings: Settings,
        fixed: set[Key],
        least_noise: list[Array],
        only: tuple[str, ...] = (),
    ) -> None:
        self._settings, self.free = settings, []
        fitted = set(only or SHAPES + RATES + PROBABILITIES + OCCLUSION)
        if settings["sensor"][0]["kind"] == "box":
            fitted -= set(OCCLUSION)  # see `video`
        for key, value in walk(settings):
            name = str(key[-1])
            is_borrowed = key[0] == "birth" and key[1] != 0 and name == "velocity_std"
            is_fitted = name in fitted and "feature" not in key
            if is_fitted and key not in fixed and not is_borrowed:
                keys = [(*key, n) for n in range(len(value))] if isinstance(value, list) else [key]
                self.free += [Parameter(own, name) for own in keys]
        self._borrowers = [
            key
            for key, _ in walk(settings)
            if key[0] == "birth" and key[1] != 0 and key[-1] == "velocity_std" and key not in fixed
        ]
        names = np.array([parameter.name for parameter in self.free], str)
        self.is_probability, self.is_rate = np.isin(names, PROBABILITIES), np.isin(names, RATES)
        values = np.array([get(settings, parameter.key) for parameter in self.free], float)
        self._origin = np.where(self.is_probability, logit(values.clip(0, 1)), np.log(values))
        self._lowest = np.full(len(values), -FARTHEST)
        for index, (key, name) in enumerate(self.free):
            if name in LEAST_CHANCES:
                self._lowest[index] = logit(LEAST_CHANCES[name]) - self._origin[index]
            elif name == "occlusion_duration":
                self._lowest[index] = np.log(LEAST_OCCLUSION / values[index])
            elif name == "noise_std":
                least = least_noise[int(key[1])]
                self._lowest[index] = np.log(
                    (least[key[3]] if key[3:] else least.max()) / values[index]
                )

    def values(self, offsets: Array) -> Array:
        moved = self._origin + offsets
        return np.where(self.is_probability, expit(moved), np.exp(moved))

    def settings(self, offsets: Array) -> Settings:
        settings = copy.deepcopy(self._settings)
        for parameter, value in zip(self.free, self.values(offsets).tolist()):
            put(settings, parameter.key, value)
        for key in self._borrowers:  # too few objects start at one site to show their speeds
            put(settings, key, settings["birth"][0]["velocity_std"])
        return settings

    def allowed(self, offsets: Array) -> Array:
        """The nearest offsets that are on the grid and within bounds."""
        return on_grid(offsets.clip(self._lowest, FARTHEST))


def on_grid(offsets: Array) -> Array:
    return np.rint(offsets / GRID) * GRID
