"""The state that a model's motion, sensors and births share, as matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import per_axis, volume_of
from multiscan.model.births import AnywhereBirth, Birth, SiteBirth
from multiscan.model.motion import Layout, LinearMotion, Motion
from multiscan.model.sensors.base import Observation, Sensor
from multiscan.model.sensors.box import BoxSensor
from multiscan.model.sensors.geographic import GeographicSensor, Plane, plane_at
from multiscan.model.sensors.position import LinearSensor


class Prior(NamedTuple):
    mean: Array
    std: Array


class StateSpace:
    """Raises ValueError, naming the key, where the parts do not fit together."""

    def __init__(
        self,
        motion: Motion,
        sensors: Sequence[Sensor],
        births: Sequence[Birth],
        period: float | None,
        origin: tuple[float, float] | None,
    ) -> None:
        self.regimes, self.durations = motion._regimes(), np.array(motion._durations())
        self.geographic = next((s for s in sensors if isinstance(s, GeographicSensor)), None)
        self.plane = self._find_plane(origin)
        self.position_names = (self.geographic or sensors[0])._position_names()
        self.axes = len(self.position_names)
        self.has_boxes = isinstance(sensors[0], BoxSensor)
        self.derivatives = max(regime.derivatives for regime in self.regimes)
        first = self.regimes[0]
        self.state_names = first.state if isinstance(first, LinearMotion) else None
        keeps_velocity = not self.state_names and all(r.derivatives for r in self.regimes)
        self.uses_delays = keeps_velocity and any(sensor.delay_column for sensor in sensors)
        parts: list[Motion | Sensor] = [*self.regimes, *sensors]
        self.separable = not self.uses_delays and all(part.separable for part in parts)
        # A random walk keeps an idle velocity, so that it can share the kernels of the others.
        self.size = len(self.state_names or ()) or self.axes * max(self.derivatives + 1, 2)
        self.projection = self._find_projection(sensors)
        self.names, self.readout = self._find_readout()

        numbered = [(f"birth[{number}]", birth) for number, birth in enumerate(births, 1)]
        self.sites = [birth for birth in births if isinstance(birth, SiteBirth)]
        self.site_priors = [self._prior(b, key) for key, b in numbered if isinstance(b, SiteBirth)]
        self.anywhere = next((b for b in births if isinstance(b, AnywhereBirth)), None)
        priors = [self._prior(b, key) for key, b in numbered if isinstance(b, AnywhereBirth)]
        self.prior = (priors or self.site_priors)[0]
        self.layout = Layout(
            self.axes, self.size, period or 1.0, self.prior.std[self.axes : 2 * self.axes]
        )
        bounds = np.array([sensor._bounds(self.plane) for sensor in sensors])
        self.bounds = np.column_stack([bounds[..., 0].min(axis=0), bounds[..., 1].max(axis=0)])
        self.log_birth_volume = self._find_birth_volume(sensors)

    def _find_plane(self, origin: tuple[float, float] | None) -> Plane | None:
        if self.geographic is None:
            return None
        return plane_at(*(origin or np.mean(self.geographic.region[:2], axis=1).tolist()))

    def _find_projection(self, sensors: Sequence[Sensor]) -> Array:
        """The matrix that gives the position from the state."""
        if self.size < self.axes:
            raise ValueError("motion.state has fewer entries than the sensor has columns")
        projections = []
        for number, sensor in enumerate(sensors, 1):
            if len(sensor._position_names()) != self.axes:
                raise ValueError(f"sensor[{number}] must see {self.axes} axes, as the others do")
            if isinstance(sensor, BoxSensor) != self.has_boxes:
                raise ValueError("a box sensor cannot be mixed with other kinds")
            has_rate = "range-rate" in getattr(sensor, "_quantities", tuple)()
            if has_rate and (self.state_names or not self.derivatives):
                raise ValueError(f"sensor[{number}] has range rate: the motion needs a velocity")
            leading = np.eye(self.axes, self.size)
            projections.append(np.array(sensor.H) if isinstance(sensor, LinearSensor) else leading)
            if projections[-1].shape != leading.shape:
                raise ValueError(f"sensor[{number}].H needs {self.size} columns, as the state has")
            if not np.array_equal(projections[-1], projections[0]):
                raise ValueError(f"sensor[{number}] must have the same H as the other sensors")
        return projections[0]

    def _find_readout(self) -> tuple[tuple[str, ...], Array]:
        """The names of the reported quantities, and the matrix that gives them from the state."""
        if self.state_names:
            others = [name for name in self.state_names if name not in self.position_names]
            rows = [self.state_names.index(name) for name in others]
        else:
            axes = ("east", "north", *self.position_names[2:]) if self.plane else None
            others = [
                f"{prefix}{name}" if len(name) == 1 else f"{prefix}_{name}"
                for prefix in "va"[: self.derivatives]
                for name in axes or self.position_names
            ]
            rows = list(range(self.axes, self.axes + len(others)))
        readout = np.vstack([self.projection, np.eye(self.size)[rows]])
        return (*self.position_names, *others), readout

    def _prior(self, birth: Birth, key: str) -> Prior:
        def required(name: str, size: int) -> Array:
            if getattr(birth, name) is None:
                raise ValueError(f"{key}.{name} is missing, and this motion needs it")
            return per_axis(getattr(birth, name), size, f"{key}.{name}")

        if self.state_names:
            mean = per_axis(birth.state or 0.0, self.size, f"{key}.state")
            return Prior(mean, required("state_std", self.size))
        if birth.state or birth.state_std:
            raise ValueError(f'{key}: state and state_std are for motion of kind "linear"')
        mean, std = np.zeros((2, self.size // self.axes, self.axes))
        if isinstance(birth, SiteBirth):
            if self.has_boxes:
                raise ValueError(f'{key}: boxes can only be born "anywhere"')
            mean[0], std[0] = required("position", self.axes), required("position_std", self.axes)
            if self.plane:
                mean[0], std[0, :2] = self.plane.to_metres(mean[:1])[0], std[0, [1, 0]]
        if self.derivatives >= 1:
            mean[1] = per_axis(birth.velocity or 0.0, self.axes, f"{key}.velocity")
            std[1] = required("velocity_std", self.axes)
        if self.derivatives >= 2:
            std[2] = required("acceleration_std", self.axes)
        return Prior(mean.ravel(), std.ravel())

    def _find_birth_volume(self, sensors: Sequence[Sensor]) -> float:
        if self.anywhere and self.anywhere.region:
            if len(self.anywhere.region) != self.axes or self.plane:
                raise ValueError(f"birth.region needs {self.axes} [low, high] pairs, not degrees")
            return float(np.log(volume_of(self.anywhere.region)))
        coverages = [sensor._log_coverage(self.plane) for sensor in sensors]
        enclosing = np.log(np.ptp(self.bounds[: 2 if self.has_boxes else None], axis=1)).sum()
        return float(min(np.logaddexp.reduce(coverages), enclosing))

    def step_matrices(self, steps: Array) -> tuple[Array, Array]:
        """F and Q, each (steps, regimes, state, state). No time passing changes nothing."""
        pairs = [regime._matrices(steps, self.layout) for regime in self.regimes]
        transitions, noises = (np.stack(matrices, axis=1) for matrices in zip(*pairs))
        transitions[steps == 0], noises[steps == 0] = np.eye(self.size), 0.0
        return transitions, noises

    def extrapolations(self, delays: Array) -> Array:
        """(delays, state, state): the state so much later, if its highest derivative holds."""
        shift = delays[:, None, None] * np.eye(self.size, k=self.axes)
        return np.eye(self.size) + shift + shift @ shift / 2

    def switch_matrices(self, scans: Array) -> Array:
        """(steps, regimes + 1, regimes): from each regime, and last from an unknown one."""
        count = len(self.regimes)
        if count == 1:
            return np.ones((len(scans), 2, 1))
        rates = (1 - count * np.eye(count)) / ((count - 1) * self.durations[:, None])
        # The chain is reversible, so this scaling makes its generator symmetric.
        root = np.sqrt(self.durations)
        decays, modes = np.linalg.eigh(root[:, None] * rates / root)
        switch = (modes * np.exp(scans[:, None, None] * decays)) @ modes.T * root / root[:, None]
        usual = np.broadcast_to(self.durations / self.durations.sum(), (len(scans), 1, count))
        return np.concatenate([switch, usual], axis=1).clip(1e-300, 1)

    def observe(self, sensor: Sensor, values: Array) -> Observation:
        """`values` has a row for each detection and the sensor's input columns."""
        return sensor._observe(sensor._named(values), self.plane)

    def travel(self, steps: Array) -> float:
        """The typical distance along one axis that a new object covers in these time steps."""
        mean, covariance = self.prior.mean, np.diag(self.prior.std**2)
        unseen = np.eye(self.size) - np.linalg.pinv(self.projection) @ self.projection
        moment = unseen @ (covariance + np.outer(mean, mean)) @ unseen.T
        for transition, noise in zip(*self.step_matrices(steps)):
            moment = transition @ moment @ transition.swapaxes(-1, -2) + noise
        spread = np.einsum("ij,...jk,ik->...i", self.projection, moment, self.projection).max()
        return float(np.sqrt(spread))

    def drawn(self, presented: Array) -> Array:
        """Where to draw each row, as (x, y, z): a box's centre, or longitude before latitude."""
        if self.has_boxes:
            return presented[:, :2] + presented[:, 2:4] / 2
        return presented[:, ([1, 0, 2] if self.plane else [0, 1, 2])[: self.axes]]

    def present(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        """Reported quantities in the user's terms: box corners, or degrees and true headings."""
        size = len(self.names)
        if self.has_boxes:
            corner = np.eye(4) - np.eye(4, k=2) / 2
            change = np.kron(np.eye(size // 4), corner)
            return means @ change.T, change @ covariances @ change.T
        if self.plane is None or not len(means):
            return means, covariances
        degrees = self.plane.to_degrees(means[:, : self.axes])
        jacobian = self.plane.jacobian(degrees)
        change = np.tile(np.eye(size), (len(means), 1, 1))
        change[:, :2, :2] = np.linalg.inv(jacobian)
        east_north = (jacobian / np.linalg.norm(jacobian, axis=1, keepdims=True))[..., ::-1]
        for start in range(self.axes, 0 if self.state_names else size, self.axes):
            change[:, start : start + 2, start : start + 2] = east_north.transpose(0, 2, 1)
        means = np.einsum("nij,nj->ni", change, means)
        means[:, : self.axes] = degrees
        return means, change @ covariances @ change.transpose(0, 2, 1)
