"""The paper's Algorithm 1: redraw each label's association at each look of the window in turn.

A label is the first node of its track. It may be absent at a look only if it is absent at the next,
or that look is the last. Messages from the label's future make each option cost constant time.
"""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, Record
from multiscan.kernels.algebra.chance import choose
from multiscan.kernels.compiler.jit import entry, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import aim
from multiscan.kernels.estimation.existence import log_coast
from multiscan.kernels.estimation.gating import MOST_EXAMINED, NEIGHBOUR, gate
from multiscan.kernels.estimation.links import connect
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.smoothing import last_node
from multiscan.kernels.estimation.weights import (
    draw_regime,
    log_head,
    log_pair,
    log_triple,
    update_belief,
    update_message,
)
from multiscan.samplers.glmb.hypotheses import STEP, TRACK, Hypotheses
from multiscan.samplers.glmb.pricing import GATE_DEPTH, unlinked_chain

UNBORN = -(2**30)
ABSENT, MISSED = -2, -1

LABEL = np.dtype(
    [
        ("until", np.int32),  # the last look at which it exists, or UNBORN
        ("head", np.int32),  # its last node before the look being redrawn
    ],
    align=True,
)


class _Sweep(NamedTuple):
    labels: Array  # LABEL, per node
    live: Array  # the labels that existed at the look before
    found: Array
    options: Array
    weights: Array
    first_look: int


def run_chains(
    scene: Scene, starts: Hypotheses, first_look: int, sweeps: int, seeds: Array
) -> Hypotheses:
    """The state after each sweep of a chain from each start. Each chain has its own seed."""
    scene = scene._replace(nodes=scene.nodes.copy())  # a chain writes its own deaths there
    count, samples, options = len(scene.nodes), len(starts.sizes) * sweeps, MOST_EXAMINED + 3
    found, room = np.zeros(MOST_EXAMINED, NEIGHBOUR), np.zeros(options, np.int64)
    live = np.zeros(count, np.int64)
    sweep = _Sweep(np.zeros(count, LABEL), live, found, room, np.zeros(options), first_look)
    steps, tracks = np.empty(samples * count, STEP), np.empty(samples * count, TRACK)
    out = Hypotheses(steps, tracks, starts.members, np.zeros(samples, np.int64))
    used_steps, used = _run_chains(scene, unlinked_chain(scene), sweep, starts, seeds, out)
    return Hypotheses(steps[:used_steps].copy(), tracks[:used].copy(), np.arange(used), out.sizes)


@kernel
def _load(
    scene: Scene, chain: Chain, sweep: _Sweep, starts: Hypotheses, first: int, end: int
) -> None:
    for node in range(len(scene.nodes)):
        chain.links[node].previous = chain.links[node].next = NONE
        sweep.labels[node].until = UNBORN
    for member in range(first, end):
        track, head = starts.tracks[starts.members[member]], NONE
        sweep.labels[starts.steps[track.first_step].node].until = track.until
        for position in range(track.first_step, track.first_step + track.length):
            node = starts.steps[position].node
            connect(chain, head, node)
            chain.links[node].regime, head = starts.steps[position].regime, node
    for node in range(len(scene.nodes)):
        update_belief(scene, chain, node)


@kernel
def _prepare(scene: Scene, chain: Chain, sweep: _Sweep) -> int:
    """Pass messages back through the window, and list the labels that enter it alive."""
    count, horizon = 0, len(scene.looks) - 1
    cut = scene.looks[sweep.first_look].first_node
    for first in range(len(scene.nodes)):
        label = sweep.labels[first]
        if label.until < sweep.first_look - 1:
            continue
        node = last_node(chain, first)
        aim(scene, chain, chain.beliefs[node], node)
        scene.nodes[node].log_end = log_coast(scene, node, label.until, horizon)
        while node >= cut and node != first:
            update_message(scene, chain, node)
            node = chain.links[node].previous
        if first < cut:
            label.head, sweep.live[count] = node, first
            count += 1
    return count


@kernel
def _borrow_drift(head: Record, node: Record) -> None:
    """Near enough to propose with: the hypotheses that result are weighed exactly."""
    for axis in range(3):
        node.drift[axis] = head.drift[axis]


@kernel
def _redraw(scene: Scene, chain: Chain, sweep: _Sweep, first: int, look: int) -> None:
    """Draw whether a label is absent, missed or one of the free detections at a look."""
    label, options, weights = sweep.labels[first], sweep.options, sweep.weights
    head, horizon, until = label.head, len(scene.looks) - 1, max(label.until, look)
    tail = chain.links[head].next
    if tail != NONE and scene.nodes[tail].look == look:
        held, tail = tail, chain.links[tail].next
        chain.links[held].previous = chain.links[held].next = NONE
    is_newborn, log_own = scene.nodes[first].look == look, log_head(scene, chain, head)
    if scene.has_views:
        aim(scene, chain, chain.beliefs[head], head)
    so_far = 0.0 if is_newborn else log_coast(scene, head, look - 1, look - 1)

    options[0], options[1], count = ABSENT, MISSED, 2
    weights[0] = NEVER
    if until == look:
        weights[0] = 0.0 if is_newborn else log_own + log_coast(scene, head, look - 1, horizon)
    if tail == NONE:
        weights[1] = log_own + log_coast(scene, head, until, horizon)
    else:
        weights[1] = log_pair(scene, chain, head, tail)
    belief, regime, floor = chain.beliefs[head], chain.links[head].regime, so_far - GATE_DEPTH
    for slot in range(gate(scene, chain, belief, regime, head, look, floor, -NEVER, sweep.found)):
        node = sweep.found[slot].node
        if chain.links[node].previous == NONE and sweep.labels[node].until == UNBORN:
            if scene.has_views:
                _borrow_drift(scene.nodes[head], scene.nodes[node])
            scene.nodes[node].log_end = log_coast(scene, node, until, horizon)
            options[count], weights[count] = node, log_triple(scene, chain, head, node, tail)
            count += 1

    chosen = options[choose(weights, count, chain.random)]
    label.until = until if chosen != ABSENT else UNBORN if is_newborn else look - 1
    if chosen >= 0:
        connect(chain, head, chosen)
        connect(chain, chosen, tail)
        draw_regime(scene, chain, chosen, False)
        update_belief(scene, chain, chosen)
        label.head = chosen
    else:
        connect(chain, head, tail)


@kernel
def _redraw_opened(scene: Scene, chain: Chain, sweep: _Sweep, node: int) -> None:
    """Draw whether the label that a free detection opens is born."""
    label, own = sweep.labels[node], scene.nodes[node]
    if label.until <= own.look:
        sweep.weights[0] = 0.0
        sweep.weights[1] = own.log_start + log_coast(scene, node, own.look, len(scene.looks) - 1)
        label.until = own.look if choose(sweep.weights, 2, chain.random) else UNBORN
    update_belief(scene, chain, node)


@kernel
def _sweep(scene: Scene, chain: Chain, sweep: _Sweep) -> None:
    count = _prepare(scene, chain, sweep)
    for look in range(sweep.first_look, len(scene.looks)):
        survivors = 0
        for index in range(count):
            first = sweep.live[index]
            _redraw(scene, chain, sweep, first, look)
            if sweep.labels[first].until >= look:
                sweep.live[survivors], survivors = first, survivors + 1
        count = survivors
        for first in range(scene.looks[look].first_node, scene.looks[look].end_node):
            if scene.nodes[first].log_start <= NEVER or chain.links[first].previous != NONE:
                continue
            sweep.labels[first].head = first
            if scene.nodes[first].site == NONE:
                _redraw_opened(scene, chain, sweep, first)
            else:
                _redraw(scene, chain, sweep, first, look)
            if sweep.labels[first].until != UNBORN:
                sweep.live[count], count = first, count + 1


@entry
def _run_chains(
    scene: Scene, chain: Chain, sweep: _Sweep, starts: Hypotheses, seeds: Array, out: Hypotheses
) -> tuple[int, int]:
    scene, chain, sweep = by_reference(scene), by_reference(chain), by_reference(sweep)
    sweeps, member, steps, tracks = len(out.sizes) // len(starts.sizes), 0, 0, 0
    for start in range(len(starts.sizes)):
        chain.random[0] = seeds[start]
        _load(scene, chain, sweep, starts, member, member + starts.sizes[start])
        member += starts.sizes[start]
        for sample in range(start * sweeps, (start + 1) * sweeps):
            _sweep(scene, chain, sweep)
            for first in range(len(scene.nodes)):
                if sweep.labels[first].until == UNBORN:
                    continue
                track, node = out.tracks[tracks], first
                track.first_step, track.until = steps, sweep.labels[first].until
                while node != NONE:
                    out.steps[steps].node, out.steps[steps].regime = node, chain.links[node].regime
                    node, steps = chain.links[node].next, steps + 1
                track.length, tracks = steps - track.first_step, tracks + 1
                out.sizes[sample] += 1
    return steps, tracks
