"""Average the draws along the consensus tracks.

Each consensus track gets a row at every look where it may exist. The objects of each draw are
matched to the nearest rows of tracks with which they share detections. A row's existence is then
the share of draws that have an object there, and its mean and covariance are those of the mixture,
so doubt about the associations shows in the standard deviations.
"""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, Record
from multiscan.kernels.compiler.jit import entry, inlined, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.consensus import Draws
from multiscan.kernels.estimation.records import NONE, Chain, Scene
from multiscan.kernels.estimation.smoothing import Trace, find_span, new_trace, smooth
from multiscan.kernels.estimation.weights import object_share, update_belief

MATCH_GATE = 16.0
"""Squared standard deviations within which a draw's object can be a row's."""
LEAST_LONE_SHARE = 0.3

TRACK = np.dtype(
    [
        ("first_node", np.int32),
        ("start", np.int32),  # its rows are for looks [start, end)
        ("end", np.int32),
        ("first_row", np.int32),
        ("repeats", np.float64),  # the weight of the draws that have exactly this track
        ("pending", np.float64),  # and of the latest that have its links, all with other regimes
    ],
    align=True,
)
ROW = np.dtype(
    [
        ("look", np.int32),
        ("track", np.int32),
        ("detection", np.int32),
        ("claimed_by", np.int32),  # the last draw matched here
        ("claimed", np.float64),  # how much of that draw's one object is used up
        ("own_existence", np.float64),  # were the consensus certain
        ("existence", np.float64),
    ],
    align=True,
)


class Outline(NamedTuple):
    tracks: Array  # TRACK
    owners: Array  # per node: its consensus track, or NONE
    successors: Array
    regimes: Array
    low: int  # rows are for looks [low, high)
    high: int


class Averages(NamedTuple):
    rows: Array  # ROW
    own_means: Array  # given the consensus
    own_covariances: Array
    shifts: Array  # weighted sums of the draws' offsets from own_means
    squares: Array  # and of their second moments about it


def average(
    scene: Scene, chain: Chain, draws: Draws, low: int, high: int
) -> tuple[Outline, Array, Array, Array]:
    """The chain's tracks, their rows, means and covariances. Its beliefs are left up to date."""
    count, size, trace = len(scene.nodes), len(scene.readout), new_trace(scene)
    links = chain.links["next"].copy(), chain.links["regime"].astype(draws.regimes.dtype)
    outline = Outline(np.zeros(count, TRACK), np.full(count, NONE, np.int32), *links, low, high)
    track_count, row_count = _plan_rows(scene, chain, outline, trace)
    outline = outline._replace(tracks=outline.tracks[:track_count])
    vectors, matrices = np.zeros((2, row_count, size)), np.zeros((2, row_count, size, size))
    sums = Averages(np.zeros(row_count, ROW), vectors[0], matrices[0], vectors[1], matrices[1])
    _average_draws(scene, chain, draws, outline, sums, trace)
    return outline, sums.rows, sums.own_means, sums.own_covariances


@entry
def _plan_rows(scene: Scene, chain: Chain, outline: Outline, trace: Trace) -> tuple[int, int]:
    scene, chain, trace = by_reference(scene), by_reference(chain), by_reference(trace)
    tracks = rows = 0
    for first in range(len(scene.nodes)):
        link = chain.links[first]
        if link.previous != NONE:
            outline.owners[first] = outline.owners[link.previous]
        elif link.next != NONE or object_share(scene, chain, first) >= LEAST_LONE_SHARE:
            start, end = find_span(scene, chain, first, outline.low, outline.high, trace)
            track = outline.tracks[tracks]
            track.first_node, track.start, track.end, track.first_row = first, start, end, rows
            outline.owners[first] = tracks
            tracks, rows = tracks + 1, rows + end - start
    return tracks, rows


@kernel
def _load(chain: Chain, successors: Array, regimes: Array) -> None:
    for node in range(len(successors)):
        chain.links[node].previous = NONE
    for node in range(len(successors)):
        chain.links[node].next, chain.links[node].regime = successors[node], regimes[node]
        if successors[node] != NONE:
            chain.links[successors[node]].previous = node


@kernel
def _begin_rows(
    scene: Scene, chain: Chain, outline: Outline, index: int, sums: Averages, trace: Trace
) -> None:
    track = outline.tracks[index]
    find_span(scene, chain, track.first_node, outline.low, outline.high, trace)
    smooth(scene, chain, track.first_node, track.start, track.end, trace)
    for look in range(track.start, track.end):
        at, point = track.first_row + look - track.start, trace.points[look]
        row = sums.rows[at]
        row.look, row.track, row.own_existence = look, index, point.existence
        row.detection = row.claimed_by = NONE
        if point.before != NONE:
            node = scene.nodes[point.before]
            if node.look == look and node.site == NONE:
                row.detection = point.before
        for first in range(len(scene.readout)):
            sums.own_means[at, first] = trace.means[look, first]
            for second in range(len(scene.readout)):
                sums.own_covariances[at, first, second] = trace.covariances[look, first, second]


@kernel
def _is_consensus(chain: Chain, outline: Outline, first: int) -> bool:
    """Whether a track has the links of one of the consensus."""
    owner = outline.owners[first]
    if owner == NONE or outline.tracks[owner].first_node != first:
        return False
    node = first
    while node != NONE and chain.links[node].next == outline.successors[node]:
        node = chain.links[node].next
    return node == NONE


@kernel
def _is_same(chain: Chain, first: int, successors: Array, regimes: Array) -> bool:
    """Whether a track has these links and regimes."""
    node = first
    while node != NONE:
        link = chain.links[node]
        if link.next != successors[node] or link.regime != regimes[node]:
            return False
        node = link.next
    return True


@inlined
def _owner_towards(chain: Chain, outline: Outline, node: int, forwards: bool) -> int:
    """The consensus track of the nearest node that has one, from this node along its track."""
    while node != NONE and outline.owners[node] == NONE:
        node = chain.links[node].next if forwards else chain.links[node].previous
    return NONE if node == NONE else outline.owners[node]


@inlined
def _room(row: Record, draw: int) -> float:
    return 1.0 - row.claimed if row.claimed_by == draw else 1.0


@kernel
def _match_point(
    scene: Scene, chain: Chain, outline: Outline, sums: Averages, trace: Trace, look: int, draw: int
) -> int:
    """The nearest free row for the traced object at a look, or NONE."""
    point = trace.points[look]
    earlier = NONE if point.before == NONE else chain.links[point.before].previous
    best, least = NONE, MATCH_GATE
    for owner in (
        _owner_towards(chain, outline, point.before, False),
        _owner_towards(chain, outline, point.after, True),
        _owner_towards(chain, outline, earlier, False),
    ):
        if owner == NONE or not outline.tracks[owner].start <= look < outline.tracks[owner].end:
            continue
        at = outline.tracks[owner].first_row + look - outline.tracks[owner].start
        if at == best or _room(sums.rows[at], draw) < 0.01:
            continue
        distance = 0.0
        for axis in range(scene.dimensions):
            variance = trace.covariances[look, axis, axis] + sums.own_covariances[at, axis, axis]
            distance += (trace.means[look, axis] - sums.own_means[at, axis]) ** 2 / (
                variance + 1e-300
            )
        if distance < least:
            best, least = at, distance
    return best


@kernel
def _add_point(sums: Averages, at: int, weight: float, mean: Array, covariance: Array) -> None:
    sums.rows[at].existence += weight
    own = sums.own_means[at]
    for first in range(len(mean)):
        offset = mean[first] - own[first]
        sums.shifts[at, first] += weight * offset
        for second in range(len(mean)):
            moment = covariance[first, second] + offset * (mean[second] - own[second])
            sums.squares[at, first, second] += weight * moment


@kernel
def _add_alike(
    scene: Scene,
    chain: Chain,
    outline: Outline,
    sums: Averages,
    trace: Trace,
    draws: Draws,
    draw: int,
) -> None:
    """Tracks with the links of the consensus take their own rows, before any others are matched.

    Successive draws often give one the same regimes too, and it is smoothed once for them all.
    """
    for index in range(len(outline.tracks)):
        track = outline.tracks[index]
        first = track.first_node
        if chain.links[first].previous != NONE or not _is_consensus(chain, outline, first):
            continue
        for at in range(track.first_row, track.first_row + track.end - track.start):
            sums.rows[at].claimed_by, sums.rows[at].claimed = draw, sums.rows[at].own_existence
        if _is_same(chain, first, outline.successors, outline.regimes):
            track.repeats += draws.weights[draw]
            continue
        track.pending += draws.weights[draw]
        if draw + 1 < len(draws.weights) and _is_same(
            chain, first, draws.successors[draw + 1], draws.regimes[draw + 1]
        ):
            continue
        if track.start < track.end:
            smooth(scene, chain, first, track.start, track.end, trace)
        for look in range(track.start, track.end):
            at = track.first_row + look - track.start
            weight = track.pending * sums.rows[at].own_existence
            _add_point(sums, at, weight, trace.means[look], trace.covariances[look])
        track.pending = 0.0


@kernel
def _add_others(
    scene: Scene,
    chain: Chain,
    outline: Outline,
    sums: Averages,
    trace: Trace,
    draw: int,
    weight: float,
) -> None:
    for first in range(len(scene.nodes)):
        if chain.links[first].previous != NONE or _is_consensus(chain, outline, first):
            continue
        if _owner_towards(chain, outline, first, True) == NONE:
            continue
        start, end = find_span(scene, chain, first, outline.low, outline.high, trace)
        if start < end:
            smooth(scene, chain, first, start, end, trace)
        for look in range(start, end):
            at = _match_point(scene, chain, outline, sums, trace, look, draw)
            if at != NONE:
                row = sums.rows[at]
                share = min(trace.points[look].existence, _room(row, draw))
                row.claimed, row.claimed_by = 1.0 - _room(row, draw) + share, draw
                _add_point(sums, at, weight * share, trace.means[look], trace.covariances[look])


@kernel
def _finish_row(outline: Outline, sums: Averages, at: int) -> None:
    """Replace the row's own mean and covariance with those of the mixture."""
    row, mean, covariance = sums.rows[at], sums.own_means[at], sums.own_covariances[at]
    repeats = outline.tracks[row.track].repeats * row.own_existence
    _add_point(sums, at, repeats + 1e-12, mean, covariance)
    shift, total = sums.shifts[at], row.existence
    for first in range(len(mean)):
        mean[first] += shift[first] / total
        for second in range(len(mean)):
            moment = sums.squares[at, first, second] - shift[first] * shift[second] / total
            covariance[first, second] = moment / total
    row.existence = min(total, 1.0)


@entry
def _average_draws(
    scene: Scene, chain: Chain, draws: Draws, outline: Outline, sums: Averages, trace: Trace
) -> None:
    scene, chain, trace = by_reference(scene), by_reference(chain), by_reference(trace)
    outline, sums = by_reference(outline), by_reference(sums)
    for index in range(len(outline.tracks)):
        _begin_rows(scene, chain, outline, index, sums, trace)
    for draw in range(len(draws.weights)):
        _load(chain, draws.successors[draw], draws.regimes[draw])
        _add_alike(scene, chain, outline, sums, trace, draws, draw)
        _add_others(scene, chain, outline, sums, trace, draw, draws.weights[draw])
    for at in range(len(sums.rows)):
        _finish_row(outline, sums, at)
    _load(chain, outline.successors, outline.regimes)
    for node in range(len(scene.nodes)):
        update_belief(scene, chain, node)
