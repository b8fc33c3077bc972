"""One way of writing times, learned from an example."""

import operator
import re
from collections.abc import Iterator
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

from multiscan.io.midnight import DAY
from multiscan.io.zones import split_zone, zone_of
from multiscan.scans import Stamp

_FRACTION = r"(?:(?P<mark>[.,])(?P<f>\d+))?"
_DURATIONS = (
    re.compile(r"(?:(?:(?P<d>\d+) days )?(?P<H>\d+):)?(?P<M>\d\d?):(?P<S>\d\d)" + _FRACTION),
    re.compile(r"(?P<S>\d+)" + _FRACTION + " sec"),
)
"""As on a stopwatch, with any days as pandas writes them; and as MATLAB writes seconds."""
_SECONDS = {"d": DAY, "H": 3600, "M": 60, "S": 1}
EXIF_DATE = re.compile(r"\d{4}:\d\d:\d\d(?= \d\d?:)")
_DIRECTIVE = re.compile(r"(%[-^#]?.)")
_TOKEN = re.compile(r"(\d\d?:\d\d)(:\d\d)?|((?<=:\d\d)|(?<=\d{6}))[.,]\d+|\d+|[A-Za-z]+|%")
_TWO_DIGITS = {"m": "month", "d": "day", "H": "hour", "M": "minute", "S": "second"}
"""Directives that are quicker without strftime."""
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
        fields, rest = {"%f": self._fraction(fraction)}, int(whole)
        for letter in re.findall("%-?([dHMS])", self.pattern):
            value, rest = divmod(rest, _SECONDS[letter])
            fields |= {f"%{letter}": f"{value:02}", f"%-{letter}": str(value)}
        pattern = self.pattern if fields["%f"] else re.sub("[.,]%f", "", self.pattern)
        return _DIRECTIVE.sub(lambda match: fields[match[0]], pattern)

    def _date(self, local: datetime) -> str:
        needs = (local.hour > 0, local.minute > 0, local.second > 0, local.microsecond > 0)
        if not (pieces := _pieces(self.pattern, needs)):
            return local.isoformat()
        fields = [
            self._fraction(f"{local.microsecond:06}") if own == "%f" else _field(local, own)
            for own in pieces[1::2]
        ]
        return "".join(map(operator.add, pieces[::2], [*fields, ""]))


def _field(local: datetime, directive: str) -> str:
    flag, letter = directive[1:-1], directive[-1]
    is_number = letter in _TWO_DIGITS
    text = (
        f"{getattr(local, _TWO_DIGITS[letter]):02}" if is_number else local.strftime(f"%{letter}")
    )
    if flag == "-":
        return text.lstrip("0") or "0"
    return text.upper() if flag == "^" else text.lower() if flag == "#" else text


@lru_cache
def _pieces(pattern: str, needs: tuple[bool, ...]) -> list[str]:
    """Text and directives in turn, of the first refinement that shows what a time needs.

    It may need its hour, minute, second and fraction. The list is empty if none shows them.
    """
    for finer in refinements(pattern) if pattern else ():
        shown = {directive[-1] for directive in _DIRECTIVE.findall(finer)}
        if all(shown.intersection(letters) for letters in compress(("HI", "M", "S", "f"), needs)):
            return _DIRECTIVE.split(finer)
    return []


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
    if match := _as_duration(text):
        return _of_duration(match)
    match = re.fullmatch(r"-?\d+(?:\.(\d+))?", text)
    return Spelling(digits=len(match[1] or "") if match else 0)


def _as_duration(text: str) -> re.Match[str] | None:
    text += " 00:00:00" * text.endswith(" days")
    return next(filter(None, (form.fullmatch(text) for form in _DURATIONS)), None)


def seconds_in(text: str) -> float | None:
    """If it is a duration."""
    if not (match := _as_duration(text)):
        return None
    fields = match.groupdict("0")
    whole = sum(_SECONDS[letter] * int(fields.get(letter, 0)) for letter in "dHM")
    return whole + float(f"{fields['S']}.{fields['f']}")


def _of_duration(match: re.Match[str]) -> Spelling:
    text, pattern, done = match.string, "", 0
    for letter in filter(match.groupdict().get, _SECONDS):
        is_padded = len(match[letter]) > 1 and letter != "d" and ":" in text
        pattern += f"{text[done : match.start(letter)]}%{'' if is_padded else '-'}{letter}"
        done = match.end(letter)
    unit = text[max(done, match.end("f")) :]
    return Spelling(f"{pattern}{match['mark'] or '.'}%f{unit}", len(match["f"] or ""))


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
    if date := EXIF_DATE.match(text):
        return "%Y:%m:%d" + _guess(text[date.end() :], local, day_first)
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
