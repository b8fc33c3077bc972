"""The log likelihood of the detections together with one way of linking them, term by term."""

import copy
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, first_in_chains, take
from multiscan.fitting.excerpt import Excerpt
from multiscan.kernels.estimation.records import NONE, Chain, Scene, new_chain, set_mothers
from multiscan.kernels.estimation.terms import track_terms
from multiscan.model.base import inside_unit
from multiscan.model.model import Model
from multiscan.samplers.blocked.chain import LEAST_SWEEPS, plan_work, sample_scene
from multiscan.samplers.nodes import Nodes, log_clutter
from multiscan.samplers.physics import Memo, Physics
from multiscan.samplers.warping import refine_warps
from multiscan.samplers.window import Window
from multiscan.scans import Look, Looks

EFFORT = 0.3
MOST_VISITS = 80_000
"""To nodes, in one draw. A fit needs only its totals to be right, and not each link."""


class Links(NamedTuple):
    """Between nodes, by their numbers as in `Nodes.rows`, so that they outlive any one model."""

    heads: Array
    tails: Array
    regimes: Array

    def between_detections(self) -> "Links":
        return take(self, np.flatnonzero(self.heads >= 0))

    def share_not_in(self, other: "Links") -> float:
        ours, theirs = ((own.heads << 32) + own.tails for own in (self, other))
        return 1 - np.isin(ours, theirs).sum() / len(ours) if len(ours) else 1.0

    def tracks(self, count: int) -> Array:
        """For each of so many detections, the first of its track."""
        heads, tails, _ = self.between_detections()
        return first_in_chains(heads, tails, count)

    def track_ends(self, count: int) -> Array:
        """For each of so many detections, the last of its track."""
        tracks, lasts = self.tracks(count), np.zeros(count, int)
        np.maximum.at(lasts, tracks, np.arange(count))
        return lasts[tracks]

    def track_sizes(self, count: int) -> Array:
        """For each of so many detections, how many its track has."""
        tracks = self.tracks(count)
        return np.bincount(tracks)[tracks]


NO_LINKS = Links(*np.zeros((3, 0), np.int64))


def linked_window(
    physics: Physics, looks: Sequence[Look], links: Links, warps: Array | None
) -> Window:
    """Detections must be numbered from 0 in order."""
    window = Window(physics)
    window.append(looks, warps)
    return relinked(window, links)


def relinked(window: Window, links: Links) -> Window:
    """One with these links in place of its own. They share all else."""
    nodes, other = window.nodes, copy.copy(window)
    index = np.zeros(nodes.rows.max() + 1 - min(nodes.rows.min(), 0), np.int32)
    index[nodes.rows] = np.arange(len(nodes.rows))  # a site's negative number counts from the end
    successors = np.full_like(nodes.successors, NONE)
    regimes = np.full_like(nodes.regimes, window.physics.regimes)
    successors[index[links.heads]] = index[links.tails]
    regimes[index[links.tails]] = np.minimum(links.regimes, window.physics.regimes - 1)
    other.nodes = nodes._replace(successors=successors, regimes=regimes)
    return other


class Linked(NamedTuple):
    links: Links
    longest_gap: int
    max_gap: int  # held while the model changes, to keep the likelihood smooth
    share: float  # of the region that the detections come from
    warps: Array | None = None  # per look; None if they have yet to be found for this model
    families: Array = np.zeros((3, 0), np.int64)  # the mothers, and each one's two daughters


def draw_links(
    model: Model, excerpt: Excerpt, start: Linked | None, seeds: bool, random: Array
) -> Linked:
    """One draw from the posterior, carrying on from an earlier one if there is one."""
    looks = excerpt.looks
    seams = [0, *np.flatnonzero(looks.restarts), len(looks)]
    reach = min(Physics(model).max_gap, int(np.diff(seams).max()))
    physics = Physics(model, max(reach, start.longest_gap if start else 1))
    window = linked_window(
        physics, looks, start.links if start else NO_LINKS, start.warps if start else None
    )
    _add_families(window, start)
    scene, nodes, _ = window.scene()
    work = plan_work(len(nodes.rows), physics.periods_in(len(looks)), EFFORT, physics.regimes)
    most = max(MOST_VISITS // max(len(nodes.rows), 1), LEAST_SWEEPS)
    work = work._replace(sweeps=min(work.sweeps, most), draws=0, seeds=seeds)
    first_new = len(looks) if start else 0
    chain, _ = sample_scene(scene, nodes, window.physics, first_new, work, random)
    links, heads = links_in(chain, nodes), np.flatnonzero(chain.links["next"] != NONE)
    gaps = scene.nodes["look"][chain.links["next"][heads]] - scene.nodes["look"][heads]
    if physics.warps:
        window = relinked(window, links)
        refine_warps(window)
    return Linked(
        links,
        int(gaps.max(initial=1)),
        physics.max_gap,
        excerpt.share,
        window.warps,
        _families_in(nodes),
    )


def _add_families(window: Window, linked: Linked | None) -> None:
    """Where objects divide there are no sites, so a node's index is its detection's number."""
    if linked is not None:
        window.nodes.mothers[linked.families[1:]] = linked.families[0]


def _families_in(nodes: Nodes) -> Array:
    daughters = np.flatnonzero(nodes.mothers != NONE)
    pairs = daughters[np.argsort(nodes.mothers[daughters], kind="stable")].reshape(-1, 2).T
    return nodes.rows[np.vstack([nodes.mothers[pairs[0]], pairs])]


def links_in(chain: Chain, nodes: Nodes) -> Links:
    heads = np.flatnonzero(chain.links["next"] != NONE)
    tails = chain.links["next"][heads]
    return Links(nodes.rows[heads], nodes.rows[tails], chain.links["regime"][tails])


def relative_terms(scene: Scene, nodes: Nodes, has_motion: bool = True) -> Array:
    """(2, nodes): the log weights of reaching each, and of ending there, relative to clutter."""
    terms = np.zeros((2, len(nodes.rows)))
    chain = new_chain(scene, nodes.successors, nodes.regimes, np.zeros(1, np.uint64))
    set_mothers(scene, chain, nodes.mothers)
    beliefs = np.zeros((2, scene.regimes, *scene.priors.shape[1:]), scene.priors.dtype)
    track_terms(scene, chain, beliefs, np.zeros((2, scene.regimes + 1)), terms, has_motion)
    return terms


def log_terms(
    model: Model, looks: Sequence[Look], linked: Linked, memo: Memo | None = None
) -> tuple[Array, float]:
    """Terms for how each node was reached and how each track ended, and the Poisson remainder.

    Each term is the log probability of one outcome given those before it, so the outer product of
    the terms' gradients estimates the Fisher information. With a `memo`, the motion's part is
    left out: it is the same for all the models that can share one.
    """
    looks = Looks.of(looks)
    window = linked_window(Physics(model, linked.max_gap, memo), looks, linked.links, linked.warps)
    space, nodes = window.physics.space, window.nodes
    _add_families(window, linked)
    terms = relative_terms(window.unsorted_scene(), nodes, memo is None)

    # Weights are relative to clutter and to unused labels; this puts those factors back.
    is_site = nodes.rows < 0
    terms[0, is_site] -= np.logaddexp(0, nodes.records["log_start"][is_site])
    sensors, expected = looks.sensors, 0.0
    for number, stack in looks.stacks.items():
        instrument = space.instruments[number]
        sensor, values = instrument.sensor, instrument.named(stack.values)
        seen = window.physics.remembered(("seen", sensor.name), partial(instrument.see, values))
        is_own = ~is_site & (sensors[nodes.records["look"]] == number)
        terms[0, is_own] += log_clutter(instrument, values, seen, stack.echoes)
        clutter = sensor.clutter_rate + sum(source.rate for source in sensor.clutter_source)
        covered = instrument.log_coverage() - space.birth_map.log_volume
        share = min(np.exp(covered), 1.0) if window.physics.has_views else 1.0
        undetected = window.looks["undetected"][sensors == number].sum()
        expected += (sensors == number).sum() * clutter + share * undetected * inside_unit(
            sensor.detection_probability
        )
    return terms.ravel(), -float(expected) * linked.share


def log_likelihood(model: Model, looks: Sequence[Look], linked: Linked) -> float:
    terms, remainder = log_terms(model, looks, linked)
    return float(terms.sum() + remainder)


def only_tracks(looks: Looks, linked: Linked, most: float = np.inf) -> tuple[Looks, Linked, Array]:
    """Without the clutter, and with a sample of whole tracks if there are more links than `most`.

    Also gives the number that each detection had.
    """
    heads, tails, regimes = linked.links
    ends = looks.sizes.cumsum()
    track = np.unique(linked.links.tracks(ends[-1])[tails], return_inverse=True)[1]
    # Tracks in rare regimes come first, or a sample might show no need for those regimes.
    commonness = np.bincount(track, np.bincount(regimes)[regimes]) / np.bincount(track)
    ranks = commonness.argsort(kind="stable").argsort()
    is_chosen = ranks[track] % (int(len(tails) / most) + 1) == 0
    heads, tails = heads[is_chosen], tails[is_chosen]
    numbers = np.union1d(tails, heads[heads >= 0])
    cuts, rows = np.searchsorted(numbers, [0, *ends]).tolist(), np.arange(len(numbers))
    places = numbers - (ends - looks.sizes)[looks.owners[numbers]]
    kept = Looks(
        look._replace(
            values=look.values.take(places[start:end], axis=0),
            rows=rows[start:end],
            echoes=None,
            members=None,
        )
        for look, (start, end) in zip(looks, pairwise(cuts))
    )
    heads = np.where(heads >= 0, np.searchsorted(numbers, heads), heads)
    links = Links(heads, np.searchsorted(numbers, tails), regimes[is_chosen])
    return kept, linked._replace(links=links, families=linked.families[:, :0]), numbers
