"""How kernels are compiled and cached.

Kernels never allocate, so they are compiled without Numba's reference counting. That makes a view
of an array free, and lets threads share arrays without contending for their counters.
"""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parent.parent


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a kernel so small that a call would cost more than its body."""
    compiler = numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)
    return cast(Function, compiler(function))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    folder = _cache_folder()
    if folder is not None:
        # Numba reads the setting here only, so the host program's own kernels are unaffected.
        config: Any = numba.config
        host_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = host_folder
    return cast(Function, dispatcher)


@cache
def _cache_folder() -> Path | None:
    """A writable folder named after all kernel sources: Numba alone misses edits to a callee."""
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for package in ("kernels", "samplers"):
        for source in sorted((_PACKAGE / package).rglob("*.py")):
            digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("multiscan")
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        logging.getLogger("multiscan").warning(
            "Cannot write to %s, so every run compiles. Set NUMBA_CACHE_DIR to a writable folder.",
            root,
        )
        return None
    return folder


class _CompileNotice(event.Listener):
    """Explains the wait, once, when the first of our kernels misses the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("multiscan.") and not self.said:
            self.said = True
            logging.getLogger("multiscan").warning(
                "Compiling for this machine. This takes up to a minute and happens once."
            )

    def on_end(self, ended: Any) -> None:
        """Numba requires both hooks."""


event.register("numba:compile", _CompileNotice())
