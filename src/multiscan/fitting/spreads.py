"""Improve the standard deviations for one way of linking the detections.

Each variance is multiplied by the ratio of the scatter that the tracks show along it to the scatter
that the model expects. The likelihood is level where every ratio is 1, and this gets there in far
fewer steps than EM. Each value also counts its first guess as one observation, so that none can
fall much below what the data are able to show.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.likelihood import Linked, linked_window, links_in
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
    size, tracks = len(start.keys), _Tracks(draft.model, looks, linked)
    guessed = np.array([guesses[whole_key(key)] for key in start.keys])
    before, expected = tracks.covariances(draft.model), np.zeros(size)
    changes = []
    for axis in np.eye(size):
        after = tracks.covariances(start.draft(NUDGE * axis).model, draft.model)
        changes.append({part: (after[part] - before[part]) / (2 * NUDGE) for part in after})
    for seed in seeds:
        parameters, scatter = Parameters(draft, floors, SPREADS), tracks.measure(draft.model, seed)
        totals = [
            sum(
                (np.tensordot(scatter[part], own[part], own[part].ndim) for part in own),
                np.zeros(2),
            )
            for own in changes
        ]
        found, expected = np.reshape(totals, (-1, 2)).T.clip(0) * np.exp(2 * start.offsets(draft))
        pull = (guessed / parameters.values(np.zeros(size))) ** 2
        draft = parameters.draft(parameters.allowed(0.5 * np.log((found + pull) / (expected + 1))))
        draft = revising.with_regime_counts(draft, *tracks.regime_counts())
    return Spread(draft, tracks.linked, dict(zip(start.keys, 0.5 / (expected + 1))))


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
        window = linked_window(physics, looks, links)
        scene, nodes = window.unsorted_scene(), window.nodes
        self._heads = np.flatnonzero(nodes.successors != NONE)
        self._tails = nodes.successors[self._heads]
        start, end = nodes.records["look"][self._heads], nodes.records["look"][self._tails]
        clock = np.append(0, physics.steps_between(scene.looks["time"]).cumsum())
        moves = scene.looks["first_move"][start] + (end - start) * physics.regimes
        self._moves, examples = np.unique(moves, return_index=True)
        self._steps = (clock[end] - clock[start])[examples]
        self._is_one_scan = np.abs(physics.scans_in(clock[end] - clock[start]) - 0.8) < 0.7
        self._chain_links: Array = np.zeros(0)

    def covariances(self, model: Model, known: Model | None = None) -> dict[str | int, Array]:
        """Of all the parts, or of those in which the model differs from a known one."""
        space, found = space_of(model), dict[str | int, Array]()
        if not known or model.motion != known.motion:
            found["moves"] = space.step_matrices(self._steps)[1]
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
        window = linked_window(physics, self._looks, self.linked.links)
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
