"""Tables in memory, from any library, as Polars."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io.columns import distinct

if TYPE_CHECKING:
    import narwhals
    import pandas


class Frame(Protocol):
    """A data frame of any library that Narwhals knows, such as pandas or PyArrow."""

    @property
    def columns(self) -> Iterable[object]: ...


@runtime_checkable
class HasTracks(Protocol):
    """A `Result`."""

    @property
    def covariances(self) -> Array: ...

    def to_polars(self) -> pl.DataFrame: ...


TableLike: TypeAlias = (
    pl.DataFrame
    | pl.LazyFrame
    | Frame
    | Mapping[str, Iterable[object]]
    | Array
    | Sequence[Sequence[float]]
)
"""A user's table: a data frame, a dict of columns, or an array or list of rows."""
TableOrPath: TypeAlias = TableLike | str | os.PathLike[str]


def is_pandas(table: object) -> bool:
    return type(table).__module__.partition(".")[0] == "pandas"


def to_polars(table: object, names: Sequence[str] | None = None) -> pl.DataFrame:
    """`names` are for the columns of a plain array; by default time, x, y, z."""
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table.lazy().collect()
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = {name: table[name] for name in table.dtype.names}
    if isinstance(table, Mapping):
        columns = [_series(str(name), values) for name, values in table.items()]
        if len({len(column) for column in columns}) > 1:
            raise InputError("the table's columns have different lengths")
        return pl.DataFrame(columns)
    if isinstance(table, np.ndarray | list | tuple):
        return _from_array(table, names)
    import narwhals

    if is_pandas(table) and hasattr(table, "columns"):
        table = _with_index_as_columns(table)
    try:
        frame = narwhals.from_native(cast("pandas.DataFrame", table), eager_only=True)
    except TypeError:
        raise InputError(f"expected a table or an array, not {type(table).__name__}") from None
    # Column by column, as converting a whole pandas table needs pyarrow.
    return pl.DataFrame([_from_narwhals(column) for column in frame.iter_columns()])


def _with_index_as_columns(table: "pandas.DataFrame") -> "pandas.DataFrame":
    table = table.set_axis(distinct([str(name) for name in table.columns]), axis=1)
    for name in set(table.index.names) - {None, *table.columns}:
        table = table.reset_index(name)
    return table


def _from_narwhals(column: "narwhals.Series") -> pl.Series:
    if getattr(column.dtype, "time_zone", None):
        instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return _series(column.name, instants).dt.replace_time_zone("UTC")
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return _series(column.name, column.to_numpy())
    cells = zip(column.to_list(), column.is_null().to_list())
    return _series(column.name, [None if is_null else cell for cell, is_null in cells])


def _series(name: str, values: Iterable[object]) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]")
    if isinstance(values, np.ndarray) and values.dtype != object:
        return pl.Series(name, values)
    try:
        return pl.Series(name, list(values))
    except (TypeError, OverflowError, pl.exceptions.PolarsError):
        return pl.Series(name, [None if value is None else str(value) for value in values])


def _from_array(table: Array | Sequence[object], names: Sequence[str] | None) -> pl.DataFrame:
    try:
        array = np.asarray(table, float)
    except (TypeError, ValueError):
        raise InputError("an array of detections must hold rows of numbers") from None
    if not array.size:
        return pl.DataFrame()
    names = names or ["time", "x", "y", "z"][: max(array.shape[-1], 2)]
    if array.ndim != 2 or array.shape[1] != len(names):
        raise InputError(f"the array must have the columns {', '.join(names)}; it is {array.shape}")
    return pl.DataFrame(dict(zip(names, array.T)))
