"""The values of a model that can be fitted, as a vector without units or bounds."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import expit, logit

from multiscan.arrays import Array
from multiscan.model.base import About, Role
from multiscan.model.draft import Draft, Key, entries
from multiscan.model.grid import on_grid

SPREADS, COUNTS = (Role.SIZE, Role.RATIO), (Role.RATE, Role.CHANCE)
FARTHEST = 12.0


class Parameters:
    """Offsets from a draft: in the log of a rate or size, and the logit of a probability."""

    def __init__(
        self, draft: Draft, floors: Mapping[Key, Array], roles: Collection[Role] = tuple(Role)
    ) -> None:
        self._draft, self._lenders = draft, dict[Key, Key]()
        self.keys: list[Key] = []
        """Each ends in an index if it is one entry of a list."""
        found, least = list[About](), list[float]()
        for key, value, about in entries(draft.model):
            if about is None or about.role not in roles or about.role is None:
                continue
            if about.is_shared and key[-2]:
                self._lenders[key] = (*key[:-2], 0, key[-1])
            elif key not in draft.fixed:
                floor = floors.get(key, np.full(np.size(value), about.least))
                is_list = isinstance(value, tuple)
                self.keys += [(*key, n) for n in range(len(floor))] if is_list else [key]
                least += floor.tolist() if is_list else [floor.max()]
                found += [about] * (len(self.keys) - len(found))
        self.is_probability = np.array([about.role is Role.CHANCE for about in found], bool)
        self.usual = np.array([about.usual for about in found])
        self._origin = self._unbounded(np.array([draft.value(key) for key in self.keys], float))
        self._lowest = np.maximum(self._unbounded(np.array(least)) - self._origin, -FARTHEST)

    def _unbounded(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self.is_probability, logit(values.clip(0, 1)), np.log(values))

    def values(self, offsets: Array) -> Array:
        moved = self._origin + offsets
        return np.where(self.is_probability, expit(moved), np.exp(moved))

    def offsets(self, other: Draft) -> Array:
        """Of a draft of the same form."""
        values = np.array([other.value(key) for key in self.keys], float)
        return self._unbounded(values) - self._origin

    def draft(self, offsets: Array) -> Draft:
        draft = self._draft.with_values(dict(zip(self.keys, self.values(offsets).tolist())))
        lent = {key: draft.value(lender) for key, lender in self._lenders.items()}
        return draft.with_values(lent) if lent else draft

    def allowed(self, offsets: Array) -> Array:
        """The nearest offsets that are on the grid and within bounds."""
        return np.maximum(on_grid(offsets.clip(max=FARTHEST)), self._lowest)


def whole_key(key: Key) -> Key:
    """Without any index into a list of numbers."""
    return key[:-1] if isinstance(key[-1], int) else key
