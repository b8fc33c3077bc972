"""What the paper's methods do with the parts of a model that they know nothing of."""

from multiscan.errors import InputError
from multiscan.model.model import Model

_MODEL_KEYS = {
    "visibility": "took all objects to be seen equally often",
    "hiding": "cut the tracks of objects that no sensor saw for a while",
}
_SENSOR_KEYS = {
    "convincing_confidence": "kept tracks whose confidence is always low",
    "ghosts": "kept tracks that no other sensor confirms",
    "lapses": "took a miss to be as likely beside any detection",
}


def usable_model(model: Model, method: str) -> Model:
    """Without the parts that the method can do without. It refuses any others."""
    if method == "blocked":
        return model
    if model.batch:
        raise InputError(
            f"the method {method} needs scans, but each report has its own time; use the "
            "default method, or group the reports with --scan-period"
        )
    if model.common_motion or model.division:
        part = "divisions" if model.division else "the model's common_motion"
        raise InputError(f"the method {method} cannot use {part}; use the default method")
    sensors = tuple(own.model_copy(update=dict.fromkeys(_SENSOR_KEYS)) for own in model.sensor)
    return model.model_copy(update=dict.fromkeys(_MODEL_KEYS) | {"sensor": sensors})


def omissions(model: Model, method: str) -> list[str]:
    """Warnings of what `usable_model` leaves out."""
    usable, found = usable_model(model, method), []
    for key, effect in _MODEL_KEYS.items():
        if getattr(usable, key) != getattr(model, key):
            found.append(f"{key}, so it {effect}")
    for key, effect in _SENSOR_KEYS.items():
        if any(getattr(a, key) != getattr(b, key) for a, b in zip(usable.sensor, model.sensor)):
            found.append(f"{key}, so it {effect}")
    return [f"The method {method} cannot use the model's {part}." for part in found]
