"""Recognise columns by their usual names."""

import re
from collections.abc import Mapping, Sequence

from multiscan.errors import InputError

_ALIASES = {
    "time": "t frame timestamp time_stamp frame_id frame_number frame_no frame_index scan datetime "
    "date_time position_t time_s time_ms epoch seconds date slice",
    "x": "position_x pos_x x_pos x_position centroid_x x_centroid center_x xm cx east easting",
    "y": "position_y pos_y y_pos y_position centroid_y y_centroid center_y ym cy north northing",
    "z": "position_z pos_z z_pos z_position centroid_z z_centroid center_z zm cz",
    "latitude": "lat",
    "longitude": "lon long lng",
    "altitude": "alt",
    "bearing": "azimuth az",
    "range_rate": "doppler radial_velocity",
    "left": "bb_left x1 xmin x_min",
    "top": "bb_top y1 ymin y_min",
    "right": "x2 xmax x_max",
    "bottom": "y2 ymax y_max",
    "width": "bb_width w",
    "height": "bb_height h",
    "confidence": "conf score",
    "sensor": "sensor_id sensor_name",
    "track": "track_id particle id",
}
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]\s*$")
_LENGTHS = ("m", "km", "nm", "nmi", "mi", "ft", "yd")
BOX = ("left", "top", "width", "height")
EDGES = {"width": ("left", "right"), "height": ("top", "bottom")}


def plain(name: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]+", "_", _UNIT.sub("", str(name)).casefold()).strip("_")


def find(wanted: str, present: Sequence[str], named: Mapping[str, str]) -> str | None:
    """The column that holds `wanted`: the user's choice, its own name, or else an alias."""
    name = named.get(wanted, wanted)
    candidates = [plain(name)]
    if wanted not in named:
        candidates += _ALIASES.get(candidates[0], "").split()
        centroids = sorted(found for found in map(plain, present) if found.startswith("centroid_"))
        # scikit-image numbers the axes of an image as (z,) y, x.
        numbered = [found for found in centroids if found[9:].isdigit()][::-1]
        candidates += [found for axis, found in zip("xyz", numbered) if axis == wanted]
    if present.count(name) == 1 and f"{name} (2)" not in present:
        return name
    for candidate in filter(None, candidates):
        matches = [column for column in present if plain(column) == candidate]
        if len(matches) > 1 and wanted not in named:
            raise InputError(
                f"{wanted} could be the column {matches[0]!r} or {matches[1]!r}; "
                f'choose with --column "{wanted}=NAME"'
            )
        if matches:
            return name if name in matches else matches[0]
    return None


def require(wanted: str, present: Sequence[str], named: Mapping[str, str]) -> str:
    found = find(wanted, present, named)
    if found is None:
        listed = ", ".join(repr(name[:30]) for name in present[:20])
        raise InputError(
            f"there is no column {named.get(wanted, wanted)!r} among {listed}; "
            f"name the right one with --column {wanted}=NAME"
        )
    return found


def far_edge(size: str, present: Sequence[str], named: Mapping[str, str]) -> str | None:
    """The column from which a box's width or height follows, if the table does not give that."""
    if size not in EDGES or (EDGES[size][1] not in named and find(size, present, named)):
        return None
    return find(EDGES[size][1], present, named)


def check_units(found: Mapping[str, str]) -> None:
    """Refuse headings which show that a range rate is not in the range's unit."""
    headings = [found.get(name, "") for name in ("range", "range_rate")]
    units = [match[1].casefold() for match in map(_UNIT.search, headings) if match]
    lengths = {unit.partition("/")[0].strip() for unit in units}
    if len(lengths.intersection(_LENGTHS)) > 1 or lengths & {"hz", "khz"}:
        raise InputError(
            f"{headings[0]!r} and {headings[1]!r} must use the same unit of length; convert one"
        )


def is_header(cells: Sequence[str], named: Mapping[str, str]) -> bool:
    """Whether a row names a time and something more, unlike a title or a row of data."""
    names = [plain(cell) for cell in cells]
    times = [plain(named["time"])] if "time" in named else ["time", *_ALIASES["time"].split()]
    others = [name for name in names if name[:1].isalpha() and name not in times]
    return bool(others) and any(name in times for name in names)


def distinct(names: Sequence[str]) -> list[str]:
    """Header cells made unique, as tables need."""
    result: list[str] = []
    for number, name in enumerate(names, 1):
        base = unique = name.strip() or f"column {number}"
        repeat = 1
        while unique in result:
            repeat += 1
            unique = f"{base} ({repeat})"
        result.append(unique)
    return result
