"""Hold Ctrl-C and SIGTERM back until the work in hand is safe."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

ECHO_SECONDS = 1.0
"""A signal this soon after the first is the same request: `timeout` and others send two."""
_asked_at: list[float] = []


def is_pending() -> bool:
    return bool(_asked_at)


def _note(*_: object) -> None:
    _asked_at.append(time.monotonic())
    if _asked_at[-1] - _asked_at[0] > ECHO_SECONDS:
        raise KeyboardInterrupt


@contextmanager
def deferred() -> Iterator[None]:
    """An interrupt is raised at the end of the block, and a second one at once."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(number) is signal.default_int_handler
    ]
    for number in numbers:
        signal.signal(number, _note)
    try:
        yield
        if is_pending():
            raise KeyboardInterrupt
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
        _asked_at.clear()
