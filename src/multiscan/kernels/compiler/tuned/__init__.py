"""Compiling with Numba's internals, for the versions on which that is tested.

Kernels never allocate, so they are compiled without Numba's reference counting. That makes a view
of an array free, and lets threads share arrays without contending for their counters.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from multiscan.kernels.compiler import portable
from multiscan.kernels.compiler.folder import cache_folder, caching_in
from multiscan.kernels.compiler.tuned.caching import QuickCache
from multiscan.kernels.compiler.tuned.linking import EntryCompiler, InnerCompiler
from multiscan.kernels.compiler.tuned.prefetch import prefetch

__all__ = ["INNER", "NOTICE", "entry", "inner", "prefetch"]
_OPTIONS: Any = portable.INNER | {"_nrt": False, "no_cfunc_wrapper": True}
INNER: Any = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler}
NOTICE = "Compiling for this machine: up to a minute or two, once for each kind of run."


def entry(function: Callable) -> Any:
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=EntryCompiler, **_OPTIONS)(function)
    if folder := cache_folder(__name__):
        # Numba raises if it finds no folder to write in.
        with global_compiler_lock, caching_in(folder), suppress(RuntimeError):
            dispatcher._cache = QuickCache(function)
    return dispatcher


def inner(function: Callable, is_inlined: bool) -> Any:
    """Compiles one version, not one for each integer width and literal that it is called with."""
    dispatcher: Any = numba.njit(forceinline=is_inlined, **INNER)(function)
    resolve = dispatcher.get_call_template

    def widen(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.int64 if kind in numba.types.signed_domain else kind

    dispatcher.get_call_template = lambda kinds, named: resolve(tuple(map(widen, kinds)), named)
    return dispatcher
