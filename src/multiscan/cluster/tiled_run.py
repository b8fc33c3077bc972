"""Track one scene in tiles. The client holds a few scans at a time, and a worker holds one tile."""

import dataclasses
import logging
import tempfile
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from itertools import chain, islice
from pathlib import Path

import numpy as np
import polars as pl

from multiscan import pipeline
from multiscan.cluster.pieces import TileSummary, track_tile
from multiscan.cluster.stitching import number_pieces
from multiscan.cluster.tiling import Spooled, plan_tiles, spool, tile_path
from multiscan.errors import InputError
from multiscan.io.source import Source
from multiscan.jobs import track
from multiscan.jobs.outputs import Outputs
from multiscan.model.model import Model
from multiscan.progress import with_progress
from multiscan.scans import Stamp
from multiscan.tracking.check import Tally
from multiscan.tracking.engine import Engine
from multiscan.tracking.left_out import LeftOut
from multiscan.tracking.options import Options
from multiscan.tracking.tables import Tables

PLANNING_SCANS = 3
ROWS_PER_MERGE = 1_000_000
MOST_TILES = 100_000


def check(job: track.TrackJob, tile_count: int | None) -> None:
    job.check()
    if (
        job.checkpoint
        or job.hypotheses
        or job.report
        or {"current", "common_motion"} & {*job.outputs}
    ):
        raise InputError(
            "--checkpoint, --common-motion, --current, --hypotheses and --report do not work "
            "on tiles"
        )
    if str(job.detections) == "-":
        raise InputError("a scene in tiles must come from a file, not a pipe")
    if tile_count is not None and not 1 <= tile_count <= MOST_TILES:
        raise InputError(f"--tiles must be from 1 to {MOST_TILES:,}, not {tile_count}")


def track_in_tiles(job: track.TrackJob, executor: Executor, tile_count: int | None) -> list[str]:
    """Returns the warnings. A scene that is one tile gives the same bytes as a local run."""
    source = Source(job.detections, job.reading)
    known = pipeline.read_model(job.model, job.facts)
    model = pipeline.model_for(source, known, job.options.seed, job.options.method)
    groups = pipeline.scans_of(source, model)
    first = list(islice(groups, PLANNING_SCANS))
    tiles = plan_tiles(model, [scan for group in first for scan in group], tile_count)
    if tiles.total() == 1 or not first:
        return track.run(job, model)
    if model.batch:
        raise InputError("tiles need scans; group the reports with --scan-period, or omit --tiles")
    beside = (job.outputs["tracks"] or Path("tracks")).resolve().parent
    with (
        tempfile.TemporaryDirectory(prefix="multiscan-tiles-", dir=beside) as name,
        Outputs(job.outputs, model, source) as outputs,
    ):
        folder, groups = Path(name), chain(first, groups)
        spooled = spool(model, tiles, with_progress(groups, "Tiling", source.scan_count), folder)
        overhead = spooled.copies / max(spooled.detections, 1) - 1
        logging.getLogger("multiscan").info(
            "%d tiles; their overlap adds %.1f%% to the detections.", tiles.total(), 100 * overhead
        )
        futures = [
            executor.submit(track_tile, model, job.options, folder, tile, spooled.headings)
            for tile in range(tiles.total())
        ]
        summaries = [
            _outcome(future, folder) for future in with_progress(futures, "Tiles", len(futures))
        ]
        empty = _without_detections(model, spooled)
        _merge(folder, summaries, empty, spooled, outputs)
        left_out: list[tuple[int, Stamp | None]]
        left_out = [(row, spooled.headings[scan][0].stamp) for row, scan in spooled.left_out]
        left_out += [(row, None) for row in source.rows_without_time]
        outputs.finish(source.is_in_row_order and not _add_rows(left_out, empty, outputs))
        outputs.publish()
    skipped = [f"Rows skipped for a missing or NaN coordinate: {spooled.skipped_rows:,}."]
    return (
        source.warnings()
        + skipped * bool(spooled.skipped_rows)
        + _check(model, summaries, overhead)
    )


def _add_rows(rows: list[tuple[int, Stamp | None]], empty: Tables, outputs: Outputs) -> bool:
    """Write the assignments of the rows that were not tracked. Returns whether there were any."""
    waiting, bare = (
        LeftOut(),
        Tables.empty(empty.names)._replace(
            stamps=empty.stamps, extras={name: own[:0] for name, own in empty.extras.items()}
        ),
    )
    for row, stamp in rows:
        waiting.add([row], stamp)
    outputs.write_frame("assignments", waiting.joined_to(bare).frame("assignments"))
    return bool(rows)


def _outcome(future: Future[TileSummary], folder: Path) -> TileSummary:
    if isinstance(future.exception(), FileNotFoundError):
        raise InputError(
            f"a worker cannot see {folder}; workers must share the output's file system"
        )
    return future.result()


def _without_detections(model: Model, spooled: Spooled) -> Tables:
    """The scans with nothing in them. Every tile counts the objects that this run expects."""
    return pipeline.run(
        Engine(model, Options(window="all", effort=0.01)), spooled.headings, []
    ).tables


def _merge(
    folder: Path,
    summaries: Sequence[TileSummary],
    empty: Tables,
    spooled: Spooled,
    outputs: Outputs,
) -> None:
    numbers = number_pieces([summary.pieces for summary in summaries])
    counts = empty.frame("counts")
    unseen = counts["expected_count"].to_numpy()
    seen = sum((summary.counts - unseen) * summary.shares for summary in summaries)
    outputs.write_frame("counts", counts.with_columns(expected_count=np.maximum(unseen + seen, 0)))

    def read(kind: str, start: int, end: int) -> pl.DataFrame:
        parts = [
            pl.scan_parquet(tile_path(folder, tile, kind), glob=False)
            .filter(pl.col("scan").is_between(start, end, closed="left"))
            .with_columns(tile=tile)
            for tile in range(len(summaries))
        ]
        return pl.concat(parts).join(numbers.lazy(), ["tile", "piece"], "left").collect()

    columns = empty.frame("tracks").columns
    step = max(ROWS_PER_MERGE * counts.height // max(spooled.detections, 1), 1)
    for start in range(0, counts.height, step):
        rows = read("rows", start, start + step).filter(~pl.col("is_bridge") | pl.col("is_joined"))
        rows = rows.sort(
            "scan", "track", pl.col("detection").is_null(), "is_bridge", "tile", "piece"
        )
        rows = rows.filter(pl.struct("scan", "track").is_first_distinct())
        outputs.write_frame("tracks", rows.select(columns))
        if outputs.has("assignments"):
            found = read("assignments", start, start + step).sort("detection")
            found = found.with_columns(
                pl.col("object_probability").round(6), time=counts["time"].gather(found["scan"])
            )
            outputs.write_frame("assignments", found.select(empty.frame("assignments").columns))


def _check(model: Model, summaries: Sequence[TileSummary], overhead: float) -> list[str]:
    """The model check, on the tiles' totals less the overlap."""
    whole = dataclasses.replace(summaries[0].tally, widest_share=1.0)
    per_scan = ("scans", "looks", "filled_looks", "hasty_looks", "expected_clutter", "widest_share")
    for field in dataclasses.fields(Tally):
        if field.name not in per_scan:
            total = sum(getattr(summary.tally, field.name) for summary in summaries) / (
                1 + overhead
            )
            setattr(whole, field.name, round(total))
    return whole.warnings(model)
