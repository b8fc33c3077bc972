"""How kernels are compiled and cached.

Kernels never allocate, so they are compiled without Numba's reference counting. That makes a view
of an array free, and lets threads share arrays without contending for their counters.
"""

import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock

from multiscan.errors import InputError
from multiscan.kernels.compiler.linking import EntryCompiler, InnerCompiler

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("the kernels cannot run uncompiled; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS["fastmath"] = {"contract"}  # fused multiply-adds only: infinities and NaN still work
INNER = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler}
_PACKAGE = Path(__file__).parents[2]


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _with_wide_integers(numba.njit(**INNER)(function))


def inlined(function: Function) -> Function:
    """Compile a kernel so small that a call would cost more than its body."""
    compiler = numba.njit(forceinline=True, **INNER)
    return _with_wide_integers(compiler(function))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=EntryCompiler, **_OPTIONS)(function)
    if folder := _cache_folder():
        with _caching_in(folder), suppress(RuntimeError):  # Numba found no folder to write in
            dispatcher._cache = _QuickCache(function)
    return cast(Function, dispatcher)


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code could crash the process, so each file ends in its checksum."""

    def _dump(self, contents: object) -> bytes:
        data = super()._dump(contents)
        return data + hashlib.sha256(data).digest()

    def _load_data(self, name: str) -> object:
        data = Path(self._data_path(name)).read_bytes()
        return pickle.loads(data) if hashlib.sha256(data[:-32]).digest() == data[-32:] else None

    def _load_index(self) -> dict:
        try:
            return super()._load_index()
        except Exception:  # a damaged pickle can raise anything
            return {}


class _QuickCache(FunctionCache):
    """Loads a kernel without first importing all of Numba's compiler: a third of a short run.

    What cannot be read is compiled again, and what cannot be written is done without.
    """

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, sig: object, target_context: object) -> object:
        with suppress(Exception):
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            self._save_overload(sig, data)
        except OSError as error:
            _say_unwritable(self.cache_path, error.strerror)


@cache
def _say_unwritable(folder: str, cause: str | None) -> None:
    logging.getLogger("multiscan").warning(
        "Cannot write to %s (%s), so every run compiles. Set NUMBA_CACHE_DIR to a writable folder.",
        folder,
        cause,
    )


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """Change Numba's global setting without affecting the host program's own kernels."""
    config: Any = numba.config
    with global_compiler_lock:
        hosts, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            config.CACHE_DIR = hosts


def _with_wide_integers(dispatcher: Any) -> Any:
    """Compile one version, not one for each integer width and literal that it is called with."""
    resolve = dispatcher.get_call_template

    def widen(kind: Any) -> Any:
        kind = numba.types.unliteral(kind)
        return numba.int64 if kind in numba.types.signed_domain else kind

    dispatcher.get_call_template = lambda kinds, named: resolve(tuple(map(widen, kinds)), named)
    return dispatcher


@cache
def _cache_folder() -> Path | None:
    """A writable folder named after all kernel sources: Numba alone misses edits to a callee."""
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for package in ("kernels", "samplers"):
        for source in sorted((_PACKAGE / package).rglob("*.py")):
            text = source.read_bytes()
            if package == "kernels" or b"kernels.compiler.jit" in text:
                digest.update(text)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("multiscan")
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        _say_unwritable(root, error.strerror)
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
                "Compiling for this machine: about half a minute, once for each kind of run."
            )

    def on_end(self, ended: Any) -> None:
        """Numba requires both hooks."""


event.register("numba:compile", _CompileNotice())
