"""Which coordinates a table has, for when no model says which to expect."""

import logging
from collections.abc import Mapping, Sequence

from multiscan.errors import InputError
from multiscan.io.columns import BOX, GEOGRAPHIC, far_edge, find, require

RADAR_RECIPE = """\
the data cannot show how bearings are measured. Put that in a file such as known.toml:
    [[sensor]]
    kind = "range-bearing"
    angle_unit = "degrees"                       # or "radians"
    bearing_convention = "clockwise-from-north"  # or "anticlockwise-from-east"
Then give it as the model: `--model known.toml`, or `multiscan.track(detections, "known.toml")`."""


def position_columns(present: Sequence[str], named: Mapping[str, str]) -> tuple[str, ...]:
    def has(*names: str) -> bool:
        return all(find(name, present, named) or far_edge(name, present, named) for name in names)

    if "left" in named:
        return BOX
    if has(*GEOGRAPHIC) and not named.keys() & {"x", "y"}:
        if has("x", "y"):
            logging.getLogger("multiscan").info(
                "Tracking latitude and longitude. For x and y, give --column x=NAME."
            )
        return GEOGRAPHIC
    if has("x", "y"):
        if not has("z") and ({"w", "h"} <= set(present) or has("width", "height", "confidence")):
            logging.getLogger("multiscan").info(
                "Tracking x and y as points. For boxes, give --column left=x --column top=y."
            )
        return ("x", "y", "z") if has("z") else ("x", "y")
    if has(*BOX):
        return BOX
    if has("range", "bearing"):
        raise InputError(RADAR_RECIPE)
    if has("x") and not has("z"):
        return ("x",)
    nearest = max(
        (("x", "y"), GEOGRAPHIC, BOX), key=lambda names: sum(map(has, names)) / len(names)
    )
    missing = [name for name in ("time", *nearest) if not has(name)]
    return tuple(require(missing, present, named))  # raises
