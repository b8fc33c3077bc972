"""Objects that differ in how often they are seen: faint or plain, moored or under way.

A *pause* is the time from one of an object's detections to its next. The sensors and the rhythm
give its chances over all objects. Here objects fall into *groups*, and each group multiplies those
chances by its own odds.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from multiscan.arrays import Array, take
from multiscan.model.base import About, Part, Positive, Settings
from multiscan.model.evidence import Pauses

EDGES = (0.7, 1.5, 2.5, 5.5, 11.5, 23.5, 47.5)
"""In scans. Each bin is about twice as long as the last."""
LEAST_IN_BIN = 20
OUTLASTING = 0.02
"""The share of the pauses that reach the last bin and are taken to go beyond it."""
MOST_GROUPS, STEPS = 3, 25
PIECE = 12
"""A fit takes an object to stay in one group for so many pauses."""
PRIOR_PAUSES = 10.0
"""Each group counts this many more, which are like those of all objects."""
SPELLS = 4
"""A change in the weather between so many parts of a recording is no difference between objects."""
DURATIONS = 2.0 ** np.arange(3, 11)


class Visibility(Part):
    """Groups of objects that are seen more or less often."""

    edges: Annotated[
        tuple[Positive, ...],
        Field(min_length=2),
        About(
            "The ends of the bins, in scans, for the time from an object's detection to its next."
        ),
    ]
    chances: Annotated[
        tuple[tuple[Positive, ...], ...],
        Field(min_length=2),
        About("For each group of objects, the share of those times in each bin."),
    ]
    shares: Annotated[tuple[Positive, ...], About("The share of all detections in each group.")]
    duration: Annotated[
        float, Field(ge=1), About("After how many detections an object's group is drawn afresh.")
    ] = 50.0

    @model_validator(mode="after")
    def _check_bins(self) -> "Visibility":
        if (np.diff(self.edges) <= 0).any():
            raise ValueError("edges must rise")
        if any(len(row) != len(self.edges) for row in self.chances):
            raise ValueError("each row of chances must have one entry for each edge")
        if len(self.shares) != len(self.chances):
            raise ValueError("shares must have one entry for each row of chances")
        return self


class Groups(NamedTuple):
    """The last axis of each is the group."""

    shares: Array  # of detections
    newcomers: Array  # the same, of tracks' first detections
    pause_odds: Array  # for some pauses, for any longer, and for a track's end
    silences: Array  # the chance that a pause is longer than each of some times


NO_GROUPS = Groups(np.zeros(0), np.zeros(0), np.zeros((2, 0)), np.zeros((1, 0)))


def groups_of(
    visibility: Visibility, pauses: Array, silences: Array, survival: float | None
) -> Groups:
    """Beyond the bins the odds are even. Given no `survival`, so are those of the ends.

    All objects live equally long. So the longer a group's pauses are, the likelier is each of its
    detections to be a track's first or last.
    """
    shares, chances = np.array(visibility.shares), np.array(visibility.chances)
    shares, chances = shares / shares.sum(), chances / chances.sum(axis=1, keepdims=True)
    edges, even = np.array(visibility.edges), np.ones(len(shares))
    usual = chances @ np.sqrt(edges * np.append(edges[0] / 2, edges[:-1]))
    goes_on, ends = (survival**usual, usual) if survival else (even, even)
    goes_on, ends = goes_on / (shares @ goes_on), ends / (shares @ ends)
    odds = np.vstack([(chances / (shares @ chances)).T * goes_on, even])
    odds = np.vstack([odds[np.searchsorted(edges, pauses, side="right")], even, ends])
    return Groups(shares, shares * ends, odds, _chances_beyond(edges, chances, silences))


def _chances_beyond(edges: Array, chances: Array, times: Array) -> Array:
    """Given that a pause outlasts the first time. They fall evenly in each bin, on a log scale."""
    tails = np.log(chances[:, ::-1].cumsum(axis=1)[:, ::-1])
    starts = np.append(min(times[0], edges[0] / 2), edges[:-1])
    in_last = (times - starts[-1]).clip(0) / (edges[-1] - starts[-1]) * np.log(OUTLASTING)
    found = np.column_stack([np.interp(times, starts, own) + in_last for own in tails])
    return np.exp((found - found[0]).clip(-600))


class _Mixture(NamedTuple):
    log_likelihood: float
    chances: Array  # (groups, bins)
    members: Array  # (pieces, groups)


def visibility_of(found: Pauses) -> Settings | None:
    """None unless groups pay for themselves, and say far more than the time does."""
    if len(edges := _edges_for(found.lengths)) < 2:
        return None
    tracks, times, pauses = take(found, np.flatnonzero(found.lengths < edges[-1]))
    places = np.arange(len(tracks)) - np.searchsorted(tracks, tracks)
    begins_piece = places % PIECE == 0
    counts = np.zeros((begins_piece.sum(), len(edges)))
    np.add.at(counts, (begins_piece.cumsum() - 1, np.searchsorted(edges, pauses, side="right")), 1)
    price = len(edges) / 2 * np.log(len(counts))
    mixtures = [_mixture(counts, groups) for groups in range(1, MOST_GROUPS + 1)]
    height, chances, members = max(mixtures, key=lambda own: own[0] - price * len(own.chances))
    spells = times[begins_piece].argsort(kind="stable").argsort() * SPELLS // len(counts)
    by_time = (counts * np.log(_chances(counts, np.eye(SPELLS)[spells])[spells])).sum()
    if len(chances) == 1 or by_time > (height + mixtures[0].log_likelihood) / 2:
        return None
    return {
        "edges": edges,
        "chances": chances.round(6).clip(1e-6).tolist(),
        "shares": (counts.sum(axis=1) @ members / len(pauses)).round(6).clip(1e-6).tolist(),
        "duration": _duration(members, np.flatnonzero(places[begins_piece])),
    }


def _edges_for(pauses: Array) -> list[float]:
    """The last bin takes in the few pauses just beyond it, but says nothing of far longer ones."""
    edges: list[float] = []
    for edge in EDGES:
        if ((pauses < edge) & (pauses >= max(edges, default=0))).sum() >= LEAST_IN_BIN:
            edges.append(edge)
    return edges[:-1] + [2 * edge for edge in edges[-1:]]


def _chances(counts: Array, members: Array) -> Array:
    totals = members.T @ counts + PRIOR_PAUSES * counts.sum(axis=0) / counts.sum()
    return totals / totals.sum(axis=1, keepdims=True)


def _mixture(counts: Array, groups: int) -> _Mixture:
    """Of multinomials, by EM from groups in order of their pauses' length."""
    lengths = counts @ np.arange(counts.shape[1]) / counts.sum(axis=1)
    shortest, longest = np.quantile(lengths, [0.05, 0.98])
    centres = np.linspace(shortest, longest, groups)
    members = np.eye(groups)[np.abs(lengths[:, None] - centres).argmin(axis=1)]
    for _ in range(STEPS if groups > 1 else 1):
        chances, sizes = _chances(counts, members), members.sum(axis=0) + 1
        joint = np.exp(counts @ np.log(chances).T) * sizes / sizes.sum()
        members = joint / joint.sum(axis=1, keepdims=True)
    return _Mixture(float(np.log(joint.sum(axis=1)).sum()), chances, members)


def _duration(members: Array, later: Array) -> float:
    """The likeliest, from the pieces that follow others of their track."""
    likeness = (members[later] * members[later - 1] / members.mean(axis=0)).sum(axis=1)
    kept = np.exp(-PIECE / DURATIONS)
    heights = np.log1p(np.outer(kept, likeness - 1)).sum(axis=1) + np.log(kept * (1 - kept)) / 2
    return float(DURATIONS[heights.argmax()])
