"""Tables in memory: from any library to Polars, and back to pandas."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, time, timedelta
from numbers import Number
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError, import_extra
from multiscan.io.columns import distinct
from multiscan.io.opaque import cells_of, is_opaque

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
_PLAIN = (type(None), str, bytes, Number, date, time, timedelta, np.generic)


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

    if (plain := as_plain_pandas(table)) is not None:
        table = plain
    try:
        frame = narwhals.from_native(cast("pandas.DataFrame", table), eager_only=True)
    except TypeError:
        raise InputError(f"expected a table or an array, not {type(table).__name__}") from None
    # Column by column, as converting a whole pandas table needs pyarrow.
    return pl.DataFrame([_from_narwhals(column) for column in frame.iter_columns()])


def as_plain_pandas(given: object) -> "pandas.DataFrame | None":
    """With distinct names and with its index as columns, if it is a pandas table."""
    if not is_pandas(given) or not hasattr(given, "columns"):
        return None
    table = cast("pandas.DataFrame", given)
    table = table.set_axis(distinct([str(name) for name in table.columns]), axis=1)
    for name in set(table.index.names) - {None, *table.columns}:
        table = table.reset_index(name)
    return table


def _from_narwhals(column: "narwhals.Series") -> pl.Series:
    if zone := getattr(column.dtype, "time_zone", None):
        instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        found = _series(column.name, instants).dt.replace_time_zone("UTC")
        with suppress(pl.exceptions.PolarsError):  # it knows only zones that have names
            found = found.dt.convert_time_zone(zone)
        return found
    if column.dtype.is_nested():
        with suppress(pl.exceptions.PolarsError):
            return column.to_polars()
    # NumPy would make floats of integers with gaps.
    has_gaps = column.dtype.is_integer() and column.null_count()
    if (column.dtype.is_numeric() and not has_gaps) or column.dtype.is_temporal():
        return _series(column.name, column.to_numpy())
    cells = zip(column.to_list(), column.is_null().to_list())
    return _series(column.name, [None if is_null else cell for cell, is_null in cells])


def _series(name: str, values: Iterable[object]) -> pl.Series:
    """Cells that Polars has no type for stay as they are. Plain ones of mixed types are text."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]")
    if isinstance(values, np.ndarray) and values.dtype.kind not in "OcV":
        return pl.Series(name, values)
    cells = list(values)
    if not all(issubclass(kind, _PLAIN) for kind in set(map(type, cells))):
        return pl.Series(name, cells, pl.Object)
    try:
        return pl.Series(name, cells)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        texts = (None if cell is None else str(cell).encode(errors="replace") for cell in cells)
        return pl.Series(name, texts, pl.Binary).cast(pl.String)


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


def doubts_of_order(frame: pl.DataFrame) -> list[str]:
    """For an array, whose first column is taken for the time."""

    def counts_scans(column: pl.Series) -> bool:
        return column.is_sorted() and 1 < column.n_unique() < len(column) / 2

    others = [at for at, column in enumerate(frame) if counts_scans(column)]
    if not others or frame[:, 0].n_unique() < 0.9 * frame.height:
        return []
    return [
        f"The array's columns were read as {', '.join(frame.columns)}, but column {others[0] + 1} "
        "looks more like the time. If so, put it first, or give a table with named columns."
    ]


def to_pandas(frame: pl.DataFrame) -> "pandas.DataFrame":
    """Column by column, as Polars' own conversion needs pyarrow.

    Integers can be missing, but for those of the first column and the time.
    """
    library = import_extra("pandas", "pandas")
    table = {}
    for column in frame:
        kind = column.dtype
        is_key = column.name in (frame.columns[0], "time")
        if (kind.is_integer() and kind != pl.Int128 and not is_key) or kind == pl.Boolean:
            values = library.array(column.fill_null(strategy="zero").to_numpy())
            values[column.is_null().to_numpy()] = library.NA
        elif isinstance(kind, pl.Enum):
            values = library.Categorical(column.to_list(), kind.categories.to_list(), ordered=True)
        elif kind == pl.Categorical:
            values = library.Categorical(column.to_list())
        elif zone := getattr(kind, "time_zone", None):
            values = library.to_datetime(column.to_numpy(), utc=True).tz_convert(zone)
        elif is_opaque(kind) and kind != pl.Duration:
            values = np.fromiter(cells_of(column), object, len(column))
        else:
            values = column.to_numpy()
        table[column.name] = values
    return library.DataFrame(table)


def pandas_rows(table: "pandas.DataFrame", rows: Array) -> "pandas.DataFrame":
    """Those at these positions, or an empty one for -1, with no change to any value."""
    library = import_extra("pandas", "pandas")
    table = table.reset_index(drop=True)
    for name, kind in table.dtypes.items():
        if isinstance(kind, np.dtype) and kind.kind in "iub":
            table[name] = library.array(table[name].to_numpy())
    return table.reindex(rows).reset_index(drop=True)
