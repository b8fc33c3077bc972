"""The model for some detections: as given if it is complete, and otherwise fitted to them."""

import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.fitting import excerpt, notes, start, video
from multiscan.fitting.em import fit_scans
from multiscan.fitting.parameters import Settings, walk
from multiscan.io import columns
from multiscan.io.coordinates import position_columns
from multiscan.io.source import Source
from multiscan.model.model import Model, needs_of
from multiscan.model.toml import read_settings, validate
from multiscan.pipeline import DELAY

MOST_SENSORS = 32
LIVE_SCANS = 60
"""A pipe is fitted on at most this many scans, as nothing is tracked until they have come."""


def fit_source(source: Source, partial: Any, seed: int) -> Model:
    """`partial` is None, a mapping, or the path of a model file, whose values stay fixed."""
    name = "the model"
    if isinstance(partial, str | os.PathLike):
        name, partial = str(partial), read_settings(partial)
    if not isinstance(partial, Mapping | None):
        raise InputError("a partial model must be a dict of a model file's keys, or such a file")
    given, present = start.as_lists(partial or {}), source.first_rows().columns
    if not present:
        raise InputError("there are no detections to learn a model from")
    fixed = {key for key, _ in walk(given)}
    is_unnamed = start.needs_coordinates(given)
    coordinates = position_columns(present, source.options.columns) if is_unnamed else ()
    given["sensor"] = given["sensor"] or _sensors_in(source, present)
    is_bare_box = given["sensor"] == [{}] and "height" in coordinates
    scores = columns.find("confidence", present, source.options.columns)
    if has_scores := is_bare_box and scores is not None:
        given["sensor"][0]["confidence_column"] = "confidence"
    for sensor in given["sensor"] if source.options.scan_period else ():
        sensor.setdefault("delay_column", DELAY)

    def read() -> tuple[Settings, Any]:
        settings = start.with_placeholders(given, coordinates)
        needs = needs_of(validate(settings, name))
        scans = LIVE_SCANS if source.is_live else excerpt.MOST_SCANS
        return settings, source.start(needs, scans, excerpt.MOST_DETECTIONS)

    settings, groups = read()
    if coordinates == ("x", "y", "z") and not _varies(groups, column=2):
        coordinates = ("x", "y")  # two-dimensional data often comes with a z of 0
        settings, groups = read()
    if has_scores and _is_probability(groups, column=4):
        settings["sensor"][0].setdefault(
            "neutral_confidence", video.typical_confidence(_column(groups, 4))
        )
    elif has_scores:
        del given["sensor"][0]["confidence_column"]  # detectors' raw scores have no common scale
        settings, groups = read()
    model = fit_scans(settings, fixed - {("sensor",), ("birth",)}, groups, seed)
    logging.getLogger("multiscan").info(notes.summary(model))
    return model


def _sensors_in(source: Source, present: list[str]) -> list[Settings]:
    column = columns.find("sensor", present, source.options.columns)
    if column is None:
        return [{}]
    names = source.first_rows()[column].cast(pl.String).str.strip_chars().str.strip_suffix(".0")
    names = names.drop_nulls().unique().sort()
    if len(names) > MOST_SENSORS:
        raise InputError(
            f"the column {column!r} names more than {MOST_SENSORS} sensors; give a model"
        )
    return [{"name": name} for name in names] if len(names) > 1 else [{}]


def _column(groups: Any, column: int) -> np.ndarray:
    values = np.concatenate([[], *(scan.values[:, column] for group in groups for scan in group)])
    return values[np.isfinite(values)]


def _varies(groups: Any, column: int) -> bool:
    return len(np.unique(_column(groups, column))) > 1


def _is_probability(groups: Any, column: int) -> bool:
    values = _column(groups, column)
    return _varies(groups, column) and values.min() >= 0 and values.max() <= 1
