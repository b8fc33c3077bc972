"""What a task logs on a worker, said on the client."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

Value = TypeVar("Value")


def run_aloud(executor: Executor, task: Callable[..., Value], *arguments: object) -> Value:
    value, messages = executor.submit(_overheard, task, *arguments).result()
    for level, message in messages:
        logging.getLogger("multiscan").log(level, "%s", message)
    return value


def _overheard(
    task: Callable[..., Value], *arguments: object
) -> tuple[Value, list[tuple[int, str]]]:
    logger, thread, messages = logging.getLogger("multiscan"), threading.get_ident(), []

    def is_of_another_task(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append((record.levelno, record.getMessage()))
        return record.thread != thread

    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addFilter(is_of_another_task)
    try:
        return task(*arguments), messages
    finally:
        logger.removeFilter(is_of_another_task)
        logger.setLevel(level)
