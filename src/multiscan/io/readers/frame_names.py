"""Frame numbers from the names of a clip's pictures."""

import re
from collections.abc import Sequence

from multiscan.errors import InputError

_DIGITS = re.compile(r"([0-9]+)")
_HASH = re.compile(r"\.rf\.[0-9a-f]{32}")  # which Roboflow adds to the names that it exports


def frame_numbers(names: Sequence[str]) -> list[int]:
    """The one number in which the names differ. Of a single name, its last."""
    pieces = [_pieces(name) for name in names]
    varying: set[int] = set()
    for name, own in zip(names, pieces):
        if len(own) == 1:
            raise InputError(f"the name {name!r} has no frame number in it")
        varying |= {at for at, pair in enumerate(zip(own, pieces[0])) if pair[0] != pair[1]}
        if own[::2] != pieces[0][::2] or len(varying) > 1:
            raise InputError(
                f"{names[0]!r} and {name!r} seem to be from different clips, as the names differ "
                "in more than a frame number; track one clip at a time"
            )
    numbers = [int(own[min(varying, default=-2)]) for own in pieces]
    owners: dict[int, str] = {}
    for name, number in zip(names, numbers):
        if owners.setdefault(number, name) != name:
            raise InputError(f"{owners[number]!r} and {name!r} are both frame {number}")
    return numbers


def form_a_series(names: Sequence[str]) -> bool:
    """Whether any are alike but for their numbers, unlike titles or hashes."""
    return len({tuple(_pieces(name)[::2]) for name in names}) < len(set(names))


def _pieces(name: str) -> list[str]:
    """Text and numbers by turns, with text first and last."""
    return _DIGITS.split(_HASH.sub("", name))
