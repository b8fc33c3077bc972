"""The scale of the motion, from how much closer successive scans are than chance would put them.

Two explanations compete: a detection lies near one in the scan before, or on the line through one
in each of the two scans before. The second finds objects that move further than their spacing.
"""

import math
from collections.abc import Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtr

from multiscan.arrays import Array, concatenate
from multiscan.model.evidence import Sightings
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.repeats import least_noise

MOST_POINTS, MOST_TIMED = 2500, 600
NEIGHBOURS, FEW_SCANS = 12, 20
SHARES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
LEAST_STRAIGHTNESS = 3.0
"""The step over the scatter about a line."""
INTERVALS = 0.3, 2.5
"""In periods: the least and most that are tried between an object's reports."""


class Places(NamedTuple):
    """Some of one sensor's detections."""

    scans: list[Array]  # their positions in each period
    log_volume: float
    least: float  # believable scatter
    scale: float  # of lengths here, in the unit of the model's standard deviations
    times: Array | None = None  # in periods and in the same order, if each has its own


class Guess(NamedTuple):
    gain: float  # log likelihood over chance
    share: float  # of detections that it explains
    scatter: float  # about the prediction, per axis
    step: float  # per axis, in one scan


class _Trials(NamedTuple):
    """For each detection, its predictions from several earlier neighbours."""

    misses: Array  # how far each prediction is out
    steps: Array  # how far each neighbour is
    log_priors: Array  # that any one prediction is the right one
    log_crowding: Array  # of the detections around it


class _Around(NamedTuple):
    """For each report, those that come an interval before or after it. NaN fills out the rows."""

    intervals: Array
    velocities: Array  # to the nearest few
    distances: Array


def busiest(seen: Sequence[Sightings]) -> int:
    return int(np.argmax([own.is_linked.sum() for own in seen]))


def places_of_busiest(model: Model, seen: Sequence[Sightings]) -> Places:
    """Those marked as linked, of the sensor that has the most."""
    space, sensor = space_of(model), busiest(seen)
    instrument, axes, own = space.instruments[sensor], space.chart.spatial_axes, seen[sensor]
    positions = space.observe(sensor, own.values[own.is_linked]).position
    scale, turns = float(np.median(space.chart.scale(positions))), own.looks[own.is_linked]
    times = None
    if model.batch:
        delays = instrument.delays(instrument.named(own.values[own.is_linked]))
        times = (turns + delays / model.batch) / space.looks_per_period
        turns = (times + 0.01).astype(int)
    sizes = np.bincount(turns, minlength=int(own.look_count / space.looks_per_period))
    order = np.argsort(turns, kind="stable")
    scans = np.split(positions[order, :axes], np.cumsum(sizes)[:-1])
    least = least_noise(instrument, own, space.looks_per_period)[0]
    stretch = np.median(space.chart.stretch(positions))
    log_volume = instrument.log_coverage() + np.log(own.share * stretch**2)
    times = None if times is None else times[order]
    return Places(scans, log_volume, 3 * scale * least, scale, times)


def is_too_steady_for_clutter(sizes: Array) -> bool:
    """Poisson counts have a variance equal to their mean, give or take a chi-squared error.

    A few scans cannot show that, so counts that hardly vary get the benefit of the doubt.
    """
    dispersion = sizes.var() / sizes.mean()
    by_chance = chdtr(len(sizes) - 1, len(sizes) * dispersion)
    is_excused = len(sizes) < FEW_SCANS and sizes.var() < 1
    return bool(dispersion < 0.35 and (by_chance < 1e-4 or is_excused))


def guess_motion(places: Places) -> Guess:
    return _best_guess(places, _trials(places._replace(scans=_without_repeats(places.scans))))


def _without_repeats(scans: list[Array]) -> list[Array]:
    """A video whose frame rate was raised shows some frames twice, in which nothing moves."""
    pairs = zip(scans, [np.zeros(0), *scans])
    fresh = [now for now, before in pairs if not (len(now) and np.array_equal(now, before))]
    return fresh if len(fresh) > len(scans) / 4 else scans


def guess_lines(places: Places, least_step: float, onward: int = 1) -> Guess:
    """From straight lines with steps of at least this length.

    With a later scan `onward` for their third point, the gain is what the layout alone gives.
    """
    if places.times is None:
        straight = _trials(places, onward)[1]
    else:
        straight = _timed_trials(places, places.times, onward)
    lines = [
        own._replace(misses=np.where(own.steps > least_step, own.misses, np.inf))
        for own in straight
    ]
    return _best_guess(places, [lines])


def guess_walks(places: Places) -> Guess:
    """From nearness alone."""
    return _best_guess(places, _trials(places, onward=None)[:1])


def _trials(places: Places, onward: int | None = 1) -> tuple[list[_Trials], list[_Trials]]:
    """For each scan: from the one before, and straight on to one `onward` later, if any."""
    scans = places.scans
    trees, near, straight = [KDTree(scan) for scan in scans], [], []
    stride = sum(map(len, scans)) // MOST_POINTS + 1
    afters = chain([] if onward is None else trees[1 + onward :], repeat(None))
    for before, tree, now, after in zip(scans, trees, scans[1:], afters):
        now = now[::stride]
        if not len(before) or not len(now):
            continue
        distances, neighbours = tree.query(now, NEIGHBOURS)
        crowding = _log_crowding(distances[:, -1], len(before), now.shape[1], places.log_volume)
        log_priors = np.full(len(now), -np.log(len(before)))
        near.append(_Trials(distances, distances, log_priors, crowding))
        if after is not None and after.n:
            steps = now[:, None] - before[np.minimum(neighbours, len(before) - 1)]
            misses = np.where(np.isfinite(distances), after.query(now[:, None] + steps)[0], np.inf)
            log_priors = np.full(len(now), -np.log(after.n * min(len(before), NEIGHBOURS)))
            straight.append(_Trials(misses, distances, log_priors, crowding))
    return near, straight


def _timed_trials(places: Places, times: Array, onward: int) -> list[_Trials]:
    """The straight ones for uneven intervals: velocities into each report, against those out."""
    order = np.argsort(times, kind="stable")
    times, points = times[order], np.concatenate(places.scans)[order]
    rows, axes = np.arange(len(times))[:: len(times) // MOST_TIMED + 1], points.shape[1]
    before = _around(times, points, times[rows], points[rows], -1, NEIGHBOURS)
    after = _around(times, points, times[rows] + onward - 1, points[rows], 1, 4 * NEIGHBOURS)
    misses = np.linalg.norm(before.velocities[:, :, None] - after.velocities[:, None], axis=3)
    counts = np.isfinite(before.intervals).sum(axis=1)
    # A report that comes later is as near in velocity from further away.
    chances = np.nansum(after.intervals**axes, axis=1) * np.minimum(counts, NEIGHBOURS)
    kept = np.flatnonzero(chances)
    found = _Trials(
        np.nan_to_num(misses[kept], nan=np.inf, posinf=np.inf).min(axis=2),
        np.linalg.norm(before.velocities[kept], axis=2),
        -np.log(chances[kept]),
        _log_crowding(before.distances[kept, -1], counts[kept], axes, places.log_volume),
    )
    return [found] if len(kept) else []


def _around(times: Array, points: Array, nows: Array, heres: Array, way: int, most: int) -> _Around:
    low, high = np.searchsorted(times, nows[:, None] + np.sort(way * np.array(INTERVALS))).T
    others = low[:, None] + np.arange(np.clip((high - low).max(), most, MOST_TIMED))
    is_there, others = others < high[:, None], others.clip(max=len(times) - 1)
    intervals = np.where(is_there, times[others] - nows[:, None], np.nan)
    moves = points[others] - heres[:, None]
    distances = np.where(is_there, np.linalg.norm(moves, axis=2), np.inf)
    nearest = np.arange(len(nows))[:, None], np.argsort(distances, axis=1, kind="stable")[:, :most]
    return _Around(intervals, moves[nearest] / intervals[nearest][..., None], distances[nearest])


def _log_crowding(reaches: Array, count: Array | int, axes: int, log_volume: float) -> Array:
    """How much denser a scan is within these distances of its last neighbours than on average.

    Detections are close by chance where they gather, and that would pass for a wild motion.
    """
    log_ball = axes / 2 * np.log(np.pi * reaches**2 + 1e-300) - math.lgamma(axes / 2 + 1)
    return np.maximum(np.log((NEIGHBOURS - 1) / count) + log_volume - log_ball, 0.0)


def _best_guess(places: Places, explanations: Sequence[list[_Trials]]) -> Guess:
    scans, log_volume, least, *_ = places
    axes = scans[0].shape[1]
    guesses = [
        _best_scale(concatenate(own), log_volume, least, axes) for own in explanations if own
    ]
    extent = float(np.exp(log_volume / axes))
    return max(guesses, default=Guess(0.0, SHARES[0], extent / 100, extent / 100))


def _best_scale(trials: _Trials, log_volume: float, least: float, axes: int) -> Guess:
    """Fit a mixture of chance and a Gaussian scatter about the predictions."""
    misses, steps, log_priors, log_crowding = trials
    spacing = np.exp((log_volume + np.median(log_priors)) / axes)
    best = None
    for scatter in spacing / 4 * 2.0 ** -np.arange(0, 16, 0.5):
        if best is not None and scatter < least:
            break
        log_peak = log_volume - log_crowding - axes * np.log(np.sqrt(2 * np.pi) * scatter)
        ratios = np.exp(
            (log_priors + log_peak)[:, None] - 0.5 * (misses / scatter).clip(max=30) ** 2
        )
        totals = ratios.sum(axis=1)
        gains = np.log(1 - SHARES[:, None] + SHARES[:, None] * totals).sum(axis=1)
        if best is None or gains.max() > best.gain:
            share = float(SHARES[gains.argmax()])
            weights = share * ratios / (1 - share + share * totals[:, None])
            squares = np.where(np.isfinite(steps), steps, 0) ** 2
            step = np.sqrt((weights * squares).sum() / (axes * weights.sum() + 1e-300))
            # A power of two times the scatter, so that it is the same number in any unit.
            step = scatter * 2 ** (np.rint(4 * np.log2(max(step / scatter, 0.25))) / 4)
            best = Guess(float(gains.max()), share, float(scatter), float(step))
    assert best is not None
    return best
