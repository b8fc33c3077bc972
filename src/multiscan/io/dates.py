"""One file's dates and clock times, from text."""

import re
import warnings
from contextlib import suppress
from datetime import datetime

from multiscan.errors import InputError
from multiscan.io.midnight import DAY
from multiscan.io.spelling import EXIF_DATE, refinements, seconds_in
from multiscan.io.zones import split_zone, zone_of
from multiscan.scans import Stamp, to_stamp

_NO_DATE = datetime(2000, 1, 1)
"""The day that a time such as 2:30 PM is put on."""
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)? *", re.I)
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d\d?)([./-])(\d\d?)\2(\d\d(?:\d\d)?)(?![\d:])")
_ADVICE = 'say which with --time-format, such as "%d/%m/%Y %H:%M:%S"'


class DateParser:
    """Remembers what the cells so far have shown: whether the day comes first, and their zone."""

    def __init__(self, time_format: str | None) -> None:
        self.format = time_format
        self.day_first: bool | None = None
        self._assumed: str | None = None  # the one date that was read before the order was known
        self._unknown_zone: str | None = None  # "" if the zones are known

    @property
    def doubt(self) -> str | None:
        """Within one day the order of day and month changes no track, but it does the date."""
        match = _DAY_AND_MONTH.match(self._assumed or "")
        if self.day_first is not None or not match or int(match[1]) == int(match[3]):
            return None
        return f"{self._assumed!r} could have the day or the month first; {_ADVICE}"

    def learn(self, texts: list[str]) -> None:
        """Settle the order of day and month, or refuse if it matters and nothing shows it."""
        found = [] if self.format else filter(None, map(_DAY_AND_MONTH.search, texts))
        dates = {match[0]: (int(match[1]), match[2], int(match[3]), match[4]) for match in found}
        short = [date for date in dates.values() if len(date[3]) == 2]
        if len(short) > 1 and len({date[0] for date in short}) == 1 < len({d[3] for d in short}):
            raise InputError(f"{min(dates)!r} could have the year first or last; {_ADVICE}")
        if self.day_first is not None or not dates:
            return
        shown = [two <= 12 for one, mark, two, _ in dates.values() if max(one, two) > 12]
        shown += [True for _, mark, _, _ in dates.values() if mark == "."]
        if shown and not (shown[0] and self.doubt):  # earlier rows were read with the month first
            self.day_first = shown[0]
            return
        self._assumed = self._assumed or min(dates)
        if set(dates) != {self._assumed}:
            raise InputError(f"{self._assumed!r} could have the day or the month first; {_ADVICE}")

    def parse(self, text: str) -> Stamp:
        """Raises ValueError if it is not a time."""
        if not self.format and (seconds := seconds_in(text)) is not None:
            return seconds
        before, name, after = split_zone(text)
        bare = before.rstrip() + after
        try:
            local = self._as_formatted(bare, text) if self.format else self._as_found(bare)
            return to_stamp(self._in_zone(local, name))
        except (ArithmeticError, re.error) as error:
            raise ValueError(text) from error

    def drop_format_unless_it_fits(self, text: str) -> None:
        try:
            if self.format:
                self.parse(text)
        except ValueError:
            self.format = None

    def is_time_of_day(self, stamp: Stamp, text: str) -> bool:
        """Whether it has no date, and could not only be a duration."""
        if self.format:
            return not re.search("%[djcx]", self.format)
        if isinstance(stamp, datetime):
            return lacks_date(text)
        return stamp < DAY and " " not in text  # a space comes before the unit of a duration

    def _as_formatted(self, bare: str, text: str) -> datetime:
        for pattern in refinements(self.format or ""):
            for attempt in ((bare, re.sub(" *%[zZ]", "", pattern)), (text, pattern)):
                with suppress(ValueError):
                    return datetime.strptime(*attempt)
        raise ValueError(text)

    def _as_found(self, text: str) -> datetime:
        text = text.replace(":", "-", 2) if EXIF_DATE.match(text) else text
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        from dateutil import parser

        day_first = bool(self.day_first and _DAY_AND_MONTH.search(text))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # What the text leaves out comes from the default, so two defaults show what is missing.
            one, other = (
                parser.parse(text, default=default, dayfirst=day_first, tzinfos=_no_zone)
                for default in (_NO_DATE, datetime(2004, 3, 3))
            )
        if one != other and (":" not in text or one.date() != _NO_DATE.date()):
            raise ValueError(text)
        # The library swaps the day and the month of a date that does not fit the order.
        match = _DAY_AND_MONTH.search(text)
        if match and one.day != int(match[1 if day_first else 3]):
            raise ValueError(text)
        return one

    def _in_zone(self, local: datetime, name: str) -> datetime:
        """A zone that we do not know does no harm as long as every time is in it."""
        zone = zone_of(name) if name else None
        unknown = "" if zone else name
        if self._unknown_zone not in (None, unknown):
            raise InputError(
                f"the times are in several zones, and {unknown or self._unknown_zone!r} does not "
                "say which it is; write it as an offset, such as +05:30"
            )
        self._unknown_zone = unknown
        if zone and zone.utcoffset(local) != zone.utcoffset(local.replace(fold=1)):
            raise InputError(
                f"the clocks of {name} change at {local}, so it is not one moment; "
                "write the zone as an offset, such as +01:00"
            )
        return local.replace(tzinfo=zone) if zone else local


def lacks_date(text: str) -> bool:
    """Whether it is a time of day and nothing more, apart from a zone."""
    return bool(_TIME_OF_DAY.fullmatch(split_zone(text)[0]))


def _no_zone(name: str | None, offset: int | None) -> None:
    """The library reverses the sign of UTC+2 and drops most names, so it is given no zones."""
    if name or offset is not None:
        raise ValueError(name)
