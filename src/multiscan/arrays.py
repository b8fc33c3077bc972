"""The array annotation used throughout, and helpers for tables kept as tuples of arrays."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
Record = Any
"""One entry of a structured array. Kernels read the fields of its dtype as attributes."""
Table = TypeVar("Table", bound=tuple[Array, ...])
Item = TypeVar("Item")


def take(table: Table, rows: Array) -> Table:
    """The given rows of a named tuple of equally long arrays."""
    return type(table)(*(column.take(rows, axis=0) for column in table))


def concatenate(tables: Sequence[Table]) -> Table:
    """Named tuples of arrays, one below the other."""
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*(join(columns) for columns in zip(*tables)))


def join(arrays: Sequence[Array], axis: int = 0) -> Array:
    """`np.concatenate`, without its slow field-by-field copy of records."""
    dtype = arrays[0].dtype
    if dtype.names is None:
        return np.concatenate(arrays, axis)
    return np.concatenate([own.view(f"V{dtype.itemsize}") for own in arrays], axis).view(dtype)


def drained(items: list[Item]) -> Iterator[Item]:
    """Empties the list as it goes, so that a huge table and its copy are never both held whole."""
    while items:
        yield items.pop(0)


def ranges(starts: Array, lengths: Array) -> Array:
    """`arange(start, start + length)` for each pair, joined."""
    offsets = np.cumsum(lengths) - lengths
    return np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())


def first_in_chains(heads: Array, tails: Array, count: int) -> Array:
    """For each of so many items, the first of its chain of links from a head to a tail."""
    first = np.arange(count)
    first[tails] = heads
    while not np.array_equal(first, earlier := first[first]):
        first = earlier
    return first
