"""The marks of compiled functions, from whichever compiler suits the installed Numba."""

import gc
import importlib
import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from multiscan.errors import InputError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("the kernels cannot run uncompiled; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])
TUNED_FOR = ("0.66", "0.67", "0.68")
"""`.ci/run` tests each of these versions of Numba."""

_is_tuned = ".".join(numba.__version__.split(".")[:2]) in TUNED_FOR
_compiler = importlib.import_module(f"{__package__}.{'tuned' if _is_tuned else 'portable'}")
INNER: Any = _compiler.INNER
prefetch: Any = _compiler.prefetch


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _compiler.inner(function, is_inlined=False)


def inlined(function: Function) -> Function:
    """Compile a kernel so small that a call would cost more than its body."""
    return _compiler.inner(function, is_inlined=True)


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    return _compiler.entry(function)


class _WhileCompiling(event.Listener):
    """Explains the wait, once, and rests the garbage collector, which would only lengthen it."""

    has_explained = False
    outermost: object = None

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("multiscan."):
            return
        if not self.has_explained:
            self.has_explained = True
            logging.getLogger("multiscan").warning(_compiler.NOTICE)
        if gc.isenabled():
            self.outermost = dispatcher
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self.outermost:
            self.outermost = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())
