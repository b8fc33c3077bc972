"""Find the columns of evidence that a table has beside its coordinates, and say which are used."""

import logging
from collections.abc import Callable, Mapping, Sequence

from multiscan.io import columns
from multiscan.model.guessing import Extras
from multiscan.model.model import Model, space_of

_logger = logging.getLogger("multiscan")
CLASSES = ("class_name", "class", "class_id", "category", "category_id", "cls")
SIZES = ("area", "volume", "diameter", "radius", "size")
"""Only the first that a table has is used, as they say the same thing."""
ALTITUDES = "altitude alt geoaltitude geo_altitude baroaltitude baro_altitude flight_level fl"
SPEEDS = "sog speed ground_speed groundspeed speed_over_ground velocity gs"
COURSES = "cog course course_over_ground true_track track_angle heading"
COMPONENTS = "v{0} v_{0} vel_{0} velocity_{0} {0}_velocity v_{1} vel_{1} velocity_{1} {1}_velocity"


def extras_among(
    present: Sequence[str], named: Mapping[str, str], is_numeric: Callable[[str], bool]
) -> Extras:
    """`named` has the user's choices of column."""
    plain = {columns.plain(name): name for name in present}

    def first(wanted: str, names: tuple[str, ...]) -> list[str]:
        return [wanted] if wanted in named else [plain[name] for name in names if name in plain][:1]

    def numbers(wanted: str, names: str) -> str | None:
        found = filter(None, (columns.find(name, present, {}) for name in names.split()))
        return wanted if wanted in named else next(filter(is_numeric, found), None)

    polar = numbers("speed", SPEEDS), numbers("course", COURSES)
    parts = (
        numbers(f"v{own[0]}", COMPONENTS.format(*own)) for own in (("x", "east"), ("y", "north"))
    )
    motion = tuple(filter(None, polar if all(polar) else parts))
    return Extras(
        numbers("confidence", "confidence") and "confidence",
        next(iter(first("class", CLASSES)), None),
        tuple(name for name in first("size", SIZES) if name in named or is_numeric(name)),
        numbers("altitude", ALTITUDES),
        motion if len(motion) == 2 else (),
        all(polar),
    )


def announce(
    present: Sequence[str],
    named: Mapping[str, str],
    model: Model,
    offered: Model | None,
    extras: Extras,
) -> None:
    """Say which columns the model uses, and which of those `offered` to the fit it does not."""
    roles = [
        (extras.confidence, "a confidence"),
        (extras.label, "a class"),
        *((own, "a size") for own in extras.sizes),
    ]
    roles += [(extras.altitude, "an altitude")] * (extras.altitude not in model.sensor[0].columns)
    if any(own.measures_velocity for own in space_of(model).instruments):
        roles += zip(
            extras.motion, ("a speed", "a course") if extras.has_course else ["a velocity"] * 2
        )
    elif offered and extras.motion and any(sensor.reported_motion for sensor in offered.sensor):
        _logger.info(
            "Ignoring %s and %s, which do not agree with how the positions move.",
            *(repr(columns.find(name, present, named)) for name in extras.motion),
        )
    if used := [
        f"{columns.find(name, present, named)!r} as {role}" for name, role in roles if name
    ]:
        _logger.info("Using %s; --ignore NAME leaves one out.", " and ".join(used))
