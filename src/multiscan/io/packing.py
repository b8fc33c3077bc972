"""Columns whose type CSV would lose, packed so that a CSV spool can hold them.

The first cell of each batch of rows holds the whole batch's values, in Arrow's format.
"""

import base64

import polars as pl


def _needs_packing(kind: pl.DataType) -> bool:
    return not (kind.is_integer() or kind in (pl.Float64, pl.String, pl.Boolean))


def packed(frame: pl.DataFrame) -> pl.DataFrame:
    def pack(column: pl.Series) -> pl.Series:
        text = base64.b64encode(column.to_frame().write_ipc(None, compression="zstd").getvalue())
        return pl.Series(column.name, [text.decode()]).extend_constant(None, len(column))[:-1]

    return frame.with_columns(pack(own) for own in frame if _needs_packing(own.dtype))


def packed_schema(schema: pl.Schema) -> dict[str, pl.DataType]:
    return {name: pl.String() if _needs_packing(kind) else kind for name, kind in schema.items()}


def unpacked(table: pl.LazyFrame, schema: pl.Schema) -> pl.LazyFrame:
    """`schema` is that from before packing."""

    def unpack(name: str) -> pl.Series:
        cells = table.select(pl.nth(list(schema).index(name)).drop_nulls()).collect().to_series()
        batches = [pl.read_ipc(base64.b64decode(cell)).to_series() for cell in cells]
        return pl.concat(batches) if batches else pl.Series(name, dtype=schema[name])

    return table.with_columns(unpack(name) for name, kind in schema.items() if _needs_packing(kind))
