"""The one error that bad input raises, and the one warning."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, table, model or option cannot be used. The message names the cause."""


class TrackingWarning(UserWarning):
    """The run went on, but the user should know something about the input or the model."""


def import_extra(module: str, extra: str, package: str = "") -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise InputError(
            f"this needs the package {package}, of the extra {extra!r}; "
            f"add it with: pip install {package}"
        ) from error
