"""The base class and the value types of every part of a model."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from multiscan.arrays import Array


class Part(BaseModel):
    """An immutable, validated table of a model file."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )


Settings = dict[str, Any]
"""A table of a model file as it was read, which need not be valid or complete."""


class Role(Enum):
    """What sort of number a fitted key holds."""

    SIZE = "a standard deviation, which may differ between axes"
    RATIO = "of two standard deviations"
    RATE = "a mean number of events"
    CHANCE = "a probability"


@dataclass(frozen=True)
class About:
    """Annotates a key with its meaning and, if the data can show its value, how it is fitted."""

    meaning: str
    role: Role | None = None
    least: float = 0.0
    usual: float = math.inf  # of a rate: a weak prior keeps it from growing far beyond this
    is_shared: bool = False  # the first table of a list lends its value to the others


def _allowed(description: str) -> WrapValidator:
    """Replace the errors of each branch of a union with one that says what is allowed."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"must be {description}, not {value!r}") from None

    return WrapValidator(validate)


def _check_interval(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] >= interval[1]:
        raise ValueError(f"must be [low, high] with low below high, not {list(interval)}")
    return interval


def _check_matrix(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if not rows or len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError("must be a list of rows of one length")
    return rows


def _check_covariance(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    matrix = np.array(rows)
    if matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, matrix.T, atol=0):
        raise ValueError("must be a square, symmetric matrix")
    if np.linalg.eigvalsh(matrix)[0] < -1e-9 * np.abs(matrix).max():
        raise ValueError("must be a covariance: it has a negative eigenvalue")
    return rows


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1), _allowed("a probability from 0 to 1")]
Std = Annotated[
    Positive | tuple[Positive, ...], _allowed("a number above 0, or a list of one for each axis")
]
StdOrZero = Annotated[
    NonNegative | tuple[NonNegative, ...],
    _allowed("a number from 0 up, or a list of one for each axis"),
]
Interval = Annotated[tuple[float, float], AfterValidator(_check_interval)]
Region = tuple[Interval, ...]
Matrix = Annotated[tuple[tuple[float, ...], ...], AfterValidator(_check_matrix)]
Covariance = Annotated[Matrix, AfterValidator(_check_covariance)]

NEARLY_ZERO = 1e-9
"""Stands in for a probability or a rate of 0, so that contrary data still has a best reading."""


def inside_unit(probability: float) -> float:
    return min(max(probability, NEARLY_ZERO), 1.0 - NEARLY_ZERO)


def per_axis(value: float | tuple[float, ...], axes: int, key: str) -> Array:
    if isinstance(value, tuple) and len(value) != axes:
        raise ValueError(f"{key} has {len(value)} entries, but it needs {axes}: one for each axis")
    return np.full(axes, value, dtype=float)


def volume_of(region: Region) -> float:
    return float(np.prod([high - low for low, high in region]))


def bell(points: Array, mean: Array | tuple[float, ...], std: Array) -> Array:
    """The density of a Gaussian with independent axes, on as many of them as it has."""
    squares = (((points[:, : len(std)] - mean) / std) ** 2).sum(axis=1)
    return np.exp(-squares / 2) / np.prod(math.sqrt(2 * np.pi) * std)


def diagonal(entries: Array) -> Array:
    """Diagonal matrices from (..., n) entries."""
    return entries[..., None] * np.eye(entries.shape[-1])


def inverted(matrices: Array) -> Array:
    """LAPACK is slow on many tiny matrices, and ours are mostly diagonal or 2 x 2."""
    entries = np.einsum("nii->ni", matrices)
    if np.count_nonzero(matrices) == entries.size:
        return diagonal(1 / entries)
    if matrices.shape[-1] == 2:
        adjugates = matrices[:, ::-1, ::-1].mT * [[1, -1], [-1, 1]]
        return adjugates / _determinants_of_two(matrices)[:, None, None]
    return np.linalg.inv(matrices)


def log_determinants(matrices: Array) -> Array:
    if matrices.shape[-1] == 2:
        return np.log(np.abs(_determinants_of_two(matrices)))
    return np.linalg.slogdet(matrices)[1]


def _determinants_of_two(matrices: Array) -> Array:
    return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]


def sandwiched(outer: Array, matrices: Array) -> Array:
    """`outer @ matrices @ outer.T` as one product, and not two for each tiny matrix."""
    flat = matrices.reshape(len(matrices), outer.shape[1] ** 2) @ np.kron(outer, outer).T
    return flat.reshape(len(matrices), len(outer), len(outer))
