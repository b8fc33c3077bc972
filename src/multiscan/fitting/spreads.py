"""Improve the standard deviations for one way of linking the detections.

Each variance is multiplied by the ratio of the scatter that the tracks show along it to the scatter
that the model expects. The likelihood is level where every ratio is 1, and this gets there in far
fewer steps than EM. Each value counts its first guess as about one observation.

Real errors last for several scans. From one scan to the next they then look small, and the motion
rough, which says little about where an object will be after a gap. So the scatter is also measured
on thinned tracks. Where errors do not last, both give the same values.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, take
from multiscan.fitting.likelihood import Linked, Links, linked_window, links_in
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.records import NONE, new_chain
from multiscan.kernels.estimation.residuals import Residuals, measure_residuals
from multiscan.model import revising
from multiscan.model.draft import Draft, Key
from multiscan.model.model import Model, space_of
from multiscan.model.parameters import SPREADS, Parameters, whole_key
from multiscan.samplers.physics import Physics
from multiscan.scans import Look

NUDGE = 0.01
LAG, LAG_WEIGHTS = 5, (0.5, 1.0)
"""Thinned tracks keep one detection in so many. The weights are of the whole and the thinned."""


class Spread(NamedTuple):
    draft: Draft
    linked: Linked  # with its regimes drawn afresh
    variances: dict[Key, float]  # of each value's log


def improve_spreads(
    draft: Draft,
    guesses: Mapping[Key, float],
    floors: Mapping[Key, Array],
    looks: Sequence[Look],
    linked: Linked,
    seeds: Sequence[tuple[int, ...]],
) -> Spread:
    """One step for each seed."""
    start = Parameters(draft, floors, SPREADS)
    size, views = (
        len(start.keys),
        [_Tracks(draft.model, looks, own) for own in at_each_lag(draft.model, looks, linked)],
    )
    guessed = np.array([guesses[whole_key(key)] for key in start.keys])
    nudged = [start.draft(NUDGE * axis).model for axis in np.eye(size)]
    bases, expected = [tracks.bases(draft.model, nudged) for tracks in views], np.zeros(size)
    for seed in seeds:
        parameters, totals = Parameters(draft, floors, SPREADS), np.zeros((size, 2))
        for tracks, changes, weight in zip(views, bases, LAG_WEIGHTS):
            scatter = tracks.measure(draft.model, seed)
            for total, own in zip(totals, changes):
                total += weight * sum(
                    np.tensordot(scatter[part], own[part], own[part].ndim) for part in own
                )
        found, expected = totals.T.clip(0) * np.exp(2 * start.offsets(draft))
        pull = (guessed / parameters.values(np.zeros(size))) ** 2
        pull = np.minimum(pull, 1 + 0.5 * np.log(pull.clip(1)))  # a guess may be far too loose
        draft = parameters.draft(parameters.allowed(0.5 * np.log((found + pull) / (expected + 1))))
        draft = revising.with_regime_counts(draft, *views[0].regime_counts())
    return Spread(draft, views[0].linked, dict(zip(start.keys, 0.5 / (expected + 1))))


def at_each_lag(model: Model, looks: Sequence[Look], linked: Linked) -> list[Linked]:
    """The tracks as they are, and each as several that take its detections in turn."""
    heads, tails, regimes = linked.links.between_detections()
    look = np.repeat(np.arange(len(looks)), [len(look.rows) for look in looks])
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


class _Tracks:
    """The links, as three kinds of Gaussian: moves, each sensor's errors, and first states."""

    def __init__(self, model: Model, looks: Sequence[Look], linked: Linked) -> None:
        self._looks, self.linked, self._space = looks, linked, space_of(model)
        sizes, links = [len(look.rows) for look in looks], linked.links
        self._sensors = np.repeat([look.sensor for look in looks], sizes)
        self._is_linked = np.isin(np.arange(sum(sizes)), np.append(links.heads, links.tails))
        self._firsts = np.setdiff1d(links.heads[links.heads >= 0], links.tails)
        self._values = {}
        for number in np.unique(self._sensors[self._is_linked]).tolist():
            values = np.concatenate([look.values for look in looks if look.sensor == number])
            self._values[number] = values[self._is_linked[self._sensors == number]]
        self._levels = np.zeros(sum(sizes), int)
        physics = Physics(model, linked.longest_gap)
        window = linked_window(physics, looks, links, linked.warps)
        scene, nodes = window.unsorted_scene(), window.nodes
        self._heads = np.flatnonzero(nodes.successors != NONE)
        self._tails = nodes.successors[self._heads]
        start, end = nodes.records["look"][self._heads], nodes.records["look"][self._tails]
        clock = np.append(0, physics.steps_between(scene.looks["time"]).cumsum())
        later = nodes.records["tick"][self._tails] - nodes.records["tick"][self._heads]
        ticks = (end - start) * self._space.ticks + later
        moves = scene.looks["first_move"][start] + ticks * physics.regimes
        steps = clock[end] - clock[start] + later * self._space.tick
        self._moves, examples = np.unique(moves, return_index=True)
        self._steps = steps[examples]
        self._scans = physics.scans_in(self._steps)
        self._is_one_scan = np.abs(physics.scans_in(steps) - 0.8) < 0.7
        self._chain_links: Array = np.zeros(0)

    def bases(self, model: Model, nudged: Sequence[Model]) -> list[dict[str | int, Array]]:
        """For each nudged model, how the covariances grow with the log of its variance."""
        before = self._covariances(model)
        afters = [self._covariances(other, model) for other in nudged]
        return [{part: (own[part] - before[part]) / (2 * NUDGE) for part in own} for own in afters]

    def _covariances(self, model: Model, known: Model | None = None) -> dict[str | int, Array]:
        """Of all the parts, or of those in which the model differs from a known one."""
        space, found = space_of(model), dict[str | int, Array]()
        if not known or model.motion != known.motion:
            found["moves"] = space.blended(space.step_matrices(self._steps)[1], self._scans)
        if not known or model.birth != known.birth:
            found["births"] = space.prior.std**2
        for number, values in self._values.items():
            if not known or model.sensor[number] != known.sensor[number]:
                errors = space.linear_view(number, values).covariance
                found[number] = (
                    errors
                    * np.array([1, model.sensor[number].outlier_scale ** 2])[:, None, None, None]
                )
        return found

    def measure(self, model: Model, seed: tuple[int, ...]) -> dict[str | int, Array]:
        """For each part, the scatter found and that expected, in the shape of its covariances."""
        physics, space = Physics(model, self.linked.longest_gap), space_of(model)
        window = linked_window(physics, self._looks, self.linked.links, self.linked.warps)
        scene, nodes, size = window.unsorted_scene(), window.nodes, space.size
        moves, count = np.zeros((2, len(scene.moves), size, size)), len(nodes.rows)
        states = np.zeros((count, size)), np.zeros((count, size, size))
        out = Residuals(moves[0], moves[1], *states, np.zeros(size), np.zeros((size, size)))
        chain = new_chain(scene, nodes.successors, nodes.regimes, stream(*seed))
        measure_residuals(scene._replace(readout=np.eye(size)), chain, out)
        self.linked, self._chain_links = (
            self.linked._replace(links=links_in(chain, nodes)),
            chain.links,
        )
        is_detection, motions = nodes.rows >= 0, len(space.regimes)
        means, covariances = out.means[is_detection], out.covariances[is_detection]
        self._levels = (chain.links["regime"] % physics.regimes // motions)[is_detection]

        by_regime = moves[:, self._moves[:, None] + np.arange(physics.regimes)]
        shape = 2, len(self._moves), physics.levels, motions, size, size
        scatter: dict[str | int, Array] = {"moves": by_regime.reshape(shape).sum(axis=2)}
        scale = space.chart.scale(means[self._firsts])[:, None]
        precision = 1 / np.where(space.prior.std > 0, space.prior.std**2, np.inf)
        offsets = means[self._firsts] / scale - space.prior.mean
        left = np.einsum("nii->ni", covariances[self._firsts]) / scale**2
        scatter["births"] = np.array(
            [(offsets * precision) ** 2, precision - left * precision**2]
        ).sum(axis=1)
        if space.transitions is not None and len(self._firsts):
            # Only a few fast objects may begin in the sample, so the rest of each track counts too.
            rest = (means / space.chart.scale(means)[:, None] - space.prior.mean)[self._is_linked]
            scatter["births"] += len(self._firsts) * np.array(
                [(rest**2).mean(axis=0) * precision**2, precision]
            )
        for number, values in self._values.items():
            own, view = (
                self._is_linked & (self._sensors == number),
                space.linear_view(number, values),
            )
            factors = np.where(self._levels[own], model.sensor[number].outlier_scale ** 2, 1.0)
            information = np.linalg.inv(view.covariance) / factors[:, None, None]
            gain = information @ view.matrix
            slopes = information @ view.value[..., None] - gain @ means[own][..., None]
            pair = np.array([slopes @ slopes.mT, information - gain @ covariances[own] @ gain.mT])
            scatter[number] = pair[:, None] * (self._levels[own] == [[0], [1]])[..., None, None]
        return scatter

    def regime_counts(self) -> tuple[Array, list[Array]]:
        """The changes between motions in one scan, and each sensor's detections at each level."""
        links, motions = self._chain_links, len(self._space.regimes)
        counted = self._is_one_scan & (links["previous"][self._heads] != NONE)
        earlier, later = (
            links["regime"][own[counted]] % motions for own in (self._heads, self._tails)
        )
        changes = np.bincount(earlier * motions + later, minlength=motions**2).reshape(motions, -1)
        is_tail = np.isin(np.arange(len(self._levels)), self.linked.links.tails)
        levels = [
            np.bincount(self._levels[is_tail & (self._sensors == number)], minlength=2)
            for number in range(len(self._space.instruments))
        ]
        return changes, levels
