"""Say in plain words what a fitted model's values mean, and how sure they are."""

import re
from collections import defaultdict

from multiscan.arrays import Array
from multiscan.fitting.parameters import Key, Parameters, Settings, get, walk
from multiscan.model.model import Model

LOOSE_SHARE, LOOSE_PROBABILITY = 0.5, 0.15
"""Standard errors above which a value is flagged: as a share of it, and for a probability."""
LOOSE = "UNDETERMINED: the data say little about it; set it if you know it."
NO_OBJECTS = "Nothing in the data moves like an object, so this model has no births."
MEANINGS = {
    "period": "The usual time between scans. Rates and probabilities are for this much time.",
    "fill_gaps": "False: a time with no rows is one when the sensor did not look.",
    "survival_probability": "The chance that an object is still there one scan later.",
    "step_std": "How far an object diffuses in one unit of time, per axis.",
    "acceleration_std": "How much an object's velocity drifts in one unit of time, per axis.",
    "jerk_std": "How much an object's acceleration drifts in one unit of time, per axis.",
    "duration": "For how many scans an object stays in each regime, on average.",
    "noise_std": "The sensor's error in each column.",
    "delay_column": "How long after its scan's time a row was seen. --scan-period supplies it.",
    "detection_probability": "The chance that an object is detected in a scan.",
    "occlusion_probability": "The chance that an object becomes hidden for a while.",
    "occlusion_duration": "For how many scans it then stays hidden, on average.",
    "clutter_rate": "False detections a scan, spread evenly over the region.",
    "neutral_confidence": "The confidence that is no evidence for or against a detection.",
    "region": "The range of each column.",
    "rate": "How many appear in a scan, on average.",
    "initial_count": "How many objects are there at the first scan.",
    "velocity_std": "The spread of new objects' velocities, per axis.",
    "probability": "The chance that an object appears here in a scan.",
}
MOTIONS = {
    "random-walk": "Objects diffuse, with no lasting direction.",
    "constant-velocity": "Objects keep their direction and speed, with small random changes.",
    "switching": "Objects change between the kinds of motion below.",
}


def uncertainties(settings: Settings, parameters: Parameters, errors: Array) -> dict[Key, str]:
    """`errors` are the standard errors of the parameters' offsets."""
    spreads, loose = defaultdict(list), set()
    for parameter, is_probability, error in zip(parameters.free, parameters.is_probability, errors):
        value = get(settings, parameter.key)
        key = parameter.key[:-1] if isinstance(parameter.key[-1], int) else parameter.key
        spread = error * value * (1 - value if is_probability else 1)
        spreads[key].append(f"{spread:.2g}")
        if spread > (LOOSE_PROBABILITY if is_probability else LOOSE_SHARE * value):
            loose.add(key)
    return {
        key: f"Uncertainty: about +/- {', '.join(sizes)}." + f" {LOOSE}" * (key in loose)
        for key, sizes in spreads.items()
    }


def describe(settings: Settings, remarks: dict[Key, str], heading: str) -> dict[str, str]:
    """Comments by dotted key: what each value means, and any remark on it."""
    notes = {"": heading}
    for key, value in walk(settings):
        if meaning := MOTIONS.get(value) if key[-1] == "kind" else MEANINGS.get(str(key[-1])):
            notes[".".join(map(str, key))] = f"{meaning}\n{remarks.get(key, '')}".strip()
    return notes


def summary(model: Model) -> str:
    """One sentence on what was learned."""
    if NO_OBJECTS in model._notes.get("", ""):
        return NO_OBJECTS

    space, parts = model._space(), [f"{model.motion.kind} motion"]
    for sensor in model.sensor:
        own = [f"noise {sensor.noise_std:.3g}"] if isinstance(sensor.noise_std, float) else []
        if isinstance(sensor.noise_std, tuple):
            own = [f"{name} noise {std:.3g}" for name, std in zip(sensor.columns, sensor.noise_std)]
        own.append(f"detection probability {sensor.detection_probability:.2f}")
        if sensor.occlusion_probability:
            own.append(f"hidden at times for about {sensor.occlusion_duration:.2g} scans")
        own.append(f"clutter {sensor.clutter_rate:.3g} a scan")
        if sensor.clutter_source:
            own.append(f"clutter sources {len(sensor.clutter_source)}")
        parts.append((f"{sensor.name}: " if sensor.name else "") + ", ".join(own))
    births = sum(site.probability for site in space.sites) + getattr(space.anywhere, "rate", 0)
    parts.append(
        f"births {births:.3g} a scan" + f", birth sites {len(space.sites)}" * bool(space.sites)
    )
    loose = [re.sub(r"\.\d+", "", key) for key, note in model._notes.items() if LOOSE in note]
    caveat = f" The data say little about {', '.join(dict.fromkeys(loose))}." if loose else ""
    return f"Learned: {'; '.join(parts)}.{caveat}"
