"""Keep working in a forked process, such as a worker of `multiprocessing` or of a data loader.

A fork does not copy threads, so once the parent has used Polars, most of Polars waits for ever in
the child. There, our functions run in a fresh process that lives as long as the child does.
"""

import functools
import io
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from typing import IO, ParamSpec, TypeVar

import polars as pl

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")
PROBE_SECONDS = 1.0
_FIRST_PROCESS = os.getpid()


def fork_safe(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    @functools.wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Outcome:
        could_be_fork = os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process()
        if not could_be_fork or _polars_answers(os.getpid()):
            return function(*arguments, **named)
        helper, lock = _helper(os.getpid())
        assert helper.stdin and helper.stdout
        with lock:
            try:
                _send((os.getcwd(), call, arguments, named), helper.stdin)
                outcome, error, caught = pickle.load(helper.stdout)
            except BaseException:
                helper.kill()  # its answer would otherwise go to the next call
                _helper.cache_clear()
                raise
        for warning in caught:
            warnings.warn(warning, stacklevel=2)
        if error:
            raise error
        return outcome

    return call


@functools.cache
def _polars_answers(process: int) -> bool:
    def use_its_threads() -> None:
        pl.LazyFrame({"a": [2, 1]}).sort("a").collect().write_csv()

    probe = threading.Thread(target=use_its_threads, daemon=True)
    probe.start()
    probe.join(PROBE_SECONDS)
    return not probe.is_alive()


def fresh_python(program: str, **variables: str) -> "subprocess.Popen[bytes]":
    """A process that can import all that this one can, with pipes to it and from it."""
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    pipe, environment = subprocess.PIPE, os.environ | variables | {"PYTHONPATH": path}
    command = [sys.executable, "-P", "-c", program]
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
    )


@functools.cache
def _helper(process: int) -> "tuple[subprocess.Popen[bytes], threading.Lock]":
    return fresh_python(f"from {__name__} import serve; serve()"), threading.Lock()


class _Pickler(pickle.Pickler):
    """Polars needs its threads to pickle a table, and not to list or to build one."""

    def reducer_override(self, thing: object) -> tuple[Callable, tuple]:
        if isinstance(thing, pl.DataFrame):
            return pl.DataFrame, (thing.get_columns(),)
        if isinstance(thing, pl.Series):
            return pl.Series, (thing.name, thing.to_list(), thing.dtype)
        return NotImplemented


def _send(message: object, pipe: IO[bytes]) -> None:
    _Pickler(data := io.BytesIO()).dump(message)
    pipe.write(data.getbuffer())
    pipe.flush()


def serve() -> None:
    """The fresh process. It ends when its input does."""
    requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    while requests.peek(1):  # type: ignore[union-attr]
        outcome = failure = None
        folder, function, arguments, named = pickle.load(requests)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                os.chdir(folder)
                outcome = function(*arguments, **named)
            except Exception as error:
                failure = error
        _send((outcome, failure, [warning.message for warning in caught]), answers)
