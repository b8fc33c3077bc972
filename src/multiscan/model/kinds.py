"""The kinds that a motion, a sensor or a birth can be."""

import functools
import operator
from typing import Annotated, Generic, TypeVar

from pydantic import Field, TypeAdapter

from multiscan.model.base import Part

Behaviour = TypeVar("Behaviour")


class Kinds(Generic[Behaviour]):
    """Pairs each class of settings, which is public, with the class that acts on them.

    Calling it validates a table as the kind that the table names.
    """

    def __init__(self) -> None:
        self.behaviours: dict[type[Part], type[Behaviour]] = {}

    def register(self, settings: type[Part], behaviour: type[Behaviour]) -> None:
        self.behaviours[settings] = behaviour

    def named(self, kind: object) -> type[Behaviour] | None:
        return next((own for part, own in self.behaviours.items() if kind_of(part) == kind), None)

    def of(self, part: Part) -> type[Behaviour]:
        return next(self.behaviours[own] for own in type(part).__mro__ if own in self.behaviours)

    def __call__(self, table: object) -> Part:
        return _one_of(*self.behaviours).validate_python(table)


def kind_of(part: type[Part]) -> str | None:
    return part.model_fields["kind"].default if "kind" in part.model_fields else None


@functools.cache
def _one_of(*parts: type[Part]) -> TypeAdapter[Part]:
    union = functools.reduce(operator.or_, parts)
    return TypeAdapter(Annotated[union, Field(discriminator="kind")])  # type: ignore[arg-type]
