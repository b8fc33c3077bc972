"""One way of writing times, learned from an example."""

import re
from collections.abc import Iterator
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import NamedTuple

from multiscan.io.zones import split_zone, zone_of
from multiscan.scans import Stamp

DURATION = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d)(?:([.,])(\d+))?")
_DIRECTIVE = re.compile(r"%[-^#]?.")
_TOKEN = re.compile(r"(\d\d?:\d\d)(:\d\d)?|((?<=:\d\d)|(?<=\d{6}))[.,]\d+|\d+|[A-Za-z]+|%")
_RUNS = {4: "%Y", 6: "%H%M%S", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class Spelling(NamedTuple):
    """The default is Python's own form for a number, and ISO 8601 for a date."""

    pattern: str = ""
    """As for strftime, where %-d has no padding, %^b is in upper case and %#p in lower."""
    digits: int | None = None
    """The fewest after the decimal mark. A time that needs more gets more."""
    zone: tzinfo | None = None

    def write(self, stamp: Stamp) -> str:
        if isinstance(stamp, datetime):
            return self._date(stamp.astimezone(self.zone) if self.zone else stamp)
        if self.pattern:
            return self._duration(stamp)
        if self.digits is None:
            return repr(stamp)
        whole, _, fraction = f"{Decimal(repr(stamp)):f}".partition(".")
        return f"{whole}.{self._fraction(fraction)}".rstrip(".")

    def _fraction(self, digits: str) -> str:
        return digits.rstrip("0").ljust(self.digits or 0, "0")

    def _duration(self, seconds: float) -> str:
        whole, _, fraction = f"{seconds:.9f}".partition(".")
        minutes, second = divmod(int(whole), 60)
        hour, minute = divmod(minutes, 60) if "H" in self.pattern else (0, minutes)
        fields = {"%f": self._fraction(fraction)}
        for letter, value in zip("HMS", (hour, minute, second)):
            fields |= {f"%{letter}": f"{value:02}", f"%-{letter}": str(value)}
        return _DIRECTIVE.sub(lambda match: fields[match[0]], self.pattern).rstrip(".,")

    def _date(self, local: datetime) -> str:
        def field(match: re.Match[str]) -> str:
            is_fraction = match[0] == "%f"
            return self._fraction(_field(local, "%f")) if is_fraction else _field(local, match[0])

        for pattern in refinements(self.pattern) if self.pattern else ():
            if _holds(pattern, local):
                return _DIRECTIVE.sub(field, pattern)
        return local.isoformat()


def _field(local: datetime, directive: str) -> str:
    text, flag = local.strftime(f"%{directive[-1]}"), directive[1:-1]
    return {"-": text.lstrip("0") or "0", "^": text.upper(), "#": text.lower()}.get(flag, text)


def _holds(pattern: str, local: datetime) -> bool:
    """Whether the pattern is fine enough for the time."""
    shown = {directive[-1] for directive in _DIRECTIVE.findall(pattern)}
    parts = {"HI": local.hour, "M": local.minute, "S": local.second, "f": local.microsecond}
    return all(shown.intersection(letters) for letters, value in parts.items() if value)


def refinements(pattern: str) -> Iterator[str]:
    """The pattern, then ever finer ones, for a scan that falls between the input's times."""
    yield pattern
    if not re.search("%-?[HIM]", pattern):
        yield (pattern := f"{pattern} %H:%M")
    colon = ":" * (":%M" in pattern)
    for coarse, fine in (("%M", f"{colon}%S"), ("%S", ".%f")):
        if coarse in pattern and not re.search(f"%-?{fine[-1]}", pattern):
            yield (pattern := pattern.replace(coarse, coarse + fine))


def spelling_of(text: str, stamp: Stamp, pattern: str | None, day_first: bool) -> Spelling:
    """How `text` spells `stamp`. `pattern` is the one that it was read with, if any."""
    if isinstance(stamp, datetime):
        return _of_date(text, stamp, pattern, day_first)
    if match := DURATION.fullmatch(text):
        fields = [
            f"%{'-' * (len(digits) == 1)}{letter}"
            for letter, digits in zip("HMS", match.groups())
            if digits
        ]
        return Spelling(f"{':'.join(fields)}{match[4] or '.'}%f", len(match[5] or ""))
    match = re.fullmatch(r"-?\d+(?:\.(\d+))?", text)
    return Spelling(digits=len(match[1] or "") if match else 0)


def _of_date(text: str, stamp: datetime, pattern: str | None, day_first: bool) -> Spelling:
    before, name, after = split_zone(text)
    zone = zone_of(name) if stamp.tzinfo else None
    local = stamp.astimezone(zone) if zone else stamp
    if pattern:
        pattern = re.sub("%[zZ]", name, pattern, count=1)
    else:
        pattern = _guess(f"{before}\0{after}", local, day_first).replace("\0", name)
    # Each directive takes the padding and case that the text shows.
    fitted, rest, digits = "", text, 0
    for piece in re.findall("%.|.", pattern):
        forms = {piece: piece}
        if piece == "%f":
            digits = len(rest) - len(rest.lstrip("0123456789"))
            forms = {piece: rest[:digits]}
        elif len(piece) == 2:
            directives = (f"%{flag}{piece[1]}" for flag in ("", "-", "^", "#"))
            forms = {directive: _field(local, directive) for directive in directives}
        form = next((form for form in forms if rest.startswith(forms[form])), None)
        if form is None:
            return Spelling(zone=zone)
        fitted, rest = fitted + form, rest[len(forms[form]) :]
    if re.search("%-[md]", fitted):  # two digits do not show padding, so those follow the others
        for letter in "mdHI":
            if _field(local, f"%{letter}")[0] != "0":
                fitted = fitted.replace(f"%{letter}", f"%-{letter}")
    return Spelling(zone=zone) if rest else Spelling(fitted, digits, zone)


def _guess(text: str, local: datetime, day_first: bool) -> str:
    """The strftime pattern that the text seems to have."""
    words = {local.strftime(f"%{letter}").lower(): f"%{letter}" for letter in "BAbap"}
    found = {words.get(word) for word in re.findall("[a-z]+", text.lower())}
    order = ["%d", "%m"] if day_first and not re.match(r"\d{4}", text) else ["%m", "%d"]
    numbers = iter(["%d", "%y"] if found & {"%b", "%B"} else [*order, "%y"])
    hour = "%I" if "%p" in found else "%H"

    def directive(match: re.Match[str]) -> str:
        token = match[0]
        if match[1]:
            return f"{hour}:%M" + ":%S" * bool(match[2])
        if token[0] in ".,":
            return f"{token[0]}%f"
        if token.isdigit():
            return _RUNS.get(len(token)) or next(numbers, token)
        return words.get(token.lower(), token.replace("%", "%%"))

    return _TOKEN.sub(directive, text)
