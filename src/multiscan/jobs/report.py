"""Make a report from files that a run has left."""

from pathlib import Path

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.io import columns
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.io.track_tables import position_names, read_table, shared_positions
from multiscan.jobs.safety import check_distinct
from multiscan.metrics.scores import score
from multiscan.model.base import diagonal
from multiscan.model.model import Model, space_of
from multiscan.pipeline import model_for, read_model, scans_of
from multiscan.report.page import Findings, check_name, write_report
from multiscan.report.view import View
from multiscan.samplers.protocol import Estimate, Rows
from multiscan.samplers.returns import with_returns_merged
from multiscan.scans import Needs, Scan
from multiscan.tracking.check import problems
from multiscan.tracking.points import drawn_detections, points_table
from multiscan.tracking.tally import Tally
from multiscan.tracking.timeline import Timeline

CUTOFF_STDS = 10.0
"""Without a cutoff, scores use this many times the tracks' typical standard deviation."""


def run(
    tracks: Path,
    output: Path,
    detections: Path | None,
    model: Path | None,
    truth: Path | None,
    cutoff: float | None,
    reading: ReadOptions,
    image: Path | None = None,
) -> None:
    check_name(output)
    check_distinct([tracks, detections, model, truth, image], [output])
    table = read_table(tracks, "the tracks", time_format=reading.time_format)
    names = position_names(table)
    if not names:
        raise InputError(f"{tracks} has no columns of coordinates")
    points = warnings = true_table = scores = None
    if detections and model:
        source = Source(detections, reading)
        loaded = model_for(source, read_model(model), seed=0)
        groups = list(scans_of(source, loaded))
        points = drawn_detections(loaded, [scan for group in groups for scan in group])
        warnings = _check_again(loaded, groups, table)
    elif detections:
        source = Source(detections, reading)
        if columns.find("range", source.first_rows().columns, {}) and "range" not in names:
            raise InputError("give --model too, to turn ranges and bearings into positions")
        points = _plain_points(source, names)
    if points is not None and not set(names) <= set(points.columns):
        raise InputError(f"the model's positions are not those of the tracks, {', '.join(names)}")
    if truth:
        true_table = read_table(truth, "the truth", time_format=reading.time_format)
        if not set(names[:2]) <= set(shared_positions(true_table, table)):
            raise InputError(f"the truth needs the columns {', '.join(names)}")
        cutoff = _usual_cutoff(table, names) if cutoff is None else cutoff
        scores = {"cutoff": cutoff} | score(true_table, table, cutoff, scans=points)
    write_report(
        output,
        View.of(table, points, true_table).over(image),
        Findings(tracks.name, warnings, scores),
    )


def _usual_cutoff(table: pl.DataFrame, names: tuple[str, ...]) -> float:
    if f"{names[0]}_std" not in table.columns or not table.height or names[0] == "latitude":
        raise InputError(
            "give --cutoff: the distance beyond which a track does not match the truth"
        )
    return float(f"{CUTOFF_STDS * np.median(table[f'{names[0]}_std'].to_numpy()):.1g}")


def _plain_points(source: Source, names: tuple[str, ...]) -> pl.DataFrame | None:
    scans = [scan for group in source.in_time_order([Needs(None, names)]) for scan in group]
    if not scans:
        return None
    return points_table(scans, names, np.concatenate([scan.values for scan in scans]))


def _check_again(model: Model, groups: list[list[Scan]], table: pl.DataFrame) -> list[str] | None:
    """The model check, from what a tracks file holds."""
    space, timeline, tally = space_of(model), Timeline(model), Tally()
    stds = [f"{name}_std" for name in space.chart.names]
    if not {"detection", *stds} <= set(table.columns):
        return None
    for group in groups:
        timeline.insert(group)
    looks = with_returns_merged(model, [look for group in timeline.open for look in group])
    numbers = np.concatenate([np.zeros(0, int), *(look.rows for look in looks)])
    taken = table["detection"].cast(pl.Int64).fill_null(-1).to_numpy()
    means = table.select(space.chart.names).to_numpy()
    variances = table.select(stds).to_numpy() ** 2
    rows = Rows(taken, taken, taken, np.ones(len(taken)), means, diagonal(variances))
    tally.add(model, looks, Estimate(rows, np.zeros(0), numbers, np.isin(numbers, taken) * 1.0))
    if not space.chart.is_plain:  # the file's coordinates are not those of the noise
        tally.expected_residuals = 0.0
    has_ghosts = any(own.convincing_confidence is not None or own.ghosts for own in model.sensor)
    if has_ghosts or any(len(looks) > 1 for looks in timeline.open):
        tally.clutter = 0.0  # the file does not tell it from ghosts, or a second sensor's objects
    tally.scans, tally.tracks = len(timeline.open), table["track"].n_unique()
    return problems(tally, model)
