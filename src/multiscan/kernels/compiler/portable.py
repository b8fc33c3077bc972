"""Compiling with only Numba's public interface. The results are the same, but slower."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from multiscan.kernels.compiler.folder import cache_folder, caching_in

INNER: Any = {
    "error_model": "numpy",
    "fastmath": {"contract"},  # fused multiply-adds only: infinities and NaN still work
}
NOTICE = (
    f"Compiling for this machine: some minutes, once for each kind of run. Numba "
    f"{numba.__version__} works, but the versions that multiscan is tuned for are much faster: "
    "see Install in its manual."
)


def entry(function: Callable) -> Any:
    if folder := cache_folder(__name__):
        with caching_in(folder), suppress(RuntimeError):  # Numba found no folder to write in
            return numba.njit(nogil=True, cache=True, **INNER)(function)
    return numba.njit(nogil=True, **INNER)(function)


def inner(function: Callable, is_inlined: bool) -> Any:
    return numba.njit(forceinline=is_inlined, **INNER)(function)


@numba.njit(forceinline=True)
def prefetch(array: Any, row: int) -> None:
    """The public interface has no such hint."""
