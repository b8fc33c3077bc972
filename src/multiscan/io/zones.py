"""The time zone that follows a time of day: an offset, an abbreviation or a place."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

_ABBREVIATIONS = {
    0: "Z UT UTC GMT WET",
    1: "CET MEZ WEST BST WAT",
    2: "CEST MESZ EET SAST CAT",
    3: "EEST MSK EAT",
    5: "PKT",
    8: "AWST HKT SGT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -4: "EDT",
    -5: "EST CDT",
    -6: "MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
"""Hours ahead of UTC. CST, IST and AST are left out, as each is in wide use for several zones."""
_HOURS = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_OFFSET = r"(?:(?:UTC?|GMT) ?)?([-+\u2212])(\d\d?)(?::?(\d\d))?(?!\d)"
_NAME = r"[A-Za-z]+(?:/[\w+-]+)+|(?![AP]M\b)(?:[A-Z]{2,5}|(?i:z|utc|gmt))\b"
_ZONE = re.compile(
    r"(?:\d:\d\d(?::\d\d)?|\dT\d{4,6})(?:[.,]\d+)?(?: ?[AaPp]\.?[Mm](?![a-y])\.?)? *"
    rf"(?P<zone>{_OFFSET}(?: ?[(\[].*[)\]]| (?:{_NAME}))?|[(\[]?(?:{_NAME})[)\]]?)(?= \d{{4}}$|$)"
)


def split_zone(text: str) -> tuple[str, str, str]:
    """The text before the zone, the zone or "", and the text after it."""
    if match := _ZONE.search(text):
        return text[: match.start("zone")], match["zone"], text[match.end("zone") :]
    return text, "", ""


@lru_cache(maxsize=256)
def zone_of(name: str) -> tzinfo | None:
    """None if the name does not settle it."""
    if offset := re.match(_OFFSET, name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead)
    name = name.strip("()[]")
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    try:
        return ZoneInfo(name) if "/" in name else None
    except (KeyError, ValueError, OSError):
        return None
