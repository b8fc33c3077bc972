"""The motion that objects report of themselves: speed and course, or two components."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import About, NonNegative, Part, Positive, Role, Settings, Std, per_axis
from multiscan.model.grid import coarse
from multiscan.model.sensors import codes
from multiscan.model.sensors.angles import turned
from multiscan.model.sensors.observation import Velocity

Form = Literal[
    "components",
    "degrees-from-north",
    "radians-from-north",
    "degrees-from-east",
    "radians-from-east",
]
LEAST_NOISE = 0.02
"""Of the usual speed. Objects at rest report exactly 0, which would drive the noise to that."""
LEAST_LINKS, LEAST_HOLDS = 15, 4
LEAST_AGREEMENT = 0.7
"""The mean cosine between reported and seen motion, weighted by speed."""
ABSURD = 10.0
"""Times the speed that one report in a hundred exceeds. Faster ones do not count in a fit."""
BEYOND_BELIEF = 30.0
"""Times `spread`. A faster report is taken to be unknown, as it may be a code."""
RESTING, CRAWLING = 0.05, 0.5
"""Times `spread`."""


class ReportedMotion(Part):
    """Courses from north run clockwise, and those from east anticlockwise."""

    columns: tuple[str, str]
    form: Annotated[
        Form, About("The columns are x and y components, or a speed and a course in this way.")
    ]
    scale: Annotated[
        NonNegative, About("One unit of their speed, in those of position and time. 0: unused.")
    ] = 1.0
    noise_std: Annotated[
        Std, About("Their error per axis, in the units of position and time.", Role.SIZE)
    ] = 1.0
    spread: Annotated[Positive, About("Their usual size, in those units.")] = 1.0


def reports_among(reported: ReportedMotion, values: Mapping[str, Array]) -> Array:
    return np.column_stack([values[name] for name in reported.columns])


def _vectors(form: str, first: Array, second: Array) -> tuple[Array, Array]:
    """East and north in the columns' unit, and the variance that an unknown course adds."""
    if form == "components":
        return np.column_stack([first, second]), np.zeros(len(first))
    turn = 360.0 if form.startswith("degrees") else 2 * np.pi
    # AIS says "not available" with a course of a full turn or more.
    is_known, angle = np.abs(second) < turn, np.nan_to_num(second) * (2 * np.pi / turn)
    angle = np.pi / 2 - angle if form.endswith("north") else angle
    ways = np.column_stack([np.cos(angle), np.sin(angle)]) * is_known[:, None]
    return first[:, None] * ways, first**2 / 2 * ~is_known


def _on_chart(vectors: Array, turns: Array) -> Array:
    return turned(vectors[..., None], turns)[..., 0]


def velocity_of(reported: ReportedMotion, columns: Array, turns: Array) -> Velocity:
    """`turns` are the angles from the y axis to north."""
    vectors, doubt = _vectors(reported.form, *columns.T)
    vectors = reported.scale * _on_chart(vectors, turns)
    spread = reported.spread if "spread" in reported.model_fields_set else np.inf
    # A high speed with no course says nothing, and may be a code too.
    is_known = np.hypot(*vectors.T) < BEYOND_BELIEF * spread
    is_known &= reported.scale**2 * doubt <= spread**2
    noise = per_axis(reported.noise_std, 2, "reported_motion.noise_std")
    return Velocity(
        np.where(is_known[:, None], vectors, 0.0),
        np.where(is_known[:, None], noise**2 + reported.scale**2 * doubt[:, None], np.inf),
        -np.log(2 * np.pi * reported.spread**2) * is_known,
    )


def least_reported_noise(reported: ReportedMotion, columns: Array, tracks: Array) -> float:
    """The rows are in the order of their tracks, and then of time.

    A report that is held until there is a new one looks exact, but is out by part of its next step.
    """
    vectors = reported.scale * _vectors(reported.form, *columns.T)[0]
    steps = np.where(np.diff(tracks) == 0, np.hypot(*np.diff(vectors, axis=0).T), np.nan)
    after_holds = steps[1:][(steps[:-1] == 0) & (steps[1:] > 0)]
    least = LEAST_NOISE * reported.spread
    if len(after_holds) < LEAST_HOLDS:
        return least
    held = np.sqrt((steps == 0).sum() / np.isfinite(steps).sum()) * np.median(after_holds) / 2
    return max(float(coarse(held, reported.spread)), least)


def readings(reported: ReportedMotion, columns: Array, turns: Array) -> Iterator[tuple[str, Array]]:
    """Each form that the columns could have, and the vectors on the chart that it makes them."""
    angular = [f"{unit}-from-{end}" for end in ("north", "east") for unit in ("degrees", "radians")]
    for form in ["components"] if reported.form == "components" else angular:
        yield form, _on_chart(_vectors(form, *columns.T)[0], turns)


def meaning_of(reported: ReportedMotion, columns: Array, turns: Array, seen: Array) -> Settings:
    """The form and unit in which reports best match the velocities `seen`, if they do at all."""
    best, found = LEAST_AGREEMENT, Settings(scale=0.0)
    for form, vectors in readings(reported, columns, turns):
        speeds, seen_speeds = np.hypot(*vectors.T), np.hypot(*seen.T)
        if ((speeds > 0) & (seen_speeds > 0)).sum() < LEAST_LINKS:
            continue
        is_absurd = speeds > _most_believed(speeds)
        vectors[is_absurd], speeds[is_absurd] = np.nan, np.nan
        moves = np.flatnonzero((speeds > 0) & (seen_speeds > 0))
        moves = moves[speeds[moves] >= speeds[moves].mean()]  # those at rest report only noise
        along = (vectors * seen).sum(axis=1)[moves] / speeds[moves]
        agreement = np.average(along / seen_speeds[moves], weights=speeds[moves])
        if agreement > best and (scale := float(np.median(along / speeds[moves]))) > 0:
            spread = scale * np.sqrt(np.nanmean(speeds**2) / 2)
            errors = np.nanmean(np.abs(scale * vectors - seen))
            noise = float(coarse(np.maximum(errors, LEAST_NOISE * spread), spread))
            best, found = agreement, {"form": form, "scale": scale, "noise_std": noise}
            found["spread"] = float(spread)
    return found


def first_sizes(reported: ReportedMotion, columns: Array) -> Settings:
    """For reports whose unit is known, before there are tracks to compare them with."""
    speeds = reported.scale * np.hypot(*_vectors(reported.form, *columns.T)[0].T)
    if not (speeds > 0).any():
        return {}
    spread = float(np.sqrt(np.mean(speeds[speeds <= _most_believed(speeds)] ** 2) / 2))
    return {"spread": spread, "noise_std": spread / 3}


def _most_believed(speeds: Array) -> float:
    return ABSURD * float(np.quantile(speeds[speeds > 0], 0.99, method="lower"))


def motion_codes(
    reported: ReportedMotion, values: Mapping[str, Array], turns: Array, seen: Array
) -> Iterator[tuple[str, float]]:
    """Values whose reports do not match the velocities `seen`, where other reports do."""
    first, second = (codes.suspects_in(name, values[name][None]) for name in reported.columns)
    suspects, columns = {**first, **second}, reports_among(reported, values)
    plain = codes.is_above_suspicion(suspects, len(columns))
    meant = reported.model_copy(
        update=meaning_of(reported, columns[plain], turns[plain], seen[plain])
    )
    if meant.scale:
        vectors, doubt = _vectors(meant.form, *columns.T)
        errors = np.hypot(*(meant.scale * _on_chart(vectors, turns) - seen).T)
        # Wrong links among objects at rest make them seem to crawl, which belies no report of rest.
        is_resting = meant.scale * np.hypot(*vectors.T) < RESTING * meant.spread
        errors[is_resting & (errors < CRAWLING * meant.spread)] = 0.0
        yield from codes.wild_suspects(suspects, np.where(doubt == 0, errors, np.nan))
