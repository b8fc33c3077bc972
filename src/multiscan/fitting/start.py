"""Complete a partial model: first with placeholders, then with rough values from the data."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtr

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.fitting import video
from multiscan.fitting.excerpt import Excerpt, positions
from multiscan.fitting.first_guess import Guess, all_real, guess_motion
from multiscan.fitting.parameters import Key, Settings, put, walk
from multiscan.fitting.regions import widen_regions
from multiscan.io.columns import BOX
from multiscan.model.model import Model

DETECTION, SURVIVAL = 0.7, 0.95
LEAST_REGION = 20.0
"""Times the scatter. In the little that a still object spans, any detection could be a birth."""
_KINDS = {("latitude", "longitude"): "geographic", BOX: "box"}
_COLUMNS = {kind: list(names) for names, kind in _KINDS.items()} | {
    "range-bearing": ["range", "bearing"]
}


def as_lists(partial: Mapping[str, Any]) -> Settings:
    """A private copy, in which even a single sensor or birth is in a list."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: plain(inner) for name, inner in value.items()}
        return [plain(inner) for inner in value] if isinstance(value, list | tuple) else value

    settings = plain(partial)
    for name in ("sensor", "birth"):
        tables = settings.get(name, [])
        settings[name] = tables = [tables] if isinstance(tables, dict) else tables
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{name} must be tables, each headed [[{name}]]")
    if not isinstance(settings.setdefault("motion", {}), dict):
        raise InputError("motion must be a table, headed [motion]")
    return settings


def needs_coordinates(given: Settings) -> bool:
    """Whether the table itself must show what the sensor measures."""
    return any(
        "columns" not in own and own.get("kind") not in _COLUMNS for own in given["sensor"] or [{}]
    )


def with_placeholders(given: Settings, coordinates: Sequence[str]) -> Settings:
    """Valid settings, good enough to read the data with."""
    settings = copy.deepcopy(given)
    for sensor in settings["sensor"]:
        columns = sensor.setdefault("columns", _COLUMNS.get(sensor.get("kind"), list(coordinates)))
        columns = [str(name) for name in columns] if isinstance(columns, list) else []
        kind = sensor.setdefault("kind", _KINDS.get(tuple(columns), "position"))
        sensor.setdefault("region", [[0.0, 1.0]] * (2 if kind == "box" else len(columns)))
        if kind == "box":
            sensor.setdefault("noise_std", list(video.START["noise_std"]))
            sensor |= (video.OCCLUSION if len(settings["sensor"]) == 1 else {}) | sensor
        if kind != "linear" and "noise_columns" not in sensor:
            sensor.setdefault("noise_std", 1.0)
        sensor.setdefault("detection_probability", DETECTION)
        sensor.setdefault("clutter_rate", 1.0)
    motion, is_box = settings["motion"], settings["sensor"][0]["kind"] == "box"
    implied = "random-walk" if "step_std" in motion else "constant-velocity"
    if motion.setdefault("kind", implied) == "switching":
        motion.setdefault("regime", [{"kind": "constant-velocity"}, {"kind": "constant-velocity"}])
    motion.setdefault("survival_probability", SURVIVAL)
    regimes = [own for own in motion.get("regime", [motion]) if isinstance(own, dict)]
    if "regime" in motion:
        motion.setdefault("duration", [20.0] * len(regimes))
    for regime in regimes:
        if name := _NOISE_KEYS.get(str(regime.get("kind"))):
            regime.setdefault(name, list(video.START["acceleration_std"]) if is_box else 1.0)
    kinds = {regime.get("kind") for regime in regimes}
    settings["birth"] = settings["birth"] or [{}]
    for birth in settings["birth"]:
        if birth.setdefault("kind", "anywhere") == "anywhere":
            birth |= {"rate": 1.0, "initial_count": 1.0} | birth
        else:
            birth.setdefault("probability", 0.02)
        if not kinds <= {"linear", "random-walk"}:
            birth.setdefault("velocity_std", list(video.START["velocity_std"]) if is_box else 1.0)
        if "constant-acceleration" in kinds:
            birth.setdefault("acceleration_std", 1.0)
    return settings


_NOISE_KEYS = {
    "random-walk": "step_std",
    "constant-velocity": "acceleration_std",
    "coordinated-turn": "acceleration_std",
    "constant-acceleration": "jerk_std",
}


def fill_rough_values(settings: Settings, fixed: set[Key], excerpt: Excerpt) -> Guess:
    """Replace the placeholders, judging by the sensor that has the most detections."""
    model = Model.model_validate(settings)
    space, period = model._space(), settings.get("period", 1.0)
    busiest = int(
        np.bincount(
            [look.sensor for look in excerpt.looks], [len(look.rows) for look in excerpt.looks]
        ).argmax()
    )
    scans = [positions(model, look) for look in excerpt.looks if look.sensor == busiest]
    log_volume = model.sensor[busiest]._log_coverage(space.plane) + np.log(excerpt.share)
    least = 3 * float(excerpt.least_noise[busiest][0])
    guess = guess_motion(
        [scan[:, :2] if space.has_boxes else scan for scan in scans], log_volume, least
    )
    sizes = np.array([len(scan) for scan in scans])
    if _is_too_steady_for_clutter(sizes):
        guess = all_real(guess, scans)
        width = np.exp(log_volume / scans[0].shape[1])
        if width < LEAST_REGION * guess.scatter:
            widen_regions(settings, fixed, LEAST_REGION * guess.scatter / width)
    real = min(guess.share / DETECTION, 0.95)
    objects = real * sizes.mean() / excerpt.share / DETECTION
    rough = {"rate": (1 - SURVIVAL) * objects, "initial_count": objects}
    if not space.has_boxes:
        rough |= motion_sizes(guess.step, guess.scatter / 2, period)
    for key, _ in list(walk(settings)):
        value: Any = rough.get(str(key[-1]))
        if key[0] == "birth" and key[-1] == "acceleration_std":
            value = guess.scatter / period**2
        elif key[1:2] == ("regime",) and value is not None:
            value *= 4.0 ** (int(key[2]) - 1)  # regimes that start alike would stay alike
        elif key[0] == "sensor" and len(key) == 3 and key[2] in ("noise_std", "clutter_rate"):
            value = _rough_sensor_value(model, key, excerpt, guess, real)
        if value is not None and key not in fixed:
            put(settings, key, np.asarray(value, float).tolist())
    return guess


def _is_too_steady_for_clutter(sizes: Array) -> bool:
    """Poisson counts have a variance equal to their mean, give or take a chi-squared error."""
    dispersion = sizes.var() / sizes.mean()
    by_chance = chdtr(len(sizes) - 1, len(sizes) * dispersion)
    return bool(len(sizes) >= 20 and dispersion < 0.35 and by_chance < 1e-4)


def motion_sizes(step: float, surprise: float, period: float) -> dict[str, float]:
    """For objects that move `step` in a scan, and stray `surprise` from a straight line."""
    return {
        "step_std": 0.8 * step / period**0.5,
        "velocity_std": step / period,
        "acceleration_std": surprise / period**1.5,
        "jerk_std": surprise / 2 / period**2.5,
    }


def _rough_sensor_value(model: Model, key: Key, excerpt: Excerpt, guess: Guess, real: float) -> Any:
    number = int(key[1])
    sensor, looks = model.sensor[number], [look for look in excerpt.looks if look.sensor == number]
    count = sum(len(look.rows) for look in looks)
    if key[2] == "clutter_rate":
        return (1 - real) * (count + 1) / max(len(looks), 1) / excerpt.share
    if sensor.kind == "box":
        return None
    noise = guess.scatter / 3
    if sensor.kind != "range-bearing":
        return noise
    angle = noise / np.mean(sensor.region[0]) / sensor._radians()
    by_quantity = {"range": noise, "range-rate": noise / (model.period or 1.0)}
    return [by_quantity.get(quantity, angle) for quantity in sensor._quantities()]
