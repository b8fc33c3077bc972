"""Track one tile, and keep the pieces of its tracks that are its own.

A detection belongs to the tile whose core holds it, so no detection can end in two tracks. A
*piece* is a run of a track's detections that belong to this tile, with the missed scans around it.
It notes the foreign detections before and after it, by which pieces are joined across tiles.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan import pipeline
from multiscan.arrays import Array, take
from multiscan.atomic import replacing
from multiscan.cluster.tiling import read_spool, tile_path
from multiscan.model.model import Model, without_following
from multiscan.scans import Scan
from multiscan.tracking.engine import Engine
from multiscan.tracking.options import Options
from multiscan.tracking.tally import Tally

ROWS_PER_GROUP = 50_000


class TileSummary(NamedTuple):
    counts: Array  # per scan, over all that it sees
    shares: Array  # per scan, of its objects that are in its core
    tally: Tally


def track_tile(
    model: Model, options: Options, folder: Path, tile: int, headings: list[list[Scan]]
) -> TileSummary:
    """Writes the tile's rows, assignments and pieces. It can be run again if its worker dies."""
    model = without_following(model)  # a tile's counts are not those of the region
    engine, whole = Engine(model, options._replace(threads=1)), pipeline.Collector()
    groups, owned = zip(*read_spool(tile_path(folder, tile, "scans"), headings))
    pipeline.run(engine, groups, [whole])
    tables, own = whole.tables(), np.concatenate(owned)

    was_tracked = np.isfinite(tables.assignments.object_probability)
    found, scan_count = take(tables.assignments, np.flatnonzero(was_tracked)), len(tables.stamps)
    is_own = np.isin(found.detection, own)
    seen = np.bincount(found.scan, found.object_probability, scan_count)
    inside = np.bincount(found.scan, found.object_probability * is_own, scan_count)
    shares = np.where(seen > 0, inside / (seen + 1e-300), inside.sum() / (seen.sum() + 1e-300))

    rows = tables.frame("tracks").with_columns(
        scan=tables.tracks.scan, is_own=np.isin(tables.tracks.detection, own)
    )
    mothers = _mothers(rows) if model.division else None
    leads = rows.select("track", "scan", lead="detection")
    rows, pieces = _cut(rows)
    if mothers is not None:
        rows = rows.drop("parent", "division_probability")
        pieces = pieces.join(mothers, "first", "left", maintain_order="left")
    assignments = pl.DataFrame(found._asdict()).filter(is_own)
    # A second sensor's detection has no row of its own, so pieces are found by track and scan.
    places = rows.filter(~pl.col("is_bridge")).select("track", "scan", "piece")
    for more in (places, leads):
        assignments = assignments.join(more, ["track", "scan"], "left", maintain_order="left")
    for kind, frame in (("rows", rows), ("assignments", assignments), ("pieces", pieces)):
        with replacing(tile_path(folder, tile, kind)) as file:
            frame.drop("track", strict=False).write_parquet(
                file, compression="uncompressed", row_group_size=ROWS_PER_GROUP
            )
    return TileSummary(tables.counts, shares, engine.tally)


def _mothers(rows: pl.DataFrame) -> pl.DataFrame:
    """For each daughter's `first` detection, her mother's last."""
    detection = pl.col("detection").drop_nulls()
    tracks = rows.group_by("track").agg(
        pl.first("parent", "division_probability"), first=detection.first(), last=detection.last()
    )
    lasts = tracks.select(parent="track", mother="last")
    return tracks.join(lasts, "parent").select("first", "mother", "division_probability")


def _cut(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The tile's own rows, each with its piece, and a table of the pieces.

    The missed scans between a foreign detection and a piece are its *bridge*, which is used only if
    the piece is joined to an earlier one.
    """
    detection, is_own = pl.col("detection"), pl.col("is_own")
    hits = rows.filter(detection.is_not_null()).sort("track", "scan")
    same_track = pl.col("track") == pl.col("track").shift()
    hits = hits.with_columns(
        piece=pl.struct("track", "is_own").rle_id().cast(pl.Int64),
        before=pl.when(same_track).then(detection.shift()),
        after=pl.when(same_track.shift(-1)).then(detection.shift(-1)),
    )
    by_piece = hits.filter(is_own).group_by("piece", maintain_order=True)
    pieces = by_piece.agg(
        start=pl.col("scan").first(),
        first=detection.first(),
        last=detection.last(),
        before=pl.col("before").first(),
        after=pl.col("after").last(),
    )
    marks = hits.select("track", "scan", piece=pl.when(is_own).then("piece").otherwise(-1))
    rows = rows.join(marks, ["track", "scan"], "left", maintain_order="left")
    behind = pl.col("piece").forward_fill().over("track")
    ahead = pl.col("piece").backward_fill().over("track")
    rows = rows.with_columns(
        piece=pl.when(behind >= 0).then(behind).otherwise(ahead),
        is_bridge=(behind < 0).fill_null(False),
    )
    return rows.filter(pl.col("piece") >= 0).drop("is_own"), pieces
