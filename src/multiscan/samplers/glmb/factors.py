"""SampleFactors: extend hypotheses by the newest look, with the GLMB filter's Gibbs sampler.

Every track of the table, and every label that can be born at this look, gets one row of *options*:
to be absent, missed, or one of the detections in its gate. The rows serve all hypotheses.
"""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, join, ranges
from multiscan.kernels.algebra.chance import choose
from multiscan.kernels.compiler.jit import entry, inlined, kernel
from multiscan.kernels.compiler.reference import by_reference
from multiscan.kernels.estimation.endings import aim
from multiscan.kernels.estimation.existence import log_coast
from multiscan.kernels.estimation.gating import MOST_EXAMINED, NEIGHBOUR, gate
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene
from multiscan.kernels.estimation.weights import log_step
from multiscan.samplers.glmb.hypotheses import (
    STEP,
    TRACK,
    Hypotheses,
    hashed,
    laid_in_turn,
    normalised,
    renumber,
    sum_runs,
)
from multiscan.samplers.glmb.pricing import GATE_DEPTH

OPTION = np.dtype(
    [
        ("track", np.int32),
        ("node", np.int32),  # the detection that it takes, or NONE
        ("regime", np.int32),
        ("is_alive", np.bool_),
        ("log_weight", np.float64),
    ],
    align=True,
)


class Children(NamedTuple):
    """Distinct extensions of some parents."""

    parents: Hypotheses  # with a track added for each label that can be born
    first_newborn: int
    options: Array  # OPTION
    choices: Array  # for each child in turn, an option for each track of its parent and each label
    sizes: Array
    log_weights: Array

    def build(self, chosen: Array, keep_dead: bool) -> Hypotheses:
        """These children as hypotheses, in this order."""
        starts, sizes = (np.cumsum(self.sizes) - self.sizes)[chosen], self.sizes[chosen]
        choices = self.choices[ranges(starts, sizes)]
        lasts = self.options["is_alive"] | keep_dead & (self.options["track"] < self.first_newborn)
        used, members = renumber(choices[lasts[choices]], len(self.options))
        options = self.options.take(used)
        old = self.parents.tracks.take(options["track"])
        last_nodes = self.parents.steps["node"][old["first_step"] + old["length"] - 1]
        grows = (options["node"] != NONE) & (options["node"] != last_nodes)
        tracks = old.copy()
        tracks["length"] += grows
        tracks["until"] += options["is_alive"]
        laid_in_turn(tracks)
        steps = np.zeros(tracks["length"].sum(), STEP)
        copied = self.parents.steps.take(ranges(old["first_step"], old["length"]))
        steps[ranges(tracks["first_step"], old["length"])] = copied
        added = (tracks["first_step"] + old["length"])[grows]
        steps["node"][added], steps["regime"][added] = (
            options["node"][grows],
            options["regime"][grows],
        )
        sizes = sum_runs(lasts[choices].astype(np.int64), sizes)
        return Hypotheses(steps, tracks, members, sizes)


class _Table(NamedTuple):
    options: Array
    row_starts: Array
    found: Array


class _Chains(NamedTuple):
    budgets: Array  # per parent
    choices: Array
    is_taken: Array  # per node
    weights: Array
    random: Array


def sample_factors(
    scene: Scene,
    chain: Chain,
    parents: Hypotheses,
    beliefs: Array,
    log_weights: Array,
    samples: int,
    random: Array,
) -> Children:
    """`beliefs` are those of the parents' tracks, and `log_weights` the parents' own."""
    first_newborn = len(parents.tracks)
    parents, labels = _with_newborns(scene, parents)
    beliefs = join([beliefs, scene.priors[labels]])
    rows, found = len(parents.tracks), np.zeros(MOST_EXAMINED, NEIGHBOUR)
    table = _Table(np.zeros(8 * rows, OPTION), np.zeros(rows + 1, np.int64), found)
    while not _list_options(scene, chain, parents, beliefs, first_newborn, table):
        table = table._replace(options=np.zeros(4 * len(table.options), OPTION))
    options = table.options[: table.row_starts[-1]]

    shares = normalised(log_weights / 2)
    budgets = np.diff(np.ceil(samples * np.cumsum(shares) - 1e-6), prepend=0).astype(np.int64)
    parent = np.repeat(np.arange(len(budgets)), budgets)
    sizes = parents.sizes[parent] + len(labels)
    room = np.zeros(np.diff(table.row_starts).max(initial=1))
    is_taken = np.zeros(len(scene.nodes), bool)
    chains = _Chains(budgets, np.zeros(sizes.sum(), np.int64), is_taken, room, random)
    _run_chains(parents, first_newborn, table, chains)

    hashes = sum_runs(hashed(np.arange(len(options)))[chains.choices], sizes) + hashed(~parent)
    distinct = np.sort(np.unique(hashes, return_index=True)[1])
    choices = chains.choices[ranges((np.cumsum(sizes) - sizes)[distinct], sizes[distinct])]
    gains = sum_runs(options["log_weight"][choices], sizes[distinct])
    log_weights = log_weights[parent[distinct]] + gains
    return Children(parents, first_newborn, options, choices, sizes[distinct], log_weights)


def _with_newborns(scene: Scene, parents: Hypotheses) -> tuple[Hypotheses, Array]:
    first = scene.looks["first_node"][-1]
    labels = first + np.flatnonzero(scene.nodes["log_start"][first:] > NEVER)
    steps, tracks = np.zeros(len(labels), STEP), np.zeros(len(labels), TRACK)
    steps["node"], steps["regime"] = labels, scene.regimes
    tracks["length"], tracks["until"] = 1, len(scene.looks) - 2
    steps, tracks = join([parents.steps, steps]), laid_in_turn(join([parents.tracks, tracks]))
    return parents._replace(steps=steps, tracks=tracks), labels


@inlined
def _add(table: _Table, track: int, node: int, regime: int, alive: bool, weight: float) -> None:
    """Add an option to a track's row, or only count it if the table is full."""
    at = table.row_starts[track + 1]
    table.row_starts[track + 1] += 1
    if at < len(table.options):
        option = table.options[at]
        option.track, option.node, option.regime = track, node, regime
        option.is_alive, option.log_weight = alive, weight


@entry
def _list_options(
    scene: Scene,
    chain: Chain,
    parents: Hypotheses,
    beliefs: Array,
    first_newborn: int,
    table: _Table,
) -> bool:
    """Fill the table, each row beginning with absence. Returns whether it was large enough."""
    scene, chain, look = by_reference(scene), by_reference(chain), len(scene.looks) - 1
    for index in range(len(parents.tracks)):
        track, belief = parents.tracks[index], beliefs[index]
        last = parents.steps[track.first_step + track.length - 1]
        head, regime, own = last.node, last.regime, scene.nodes[last.node]
        table.row_starts[index + 1] = table.row_starts[index]
        aim(scene, chain, belief, head)
        if index >= first_newborn:
            so_far, log_absent, floor = -own.log_start, 0.0, -GATE_DEPTH
        elif track.until == look - 1:
            so_far = log_coast(scene, head, look - 1, look - 1)
            log_absent, floor = log_coast(scene, head, look - 1, look) - so_far, so_far - GATE_DEPTH
        else:
            _add(table, index, NONE, 0, False, 0.0)
            continue
        _add(table, index, NONE, 0, False, log_absent)
        if own.look == look and own.site == NONE:
            _add(table, index, head, regime, True, own.log_start)
            continue
        _add(table, index, NONE, 0, True, log_coast(scene, head, look, look) - so_far)
        for slot in range(
            gate(scene, chain, belief, regime, head, look, floor, -NEVER, table.found)
        ):
            node, spare = table.found[slot].node, chain.spare_beliefs[1]
            for option in range(scene.regimes):
                weight = log_step(scene, chain, belief, regime, head, node, option, spare)
                _add(table, index, node, option, True, weight - so_far)
    return table.row_starts[-1] <= len(table.options)


@kernel
def _redraw(table: _Table, chains: _Chains, choice: int, is_greedy: bool) -> int:
    """Draw one label's option again, among those whose detection no other label has."""
    track, held = table.options[choice].track, table.options[choice].node
    start, end = table.row_starts[track], table.row_starts[track + 1]
    if held != NONE:
        chains.is_taken[held] = False
    best = 0
    for index in range(end - start):
        option = table.options[start + index]
        is_free = option.node == NONE or not chains.is_taken[option.node]
        chains.weights[index] = option.log_weight if is_free else 2 * NEVER
        if chains.weights[index] > chains.weights[best]:
            best = index
    if not is_greedy and end - start > 1:
        best = choose(chains.weights, end - start, chains.random)
    if table.options[start + best].node != NONE:
        chains.is_taken[table.options[start + best].node] = True
    return start + best


@entry
def _run_chains(parents: Hypotheses, first_newborn: int, table: _Table, chains: _Chains) -> None:
    """Each parent's first sample is a greedy assignment, and each later one is a sweep from it."""
    table, chains = by_reference(table), by_reference(chains)
    newborns, first_member, at = len(parents.tracks) - first_newborn, 0, 0
    for parent in range(len(parents.sizes)):
        own, size = parents.sizes[parent], parents.sizes[parent] + newborns
        for sample in range(chains.budgets[parent]):
            for label in range(size):
                if sample:
                    choice = chains.choices[at + label - size]
                elif label < own:
                    choice = table.row_starts[parents.members[first_member + label]]
                else:
                    choice = table.row_starts[first_newborn + label - own]
                chains.choices[at + label] = _redraw(table, chains, choice, sample == 0)
            at += size
        for label in range(size if chains.budgets[parent] else 0):
            node = table.options[chains.choices[at - 1 - label]].node
            if node != NONE:
                chains.is_taken[node] = False
        first_member += own
