"""Objects that follow a model, and what its sensors report about them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array, concatenate, take
from multiscan.errors import InputError
from multiscan.model.births import Prior
from multiscan.model.model import Model, space_of
from multiscan.simulation.sensing import Sighting, Watcher


class Objects(NamedTuple):
    track: Array
    state: Array
    regime: Array
    nature: Array  # standard normal numbers from which its class and features follow
    hidden_for: Array


class World:
    def __init__(self, model: Model, random: np.random.Generator) -> None:
        self.model, self.space, self.random = model, space_of(model), random
        for sensor, instrument in zip(model.sensor, self.space.instruments):
            if instrument.pose_columns or (sensor.noise_std is None and sensor.noise_columns):
                raise InputError(
                    "only a sensor that stands still and has a noise_std can be simulated"
                )
        self.period = self.space.layout.period
        transitions, noises = self.space.step_matrices(np.array([self.period]))
        variances, directions = np.linalg.eigh(noises[0])
        self._transitions = transitions[0]
        self._noise_roots = directions * np.sqrt(variances.clip(0))[:, None, :]
        self._switches = self.space.switch_matrices(np.ones(1))[0].cumsum(axis=1)
        self._traits = sorted(
            {name for own in self.space.instruments for name in own.trait_rules()}
        )
        self._born = 0

    def create(self, states: Array) -> Objects:
        count, first = len(states), self._born
        self._born += count
        regimes = self._next_regimes(np.full(count, -1))
        nature = self.random.standard_normal((count, len(self._traits)))
        return Objects(first + 1 + np.arange(count), states, regimes, nature, np.zeros(count, int))

    def from_prior(self, prior: Prior, count: int) -> Array:
        return self.random.normal(prior.mean, prior.std, (count, self.space.size))

    def births(self, is_first: bool) -> Objects:
        space, random, birth = self.space, self.random, self.space.anywhere
        states = [
            self.from_prior(prior, int(random.random() < site.probability))
            for site, prior in zip(space.sites, space.site_priors)
        ]
        if birth is not None:
            is_initial = is_first and birth.initial_count is not None
            count = random.poisson((birth.initial_count or 0) if is_initial else birth.rate)
            states.append(self._anywhere(count))
        return self.create(np.concatenate(states))

    def _anywhere(self, count: int) -> Array:
        space, states = self.space, self.from_prior(self.space.prior, count)
        positions = space.birth_map.draw(count, self.random)
        states *= space.chart.scale(positions)[:, None]
        lift = np.linalg.pinv(space.projection)
        return states + (positions - states @ space.projection.T) @ lift.T

    def move(self, objects: Objects) -> Objects:
        regimes, states = self._next_regimes(objects.regime), np.empty_like(objects.state)
        kicks = self.random.standard_normal((len(states), self.space.size))
        kicks *= self.space.chart.scale(objects.state)[:, None]
        for regime, (transition, root) in enumerate(zip(self._transitions, self._noise_roots)):
            own = regimes == regime
            states[own] = objects.state[own] @ transition.T + kicks[own] @ root.T
        return objects._replace(state=states, regime=regimes)

    def _next_regimes(self, regimes: Array) -> Array:
        return (self.random.random((len(regimes), 1)) > self._switches[regimes, :-1]).sum(axis=1)

    def lives(self, scans: int, is_confined: bool) -> Iterator[Objects]:
        """The objects at each scan. If confined, they die on leaving the region."""
        objects = self.births(is_first=True)
        for _ in range(scans):
            yield objects
            objects = self.move(objects)
            stays = self.random.random(len(objects.track)) < (
                self.model.motion.survival_probability or 0
            )
            if is_confined:
                positions, (low, high) = objects.state[:, : self.space.axes], self.space.bounds.T
                stays &= ((low <= positions) & (positions <= high)).all(axis=1)
            objects = concatenate([take(objects, np.flatnonzero(stays)), self.births(False)])

    def observe(self, lives: Iterator[Objects]) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """The detections and the truth of each scan."""
        space, first_row = self.space, 0
        step = int(self.period) if self.period.is_integer() else self.period
        names = dict.fromkeys(name for own in space.instruments for name in own.inputs)
        watchers = [Watcher(space, n, self.random) for n in range(len(space.instruments))]
        for scan, objects in enumerate(lives, 1):
            time = pl.lit(round(scan * step, 12), pl.Int64 if isinstance(step, int) else pl.Float64)
            rows, frames = np.full(len(objects.track), -1), []
            for sensor, watcher in zip(self.model.sensor, watchers):
                natures = dict(zip(self._traits, objects.nature.T))
                sighting = Sighting(objects.state, natures, objects.hidden_for)
                frame, sources = watcher.sense(sighting)
                real = np.flatnonzero(sources >= 0)
                rows[sources[real]] = np.where(
                    rows[sources[real]] < 0, first_row + real, rows[sources[real]]
                )
                first_row += frame.height
                frames.append(frame.with_columns(sensor=pl.lit(sensor.name, pl.String)))
            listed = ["sensor", *names] if len(frames) > 1 else list(names)
            detections = pl.concat(frames, how="diagonal").select(time.alias("time"), *listed)
            size = len(space.names)
            certain = np.broadcast_to(0.0, (len(rows), size, size))
            states = space.present(objects.state @ space.readout.T, certain)[0]
            truth = pl.DataFrame({"track": objects.track, **dict(zip(space.names, states.T))})
            truth = truth.with_columns(time=time, detection=pl.Series(rows).replace(-1, None))
            yield detections, truth.select("track", "time", *space.chart.names, "detection")
