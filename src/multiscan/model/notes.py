"""Say in plain words what a fitted model's values mean, and how sure they are."""

import re
from collections import defaultdict

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import Role
from multiscan.model.draft import Draft, Key, entries
from multiscan.model.model import Model, notes_of, space_of
from multiscan.model.motions.rivals import is_ladder
from multiscan.model.parameters import Parameters, whole_key
from multiscan.model.rhythm import chance_beyond
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.geographic import GeographicSensor
from multiscan.model.sensors.radar import RangeBearingSensor
from multiscan.model.toml import settings_of

LOOSE_SHARE, LOOSE_PROBABILITY = 0.5, 0.15
"""Standard errors above which a value is flagged: as a share of it, and for a probability."""
LOOSE = "UNDETERMINED: the data say little about it; set it if you know it."
ASSUMED = "Assumed, not fitted."
NO_OBJECTS = "Nothing in the data moves like an object, so this model has no births."
DIGITS = 8
"""Many, so that the same data in another unit gives the same model, and so the same tracks."""


def uncertainties(draft: Draft, parameters: Parameters, errors: Array) -> dict[Key, str]:
    """`errors` are the standard errors of the parameters' offsets."""
    spreads, loose = defaultdict(list), set()
    for key, is_probability, error in zip(parameters.keys, parameters.is_probability, errors):
        value, key = draft.value(key), whole_key(key)
        spread = error * value * (1 - value if is_probability else 1)
        spreads[key].append(f"{spread:.2g}")
        if spread > (LOOSE_PROBABILITY if is_probability else LOOSE_SHARE * value):
            loose.add(key)
    return {
        key: f"Uncertainty: about +/- {', '.join(sizes)}." + f" {LOOSE}" * (key in loose)
        for key, sizes in spreads.items()
    }


def all_loose(draft: Draft) -> dict[Key, str]:
    """The remarks for a model that found no objects, whose rates alone are known."""
    unknown = Parameters(draft, {}, set(Role) - {Role.RATE}).keys
    return {whole_key(key): LOOSE for key in unknown}


def explained(draft: Draft, remarks: dict[Key, str], heading: str) -> Model:
    """The finished model, with a comment on what each value means and any remark on it."""
    rounded = {
        key: np.vectorize(lambda one: float(f"{one:.{DIGITS}g}"))(value).tolist()
        for key, value, about in entries(draft.model)
        if about and about.role
    }
    model = draft.with_values(rounded).model
    remarks = dict.fromkeys(draft.fixed, "Given, not fitted.") | remarks
    notes_of(model)[""] = heading
    for key, _, about in entries(model):
        if about:
            note = f"{about.meaning}\n{remarks.get(key, '')}"
            notes_of(model)[".".join(map(str, key))] = note.strip()
    return model


def _timing(model: Model) -> str:
    period, rhythm = model.period or 1.0, model.rhythm
    if rhythm is None:
        return f"reports at their own times, about every {_rough(period)}"
    if -np.diff(chance_beyond(rhythm, period * np.array([0.85, 1.15]), period))[0] > 0.8:
        return f"reports at their own times, in turns of {_rough(period)}"
    passed = np.append(0, np.cumsum(rhythm.shares)) / sum(rhythm.shares)
    low, high = np.interp([0.03, 0.97], passed, rhythm.edges)
    return f"reports at each object's own rate, every {_rough(low)} to {_rough(high)}"


def _diffusion(model: Model) -> float | None:
    """Half the growth of an axis's variance in unit time, if points have no lasting course."""
    space, long = space_of(model), 1000 * (model.period or 1.0)
    if space.chart.is_exclusive or space.state_names:
        return None
    noises = space.step_matrices(np.array([long, 2 * long]))[1]
    early, late = np.einsum("trii->tri", noises)[..., : space.axes].mean(axis=2)
    if (late > 2.1 * early).any():
        return None
    shares = space.switch_matrices(np.ones(1))[0, -1]
    return float(shares @ (late - early) / long / 2)


def _rough(value: float) -> str:
    """To three digits, and with no exponent unless it is very large or small."""
    return f"{float(f'{value:.3g}'):g}"


def _noises(sensor: Sensor) -> list[str]:
    unit = " m" * isinstance(sensor, GeographicSensor)
    if isinstance(stds := sensor.noise_std, tuple):
        return [f"{name} noise {_rough(std)}{unit}" for name, std in zip(sensor.columns, stds)]
    return [] if stds is None else [f"noise {_rough(stds)}{unit}"]


def summary(model: Model) -> str:
    """One sentence on what was learned."""
    if NO_OBJECTS in notes_of(model).get("", ""):
        return NO_OBJECTS

    space, parts = space_of(model), [f"{model.motion.kind} motion"]
    if is_ladder(settings_of(model.motion)):
        parts = ["quiet, lively and sudden motion"]
    if (diffusion := _diffusion(model)) is not None:
        parts[0] += f", diffusion coefficient {_rough(diffusion)}"
    if model.batch:
        parts.insert(0, _timing(model))
    parts += ["some objects are seen far less often than others"] * bool(model.visibility)
    if model.hiding:
        parts.append(
            f"hidden from all sensors at times, for about {model.hiding.duration:.2g} scans"
        )
    if common := model.common_motion:
        kinds = {"shifts": common.shift_std, "zoom and roll": common.zoom_std}
        kinds |= {"a changing flow": common.flow_std, "a steady flow": bool(common.flow_x)}
        parts.append("common motion: " + (", ".join(filter(kinds.get, kinds)) or "none"))
    for sensor in model.sensor:
        own = _noises(sensor)
        if not model.rhythm:
            own.append(f"detection probability {sensor.detection_probability:.2f}")
        own += ["exact boxes"] * getattr(sensor, "exact", False)
        if isinstance(sensor, RangeBearingSensor) and (altitude := sensor.altitude_column):
            own.append(f"slant ranges, with {altitude} in units of {sensor.altitude_scale:.3g}")
        if (unit := getattr(sensor, "range_rate_scale", None)) not in (None, 1):
            own.append(f"range rates in units of {unit:.3g}")
        own += ["a limited view"] * bool(getattr(sensor, "field_of_view", None))
        if sensor.filled_share < 1:
            own.append(f"detections in {100 * sensor.filled_share:.2g}% of the region")
        if sensor.returns:
            own.append(f"{1 + sensor.returns.extra:.2g} returns an object")
        if any(sensor.offset or ()):
            own += [
                f"{name} offset {by:+.3g}" for name, by in zip(sensor.columns, sensor.offset or ())
            ]
        own += [f"latency {sensor.latency:.3g}"] * bool(sensor.latency)
        if sensor.occlusion_probability:
            own.append(f"hidden at times for about {sensor.occlusion_duration:.0f} scans")
        if lapses := sensor.lapses:
            signs = ["covered"] * (lapses.covered > 1) + ["faint"] * (lapses.faint > 1)
            own += [f"mostly when {' or '.join(signs)}"] * bool(signs)
        if sensor.outlier_probability:
            own.append(f"outliers {sensor.outlier_probability:.1%}")
        own.append(f"clutter {_rough(sensor.clutter_rate)} a scan")
        if sensor.clutter_source:
            own.append(f"clutter sources {len(sensor.clutter_source)}")
        own += ["clutter that lasts"] * bool(sensor.lasting_clutter)
        own += ["clutter that gathers"] * bool(sensor.gathered_clutter)
        if sensor.convincing_confidence is not None:
            own.append(f"tracks are false below a confidence of {sensor.convincing_confidence:.3g}")
        if (ghosts := sensor.ghosts) and ghosts.detections > 1:
            own.append(f"tracks that only it sees are false below {ghosts.detections} detections")
        own += [
            f"{code.value:g} for unknown {' and '.join(code.columns)}" for code in sensor.unknown
        ]
        parts.append((f"{sensor.name}: " if sensor.name else "") + ", ".join(own))
    entrances = len(getattr(space.anywhere, "entrance", ()))
    births = sum(site.probability for site in space.sites) + getattr(space.anywhere, "rate", 0)
    parts.append(
        f"births {_rough(births)} a scan"
        + f", birth sites {len(space.sites)}" * bool(space.sites)
        + f", entrances {entrances}" * bool(entrances)
    )
    is_surging = space.anywhere and space.anywhere.usual_count is not None
    parts += ["births follow the number of detections"] * bool(is_surging)
    parts += ["objects enter at the edge"] * bool(space.anywhere and space.anywhere.border)
    if division := model.division:
        cycle = f", about every {division.cycle:g} scans" if division.cycle else ""
        parts.append(f"divisions {division.rate:.2g} an object a scan{cycle}")
    loose = [re.sub(r"\.\d+", "", key) for key, note in notes_of(model).items() if LOOSE in note]
    caveat = f" The data say little about {', '.join(dict.fromkeys(loose))}." if loose else ""
    return f"Learned: {'; '.join(parts)}.{caveat}"
