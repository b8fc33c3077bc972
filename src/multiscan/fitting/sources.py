"""Fit a model to a source of detections, finding out first what its columns hold."""

import logging

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.fitting import excerpt
from multiscan.fitting.em import fit_scans
from multiscan.fitting.summaries import measured
from multiscan.io import columns
from multiscan.io.coordinates import position_columns
from multiscan.io.source import Source
from multiscan.model import guessing, notes
from multiscan.model.draft import Draft
from multiscan.model.model import Model, needs_of
from multiscan.scans import Scan

MOST_SENSORS = 32
LIVE_SCANS = 60
"""A pipe is fitted on at most this many scans, as nothing is tracked until they have come."""


def fit_source(source: Source, given: Draft, seed: int) -> Model:
    present = source.first_rows().columns
    if not present:
        raise InputError("there are no detections to learn a model from")
    is_unnamed = guessing.needs_coordinates(given)
    coordinates = position_columns(present, source.options.columns) if is_unnamed else ()
    names = [] if guessing.names_sensors(given) else _sensors_in(source, present)

    def read(coordinates: tuple[str, ...]) -> tuple[Draft, list[list[Scan]]]:
        is_grouped = source.options.scan_period is not None
        draft = guessing.with_placeholders(given, coordinates, names, is_grouped)
        scans = LIVE_SCANS if source.is_live else excerpt.MOST_SCANS
        return draft, source.start(needs_of(draft.model), scans, excerpt.MOST_DETECTIONS)

    draft, groups = read(coordinates)
    if coordinates == ("x", "y", "z"):
        depths = np.concatenate([own[:, 2:3].ravel() for own in measured(draft.model, groups)])
        if len(np.unique(depths)) < 2:  # two-dimensional data often comes with a z of 0
            draft, groups = read(coordinates[:2])
    model = fit_scans(draft, groups, seed)
    logging.getLogger("multiscan").info(notes.summary(model))
    return model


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
