"""Errors and warnings advise the command's flags. A Python caller is told of its own arguments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from multiscan.errors import InputError

_PAIR = r'--column "?([^=\n"]+)=([\w+]+)"?'
_ARGUMENTS = {
    "--column": "columns",
    "--scan-period": "scan_period",
    "--max-gap": "max_gap",
    "--max-step": "max_step",
    r"--divisions( \(divisions=True\))?": "divisions=True",
    "--ignore (it|the column)": r"list \1 in ignore=[...]",
}
_WITHOUT_ARGUMENT = "--(decimal|time-format|format)"
_INSTEAD = " (that flag is the command's; in Python, parse the table yourself and pass it)"


def for_python(message: str) -> str:
    message = re.sub(f"{_PAIR}( {_PAIR})*", _as_columns, message)
    for flag, argument in _ARGUMENTS.items():
        message = re.sub(flag, argument, message)
    return message + _INSTEAD * bool(re.search(_WITHOUT_ARGUMENT, message))


@contextmanager
def advising_python() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (for_python(str(error)),)
        raise


def _as_columns(flags: re.Match[str]) -> str:
    pairs = (f'"{ours}": "{theirs}"' for ours, theirs in re.findall(_PAIR, flags[0]))
    return f"columns={{{', '.join(pairs)}}}"
