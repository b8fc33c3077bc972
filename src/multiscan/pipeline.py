"""From a source to scans."""

from collections.abc import Iterator
from typing import Any

from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.model.model import Model, needs_of
from multiscan.scans import Scan

DELAY = "delay"
"""The column that grouping rows into scans supplies, unless the model names it."""


def open_source(detections: Any, options: ReadOptions, model: Model | None) -> Source:
    names = ["time", *model.sensor[0]._inputs()] if model else None
    if names and model and options.scan_period and model.sensor[0].delay_column:
        names.remove(model.sensor[0].delay_column)
    return Source(detections, options, names)


def scans_of(source: Source, model: Model) -> Iterator[list[Scan]]:
    return source.scans(needs_of(model), model.period if model.fill_gaps else None)


def with_delays(source: Source, model: Model) -> Model:
    """The model, set to use each row's own time if rows are being grouped into scans."""
    if source.options.scan_period is None:
        return model
    sensors = [s.model_copy(update={"delay_column": s.delay_column or DELAY}) for s in model.sensor]
    return model.model_copy(update={"sensor": tuple(sensors)})
