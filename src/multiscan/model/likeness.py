"""Learn how much alike one object's classes and features are, beside those of unrelated detections.

Unrelated pairs must gain nothing on average, or every link in the clutter would be rewarded. So the
evidence is measured against such pairs, and not against a Gaussian or equally common classes.

Only successive detections are compared, so a track that takes in one with no value loses a reward.
Unrelated ones are therefore taken to agree at least as often as values are lacking.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import Settings
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.grid import coarse
from multiscan.model.model import space_of
from multiscan.model.sensors.base import Feature

MOST_PAIRS = 2000
SCANS_APART = (0.37, 0.71, 1.13, 1.59)
"""Unrelated pairs are about this far apart in the rows, as rivals for one link are."""
WIDTHS = 2.0 ** (-np.arange(-6, 28) / 4)
"""Those that are tried for one object's steps, as shares of the values' standard deviation."""
LOOSE = 0.9
"""A chance of change at which a feature can still favour a link, but hardly forbid one."""
LEAST_GAIN = 4.0
"""In log likelihood. Below it a feature is left to say next to nothing."""


class _Pairs(NamedTuple):
    """Each is (2, pairs) of rows."""

    linked: Array
    unrelated: Array


def with_likenesses(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    instruments = space_of(draft.model).instruments
    columns = [own.named(found.values) for own, found in zip(instruments, seen)]

    def readings(name: str, number: int) -> tuple[Array, Sightings, bool]:
        """Those of all the sensors that give it, as links join theirs; and whether several do."""
        givers = [n for n, own in enumerate(columns) if np.isfinite(own.get(name, np.nan)).any()]
        if len(givers) < 2:
            giver = givers[0] if givers else number
            return columns[giver][name], seen[giver], False
        values, turns, tracks = np.hstack(
            [[columns[n][name], seen[n].turns, seen[n].tracks] for n in givers]
        )
        order = np.argsort(turns, kind="stable")
        return values[order], seen[0]._replace(looks=turns[order], tracks=tracks[order]), True

    def lacking(name: str) -> float:
        known = sum(np.isfinite(own.get(name, np.nan)).sum() for own in columns)
        count = sum(len(found.values) for found in seen)
        return float((count - known) / (count + 1))

    for number, own in enumerate(instruments):
        for index, feature in enumerate(own.sensor.feature):
            place = ("sensor", number, "feature", index)
            is_set = any(draft.gives(*place, key) for key in ("noise_std", "spread", "relative"))
            scales = [feature.relative] if is_set else [False, True]
            values, found, _ = readings(feature.column, number)
            draft = draft.changed(place, _feature(values, found, scales, lacking(feature.column)))
        if label := own.sensor.class_label:
            keys = _class_label(*readings(label.column, number), lacking(label.column))
            draft = draft.changed(("sensor", number, "class_label"), keys)
    return draft


def with_loose_features(draft: Draft) -> Draft:
    """For a trial of other objects, whose features may change far more than those learned from."""
    for number, sensor in enumerate(draft.model.sensor):
        for index in range(len(sensor.feature)):
            draft = draft.changed(
                ("sensor", number, "feature", index), {"change_probability": LOOSE}
            )
    return draft


def is_silent(feature: Feature) -> bool:
    """Whether it hardly tells one object from another."""
    return feature.spread < feature.noise_std / 5


def _pairs(values: Array, seen: Sightings) -> _Pairs:
    """Of rows that have a value."""
    rows, linked = np.flatnonzero(np.isfinite(values)), seen.links()
    objects = len(rows) / max(len(np.unique(seen.looks[rows])), 1)
    shifts = [int(apart * objects) + 1 + index for index, apart in enumerate(SCANS_APART)]
    others = np.hstack([[rows[:-shift], rows[shift:]] for shift in shifts])
    others = others[:, seen.tracks[others[0]] != seen.tracks[others[1]]]
    return _Pairs(linked[:, np.isfinite(values[linked]).all(axis=0)], others)


def _feature(values: Array, seen: Sightings, scales: Sequence[bool], lacking: float) -> Settings:
    """`scales` are the values of `relative` to choose from, the plainer first."""
    known = values[np.isfinite(values)]
    scales = [own for own in scales if not own or (known > 0).all()]
    if not (scales and len(known) and known.std()):
        return {}
    pairs = _Pairs(*(own[:, :: own.shape[1] // MOST_PAIRS + 1] for own in _pairs(values, seen)))
    scaled = (np.log(values) if own else values for own in scales)
    gains, rules = zip(*(_best_rule(own, pairs, lacking) for own in scaled))
    best = -1 if gains[-1] > gains[0] + LEAST_GAIN else 0
    return {**rules[best], "relative": scales[best] or None}


def _best_rule(values: Array, pairs: _Pairs, lacking: float) -> tuple[float, Settings]:
    """Steps are Gaussian or, now and then, like those between unrelated detections."""
    total = float(np.nanstd(values))
    silent: Settings = {
        "noise_std": 0.99 * total,
        "spread": 0.14 * total,
        "change_probability": None,
    }
    if not (pairs.linked.size and pairs.unrelated.size):
        return 0.0, silent
    linked, unrelated = (
        np.exp(-0.5 * (np.diff(values[own], axis=0) / total / WIDTHS[:, None]) ** 2)
        for own in pairs
    )
    chance = (unrelated.sum(axis=1) + 1) / (unrelated.shape[1] + 2)
    odds, change = linked / chance[:, None], np.full((len(WIDTHS), 1), 0.1)
    for _ in range(8):
        changed = change / (change + (1 - change) * odds)
        change = (changed.sum(axis=1, keepdims=True) + 1) / (odds.shape[1] + 2)
    gains = np.log(change + (1 - change) * odds).sum(axis=1)
    if gains[best := gains.argmax()] < LEAST_GAIN:
        return 0.0, silent
    # The two Gaussians whose ratio has that width, and that height.
    width, chance = total * WIDTHS[best], max(chance[best], lacking)
    chance = coarse(chance / (1 - chance))
    chance /= 1 + chance
    noise = width * np.sqrt((1 - chance**2) / 2)
    return gains[best], {
        "noise_std": float(noise),
        "spread": float(noise * np.sqrt(1 / chance**2 - 1)),
        "change_probability": min(float(coarse(change[best, 0])), 0.99),
    }


def _class_label(names: Array, seen: Sightings, is_shared: bool, lacking: float) -> Settings:
    (linked, unrelated), is_named = _pairs(names, seen), np.isfinite(names)
    classes = max(len(np.unique(names[is_named])), 2)
    found: Settings = {"classes": classes}
    agreeing = (names[unrelated[0]] == names[unrelated[1]]).sum()
    chance = float((agreeing + 1) / (unrelated.shape[1] + 2))
    found["chance_agreement"] = round(max(chance, lacking), 6)
    if linked.size:
        changes = linked[:, names[linked[0]] != names[linked[1]]]
        # A wrong name goes back to the right one. A single change may be a wrong link.
        counts = np.unique(seen.tracks[changes[0]], return_counts=True)[1]
        share = (counts[counts > 1].sum() + 1) / (linked.shape[1] + 2)
        lead = (classes - 1) * max(classes * (1 - share) - 1, 0)  # two wrong names can agree too
        found["accuracy"] = round(float(1 + np.sqrt(lead)) / classes, 6)
    elif is_shared:  # each sensor may have names of its own, which would keep their links apart
        found["accuracy"] = round(1 / classes, 6)
    return found
