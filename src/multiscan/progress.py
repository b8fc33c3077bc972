"""Progress bars on standard error: only on a terminal, and only for work that takes a while."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
QUIET_SECONDS = 0.7


def with_progress(items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
    items, started = iter(items), time.monotonic()
    is_watched = sys.stderr is not None and sys.stderr.isatty()
    for done, item in enumerate(items, 1):
        yield item
        if is_watched and time.monotonic() - started > QUIET_SECONDS:
            yield from _with_bar(items, label, total, done)


def _with_bar(items: Iterator[Item], label: str, total: int | None, done: int) -> Iterator[Item]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total, completed=done)
        for item in items:
            yield item
            bar.advance(task)
