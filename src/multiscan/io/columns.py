"""Recognise columns by their usual names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import compress, product, takewhile

from multiscan.errors import InputError

_AXIS = (
    "position_{0} pos_{0} {0}_pos {0}_position centroid_{0} {0}_centroid center_{0} {0}m c{0} "
    "location_center_{0} area_shape_center_{0}"
)
_SPANS = "second secs sec hour day day_of_year doy"
_ALIASES = {
    "time": "t frame timestamp time_stamp frame_id frame_number frame_no frame_index scan datetime "
    "date_time position_t time_s time_ms epoch seconds date slice image_number "
    "time_of_day time_min t_min base_date_time iso_time " + _SPANS,
    "x": _AXIS.format("x") + " east easting",
    "y": _AXIS.format("y") + " north northing",
    "z": _AXIS.format("z"),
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
    "year": "yr yyyy",
    "month": "mon mo",
    "day_of_year": "doy",
    "hour": "hours hr hh",
    "minute": "minutes min",
    "second": "seconds secs sec ss",
    "millisecond": "milliseconds msec ms",
    "microsecond": "microseconds usec",
    "nanosecond": "nanoseconds nanosec nsecs nsec",
    "time_zone": "timezone tz utc_offset",
}
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]\s*$")
_SUFFIX = re.compile(
    r"_(?:in_)?((?:[kcmunμ]?m|met(?:er|re)s?|microns?|nmi|mi|ft|feet|yd|px|pix|pixels?)(?:_?(?:per_|p)?[sh])?"
    r"|knots|kts?|kn|deg|degs|degrees?(?:_north|_east)?|dd|rad|radians?|k?hz"
    r"|[mnu]?s|m?secs?|(?:milli)?seconds|utc|gmt|local)$"
)
"""A unit at the end of a plain name."""
_LENGTHS = ("m", "km", "nm", "nmi", "mi", "ft", "yd")
BOX = ("left", "top", "width", "height")
GEOGRAPHIC = ("latitude", "longitude")
EDGES = {"width": ("left", "right"), "height": ("top", "bottom")}
UNUSED = "unused "
"""Begins our name for a cell that a format has but does not use. No user would know it."""


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]+", "_", _UNIT.sub("", str(name)).casefold()).strip("_")


@lru_cache(maxsize=4096)
def _words(name: str) -> str:
    """As `plain`, and with camel case taken apart."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name))


@lru_cache(maxsize=4096)
def _bare(name: str) -> str:
    return _SUFFIX.sub("", _words(name))


def _unit(name: str) -> str:
    match = _UNIT.search(name) or _SUFFIX.search(_words(name))
    return match[1].casefold() if match else ""


def counts_frames(name: str) -> bool:
    return bool(re.search("frame|slice|scan|image", plain(name))) and "time" not in plain(name)


def joined(name: str, present: Sequence[str]) -> list[str]:
    """The columns that a name such as Date+Time joins, or none."""
    if "+" not in name or name in present:
        return []
    found = [find("", present, {"": part.strip()}) for part in name.split("+")]
    return list(filter(None, found)) if all(found) else []


def find(wanted: str, present: Sequence[str], named: Mapping[str, str]) -> str | None:
    """The column that holds `wanted`: the user's choice, its own name, or else an alias."""
    name = named.get(wanted, wanted)
    if wanted == "time" and (parts := joined(name, present)):
        return parts[0]
    candidates = [plain(name)]
    if wanted not in named:
        candidates += _ALIASES.get(candidates[0], "").split()
        centroids = sorted(found for found in map(plain, present) if found.startswith("centroid_"))
        # scikit-image numbers the axes of an image as (z,) y, x.
        numbered = [found for found in centroids if found[9:].isdigit()][::-1]
        candidates += [found for axis, found in zip("xyz", numbered) if axis == wanted]
    if present.count(name) == 1 and f"{name} (2)" not in present:
        return name
    for simplified, candidate in product((plain, _words, _bare), filter(None, candidates)):
        matches = [column for column in present if simplified(column) == candidate]
        if len(matches) > 1 and wanted not in named:
            raise InputError(
                f"{wanted} could be the column {matches[0]!r} or {matches[1]!r}; "
                f'choose with --column "{wanted}=NAME"'
            )
        if matches:
            return name if name in matches else matches[0]
    return None


def require(
    wanted: Iterable[str], present: Sequence[str], named: Mapping[str, str]
) -> dict[str, str]:
    """The column for each name, or one error that names all those that are missing."""
    found = {name: find(name, present, named) for name in wanted}
    if missing := [name for name, column in found.items() if column is None]:
        names = " or ".join(repr(named.get(name, name)) for name in missing)
        known = [name for name in present if not name.startswith(UNUSED)]
        listed = ", ".join(repr(name[:30]) for name in known[:20])
        options = " ".join(f"--column {name}=NAME" for name in missing)
        raise InputError(
            f"there is no column {names} among {listed}; "
            f"name the right one{'s' * (len(missing) > 1)} with {options}"
        )
    return {name: column for name, column in found.items() if column is not None}


def _shared_start(names: Sequence[str]) -> int:
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*names))))


def match_axes(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """Pair coordinates by what their names show, and otherwise in an image's order, last first."""
    if sorted(ours) == sorted(theirs):
        return dict(zip(ours, ours))
    names = [plain(name) for name in theirs]
    start = _shared_start(names)
    end = _shared_start([name[start:][::-1] for name in names])
    letters = {name[start : len(name) - end]: own for name, own in zip(names, theirs)}
    paired = {name: find(name, theirs, {}) or letters.get(name) for name in ours}
    if set(paired.values()) == set(theirs):
        return {name: own for name, own in paired.items() if own}
    return dict(zip(ours, theirs[::-1]))


def far_edge(size: str, present: Sequence[str], named: Mapping[str, str]) -> str | None:
    """The column from which a box's width or height follows, if the table does not give that."""
    if size not in EDGES or (EDGES[size][1] not in named and find(size, present, named)):
        return None
    return find(EDGES[size][1], present, named)


def check_units(found: Mapping[str, str], scales_range_rate: bool) -> None:
    """Refuse headings which show that a value is not in the unit that it must have."""
    for heading in (found.get("latitude", ""), found.get("longitude", "")):
        if _unit(heading).startswith("rad"):
            raise InputError(f"{heading!r} must be in degrees; convert it")
    headings = [found.get(name, "") for name in ("range", "range_rate")]
    lengths = {re.split(r"[/_ ]|p[sh]$", _unit(heading).strip())[0] for heading in headings}
    differ = len(lengths.intersection(_LENGTHS)) > 1 or lengths & {"hz", "khz"}
    if differ and not scales_range_rate:
        raise InputError(
            f"{headings[0]!r} and {headings[1]!r} must use the same unit of length; convert one, "
            "or give the sensor a range_rate_scale"
        )


def is_header(cells: Sequence[str], named: Mapping[str, str]) -> bool:
    """Whether a row names a time and something more, unlike a title or a row of data."""
    if "time" in named and joined(named["time"], cells):
        return True
    times = {plain(named["time"])} if "time" in named else {"time", *_ALIASES["time"].split()}
    is_time = [bool(times & {plain(cell), _words(cell), _bare(cell)}) for cell in cells]
    others = [
        cell for cell, found in zip(cells, is_time) if not found and plain(cell)[:1].isalpha()
    ]
    # A note above the table, such as "Unit,sec", is not a header.
    clocks = [_bare(cell) for cell in compress(cells, is_time)]
    is_note = "time" not in named and len(clocks) == 1 and clocks[0] in _SPANS.split()
    return bool(others) and any(is_time) and (not is_note or names_a_position(cells, named))


def names_a_position(cells: Sequence[str], named: Mapping[str, str]) -> bool:
    known = ("x", "range", "latitude", "left", *named.keys() - {"time"})
    return any(find(name, cells, named) for name in known)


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
