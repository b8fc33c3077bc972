"""From the draws of a scene to reported rows, and to the one past that later scans build on."""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, concatenate
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.averaging import Outline, average
from multiscan.kernels.estimation.consensus import Draws, consensus
from multiscan.kernels.estimation.counting import count_objects
from multiscan.kernels.estimation.records import NONE, Chain, Scene, new_chain, set_mothers
from multiscan.model.model import Model
from multiscan.samplers.ghosts import ghost_tracks, seen_in_tracks
from multiscan.samplers.nodes import Nodes
from multiscan.samplers.protocol import (
    NO_DAUGHTERS,
    NO_TRAILS,
    TRAIL,
    Daughters,
    Estimate,
    Rows,
    no_rows,
)
from multiscan.samplers.window import Window

LEAST_REPORTED = 0.55
"""A row pays for itself in GOSPA if its existence is above 0.5 / (1 - error / cutoff)."""


class Span(NamedTuple):
    """Looks of a window: rows are reported for [low, high), and those before `frozen` close."""

    low: int
    high: int
    frozen: int
    is_current: bool = False


def summarise(
    model: Model, scene: Scene, nodes: Nodes, draws: Draws, span: Span, skeleton: int | None = None
) -> Estimate:
    """Also leaves in `nodes` the chosen links, the tracks' keys and the beliefs to be frozen.

    The tracks are the draws' consensus, or else those of the draw `skeleton`.
    """
    count = len(scene.nodes)
    if skeleton is None:
        successors, regimes, daughters = consensus(draws)
        nodes.mothers[:] = mothers_of(daughters, count)
    else:
        successors, regimes = draws.successors[skeleton], draws.regimes[skeleton]
    chain = new_chain(scene, successors, regimes, stream(0))
    set_mothers(scene, chain, nodes.mothers)
    counts, real = np.zeros(len(scene.looks)), np.zeros(count)
    count_objects(scene, chain, draws, np.zeros(count), counts, real)
    # Rows beyond those reported decide whether a track goes on through a doubtful stretch.
    high = min(span.high + scene.max_gap // 3 + 1, len(scene.looks))
    outline, rows, means, covariances = average(scene, chain, draws, span.low, high)

    holders = _first_in_tracks(outline, np.flatnonzero(nodes.keys != NONE))
    goes_on = (holders != NONE) & (scene.nodes["look"][holders] < span.low)
    is_ghost = ghost_tracks(model, scene, nodes, outline.owners, len(outline.tracks))
    hidden = is_ghost[rows["track"]]
    counts -= np.bincount(rows["look"][hidden], rows["existence"][hidden], len(counts))
    kept = np.flatnonzero(_trim(rows, goes_on) & (rows["look"] < span.high) & ~hidden)
    rows = rows.take(kept)
    keys = _name_tracks(nodes, outline, holders, np.unique(rows["track"]), span.frozen)

    look = scene.nodes["look"]
    nodes.successors[:], nodes.regimes[:] = successors, regimes
    is_certain = (chain.links["previous"] != NONE) | (nodes.mothers != NONE)
    settled = np.flatnonzero((look < span.frozen) & is_certain)
    nodes.priors[settled] = chain.beliefs.take(settled, axis=0)
    nodes.group_priors[settled] = chain.group_beliefs[settled]
    nodes.records["has_past"][settled], nodes.records["log_start"][settled] = True, 0.0
    past = np.where(look < span.frozen, outline.owners, NONE)
    nodes.seen_by[settled] = seen_in_tracks(nodes, past, len(outline.tracks))[past[settled]]

    if len(scene.division):
        firsts = outline.tracks["first_node"][outline.owners[settled]]
        times = scene.looks["time"][look[firsts]]
        nodes.born[settled] = np.where(nodes.mothers[firsts] == NONE, nodes.born[firsts], times)
    detections = np.flatnonzero((look >= span.low) & (look < span.high) & (nodes.rows >= 0))
    reported = Rows(
        look=rows["look"].astype(np.int64) - scene.first_open,
        key=keys[rows["track"]],
        detection=np.where(rows["detection"] == NONE, NONE, nodes.rows[rows["detection"]]),
        existence=rows["existence"].copy(),
        mean=means.take(kept, axis=0),
        # In the draws that have no object for a row, its object is too far away to be matched.
        covariance=covariances.take(kept, axis=0) / _matched(rows)[:, None, None] ** 2,
    )
    counts = counts[span.low : span.high]
    born = _daughters(nodes, draws, detections[nodes.mothers[detections] != NONE])
    trails = _trails(nodes, chain, outline, rows["track"]) if span.is_current else NO_TRAILS
    ghostly = real[detections] * np.append(is_ghost, False)[outline.owners[detections]]
    real = real[detections] - ghostly
    return Estimate(reported, counts, nodes.rows[detections], real, None, born, trails, ghostly)


def _trails(nodes: Nodes, chain: Chain, outline: Outline, tracks: Array) -> Array:
    previous, names = np.append(chain.links["previous"], NONE), np.append(nodes.rows, NONE)
    steps = [_first_in_tracks(outline, np.flatnonzero(chain.links["next"] == NONE))[tracks]]
    while len(steps) < TRAIL:
        steps.append(previous[steps[-1]])
    return names[np.column_stack(steps)].clip(NONE)


def mothers_of(daughters: Array, count: int) -> Array:
    """For each of so many nodes, from each one's pair of daughters."""
    mothers = np.full(count + 1, NONE, np.int32)  # NONE lands on the spare entry
    mothers[daughters] = np.arange(len(daughters))[:, None]
    return mothers[:-1]


def _daughters(nodes: Nodes, draws: Draws, daughters: Array) -> Daughters:
    if not len(daughters):
        return NO_DAUGHTERS
    mothers = nodes.mothers[daughters]
    pairs = draws.daughters[:, mothers]
    is_same = ((pairs != NONE) & (nodes.mothers[pairs] == mothers[:, None])).all(axis=2)
    return Daughters(nodes.rows[daughters], nodes.rows[mothers], draws.weights @ is_same)


def _matched(rows: Array) -> Array:
    return (rows["existence"] / rows["own_existence"]).clip(LEAST_REPORTED, 1)


def _first_in_tracks(outline: Outline, nodes: Array) -> Array:
    """Per track, the first of these nodes that it has, or NONE."""
    firsts = np.full(len(outline.tracks) + 1, NONE)  # the spare entry takes nodes in no track
    owners, positions = np.unique(outline.owners[nodes], return_index=True)
    firsts[owners] = nodes[positions]
    return firsts[:-1]


def _trim(rows: Array, goes_on: Array) -> Array:
    """Which rows lie between a track's first and last likely ones, so that it has no gap."""
    likely = np.flatnonzero(rows["existence"] > LEAST_REPORTED)
    first, last = np.full(len(goes_on), len(rows)), np.full(len(goes_on), -1)
    np.minimum.at(first, rows["track"][likely], likely)
    np.maximum.at(last, rows["track"][likely], likely)
    first[goes_on] = 0
    index = np.arange(len(rows))
    return (index >= first[rows["track"]]) & (index <= last[rows["track"]])


def _name_tracks(
    nodes: Nodes, outline: Outline, holders: Array, reported: Array, frozen: int
) -> Array:
    """Each track's key. A new one is the number of its first detection.

    The key is handed on to the last node that will be frozen, as the nodes before it are dropped.
    """
    detections = _first_in_tracks(outline, np.flatnonzero(nodes.rows >= 0))
    namers = np.where(detections == NONE, outline.tracks["first_node"], detections)
    keys = np.where(holders == NONE, nodes.rows[namers], nodes.keys[holders])
    holders = np.where(holders == NONE, namers, holders)[reported]
    closing = np.flatnonzero(nodes.records["look"] < frozen)
    heirs = np.maximum(holders, _first_in_tracks(outline, closing[::-1])[reported])
    nodes.keys[holders] = NONE
    nodes.keys[heirs] = keys[reported]
    return keys


def store(window: Window, nodes: Nodes, indices: Array) -> None:
    """Write a scene's nodes back to the window that they came from."""
    whole = window.nodes
    whole.successors[indices] = np.where(nodes.successors == NONE, NONE, indices[nodes.successors])
    whole.mothers[indices] = np.where(nodes.mothers == NONE, NONE, indices[nodes.mothers])
    whole.regimes[indices], whole.keys[indices] = nodes.regimes, nodes.keys
    settled = np.flatnonzero(nodes.records["has_past"])
    whole.priors[indices[settled]] = nodes.priors.take(settled, axis=0)
    whole.group_priors[indices[settled]] = nodes.group_priors[settled]
    whole.born[indices[settled]] = nodes.born[settled]
    whole.seen_by[indices[settled]] = nodes.seen_by[settled]
    whole.records["has_past"][indices[settled]] = True
    whole.records["log_start"][indices[settled]] = 0.0


def _carried_back(window: Window, rows: Rows) -> Rows:
    """Rows before a track's first detection were smoothed without the common motion since."""
    if (warps := window.physics.warps) is None:
        return rows
    looks, nodes, periods = rows.look + window.first_open, window.nodes, window.periods()
    numbers, order = np.sort(nodes.rows), np.argsort(nodes.rows)
    at = np.searchsorted(numbers, rows.key).clip(max=len(numbers) - 1)
    firsts = np.where(numbers[at] == rows.key, nodes.records["look"][order[at]], 0)
    is_early = (rows.detection == NONE) & (looks < firsts)
    for look in range(firsts[is_early].max(initial=0), window.first_open, -1):
        own = np.flatnonzero(is_early & (looks < look) & (look <= firsts))
        places = rows.mean[own, : warps.axes]
        steps = warps.basis(places) @ window.warps[look] + warps.flow_at(places) * periods[look]
        rows.mean[own, : warps.axes] -= steps
    return rows


def _with_common_velocity(window: Window, rows: Rows) -> Rows:
    """The states hold each object's own velocity, but the user's coordinates show the sum."""
    warps, space = window.physics.warps, window.physics.space
    if warps is None or not space.derivatives:
        return rows
    places, looks = rows.mean[:, : warps.axes], rows.look + window.first_open
    periods, steps = window.periods()[looks], np.zeros(places.shape)
    for look in np.unique(looks[periods > 0]):
        steps[looks == look] = warps.basis(places[looks == look]) @ window.warps[look]
    steps = steps / np.where(periods > 0, periods, 1.0)[:, None]
    steps += (warps.flow_at(places) + warps.flow_at(places - warps.flow_at(places))) / 2
    rows.mean[:, space.axes : space.axes + warps.axes] += steps / space.layout.period
    return rows


def combine(window: Window, parts: list[Estimate], span: Span) -> Estimate:
    """Join the estimates of separate scenes, and count the objects that no scene has a node for."""
    counts = window.never_detected()[span.low : span.high] + sum(part.counts for part in parts)
    rows = concatenate([part.rows for part in parts] or [no_rows(len(window.physics.space.names))])
    return Estimate(
        _with_common_velocity(window, _carried_back(window, rows)),
        np.maximum(counts, 0.0),
        np.concatenate([np.zeros(0, np.int64), *(part.detections for part in parts)]),
        np.concatenate([np.zeros(0), *(part.object_probability for part in parts)]),
        window.warps[span.low : span.high],
        concatenate([NO_DAUGHTERS, *(part.daughters for part in parts)]),
        np.concatenate([NO_TRAILS, *(part.trails for part in parts)]),
        np.concatenate([np.zeros(0), *(part.ghost_probability for part in parts)]),
    )
