"""Track one scene in tiles. Workers split, track and merge it, and the client copies the bytes."""

import dataclasses
import logging
import tempfile
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from multiscan import pipeline
from multiscan.cluster.merging import Layout, merge_scans, number_tracks
from multiscan.cluster.messages import run_aloud
from multiscan.cluster.pieces import TileSummary, track_tile
from multiscan.cluster.splitting import Split, split_scene
from multiscan.errors import InputError
from multiscan.io.source import Source
from multiscan.jobs import track
from multiscan.jobs.outputs import Outputs
from multiscan.model.model import Model, space_of, without_following
from multiscan.progress import with_progress
from multiscan.scans import Stamp
from multiscan.tracking.check import problems
from multiscan.tracking.left_out import LeftOut
from multiscan.tracking.methods import omissions
from multiscan.tracking.tables import Tables
from multiscan.tracking.tally import Tally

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
    beside = (job.outputs["tracks"] or Path("tracks")).resolve().parent
    with tempfile.TemporaryDirectory(prefix="multiscan-tiles-", dir=beside) as name:
        model, split = _split(job, executor, tile_count, Path(name), source.is_live)
        if split is None:
            return track.run(job, model)
        spooled, source.clock = split.spooled, split.clock
        overhead = spooled.copies / max(spooled.detections, 1) - 1
        logging.getLogger("multiscan").info(
            "%d tiles; their overlap adds %.1f%% to the detections.",
            split.tile_count,
            100 * overhead,
        )
        if without_following(model) != model:
            logging.getLogger("multiscan").info("Tiles do not follow conditions that change.")
        with Outputs(job.outputs, model, source) as outputs:
            futures = [
                executor.submit(track_tile, model, job.options, split.folder, n, spooled.headings)
                for n in range(split.tile_count)
            ]
            summaries = [
                _outcome(own, Path(name)) for own in with_progress(futures, "Tiles", len(futures))
            ]
            outputs.write_frame("counts", _counts(split.empty, summaries))
            _merge(split, executor, outputs)
            left_out: list[tuple[int, Stamp | None]]
            left_out = [(row, spooled.headings[scan][0].stamp) for row, scan in spooled.left_out]
            left_out += [(row, None) for row in split.rows_without_time]
            _add_rows(left_out, split.empty, outputs)
            outputs.finish(split.is_in_row_order and not left_out)
            outputs.publish()
    unused = omissions(model, job.options.method)
    return split.warnings + unused + _check(model, summaries, overhead)


def _split(
    job: track.TrackJob, executor: Executor, tile_count: int | None, folder: Path, is_pipe: bool
) -> tuple[Model, Split | None]:
    """On a worker, unless only the client can read the input."""
    known, whole = pipeline.read_model(job.model, job.facts), job.detections.resolve()
    if not is_pipe:
        sent = dataclasses.replace(job, detections=whole)
        with suppress(FileNotFoundError, PermissionError):
            try:
                return run_aloud(executor, split_scene, sent, known, tile_count, folder)
            except InputError as error:
                raise InputError(str(error).replace(str(whole), str(job.detections), 1)) from None
    return split_scene(job, known, tile_count, folder)


def _add_rows(rows: list[tuple[int, Stamp | None]], empty: Tables, outputs: Outputs) -> None:
    """Write the assignments of the rows that were not tracked."""
    waiting, bare = (
        LeftOut(),
        Tables.empty(empty.names)._replace(
            stamps=empty.stamps, extras={name: own[:0] for name, own in empty.extras.items()}
        ),
    )
    for row, stamp in rows:
        waiting.add([row], stamp)
    outputs.write_frame("assignments", waiting.joined_to(bare).frame("assignments"))


def _outcome(future: Future[TileSummary], folder: Path) -> TileSummary:
    if isinstance(future.exception(), FileNotFoundError):
        raise InputError(
            f"a worker cannot see {folder}; workers must share the output's file system"
        )
    return future.result()


def _counts(empty: Tables, summaries: Sequence[TileSummary]) -> pl.DataFrame:
    seen = sum((summary.counts - empty.counts) * summary.shares for summary in summaries)
    return empty.frame("counts").with_columns(expected_count=np.maximum(empty.counts + seen, 0))


def _merge(split: Split, executor: Executor, outputs: Outputs) -> None:
    tiles, layouts = (split.folder, split.tile_count), {}
    for table in filter(outputs.has, ("tracks", "assignments")):
        header = split.empty.frame(table).clear()
        outputs.write_frame(table, header)
        layouts[table] = Layout(header.columns, outputs.writer(table).encoder)
    executor.submit(number_tracks, *tiles).result()
    times = split.empty.frame("counts")["time"]
    step = max(ROWS_PER_MERGE * len(times) // max(split.spooled.detections, 1), 1)
    futures = [
        executor.submit(merge_scans, *tiles, start, times[start : start + step], layouts)
        for start in range(0, len(times), step)
    ]
    for future in with_progress(futures, "Merging", len(futures)):
        for table, path in future.result().items():
            outputs.writer(table).copy(path)
            path.unlink()


def _check(model: Model, summaries: Sequence[TileSummary], overhead: float) -> list[str]:
    """The model check, on the tiles' totals less the overlap."""
    whole = dataclasses.replace(summaries[0].tally, corners={})
    for summary in summaries:
        for sensor, corners in summary.tally.corners.items():
            whole.cover(space_of(model), int(sensor), np.array(corners))
    per_scan = ("scans", "looks", "filled_looks", "hasty_looks", "slow_looks", "expected_clutter")
    for field in dataclasses.fields(Tally):
        if field.name not in (*per_scan, "corners", "widest_share"):
            total = np.sum([getattr(summary.tally, field.name) for summary in summaries], axis=0)
            setattr(whole, field.name, np.rint(total / (1 + overhead)).astype(int).tolist())
    whole.expected_clutter += whole.expected_echoes - summaries[0].tally.expected_echoes
    return problems(whole, model)
