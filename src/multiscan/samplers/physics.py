"""A model in the form that the kernels take: tables of moves, misses and likeness."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from multiscan.arrays import Array, join
from multiscan.kernels.algebra import axes, dense
from multiscan.kernels.estimation.records import DIVISION, NEVER, SPELL, STREAK, TRAIT_RULE
from multiscan.model.base import diagonal, inside_unit
from multiscan.model.division import Division
from multiscan.model.hiding import Hiding, chance_still_hidden
from multiscan.model.model import Model, space_of, warps_of
from multiscan.model.rhythm import Rhythm, chance_beyond, densities
from multiscan.model.sensors.instrument import Instrument
from multiscan.model.visibility import NO_GROUPS, Groups, Visibility, groups_of

Kept = TypeVar("Kept")
Memo = dict[object, Any]
LONGEST_GAP, LONGEST_HIDING = 64, 256
"""In scans, for ordinary misses; and in looks, for any cause. Only `max_gap` goes beyond them."""
LONGEST_SILENCE = 512
"""In place of the second under a rhythm, whose looks can be far shorter than a scan."""
NEGLECTED_GAPS = 1e-3
"""Gaps this much less likely than a death are not considered."""
RARE_GAP = 0.01
"""Gaps that ordinary misses make less often than this are left to occlusion."""
RARE_SILENCE = 0.1
"""Under a rhythm, intervals that are rarer than this are sought only from the ends of tracks."""
ALLOWED_GAP = 8
"""In scans, however unlikely: a break needs a birth at just that place too."""
MOST_SKIPPING = 8
"""Looks share one table of moves unless skipped scans make it so many times longer."""


class Spans(NamedTuple):
    """Of each node's link to the next. One with no such link spans no time."""

    instants: Array  # where it starts
    ticks: Array


class Moves(NamedTuple):
    moves: Array
    log_switch: Array
    firsts: Array  # per look, where the moves that leave it begin
    instants: Array  # per look, by which those are counted


class Physics:
    """Given a `memo`, it keeps there what the looks' Gaussians and moves came to.

    Models that differ only in rates and probabilities can share one, for the same looks.
    """

    def __init__(self, model: Model, max_gap: int | None = None, memo: Memo | None = None) -> None:
        self._memo = memo
        self.model, self.space = model, space_of(model)
        self.warps = warps_of(model)
        self.algebra = axes if self.space.separable else dense
        self.levels = 1 + any(sensor.outlier_probability for sensor in model.sensor)
        self.regimes = len(self.space.regimes) * self.levels
        self.survival = inside_unit(model.motion.survival_probability or 0.0)
        self.has_views = any(instrument.has_view for instrument in self.space.instruments)
        self.has_ghosts = any(sensor.ghosts for sensor in model.sensor)
        self.max_gap = max_gap or self._most_looks()
        self.usual_gap = self.max_gap
        if model.sensor[0].occlusion_probability:
            miss = 1 - inside_unit(model.sensor[0].detection_probability)
            self.usual_gap = min(max(math.ceil(math.log(RARE_GAP, miss)), 3), self.max_gap)
        elif model.hiding or self.has_views:
            self.usual_gap = min(self._in_looks(self._longest_plain_gap()), self.max_gap)
        self.faint_gap = self.max_gap if model.rhythm else max(self.usual_gap, ALLOWED_GAP)
        """For a lone detection that is probably false. Under a rhythm, any may be a slow object."""
        self.streaks, self.rhythm = self._streaks(self.space.instruments[0]), np.zeros(0)
        if model.rhythm:
            self._follow(model.rhythm)
        self.spells = self._spells(model.hiding) if model.hiding else np.zeros(0, SPELL)
        self.groups = self._groups(model.visibility)
        rules = {
            name: rule for own in self.space.instruments for name, rule in own.trait_rules().items()
        }
        self.trait_columns = tuple(rules)
        self.trait_rules = np.array(list(rules.values()), TRAIT_RULE)
        self.division = np.array([_rule_of(model.division)] if model.division else [], DIVISION)
        self._kept_moves: tuple[tuple[float, int], Array, Array] | None = None

    def remembered(self, name: object, work: Callable[[], Kept]) -> Kept:
        if self._memo is None:
            return work()
        return self._memo[name] if name in self._memo else self._memo.setdefault(name, work())

    def steps_between(self, times: Array) -> Array:
        steps, unit = np.diff(times), self.model.batch or self.space.layout.period
        is_even = self.model.steady or self.model.batch
        return np.rint(steps / unit).clip(steps > 0) * unit if is_even else steps

    def periods_in(self, looks: int) -> float:
        return looks / self.space.looks_per_period

    def scans_in(self, steps: Array) -> Array:
        """How many scans' worth of births, deaths and changes of regime each time step holds."""
        return steps / self.model.period if self.model.period else (steps > 0).astype(float)

    def _most_looks(self) -> int:
        """That a link may span."""
        model = self.model
        if model.max_gap is not None:
            # An interval of whole periods may end just inside one more batch.
            return self._in_looks(model.max_gap + 1 + bool(model.batch) / 2)
        is_open = self.has_views or model.rhythm or model.hiding
        looks = self._in_looks(LONGEST_GAP if is_open else self._longest_plain_gap())
        return min(looks, LONGEST_SILENCE if model.rhythm else LONGEST_HIDING)

    def _in_looks(self, scans: float) -> int:
        per_period = self.space.looks_per_period if self.model.batch else 1
        return math.ceil(per_period * scans) * len(self.model.sensor)

    def _longest_plain_gap(self) -> int:
        return max(map(self._longest_gap, self.space.instruments))

    def _longest_gap(self, instrument: Instrument) -> int:
        can_hide = bool(instrument.sensor.occlusion_probability)
        misses = np.arange(LONGEST_HIDING if can_hide else LONGEST_GAP)
        unseen = _log_miss_streaks(instrument, misses) + misses * math.log(self.survival)
        likely = unseen > math.log(
            NEGLECTED_GAPS * max(1 - self.survival, 0.001 if can_hide else 0.01)
        )
        return max(int(likely.sum()), ALLOWED_GAP)

    def _streaks(self, instrument: Instrument) -> Array:
        streaks, sensor = np.zeros(self.max_gap + 2, STREAK), instrument.sensor
        streaks["miss"] = 1.0
        if sensor.occlusion_probability:
            detection, misses = inside_unit(sensor.detection_probability), np.arange(len(streaks))
            so_far = _log_miss_streaks(instrument, misses)
            again = np.exp(_log_miss_streaks(instrument, misses + 1) - so_far)
            streaks["miss"] = again / (1 - detection)
            streaks["log_missed"] = so_far - misses * math.log(1 - detection)
            streaks["log_found"] = np.log((1 - again) / detection)
        return streaks

    def _spells(self, hiding: Hiding) -> Array:
        spells, sensors = np.zeros(self.max_gap + 2, SPELL), self.model.sensor
        scans = np.arange(len(spells)) / (self.space.looks_per_period * len(sensors))
        lasts = hiding.probability * np.append(1.0, chance_still_hidden(hiding, scans))
        detection = np.mean([inside_unit(sensor.detection_probability) for sensor in sensors])
        spells["lasts"] = lasts[:-1]
        spells["log_ends"] = NEVER, *np.log(-np.diff(lasts[1:]) / detection)
        return spells

    def _follow(self, rhythm: Rhythm) -> None:
        """Let the time since an object's last report decide its chance of the next."""
        space, streaks, misses = self.space, self.streaks, np.arange(len(self.streaks) + 1)
        batch, period = space.tick * space.ticks, space.layout.period
        detection = inside_unit(self.model.sensor[0].detection_probability)
        silent = np.where(misses, chance_beyond(rhythm, (misses + 0.5) * batch, period), 1.0)
        density = densities(rhythm, len(misses) * space.ticks, space.tick, period)
        self.rhythm = np.log(density * batch / detection)
        at_most = np.maximum.accumulate(self.rhythm[::-1])[::-1][:: space.ticks]
        streaks["miss"] = silent[1:] / silent[:-1] / (1 - detection)
        streaks["log_missed"] = (np.log(silent) - misses * math.log(1 - detection))[:-1]
        streaks["log_found"] = (at_most - np.log(silent))[:-1]
        self.usual_gap = min(max(int((silent > RARE_SILENCE).sum()) + 1, 3), self.max_gap)

    def _groups(self, visibility: Visibility | None) -> Groups:
        if visibility is None:
            return NO_GROUPS
        space, looks = self.space, self.max_gap + 1
        per_scan = space.looks_per_period * len(space.instruments)
        pauses = np.arange(looks * space.ticks) / (space.ticks * per_scan)
        # Where objects divide, few of their tracks begin or end unseen.
        survival = None if self.model.division else self.survival
        return groups_of(visibility, pauses, (np.arange(looks) + 0.5) / per_scan, survival)

    def moves(self, times: Array, instants: Array, links: Spans | None = None) -> Moves:
        """Between these looks. Given `links`, it may leave out those that none of them makes."""
        no_offsets = np.zeros(len(times), int)
        if self.space.ticks > 1:
            tables = self._some_moves(np.unique(links.ticks)) if links else self._moves_by_tick
            return Moves(*tables, no_offsets, instants)
        steps = self.steps_between(times)[instants[1:] > instants[:-1]]
        step = float(steps.min()) if len(steps) else self.space.layout.period
        counts, ahead = np.rint(steps / step), np.arange(len(times)) + self.max_gap
        clock = np.append(0, counts.cumsum())[instants]
        gaps = math.ceil((clock.take(ahead, mode="clip") - clock).max() / self.max_gap) or 1
        if gaps <= MOST_SKIPPING and np.allclose(steps, counts * step, rtol=1e-9, atol=0):
            return Moves(*self._even_moves(step, gaps), no_offsets, clock.astype(int))
        if not links or self.has_views:  # with those, the ends of tracks look ahead too
            links = Spans(instants, instants.take(ahead, mode="clip") - instants)
        reaches = np.zeros(len(steps) + 1, int)
        np.maximum.at(reaches, *links)
        moves, log_switch, firsts = self._tabulate(steps, reaches)
        return Moves(moves, log_switch, firsts[instants], instants)

    def _even_moves(self, step: float, gaps: int) -> tuple[Array, Array]:
        """Over each whole number of steps, up to so many times the longest gap."""
        step = float(f"{step:.9g}")  # so that the table does not depend on which looks built it
        kept, count = self._kept_moves, gaps * self.max_gap
        if kept is None or kept[0] != (step, gaps):
            moves, log_switch, _ = self._tabulate(np.full(count, step), np.array([count]))
            kept = self._kept_moves = (step, gaps), moves, log_switch
        return kept[1:]

    @cached_property
    def _moves_by_tick(self) -> tuple[Array, Array]:
        return self._some_moves(np.arange((self.max_gap + 1) * self.space.ticks))

    def _some_moves(self, lengths: Array) -> tuple[Array, Array]:
        steps, count = (
            self.space.tick * lengths,
            (self.max_gap + 1) * self.space.ticks * self.regimes,
        )
        some, switches = self._packed(*self.space.step_matrices(steps), self.scans_in(steps))
        moves, log_switch = (
            np.zeros((count + 1, *some.shape[1:]), some.dtype),
            np.zeros((count, self.regimes + 1)),
        )
        at = (lengths[:, None] * self.regimes + np.arange(self.regimes)).ravel()
        moves[np.append(at, count)], log_switch[at] = some, switches
        return moves, log_switch

    def _tabulate(self, steps: Array, reaches: Array) -> tuple[Array, Array, Array]:
        """From each instant, the moves over none of the steps, one, and so on up to its reach."""
        firsts = np.cumsum(reaches + 1) - reaches - 1
        starts = np.repeat(np.arange(len(reaches)), reaches + 1)
        gaps, steps = np.arange(len(starts)) - firsts[starts], np.append(steps, 0.0)
        last_steps = np.where(gaps, starts + gaps - 1, -1)
        transitions, noises = (own[last_steps] for own in self.space.step_matrices(steps))
        dense.compose_moves(transitions, noises, gaps, dense.workspace(self.space.size))
        clock = np.append(0.0, self.scans_in(steps).cumsum())
        scans = clock[starts + gaps] - clock[starts]
        return *self._packed(transitions, noises, scans), firsts * self.regimes

    def _packed(self, transitions: Array, noises: Array, scans: Array) -> tuple[Array, Array]:
        """From F and Q, each (moves, regimes, state, state), and each move's length in scans."""
        size, space = self.space.size, self.space
        noises = space.blended(noises, scans)
        flat = (-1, size, size)
        moves = self.algebra.pack_moves(transitions.reshape(flat), noises.reshape(flat))
        by_motion = np.arange(len(moves)).reshape(-1, len(space.regimes))
        moves = moves.take(np.tile(by_motion, self.levels).ravel(), axis=0)
        anywhere = space.lift @ diagonal(np.ptp(space.bounds, axis=1) ** 2) @ space.lift.T
        forget = self.algebra.pack_moves(np.eye(size)[None], anywhere[None])
        motions = np.arange(self.regimes) % len(space.regimes)
        switches = np.log(space.switch_matrices(scans)).swapaxes(1, 2)
        switches = switches[:, motions][:, :, [*motions, -1]]
        return join([moves, forget]), np.ascontiguousarray(switches.reshape(-1, self.regimes + 1))


def _rule_of(division: Division) -> tuple[float, ...]:
    return (
        math.log(division.rate),
        division.reach(),
        division.centre_std,
        math.log(division.distance),
        division.distance_spread,
        math.log(division.size_ratio or 1.0),
        division.size_spread if division.size_ratio else 0.0,
        division.size_range,
        math.log(division.cycle or 1.0),
        division.cycle_spread if division.cycle else 0.0,
        # An object is ripe for about this share of its cycle, which the rate is a mean over.
        -math.log(min(1.5 * division.cycle_spread, 1.0)),
    )


def _log_miss_streaks(instrument: Instrument, misses: Array) -> Array:
    """The log probability that a living object is missed at least so many times in a row."""
    sensor = instrument.sensor
    independent = misses * math.log(1 - inside_unit(sensor.detection_probability))
    if not sensor.occlusion_probability:
        return independent
    stays = np.log(instrument.stays_hidden(np.arange(1, misses.max() + 1)))
    hidden = np.append([0.0, 0.0], stays.cumsum())[misses]
    either = np.logaddexp(
        independent + math.log(1 - sensor.occlusion_probability),
        hidden + math.log(sensor.occlusion_probability),
    )
    return np.where(misses == 0, 0.0, either)
