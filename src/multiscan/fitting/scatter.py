"""The scatter that tracks show about a model, beside the scatter that it expects.

The links make three kinds of Gaussian: moves, first states, and each sensor's errors. For each such
*part* this gives the covariances, and the two scatters in the same shape: by case, by variant (a
regime, or a level of noise), and then a matrix.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.likelihood import Linked, Links, links_in, relative_terms, relinked
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.records import NONE, Scene, new_chain
from multiscan.kernels.estimation.residuals import (
    Errors,
    Residuals,
    measure_errors,
    measure_residuals,
)
from multiscan.model.base import inverted
from multiscan.model.model import Model, space_of
from multiscan.samplers.nodes import Nodes
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Looks

Parts = dict[str | int, Array]
"""By "moves", "births" or a sensor's number."""


class _View:
    """One way of linking the detections."""

    def __init__(self, window: Window, links: Links, weight: float) -> None:
        self.links, self.weight, physics = links, weight, window.physics
        self._latest: tuple[Window, Scene] | None = None
        (scene, nodes), space = self.laid_over(window), physics.space
        count = int((nodes.rows >= 0).sum())
        is_head, self.is_tail = np.zeros((2, count), bool)
        is_head[links.heads[links.heads >= 0]] = self.is_tail[links.tails] = True
        self.is_linked = is_head | self.is_tail
        self.firsts = np.flatnonzero(is_head & ~self.is_tail)
        self.heads = np.flatnonzero(nodes.successors != NONE)
        self.tails = nodes.successors[self.heads]
        start, end = nodes.records["look"][self.heads], nodes.records["look"][self.tails]
        clock = np.append(0, physics.steps_between(scene.looks["time"]).cumsum())
        later = nodes.records["tick"][self.tails] - nodes.records["tick"][self.heads]
        instants = scene.looks["instant"]
        ticks = (instants[end] - instants[start]) * space.ticks + later
        moves = scene.looks["first_move"][start] + ticks * physics.regimes
        moves, self.examples = np.unique(moves, return_index=True)
        self._moves = moves[:, None] + np.arange(physics.regimes)
        self.steps = clock[end] - clock[start] + later * space.tick
        self.chain_links: Array = np.zeros(0)
        self.levels = np.zeros(count, int)

    def laid_over(self, window: Window) -> tuple[Scene, Nodes]:
        """The scene is kept for the same window, as only the links' regimes change."""
        linked = relinked(window, self.links)
        if not self._latest or self._latest[0] is not window:
            self._latest = window, linked.unsorted_scene()
        return self._latest[1], linked.nodes

    def scatter_by_move(self, out: Residuals) -> Array:
        """That found and that expected, for each regime of each of the `examples`."""
        return self.weight * np.array([out.found[self._moves], out.expected[self._moves]])


class Tracks:
    """Several weighted ways of linking the same looks, of which the first is the real one."""

    def __init__(
        self, model: Model, looks: Looks, ways: Sequence[Linked], weights: Sequence[float]
    ) -> None:
        self._looks, self._warps = looks, ways[0].warps
        self._gap = max(way.longest_gap for way in ways)
        self._model, self._window = model, self._unlinked(model)
        self._views = [_View(self._window, way.links, own) for way, own in zip(ways, weights)]
        self._steps = np.concatenate([view.steps[view.examples] for view in self._views])
        self._scans = self._window.physics.scans_in(self._steps)
        self._sensors = looks.sensors[looks.owners]
        self._values = {number: own.values for number, own in looks.stacks.items() if len(own.rows)}

    @property
    def links(self) -> Links:
        """With the regimes that the last measurement drew."""
        return self._views[0].links

    def _unlinked(self, model: Model) -> Window:
        window = Window(Physics(model, self._gap))
        window.append(self._looks, self._warps)
        return window

    def _take_up(self, model: Model) -> None:
        if model is not self._model:
            self._model, self._window = model, self._unlinked(model)

    def log_weight(self, model: Model) -> float:
        """The mean over the ways of linking, relative to all detections being clutter."""
        self._take_up(model)
        weights = [relative_terms(*view.laid_over(self._window)).sum() for view in self._views]
        return float(np.mean(weights))

    def covariances(self, model: Model, known: Model | None = None) -> Parts:
        """Of all the parts, or of those in which the model differs from a known one."""
        space, found = space_of(model), Parts()
        # A walk among regimes with velocities gives its object a newcomer's.
        if not known or model.birth != known.birth or model.motion != known.motion:
            found["moves"] = space.step_matrices(self._steps)[1]
        if not known or model.birth != known.birth:
            found["births"] = (space.prior.std**2)[None, None, None]
        for number, values in self._values.items():
            if not known or model.sensor[number] != known.sensor[number]:
                factors = np.array([1, model.sensor[number].outlier_scale ** 2])[:, None, None]
                noise = space.linear_view(number, values, is_noise_alone=True).covariance
                found[number] = noise[:, None] * factors
        return found

    def measure(self, model: Model, seed: tuple[int, ...]) -> Parts:
        """For each part, the scatter found and that expected."""
        self._take_up(model)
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
        (scene, nodes), physics = view.laid_over(self._window), self._window.physics
        size, count = physics.space.size, len(nodes.rows)
        moves = np.zeros((2, len(scene.moves), size, size))
        states = np.zeros((count, size)), np.zeros((count, size, size))
        out = Residuals(moves[0], moves[1], *states, np.zeros(size), np.zeros((size, size)))
        chain = new_chain(scene, nodes.successors, nodes.regimes, stream(*seed))
        measure_residuals(scene._replace(readout=np.eye(size)), chain, out)
        view.links, view.chain_links = links_in(chain, nodes), chain.links
        kept = np.flatnonzero(nodes.rows >= 0) if physics.space.sites else slice(None)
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
        errors = Errors(*(np.array(one, order="C") for one in (*seen[:2], information)))
        factor = self._model.sensor[sensor].outlier_scale ** 2
        scatter = np.zeros((2, len(own), 2, *information.shape[1:]))
        room = np.zeros((2, *seen.matrix.shape[1:]))
        for view, out in zip(self._views, outs):
            weights = view.weight * view.is_linked[own]
            measure_errors(errors, out, own, view.levels[own], factor, weights, room, scatter)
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
        if physics.space.transitions is None:  # durations are in periods, and a link can be less
            spent = np.bincount(earlier, physics.scans_in(view.steps)[counted], motions)
            changes = changes + np.diag(spent - changes.sum(axis=1))
        levels = [
            np.bincount(view.levels[view.is_tail & (self._sensors == number)], minlength=2)
            for number in range(len(physics.space.instruments))
        ]
        return changes, levels
