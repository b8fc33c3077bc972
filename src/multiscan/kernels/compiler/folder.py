"""Where compiled code is kept."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

_PACKAGE = Path(__file__).parents[2]


@cache
def cache_folder(variant: str) -> Path | None:
    """A writable folder named after all kernel sources: Numba alone misses edits to a callee."""
    setup = variant, numba.__version__, os.environ.get("NUMBA_BOUNDSCHECK", "")
    digest = hashlib.sha256(repr(setup).encode())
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
        say_unwritable(root, error.strerror)
        return None
    return folder


@cache
def say_unwritable(folder: str, cause: str | None) -> None:
    logging.getLogger("multiscan").warning(
        "Cannot write to %s (%s), so every run compiles. Set NUMBA_CACHE_DIR to a writable folder.",
        folder,
        cause,
    )


@contextmanager
def caching_in(folder: Path) -> Iterator[None]:
    """Change Numba's global setting without affecting the host program's own kernels."""
    config: Any = numba.config
    hosts, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = hosts
