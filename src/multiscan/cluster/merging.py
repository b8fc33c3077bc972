"""The last tasks of a tiled run: each turns all tiles' rows for some scans into output bytes."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import polars as pl

from multiscan.atomic import replacing
from multiscan.cluster.stitching import number_pieces
from multiscan.cluster.tiling import tile_path
from multiscan.io.writers import Encoder

_NUMBERS = "numbers"


class Layout(NamedTuple):
    """How a table is written."""

    columns: list[str]
    encoder: Encoder


def number_tracks(folder: Path, tile_count: int) -> None:
    pieces = [_scan(tile_path(folder, tile, "pieces")) for tile in range(tile_count)]
    with replacing(folder / _NUMBERS) as file:
        number_pieces(pl.collect_all(pieces)).write_parquet(file)


def merge_scans(
    folder: Path, tile_count: int, start: int, times: pl.Series, layouts: Mapping[str, Layout]
) -> dict[str, Path]:
    """`times` are those of the scans from `start`. Returns a file of rows for each table."""

    def read(kind: str) -> pl.DataFrame:
        parts = [
            _scan(tile_path(folder, tile, kind))
            .filter(pl.col("scan").is_between(start, start + len(times), closed="left"))
            .with_columns(tile=tile)
            for tile in range(tile_count)
        ]
        return pl.concat(parts).join(_scan(folder / _NUMBERS), ["tile", "piece"], "left").collect()

    rows = read("rows").filter(~pl.col("is_bridge") | pl.col("is_joined"))
    rows = rows.sort("scan", "track", pl.col("detection").is_null(), "is_bridge", "tile", "piece")
    tables = {"tracks": rows.filter(pl.struct("scan", "track").is_first_distinct())}
    if "assignments" in layouts:
        found = _with_leads_followed(read("assignments")).sort("detection")
        tables["assignments"] = found.with_columns(
            pl.col("object_probability").round(6), time=times.gather(found["scan"] - start)
        )
    paths = {table: folder / f"{table} from {start}" for table in layouts}
    for table, (columns, encoder) in layouts.items():
        with replacing(paths[table]) as file:
            file.write(encoder.encode(tables[table].select(columns), is_first=False))
    return paths


def _with_leads_followed(assignments: pl.DataFrame) -> pl.DataFrame:
    """A detection has the track of its row's first, if that one belongs to another tile."""
    names = [name for name in ("track", "parent") if name in assignments.columns]
    leads = assignments.select(*names, lead="detection")
    joined = assignments.join(leads, "lead", "left", suffix=" of lead")
    return joined.with_columns(pl.coalesce(name, f"{name} of lead") for name in names)


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False)
