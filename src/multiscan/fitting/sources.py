"""Fit a model to a source of detections, finding out first what its columns hold."""

import logging
from itertools import islice

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.fitting.em import fit_scans
from multiscan.fitting.excerpt import MOST_DETECTIONS, MOST_SCANS, Sample, stretches
from multiscan.fitting.pulse import MOST_EARLIER, find_pulse
from multiscan.fitting.summaries import detections_in
from multiscan.io import columns
from multiscan.io.coordinates import position_columns
from multiscan.io.numbers import NumberReader
from multiscan.io.source import Source
from multiscan.model import guessing, notes, revising
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pulse
from multiscan.model.model import Model, needs_of, space_of
from multiscan.scans import elapsed

_logger = logging.getLogger("multiscan")
FEW_DETECTIONS, FEW_SCANS = 20, 4
MOST_SENSORS = 32
CLASSES = ("class_name", "class", "class_id", "category", "category_id", "cls")
SIZES = ("area", "volume", "diameter", "radius", "size")
"""Only the first that a table has is used, as they say the same thing."""
ALTITUDES = "altitude alt geoaltitude geo_altitude baroaltitude baro_altitude flight_level fl"
SPEEDS = "sog speed ground_speed groundspeed speed_over_ground velocity gs"
COURSES = "cog course course_over_ground true_track track_angle heading"
COMPONENTS = "v{0} v_{0} vel_{0} velocity_{0} {0}_velocity v_{1} vel_{1} velocity_{1} {1}_velocity"
PARTLY_EMPTY = 0.05
"""A z that is missing from more of the rows than this tells objects apart, but is not tracked."""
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
        if pulse:
            draft = revising.with_rhythm(guessing.with_pulse(draft, pulse), pulse.intervals)
        return draft, _sample(source, draft.model)

    extras = _extras_in(source)
    if coordinates[2:] == ("z",) and _is_partly_empty(source, "z"):
        coordinates, extras = coordinates[:2], extras._replace(altitude="z")
    pulse = _pulse(
        source, guessing.with_placeholders(given, coordinates, names, is_grouped, extras)
    )
    draft, sample = read(coordinates, extras)
    if not sum(map(len, detections_in(draft.model, sample.groups))):
        raise InputError("there are no detections to learn a model from")
    constant = _constant_columns(draft.model, sample)
    # Two-dimensional data often comes with a z of 0.
    fewer = coordinates[:2] if coordinates[2:] == ("z",) and "z" in constant else coordinates
    if (fewer, extras.without(constant)) != (coordinates, extras):
        draft, sample = read(fewer, extras.without(constant))
    extras = extras.without(constant)
    model = fit_scans(draft, sample, seed)
    _announce(source, model, draft.model, extras)
    _logger.info(notes.summary(model))
    count = sum(map(len, detections_in(draft.model, sample.groups)))
    if count < FEW_DETECTIONS or len(sample.groups) < FEW_SCANS:
        source.remarks.append(
            f"The model comes from only {count:,} detections in {len(sample.groups):,} scans, "
            "so it is mostly a guess. Check the tracks, or give a model."
        )
    return model


def _pulse(source: Source, draft: Draft) -> Pulse | None:
    """A pipe is read only until its rows show whether they are scans."""
    most = LIVE_SCANS if source.is_live else MOST_DETECTIONS
    while guessing.can_have_own_times(draft):
        groups = source.start(needs_of(draft.model), most, 2 * MOST_EARLIER)
        detections = detections_in(draft.model, groups)
        if not all(map(len, detections)):
            break
        pulse, is_sure = find_pulse(guessing.with_regions(draft, detections).model, groups)
        if pulse:
            is_sure = (
                elapsed(groups[0][0].stamp, groups[-1][0].stamp) > LIVE_SCANS / 2 * pulse.period
            )
        if is_sure or len(groups) != most:
            return pulse
        most *= 2
    return None


def _is_partly_empty(source: Source, name: str) -> bool:
    """Among the rows that have an x."""
    rows = source.first_rows()
    found = columns.require(["x", name], rows.columns, source.options.columns).values()
    cells = (rows[column].cast(pl.String).str.replace(",", ".") for column in found)
    numbers = (NumberReader(".").parse(own)[0].cast(pl.Float64).to_numpy() for own in cells)
    known, own = (np.isfinite(column).sum() for column in numbers)
    return bool(own < (1 - PARTLY_EMPTY) * known)


def _sample(source: Source, model: Model) -> Sample:
    """A pipe's first scans, or runs of scans from all through a file."""
    needs, per_period = needs_of(model), space_of(model).looks_per_period
    most = round(per_period * (LIVE_SCANS if source.is_live else MOST_SCANS))
    groups = source.start(needs, most, MOST_DETECTIONS)
    count = max(source.scan_count or 0, len(groups))
    each = sum(len(scan.rows) for group in groups for scan in group) / max(len(groups), 1)
    wanted = stretches(count, round(count * each), per_period)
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

    def numbers(wanted: str, names: str) -> str | None:
        found = (columns.find(name, rows.columns, {}) for name in names.split())
        return wanted if wanted in named else next(filter(is_numeric, found), None)

    polar = numbers("speed", SPEEDS), numbers("course", COURSES)
    parts = (
        numbers(f"v{own[0]}", COMPONENTS.format(*own)) for own in (("x", "east"), ("y", "north"))
    )
    motion = tuple(filter(None, polar if all(polar) else parts))
    return guessing.Extras(
        "confidence" if has_scores else None,
        next(iter(first("class", CLASSES)), None),
        tuple(name for name in first("size", SIZES) if name in named or is_numeric(name)),
        numbers("altitude", ALTITUDES),
        motion if len(motion) == 2 else (),
        all(polar),
    )


def _announce(source: Source, model: Model, offered: Model, extras: guessing.Extras) -> None:
    """Say which columns the model uses, and which of those `offered` to the fit it does not."""
    present, named = source.first_rows().columns, source.options.columns
    roles = [
        (extras.confidence, "a confidence"),
        (extras.label, "a class"),
        *((own, "a size") for own in extras.sizes),
    ]
    roles += [(extras.altitude, "an altitude")] * (extras.altitude not in model.sensor[0].columns)
    if any(own.measures_velocity for own in space_of(model).instruments):
        roles += zip(
            extras.motion, ("a speed", "a course") if extras.has_course else ["a velocity"] * 2
        )
    elif extras.motion and any(sensor.reported_motion for sensor in offered.sensor):
        _logger.info(
            "Ignoring %s and %s, which do not agree with how the positions move.",
            *(repr(columns.find(name, present, named)) for name in extras.motion),
        )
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
