"""What kernels know about a stretch of data, and about one way of linking it into tracks.

A *look* is one scan by one sensor. A *node* is a detection, or the chance of a birth at a site just
before a look. A track is a chain of nodes, so "no two tracks share a detection or a label" is one
rule: no two tracks share a node. Nodes are sorted by look, and sites come first within a look.

Nodes before `first_open` are *frozen*: each stands for the whole settled past of a track, and only
its successor can still change.

Where reports have times of their own, a look is a batch of them, and is divided into *ticks*. A
node's state is that at its tick, so a link's move is for the time that really passed.

Each link has a *regime*: one of the motions, with a *level* for the noise of the detection at its
end. Level 1, which only a model with outliers has, is that of the later half of the regimes.
"""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra import dense
from multiscan.kernels.compiler.lanes import WIDTH, room_for

NONE = -1
NEVER = -1e30
"""The log of zero. It is finite so that differences of log weights are never NaN."""
LOG_NO_SURVIVOR = -300.0
"""The log chance of surviving to a look at which the recording starts again."""

FAINT = -2.0
"""A lone detection with lower log odds of being an object is not sought beyond `faint_gap`."""

MOTHER, DAUGHTER = 1, 2
SEEN, MISSED = 0, 1
KEPT_MOVES = 61
"""A prime, so that moves a whole number of regimes apart get different places."""

NODE = np.dtype(
    [
        ("look", np.int32),
        ("site", np.int16),  # index of the birth site, or NONE for a detection
        ("has_past", np.bool_),  # frozen, and certainly an object
        ("kin", np.int8),  # MOTHER and DAUGHTER, as the chain has it now
        ("tick", np.int32),  # how long after its look's time it was made
        ("drift", np.float32, (3,)),  # its track's velocity, for fields of view only
        # For gates, at each level: the larger variance of x and y, and log_detect were it 1
        ("spread", np.float32, (2,)),
        ("log_peak", np.float32, (2,)),
        # What its signs make of a detection in a look beside its own, and of a miss there
        ("log_beside", np.float32, (2,)),
        ("x", np.float64),
        ("y", np.float64),
        ("z", np.float64),
        ("scale", np.float64),  # multiplies the process noise on leaving this node
        ("log_start", np.float64),  # a track begins here, relative to clutter or no birth
        # P_D / clutter density, the likelihood's normaliser, and the chance of that level of noise
        ("log_detect", np.float64, (2,)),
        ("log_end", np.float64),  # never detected again, summed over the time of death
        ("log_alone", np.float64),  # unlinked: clutter, an unused label, or an object seen once
    ],
    align=True,
)

PLACE = np.dtype([("x", np.float64), ("y", np.float64)], align=True)

BOUND = np.dtype(
    [(name, np.float64) for name in ("x", "y", "tick_x", "tick_y", "var_x", "var_y", "room")]
)
"""Where one motion puts an object at a look's first tick, how far it goes in each tick, and by
how much a detection just there, with a `log_peak` of 0, would clear the floor."""

VIEW = [
    ("low", np.float64, (3,)),
    ("high", np.float64, (3,)),
    ("origin", np.float64, (3,)),
    ("facing", np.float64, (2,)),  # unit vector along the middle of the sector
    ("least_cosine", np.float64),  # of the angle from `facing`
    ("nearest", np.float64),
    ("farthest", np.float64),
]

LOOK = np.dtype(
    [
        ("first_node", np.int32),
        ("first_detection", np.int32),
        ("end_node", np.int32),
        ("first_move", np.int32),  # where the moves that leave this look begin
        ("instant", np.int64),  # counts the distinct times, so simultaneous looks share their moves
        ("time", np.float64),
        ("survive", np.float64),  # from the look before to this one
        ("miss", np.float64),
        ("log_survive", np.float64),
        ("log_miss", np.float64),
        ("log_lived", np.float64),  # running sum of log_survive
        ("log_unseen", np.float64),  # running sum of log_survive + log_miss
        ("log_surely_unseen", np.float64),  # the same, without the misses of limited views
        ("undetected", np.float64),  # mean number born anywhere and unseen before this look
        ("carried", np.float64),  # the share of those that existed at the look before
        ("spread", np.float64),  # the largest variance of a position measured in this look
        ("least_spread", np.float64),  # and the smallest
        ("log_peak", np.float64),  # the largest of its detections'
        *VIEW,
    ],
    align=True,
)

TRAIT_RULE = np.dtype(
    [
        ("peak", np.float64),
        ("curvature", np.float64),
        ("floor", np.float64),
        ("is_relative", np.bool_),
    ],
    align=True,
)
"""Log evidence that two detections are one object: max(floor, peak - curvature * difference^2).
A relative difference is that of the logarithms."""

STREAK = np.dtype(
    [("miss", np.float64), ("log_missed", np.float64), ("log_found", np.float64)], align=True
)
"""How occlusion changes, after g misses in a row, the chance of one more miss, of having had those
g, and of a detection. Each is a ratio to what independent misses would give."""

SPELL = np.dtype([("lasts", np.float64), ("log_ends", np.float64)], align=True)
"""After a detection, the chance of hiding from every sensor for at least g looks; and that of
hiding for just so many, over the P_D that the next detection's weight holds."""

LINK = np.dtype(
    [
        ("previous", np.int32),
        ("next", np.int32),
        ("regime", np.int32),  # of the link that led here; `Scene.regimes` at a track's start
        ("log_tail", np.float64, (2,)),  # the constant factor of this node's message at each level
    ],
    align=True,
)

DIVISION = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("log_rate", "reach", "centre_std", "log_distance", "distance_spread"),
            *("log_size_ratio", "size_spread", "size_range"),  # the spread is 0 with no sizes
            *("log_cycle", "cycle_spread", "log_ripe"),  # likewise with no cycle
        )
    ]
)
KIN = np.dtype([("mother", np.int32), ("daughters", np.int32, (2,))])
"""A mother ends her track, and each daughter begins one."""


class Scene(NamedTuple):
    nodes: Array  # NODE
    looks: Array  # LOOK
    priors: Array  # per node: the belief of a track that starts there
    measurements: Array  # per node and level: its likelihood, as a message
    traits: Array  # (nodes, traits): classes and features
    trait_rules: Array  # TRAIT_RULE
    streaks: Array  # STREAK, (max_gap + 2,)
    spells: Array  # SPELL, likewise; or empty
    rhythm: Array  # per length of a link in ticks, the log weight of its timing; or empty
    pause_odds: Array  # (ticks, groups), see `visibility`
    group_shares: Array
    group_silences: Array  # (looks, groups): the chance of being missed so often in a row
    group_priors: Array  # per node, like `priors`
    division: Array  # DIVISION: one, or none
    log_real: Array  # per node, if objects divide: P_D / clutter density
    born: Array  # per frozen node: the time at which its track began by division, or NaN
    carries: Array  # (nodes, max_gap + 1, dimensions), see `carrying`; or empty
    moves: Array  # see `links.move_index`; the last one only forgets the position
    log_switch: Array  # (moves, regimes + 1): of entering the move's regime from each regime
    readout: Array  # (reported quantities, state), positions first
    places: Array  # PLACE: a compact copy, as searching the nodes themselves misses the cache
    strip_edges: Array  # see `gating`
    strip_starts: Array
    log_peak: float  # the extremes over the open looks, so that gates shrink steadily with the gap
    least_spread: float
    max_step: float  # in a period, or 0 if any is possible
    period: float
    regrouping: float  # the chance, at each detection, that its object's group is drawn afresh
    dimensions: int
    regimes: int
    motions: int
    levels: int
    ticks: int  # in a look
    max_gap: int  # the most looks that a link may span
    usual_gap: int  # longer links are sought only from the ends of tracks
    faint_gap: int
    first_open: int
    has_views: bool
    is_stretched: bool  # so that the nodes' scales are those of a map


class Chain(NamedTuple):
    """One partition of the nodes into tracks, with the messages that price changes to it."""

    links: Array  # LINK
    kin: Array  # KIN, if objects divide
    beliefs: Array  # per node: given its track up to and including it
    messages: Array  # per node and level: its track from it onwards
    group_beliefs: Array  # the same two, about the visibility; the last belief is spare
    group_messages: Array
    spare_beliefs: Array
    spare_messages: Array
    lane_beliefs: Array  # room for `regimes.py`, with a regime in each lane
    lane_moves: Array
    kept_moves: Array  # which of the scene's each of those begins with
    lane_message: Array
    lane_work: Array
    parts: Array  # of its latest sum, see `mixtures`
    motion_bounds: Array  # BOUND, see `gating.gate`
    fates: Array  # (max_gap + 1,), see `existence.fill_fates`
    work: Array
    random: Array


def new_chain(scene: Scene, successors: Array, regimes: Array, random: Array) -> Chain:
    links = np.zeros(len(scene.nodes), LINK)
    links["next"], links["previous"], links["regime"] = successors, NONE, regimes
    linked = np.flatnonzero(successors != NONE)
    links["previous"][successors[linked]] = linked
    work = dense.workspace(scene.readout.shape[1])
    return Chain(
        links,
        np.full((len(links) * len(scene.division), 3), NONE, np.int32).view(KIN)[:, 0],
        np.empty_like(scene.priors),
        np.empty_like(scene.measurements),
        np.ones((len(links) + 1, len(scene.group_shares))),
        np.ones((len(links), len(scene.group_shares))),
        np.zeros((3, *scene.priors.shape[1:]), scene.priors.dtype),
        np.zeros((1, *scene.measurements.shape[1:]), scene.measurements.dtype),
        room_for((2, *scene.priors.shape[1:]), scene.priors.dtype),
        room_for((KEPT_MOVES, *scene.moves.shape[1:]), scene.moves.dtype),
        np.full(KEPT_MOVES, NONE),
        room_for(scene.measurements.shape[1:], scene.measurements.dtype),
        room_for(work.shape),
        room_for((2, math.ceil(scene.regimes / WIDTH) * scene.regimes)),
        np.zeros(scene.motions, BOUND),
        np.zeros(scene.max_gap + 1),
        work,
        random,
    )


def set_mothers(scene: Scene, chain: Chain, mothers: Array) -> None:
    """Give a new chain its divisions."""
    if not len(scene.division):
        return
    daughters = np.flatnonzero(mothers != NONE)
    pairs = daughters[np.argsort(mothers[daughters], kind="stable")].reshape(-1, 2)
    chain.kin["mother"], chain.kin["daughters"][mothers[pairs[:, 0]]] = mothers, pairs
    scene.nodes["kin"] = DAUGHTER * (mothers != NONE) + MOTHER * (
        chain.kin["daughters"][:, 0] != NONE
    )
