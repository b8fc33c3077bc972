"""Fit a model to a source of detections, finding out first what its columns hold."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.fitting.em import fit_scans
from multiscan.fitting.excerpt import Sample
from multiscan.fitting.extras import announce, extras_among
from multiscan.fitting.grouping import grouping_doubts
from multiscan.fitting.pulse import find_pulse, with_pulse
from multiscan.fitting.receivers import receivers_among
from multiscan.fitting.reports import MOST_EARLIER
from multiscan.fitting.stretches import (
    MOST_DETECTIONS,
    MOST_SCANS,
    stretches,
    with_busiest,
    with_stormiest,
)
from multiscan.fitting.summaries import detections_in
from multiscan.fitting.unrest import unrest_of
from multiscan.io import columns
from multiscan.io.coordinates import position_columns
from multiscan.io.numbers import NumberReader
from multiscan.io.pooling import MOST_SENSORS
from multiscan.io.source import Source
from multiscan.model import guessing, notes
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pulse
from multiscan.model.model import Model, needs_of, space_of
from multiscan.samplers.physics import LONGEST_GAP
from multiscan.scans import Scan, elapsed, size_of

_logger = logging.getLogger("multiscan")
FEW_DETECTIONS, FEW_SCANS = 20, 4
PARTLY_EMPTY = 0.05
"""A z that is missing from more of the rows than this tells objects apart, but is not tracked."""
LIVE_SCANS = 60
"""A pipe is fitted on at most this many scans, as nothing is tracked until they have come."""


class Columns(NamedTuple):
    """What a table's first rows show."""

    coordinates: tuple[str, ...]  # none if the user's model names them
    sensors: list[str]
    is_grouped: bool
    extras: guessing.Extras


def columns_of(source: Source, given: Draft) -> Columns:
    present = source.first_rows().columns
    if not present:
        raise InputError("there are no detections to learn a model from")
    is_unnamed = guessing.needs_coordinates(given)
    coordinates = position_columns(present, source.options.columns) if is_unnamed else ()
    names = [] if guessing.names_sensors(given) else _sensors_in(source, present)
    extras = _extras_in(source)
    if coordinates[2:] == ("z",) and _is_partly_empty(source, "z"):
        coordinates, extras = coordinates[:2], extras._replace(altitude="z")
    elif coordinates[2:] == ("z",) and source.is_live and _is_flat(source):
        _logger.info("Tracking x and y alone, as z is 0 in the first rows.")
        coordinates = coordinates[:2]
    return Columns(coordinates, names, source.options.scan_period is not None, extras)


def fit_source(source: Source, given: Draft, seed: int) -> Model:
    found = columns_of(source, given)
    pulse, receivers = _pulse(source, given, found)
    if receivers:
        given, found = _taken_for_one(given, found.sensors, receivers), found._replace(sensors=[])
        pulse, _ = _pulse(source, given, found)

    def read(found: Columns) -> tuple[Draft, Sample]:
        draft = with_pulse(guessing.with_placeholders(given, *found), pulse)
        return draft, _sample(source, draft.model)

    draft, sample = read(found)
    count = sum(map(len, detections_in(draft.model, sample.groups)))
    if not count:
        raise InputError("there are no detections to learn a model from")
    constant, axes = _constant_columns(draft.model, sample), found.coordinates
    # Two-dimensional data often comes with a z of 0.
    axes = axes[:2] if axes[2:] == ("z",) and "z" in constant else axes
    fewer = found._replace(coordinates=axes, extras=found.extras.without(set(constant)))
    if fewer != found:
        draft, sample = read(fewer)
    sample = sample._replace(is_certain=constant.get("confidence") == {1.0})
    model = fit_scans(draft, sample, seed).model
    announce(source.first_rows().columns, source.options.columns, model, draft.model, fewer.extras)
    _logger.info(notes.summary(model))
    source.remarks += doubts_of(count, len(sample.groups))
    if period := source.options.scan_period:
        source.remarks += grouping_doubts(model, sample.groups, period)
    return model


def doubts_of(detections: int, scans: int) -> list[str]:
    if detections >= FEW_DETECTIONS and scans >= FEW_SCANS:
        return []
    return [
        f"The model comes from only {detections:,} detections in {scans:,} scans, "
        "so it is mostly a guess. Check the tracks, or give a model."
    ]


def _pulse(source: Source, given: Draft, found: Columns) -> tuple[Pulse | None, list[int]]:
    """And those of the sensors found that only receive the same reports.

    A pipe is read only until its rows show whether they are scans.
    """
    draft = guessing.with_placeholders(given, *found)
    most = LIVE_SCANS if source.is_live else MOST_DETECTIONS
    while guessing.takes_own_times(draft):
        groups = source.start(needs_of(draft.model), most, 2 * MOST_EARLIER)
        detections = detections_in(draft.model, groups)
        if not all(map(len, detections)):
            break
        model = guessing.with_regions(draft, detections).model
        pulse, is_sure = find_pulse(model, groups)
        if pulse:
            is_sure &= (
                elapsed(groups[0][0].stamp, groups[-1][0].stamp) > LIVE_SCANS / 2 * pulse.period
            )
        if is_sure or len(groups) != most:
            if pulse and (key := guessing.key_for_scans(draft)):
                source.remarks.append(
                    f"The reports seem to have their own times, but {key} makes a scan of each "
                    "time, so the tracks may be very poor. Leave that key out."
                )
                break
            if not (pulse and found.sensors):
                return pulse, []
            return pulse, receivers_among(model, groups, pulse.period)
        most *= 2
    return None, []


def _taken_for_one(given: Draft, names: list[str], receivers: list[int]) -> Draft:
    first, *others = alike = [names[number] for number in receivers]
    _logger.info(
        "Taking %s for one sensor, as they seem to receive the same reports. "
        "To keep them apart, name them in a model.",
        ", ".join(map(repr, alike)),
    )
    sensors = [{"name": name} for name in names if name not in alike]
    joined = {"name": first, "other_names": others}
    return given.changed((), {"sensor": [joined, *sensors]}) if sensors else given


def _numbers_in(source: Source, name: str) -> Array:
    """In its first rows."""
    rows = source.first_rows()
    cells = rows[columns.require([name], rows.columns, source.options.columns)[name]]
    cells = cells.cast(pl.String).str.replace(",", ".")
    return NumberReader(".").parse(cells)[0].cast(pl.Float64).to_numpy()


def _is_flat(source: Source) -> bool:
    heights = _numbers_in(source, "z")
    return len(heights) > 1 and not heights.any()


def _is_partly_empty(source: Source, name: str) -> bool:
    """Among the rows that have an x."""
    known, own = (np.isfinite(_numbers_in(source, column)).sum() for column in ("x", name))
    return bool(own < (1 - PARTLY_EMPTY) * known)


def _sample(source: Source, model: Model) -> Sample:
    """A pipe's first scans, or runs of scans from all through a file."""
    needs, per_period = needs_of(model), space_of(model).looks_per_period
    most = round(per_period * (LIVE_SCANS if source.is_live else MOST_SCANS))
    groups = source.start(needs, most, MOST_DETECTIONS)
    sizes = max(source.scan_sizes, [size_of(group) for group in groups], key=len)
    count = len(sizes)
    looks = Counter(scan.sensor for group in groups for scan in group)
    rarest = min(looks.values()) / len(groups) if looks else 1.0
    wanted = stretches(count, sum(sizes), per_period, _longest_silence(model), rarest)
    wanted = with_busiest(wanted, np.array(sizes))
    if len(wanted[0]) < count and len(model.sensor) == 1 and not model.batch:
        every = groups if count == len(groups) else source.scans(needs)
        wanted = with_stormiest(wanted, unrest_of(_places_in(model, every)))
    if count == len(groups):
        runs = [groups[own.start : own.stop] for own in wanted]
        return Sample(groups, runs, not source.goes_on and wanted == [range(count)])
    rest, ends = source.scans(needs), [0, *(own.stop for own in wanted)]
    runs = [list(islice(rest, own.start - end, own.stop - end)) for own, end in zip(wanted, ends)]
    return Sample([group for run in runs for group in run], runs, wanted == [range(count)])


def _places_in(model: Model, groups: Iterable[Sequence[Scan]]) -> Iterator[Array]:
    """In the sensor's own coordinates, which need no model."""
    axes = space_of(model).chart.spatial_axes
    for scan, *_ in groups:
        places = scan.values[:, :axes]
        yield places[np.isfinite(places).all(axis=1)]


def _longest_silence(model: Model) -> float:
    """In periods, between reports at their own times."""
    if not (model.rhythm and model.period):
        return 0.0
    return model.max_gap or min(model.rhythm.edges[-1] / model.period, LONGEST_GAP)


def _extras_in(source: Source) -> guessing.Extras:
    rows, named = source.first_rows(), source.options.columns
    for name in source.options.ignored:
        if (found := columns.find(name, rows.columns, named)) is None:
            raise InputError(f"there is no column {name!r} to ignore")
        rows = rows.drop(found)

    def is_numeric(name: str) -> bool:
        cells = rows[name].cast(pl.String).str.replace(",", ".")
        return not NumberReader(".").parse(cells)[1].any()

    return extras_among(rows.columns, named, is_numeric)


def _constant_columns(model: Model, sample: Sample) -> dict[str, set[float]]:
    """Those that say nothing, as they have at most one value."""
    seen: dict[str, set[float]] = {}
    for needs, values in zip(needs_of(model), detections_in(model, sample.groups)):
        for name, column in zip(needs.inputs, values.T):
            known = column[np.isfinite(column)]
            seen.setdefault(name, set()).update((known.min(), known.max()) if len(known) else ())
    return {name: values for name, values in seen.items() if len(values) < 2}


def _sensors_in(source: Source, present: list[str]) -> list[str]:
    named = source.options.columns
    column = columns.find("sensor", present, named)
    ignored = {columns.find(name, present, named) for name in source.options.ignored}
    if column is None or column in ignored:
        return []
    names = source.distinct(column, 4 * MOST_SENSORS).str.strip_chars().str.strip_suffix(".0")
    names = names.drop_nulls().unique().sort()
    if len(names) > MOST_SENSORS:
        raise InputError(
            f"the column {column!r} names more than {MOST_SENSORS} sensors; give a model"
        )
    return names.to_list() if len(names) > 1 else []
