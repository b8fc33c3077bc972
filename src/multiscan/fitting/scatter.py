"""The scatter that tracks show about a model, beside the scatter that it expects.

The links make three kinds of Gaussian: moves, first states, and each sensor's errors. For each such
*part* this gives the covariances, and the two scatters in the same shape: by case, by variant (a
regime, or a level of noise), and then a matrix.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.likelihood import Linked, Links, links_in, relinked
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.records import NONE, new_chain
from multiscan.kernels.estimation.residuals import Residuals, measure_residuals
from multiscan.model.base import inverted
from multiscan.model.model import Model, space_of
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Look

Parts = dict[str | int, Array]
"""By "moves", "births" or a sensor's number."""


class _View:
    """One way of linking the detections."""

    def __init__(self, window: Window, links: Links, weight: float) -> None:
        self.links, self.weight, physics = links, weight, window.physics
        window, space = relinked(window, links), physics.space
        scene, nodes = window.unsorted_scene(), window.nodes
        count = int((nodes.rows >= 0).sum())
        self.is_linked = np.isin(np.arange(count), np.append(links.heads, links.tails))
        self.firsts = np.setdiff1d(links.heads[links.heads >= 0], links.tails)
        self.heads = np.flatnonzero(nodes.successors != NONE)
        self.tails = nodes.successors[self.heads]
        start, end = nodes.records["look"][self.heads], nodes.records["look"][self.tails]
        clock = np.append(0, physics.steps_between(scene.looks["time"]).cumsum())
        later = nodes.records["tick"][self.tails] - nodes.records["tick"][self.heads]
        ticks = (end - start) * space.ticks + later
        moves = scene.looks["first_move"][start] + ticks * physics.regimes
        moves, self.examples = np.unique(moves, return_index=True)
        self._moves = moves[:, None] + np.arange(physics.regimes)
        self.steps = clock[end] - clock[start] + later * space.tick
        self.chain_links: Array = np.zeros(0)
        self.levels = np.zeros(count, int)

    def scatter_by_move(self, out: Residuals) -> Array:
        """That found and that expected, for each regime of each of the `examples`."""
        return self.weight * np.array([out.found[self._moves], out.expected[self._moves]])


class Tracks:
    """Several weighted ways of linking the same looks, of which the first is the real one."""

    def __init__(
        self, model: Model, looks: Sequence[Look], ways: Sequence[Linked], weights: Sequence[float]
    ) -> None:
        self._looks, self._warps = looks, ways[0].warps
        self._gap = max(way.longest_gap for way in ways)
        self._model, self._window = model, self._unlinked(model)
        self._views = [_View(self._window, way.links, own) for way, own in zip(ways, weights)]
        self._steps = np.concatenate([view.steps[view.examples] for view in self._views])
        self._scans = self._window.physics.scans_in(self._steps)
        self._sensors = np.repeat([look.sensor for look in looks], [len(k.rows) for k in looks])
        self._values = {
            number: np.concatenate([look.values for look in looks if look.sensor == number])
            for number in np.unique(self._sensors).tolist()
        }

    @property
    def links(self) -> Links:
        """With the regimes that the last measurement drew."""
        return self._views[0].links

    def _unlinked(self, model: Model) -> Window:
        window = Window(Physics(model, self._gap))
        window.append(self._looks, self._warps)
        return window

    def covariances(self, model: Model, known: Model | None = None) -> Parts:
        """Of all the parts, or of those in which the model differs from a known one."""
        space, found = space_of(model), Parts()
        if not known or model.motion != known.motion:
            found["moves"] = space.step_matrices(self._steps)[1]
        if not known or model.birth != known.birth:
            found["births"] = (space.prior.std**2)[None, None, None]
        for number, values in self._values.items():
            if not known or model.sensor[number] != known.sensor[number]:
                factors = np.array([1, model.sensor[number].outlier_scale ** 2])[:, None, None]
                found[number] = space.linear_view(number, values).covariance[:, None] * factors
        return found

    def measure(self, model: Model, seed: tuple[int, ...]) -> Parts:
        """For each part, the scatter found and that expected."""
        if model is not self._model:
            self._model, self._window = model, self._unlinked(model)
        physics, space = self._window.physics, self._window.physics.space
        views = [self._smooth(view, seed) for view in self._views]
        moves = np.hstack([own.scatter_by_move(out) for own, out in zip(self._views, views)])
        shape = 2, len(self._steps), physics.levels, len(space.regimes), space.size, space.size
        scatter: Parts = {
            "moves": space.unblended(moves.reshape(shape).sum(axis=2), self._scans),
            "births": np.sum(
                [own.weight * self._first_states(own, out) for own, out in zip(self._views, views)],
                axis=0,
            )[:, None, None, None],
        }
        return scatter | {number: self._errors(number, views) for number in self._values}

    def _smooth(self, view: _View, seed: tuple[int, ...]) -> Residuals:
        """Draws the view's regimes afresh."""
        window = relinked(self._window, view.links)
        scene, nodes, physics = window.unsorted_scene(), window.nodes, window.physics
        size, count = physics.space.size, len(nodes.rows)
        moves = np.zeros((2, len(scene.moves), size, size))
        states = np.zeros((count, size)), np.zeros((count, size, size))
        out = Residuals(moves[0], moves[1], *states, np.zeros(size), np.zeros((size, size)))
        chain = new_chain(scene, nodes.successors, nodes.regimes, stream(*seed))
        measure_residuals(scene._replace(readout=np.eye(size)), chain, out)
        view.links, view.chain_links = links_in(chain, nodes), chain.links
        kept = np.flatnonzero(nodes.rows >= 0)
        view.levels = chain.links["regime"][kept] % physics.regimes // len(physics.space.regimes)
        return out._replace(means=out.means[kept], covariances=out.covariances[kept])

    def _first_states(self, view: _View, out: Residuals) -> Array:
        space, firsts = space_of(self._model), view.firsts
        scales = space.chart.scale(out.means)[:, None]
        precision = 1 / np.where(space.prior.std > 0, space.prior.std**2, np.inf)
        offsets = out.means / scales - space.prior.mean
        left = np.einsum("nii->ni", out.covariances[firsts]) / scales[firsts] ** 2
        pair = [(offsets[firsts] * precision) ** 2, precision - left * precision**2]
        scatter = np.array(pair).sum(axis=1)
        if space.transitions is not None and len(firsts):
            # Only a few fast objects may begin in the sample, so the rest of each track counts too.
            rest = (offsets[view.is_linked] ** 2).mean(axis=0) * precision**2
            scatter += len(firsts) * np.array([rest, precision])
        return scatter

    def _errors(self, sensor: int, outs: Sequence[Residuals]) -> Array:
        seen = space_of(self._model).linear_view(sensor, self._values[sensor])
        information, own = inverted(seen.covariance), np.flatnonzero(self._sensors == sensor)
        gain, pull = information @ seen.matrix, information @ seen.value[..., None]
        scatter, cases = np.zeros((2, len(own), 2, *information.shape[1:])), np.arange(len(own))
        for view, out in zip(self._views, outs):
            levels, weights = view.levels[own], view.weight * view.is_linked[own, None, None]
            factors = self._model.sensor[sensor].outlier_scale ** (2 * levels[:, None, None])
            slopes = (pull - gain @ out.means[own][..., None]) / factors
            explained = gain @ out.covariances[own] @ gain.mT
            scatter[0, cases, levels] += weights * slopes * slopes.mT
            scatter[1, cases, levels] += weights / factors * (information - explained / factors)
        return scatter

    def regime_counts(self) -> tuple[Array, list[Array]]:
        """The changes between motions in one scan, and each sensor's detections at each level."""
        view, physics = self._views[0], self._window.physics
        links, motions = view.chain_links, len(physics.space.regimes)
        is_one_scan = np.abs(physics.scans_in(view.steps) - 0.8) < 0.7
        counted = is_one_scan & (links["previous"][view.heads] != NONE)
        earlier, later = (
            links["regime"][own[counted]] % motions for own in (view.heads, view.tails)
        )
        changes = np.bincount(earlier * motions + later, minlength=motions**2).reshape(motions, -1)
        is_tail = np.isin(np.arange(len(view.levels)), view.links.tails)
        levels = [
            np.bincount(view.levels[is_tail & (self._sensors == number)], minlength=2)
            for number in range(len(physics.space.instruments))
        ]
        return changes, levels
