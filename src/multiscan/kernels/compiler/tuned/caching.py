"""A disk cache that loads quickly, and survives damage."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from numba.core.caching import FunctionCache, IndexDataCacheFile

from multiscan.kernels.compiler.folder import say_unwritable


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


class QuickCache(FunctionCache):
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
            say_unwritable(self.cache_path, error.strerror)
