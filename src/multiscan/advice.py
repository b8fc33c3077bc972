"""Errors advise the command's flags. A Python caller is told of its own arguments instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from multiscan.errors import InputError

_PAIR = r'--column "?([^=\n"]+)=([\w+]+)"?'
_WITHOUT_ARGUMENT = "--(decimal|time-format|format)"
_INSTEAD = " (that flag is the command's; in Python, parse the table yourself and pass it)"


@contextmanager
def advising_python() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message = re.sub(f"{_PAIR}( {_PAIR})*", _as_columns, str(error))
        message = message.replace("--column", "columns").replace("--scan-period", "scan_period")
        error.args = (message + _INSTEAD * bool(re.search(_WITHOUT_ARGUMENT, message)),)
        raise


def _as_columns(flags: re.Match[str]) -> str:
    pairs = (f'"{ours}": "{theirs}"' for ours, theirs in re.findall(_PAIR, flags[0]))
    return f"columns={{{', '.join(pairs)}}}"
