"""Fit a model to a source of detections, finding out first what its columns hold."""

import logging
from itertools import islice

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.fitting.em import fit_scans
from multiscan.fitting.excerpt import MOST_DETECTIONS, MOST_SCANS, Sample, stretches
from multiscan.fitting.summaries import detections_in
from multiscan.io import columns
from multiscan.io.coordinates import position_columns
from multiscan.io.numbers import NumberReader
from multiscan.io.source import Source
from multiscan.model import guessing, notes
from multiscan.model.draft import Draft
from multiscan.model.model import Model, needs_of
from multiscan.scans import Needs

_logger = logging.getLogger("multiscan")
FEW_DETECTIONS, FEW_SCANS = 20, 4
MOST_SENSORS = 32
CLASSES = ("class_name", "class", "class_id", "category", "category_id", "cls")
SIZES = ("area", "volume", "diameter", "radius", "size")
"""Only the first that a table has is used, as they say the same thing."""
LIVE_SCANS = 60
"""A pipe is fitted on at most this many scans, as nothing is tracked until they have come."""


def fit_source(source: Source, given: Draft, seed: int) -> Model:
    present = source.first_rows().columns
    if not present:
        raise InputError("there are no detections to learn a model from")
    is_unnamed = guessing.needs_coordinates(given)
    coordinates = position_columns(present, source.options.columns) if is_unnamed else ()
    names = [] if guessing.names_sensors(given) else _sensors_in(source, present)
    is_grouped = source.options.scan_period is not None

    def read(coordinates: tuple[str, ...], extras: guessing.Extras) -> tuple[Draft, Sample]:
        draft = guessing.with_placeholders(given, coordinates, names, is_grouped, extras)
        return draft, _sample(source, needs_of(draft.model))

    extras = _extras_in(source)
    draft, sample = read(coordinates, extras)
    if not sum(map(len, detections_in(draft.model, sample.groups))):
        raise InputError("there are no detections to learn a model from")
    constant = _constant_columns(draft.model, sample)
    # Two-dimensional data often comes with a z of 0.
    fewer = coordinates[:2] if coordinates[2:] == ("z",) and "z" in constant else coordinates
    if (fewer, extras.without(constant)) != (coordinates, extras):
        draft, sample = read(fewer, extras.without(constant))
    _announce(source, extras.without(constant))
    model = fit_scans(draft, sample, seed)
    _logger.info(notes.summary(model))
    count = sum(map(len, detections_in(model, sample.groups)))
    if count < FEW_DETECTIONS or len(sample.groups) < FEW_SCANS:
        source.remarks.append(
            f"The model comes from only {count:,} detections in {len(sample.groups):,} scans, "
            "so it is mostly a guess. Check the tracks, or give a model."
        )
    return model


def _sample(source: Source, needs: list[Needs]) -> Sample:
    """A pipe's first scans, or runs of scans from all through a file."""
    groups = source.start(needs, LIVE_SCANS if source.is_live else MOST_SCANS, MOST_DETECTIONS)
    count = max(source.scan_count or 0, len(groups))
    each = sum(len(scan.rows) for group in groups for scan in group) / max(len(groups), 1)
    wanted = stretches(count, round(count * each))
    if count == len(groups):
        runs = [groups[own.start : own.stop] for own in wanted]
        return Sample(groups, runs, not source.is_live and wanted == [range(count)])
    rest, ends = source.scans(needs), [0, *(own.stop for own in wanted)]
    runs = [list(islice(rest, own.start - end, own.stop - end)) for own, end in zip(wanted, ends)]
    return Sample([group for run in runs for group in run], runs, wanted == [range(count)])


def _extras_in(source: Source) -> guessing.Extras:
    rows, named = source.first_rows(), source.options.columns
    for name in source.options.ignored:
        if (found := columns.find(name, rows.columns, named)) is None:
            raise InputError(f"there is no column {name!r} to ignore")
        rows = rows.drop(found)
    plain = {columns.plain(name): name for name in rows.columns}

    def is_numeric(name: str | None) -> bool:
        cells = rows[name].cast(pl.String).str.replace(",", ".") if name else None
        return cells is not None and not NumberReader(".").parse(cells)[1].any()

    def first(wanted: str, names: tuple[str, ...]) -> list[str]:
        return [wanted] if wanted in named else [plain[name] for name in names if name in plain][:1]

    has_scores = "confidence" in named or is_numeric(
        columns.find("confidence", rows.columns, named)
    )
    return guessing.Extras(
        "confidence" if has_scores else None,
        next(iter(first("class", CLASSES)), None),
        tuple(name for name in first("size", SIZES) if name in named or is_numeric(name)),
    )


def _announce(source: Source, extras: guessing.Extras) -> None:
    present, named = source.first_rows().columns, source.options.columns
    roles = [
        (extras.confidence, "a confidence"),
        (extras.label, "a class"),
        *((own, "a size") for own in extras.sizes),
    ]
    if used := [
        f"{columns.find(name, present, named)!r} as {role}" for name, role in roles if name
    ]:
        _logger.info("Using %s; --ignore NAME leaves one out.", " and ".join(used))


def _constant_columns(model: Model, sample: Sample) -> set[str]:
    """Those that say nothing, as they have at most one value."""
    seen: dict[str, set[float]] = {}
    for needs, values in zip(needs_of(model), detections_in(model, sample.groups)):
        for name, column in zip(needs.inputs, values.T):
            known = column[np.isfinite(column)]
            seen.setdefault(name, set()).update((known.min(), known.max()) if len(known) else ())
    return {name for name, values in seen.items() if len(values) < 2}


def _sensors_in(source: Source, present: list[str]) -> list[str]:
    column = columns.find("sensor", present, source.options.columns)
    if column is None:
        return []
    names = source.first_rows()[column].cast(pl.String).str.strip_chars().str.strip_suffix(".0")
    names = names.drop_nulls().unique().sort()
    if len(names) > MOST_SENSORS:
        raise InputError(
            f"the column {column!r} names more than {MOST_SENSORS} sensors; give a model"
        )
    return names.to_list() if len(names) > 1 else []
