"""Improve the standard deviations for one way of linking the detections.

Each variance is multiplied by the ratio of the scatter that the tracks show along it to the scatter
that the model expects. The likelihood is level where every ratio is 1, and this gets there in far
fewer steps than EM. Each value counts its first guess as about one observation.

Real errors last for several scans. From one scan to the next they then look small, and the motion
rough, which says little about where an object will be after a gap. So the scatter is also measured
on thinned tracks. Where errors do not last, both give the same values, unless regimes
change within a few scans: the quieter ones then come out rougher.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, take
from multiscan.fitting.likelihood import Linked, Links, only_tracks
from multiscan.fitting.scatter import Parts, Tracks
from multiscan.fitting.steps import Steps
from multiscan.kernels.estimation.records import NONE
from multiscan.model import revising
from multiscan.model.draft import Draft, Key
from multiscan.model.model import Model, space_of
from multiscan.model.parameters import SPREADS, Parameters, whole_key
from multiscan.scans import Looks

NUDGE = 0.01
LONGEST_STEP = 4.0
"""In a log. One link that the model all but rules out would otherwise inflate every value."""
DOUBTED_STEP = 2.5
"""A longer one must raise the likelihood. Rounding can ask for it again and again, without end."""
LAG, LAG_WEIGHTS = 5, (0.5, 1.0)
"""Thinned tracks keep one detection in so many. The weights are of the whole and the thinned."""
_TOUCHES: dict[object, Array] = {}
"""By form of model: for each value, the entries of the covariances that depend on it."""


class Spread(NamedTuple):
    draft: Draft
    linked: Linked  # with its regimes drawn afresh
    variances: dict[Key, float]  # of each value's log


class Spreading:
    """The standard deviations of one form of model, as they are improved step by step."""

    def __init__(
        self,
        draft: Draft,
        guesses: Mapping[Key, float],
        floors: Mapping[Key, Array],
        looks: Looks,
        ways: Sequence[Linked],
    ) -> None:
        """`ways` are those of `at_each_lag`, among looks that hold nothing but their tracks."""
        self.draft, self._floors = draft, floors
        self._start = start = Parameters(draft, floors, SPREADS)
        self.tracks = Tracks(draft.model, looks, ways, LAG_WEIGHTS)
        self._guessed = np.array([guesses[whole_key(key)] for key in start.keys])
        self._slopes = _Slopes(self.tracks, start, draft.model) if start.keys else None
        self._expected = np.zeros(len(start.keys))

    @property
    def variances(self) -> dict[Key, float]:
        """Of each value's log."""
        return dict(zip(self._start.keys, 0.5 / (self._expected + 1)))

    def step(self, seed: tuple[int, ...]) -> None:
        draft, scatter = self.draft, self.tracks.measure(self.draft.model, seed)
        counted = revising.regime_values(draft, *self.tracks.regime_counts())
        if self._slopes:
            parameters = Parameters(draft, self._floors, SPREADS)
            grown = np.exp(2 * self._start.offsets(draft))
            found, self._expected = self._slopes.along_each(scatter).clip(0) * grown
            pull = (self._guessed / parameters.values(np.zeros(len(grown)))) ** 2
            pull = np.minimum(pull, 1 + 0.5 * np.log(pull.clip(1)))  # a guess may be far too loose
            step = 0.5 * np.log((found + pull) / (self._expected + 1))
            step[np.isnan(step)] = 0  # rounding can spoil the smoothing of nearly exact values
            moved = parameters.draft(parameters.allowed(step.clip(max=LONGEST_STEP)))
            if step.max() > DOUBTED_STEP and not self._is_likelier(moved):
                moved = parameters.draft(parameters.allowed(step.clip(max=0)))
            draft = moved
        self.draft = draft.with_values(counted)

    def _is_likelier(self, other: Draft) -> bool:
        before, after = (self.tracks.log_weight(own.model) for own in (self.draft, other))
        return after > before


def improve_spreads(
    draft: Draft,
    guesses: Mapping[Key, float],
    floors: Mapping[Key, Array],
    looks: Looks,
    linked: Linked,
    seeds: Sequence[tuple[int, ...]],
) -> Steps[Spread]:
    """One step for each seed."""
    if not len(linked.links.heads):
        return Spread(draft, linked, dict.fromkeys(Parameters(draft, floors, SPREADS).keys, 0.5))
    looks, own, numbers = only_tracks(looks, linked)
    spreading = Spreading(draft, guesses, floors, looks, at_each_lag(draft.model, looks, own))
    for seed in seeds:
        yield
        spreading.step(seed)
    heads, tails, regimes = spreading.tracks.links
    draft, moved = revising.with_ladder_sorted(spreading.draft)
    regimes = regimes - regimes % len(moved) + moved[regimes % len(moved)]
    links = Links(np.where(heads >= 0, numbers[heads.clip(0)], heads), numbers[tails], regimes)
    return Spread(draft, linked._replace(links=links), spreading.variances)


def at_each_lag(model: Model, looks: Looks, linked: Linked) -> list[Linked]:
    """The tracks as they are, and each as several that take its detections in turn."""
    heads, tails, regimes = linked.links.between_detections()
    look = looks.owners
    following = np.full(len(look) + 1, NONE)
    following[heads] = tails
    for _ in range(LAG - 1):
        tails = following[tails]
    gaps = look[tails] - look[heads]
    kept = np.flatnonzero((tails != NONE) & (gaps <= 4 * LAG * space_of(model).looks_per_period))
    longest = int(gaps[kept].max(initial=1))
    thinned = linked._replace(
        links=take(Links(heads, tails, regimes), kept), longest_gap=longest, max_gap=longest
    )
    return [linked, thinned]


class _Slopes:
    """How the covariances grow with the log of each variance.

    Most values touch entries that no other does, such as those of one axis in one regime. Once that
    is known of a form of model, one nudge serves for them all.
    """

    def __init__(self, tracks: Tracks, start: Parameters, model: Model) -> None:
        before, size = tracks.covariances(model), len(start.keys)

        def slopes(group: Sequence[int]) -> Parts:
            nudged = start.draft(NUDGE * np.isin(np.arange(size), group)).model
            after = tracks.covariances(nudged, model)
            return {part: (after[part] - before[part]) / (2 * NUDGE) for part in after}

        kinds = tuple(sensor.kind for sensor in model.sensor)  # they order their axes differently
        form = tuple(start.keys), kinds, tuple(_entries(before, before).tolist())
        if (touches := _TOUCHES.get(form)) is None:
            touches = np.array([_entries(slopes([key]), before) for key in range(size)])
            if touches.any(axis=1).all():  # or else these tracks are too few to show it
                _TOUCHES[form] = touches
        groups: list[list[int]] = []
        for key in range(size):
            free = (group for group in groups if not (touches[group] & touches[key]).any())
            if (group := next(free, None)) is None:
                groups.append(group := [])
            group.append(key)
        self._touches, self._groups = touches, [(group, slopes(group)) for group in groups]

    def along_each(self, scatter: Parts) -> Array:
        """(2, values): the scatter found and that expected."""
        totals = np.zeros((2, len(self._touches)))
        for group, slopes in self._groups:
            products = [
                np.einsum("pn...,n...->p...", own, slopes[part])
                if part in slopes
                else np.zeros((2, *own.shape[2:]))
                for part, own in scatter.items()
            ]
            entries = np.hstack([own.reshape(2, -1) for own in products])
            totals[:, group] = entries @ self._touches[group].T
        return totals


def _entries(parts: Parts, shapes: Parts) -> Array:
    """Which entries of which variants are ever other than zero, for all the parts in turn."""
    return np.concatenate(
        [
            (parts[part].any(axis=0) if part in parts else np.zeros(own.shape[1:], bool)).ravel()
            for part, own in shapes.items()
        ]
    )
