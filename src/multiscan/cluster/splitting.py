"""The first task of a tiled run: read the scene, fit what the model lacks, and fill the tiles."""

import tempfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from multiscan import pipeline
from multiscan.cluster.tiling import Spooled, plan_tiles, spool
from multiscan.errors import InputError
from multiscan.io.clock import Clock
from multiscan.io.source import Source
from multiscan.jobs.track import TrackJob
from multiscan.model.draft import Draft
from multiscan.model.model import Model
from multiscan.scans import Scan
from multiscan.tracking.engine import Engine
from multiscan.tracking.options import Options
from multiscan.tracking.tables import Tables

PLANNING_SCANS = 3


class Split(NamedTuple):
    """All that later tasks need to know of the input."""

    folder: Path
    tile_count: int
    spooled: Spooled
    empty: Tables  # the scans with nothing in them, whose expected objects every tile counts
    clock: Clock
    is_in_row_order: bool
    rows_without_time: list[int]
    warnings: list[str]


def split_scene(
    job: TrackJob, known: Model | Draft, tile_count: int | None, parent: Path
) -> tuple[Model, Split | None]:
    """A scene of one tile is not split. FileNotFoundError says that a path is not shared."""
    job.detections.stat()
    folder = Path(tempfile.mkdtemp(dir=parent))  # a worker that died may have half filled another
    source = Source(job.detections, job.reading)
    model = pipeline.model_for(source, known, job.options.seed, job.options.method)
    groups = _not_carrying(source, model)
    first = list(islice(groups, PLANNING_SCANS))
    tiles = plan_tiles(model, [scan for group in first for scan in group], tile_count)
    if tiles.total() == 1 or not first:
        return model, None
    if model.batch:
        raise InputError("tiles need scans; group the reports with --scan-period, or omit --tiles")
    spooled = spool(model, tiles, chain(first, groups), folder)
    engine = Engine(model, Options(window="all", effort=0.01))
    skipped = [f"Rows skipped for a missing or NaN coordinate: {spooled.skipped_rows:,}."]
    return model, Split(
        folder,
        tiles.total(),
        spooled,
        pipeline.run(engine, spooled.headings, []).tables,
        source.clock,
        source.is_in_row_order,
        source.rows_without_time,
        source.warnings() + skipped * bool(spooled.skipped_rows),
    )


def _not_carrying(source: Source, model: Model) -> Iterator[list[Scan]]:
    """The source would otherwise hold the other columns of the whole scene."""
    for group in pipeline.scans_of(source, model):
        source.carried.forget_before(min(int(scan.rows[0]) for scan in group))
        yield group
