"""A model that is being fitted: its settings, and which of them the user gave."""

import functools
import operator
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from multiscan.errors import InputError
from multiscan.model.base import About, Part, Settings
from multiscan.model.model import Model
from multiscan.model.toml import validate

Key = tuple[str | int, ...]
"""The path to a table or a value, such as ("sensor", 0, "noise_std")."""
Value = Any
"""Of a key: a number, a text, or a list of them."""


class Entry(NamedTuple):
    key: Key
    value: Value
    about: About | None


def entries(part: Part, place: Key = ()) -> Iterator[Entry]:
    """Every value that was set and is not a table."""
    for name, field in type(part).model_fields.items():
        value, key = getattr(part, name), (*place, name)
        if isinstance(value, Part):
            yield from entries(value, key)
        elif isinstance(value, tuple) and value and isinstance(value[0], Part):
            for index, inner in enumerate(value):
                yield from entries(inner, (*key, index))
        elif name in part.model_fields_set and value is not None:
            yield Entry(key, value, next((m for m in field.metadata if isinstance(m, About)), None))


def _keys(table: object, place: Key = ()) -> Iterator[Key]:
    if isinstance(table, dict):
        for name, value in table.items():
            yield from _keys(value, (*place, name))
    elif isinstance(table, list) and all(isinstance(inner, dict) for inner in table):
        if not table and len(place) > 1:  # the user wants none of these
            yield place
        for index, value in enumerate(table):
            yield from _keys(value, (*place, index))
    else:
        yield place


def _at(table: Value, key: Key) -> Value:
    return functools.reduce(operator.getitem, key, table)


def _replaced(table: Value, key: Key, value: object) -> Value:
    """A copy that shares all that does not change."""
    copy, name = table.copy(), key[0]
    if len(key) > 1:
        copy[name] = _replaced(table[name], key[1:], value)
    elif value is not None:
        copy[name] = value
    elif name in copy:
        del copy[name]
    return copy


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {name: _plain(inner) for name, inner in value.items()}
    return [_plain(inner) for inner in value] if isinstance(value, list | tuple) else value


class Draft:
    """Immutable: each change gives a new draft, and leaves the user's values as they are."""

    def __init__(self, settings: Settings, fixed: frozenset[Key], source: str) -> None:
        self.settings, self.fixed, self.source = settings, fixed, source

    @staticmethod
    def given(partial: Mapping[str, object], source: str = "the model") -> "Draft":
        """In which even a single sensor or birth is in a list."""
        settings: Settings = {name: _plain(value) for name, value in partial.items()}
        for name in ("sensor", "birth"):
            tables = settings.get(name, [])
            settings[name] = tables = [tables] if isinstance(tables, dict) else tables
            if not isinstance(tables, list) or not all(isinstance(own, dict) for own in tables):
                raise InputError(f"{name} must be tables, each headed [[{name}]]")
        if not isinstance(settings.setdefault("motion", {}), dict):
            raise InputError("motion must be a table, headed [motion]")
        return Draft(settings, frozenset(_keys(settings)), source)

    @functools.cached_property
    def model(self) -> Model:
        return validate(self.settings, self.source)

    def gives(self, *place: str | int) -> bool:
        """Whether the user set this key, or any within it."""
        return any(key[: len(place)] == place for key in self.fixed)

    def without(self, *place: str | int) -> "Draft":
        """In which the fit may not add this table, or change this value."""
        return Draft(self.settings, self.fixed | {place}, self.source)

    def value(self, key: Key) -> Value:
        return _at(self.settings, key)

    def with_values(self, values: Mapping[Key, object]) -> "Draft":
        """None removes a key."""
        settings = self.settings
        for key, value in values.items():
            if key not in self.fixed:
                settings = _replaced(settings, key, value)
        return Draft(settings, self.fixed, self.source)

    def changed(self, place: Key, changes: Settings) -> "Draft":
        return self.with_values({(*place, name): value for name, value in changes.items()})
