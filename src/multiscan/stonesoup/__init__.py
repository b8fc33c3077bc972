"""A Stone Soup tracker that runs multiscan. Needs the `stonesoup` extra."""

from multiscan.errors import import_extra

import_extra("stonesoup", "stonesoup")

from multiscan.stonesoup.tracker import MultiscanTracker  # noqa: E402 - after the check above

__all__ = ["MultiscanTracker"]
