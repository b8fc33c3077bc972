"""The state that a model's motion, sensors and births share, as matrices."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import NEARLY_ZERO, diagonal
from multiscan.model.birth_map import BirthMap
from multiscan.model.births import BIRTHS, AnywhereBirth, Birth, Prior, SiteBirth
from multiscan.model.motions import ladder
from multiscan.model.motions.base import Layout, Motion, dynamics_of
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import SENSORS, Columns, Instrument
from multiscan.model.sensors.observation import LinearView, Observation, RadialSpeed

TICKS = 24
"""In a batch. Process noise is for the time between two reports, to the nearest of these."""
CROSSING_MARGIN = 3.0
"""With it, range rates shrink a track's crossing speed by about a seventh at most."""


class StateSpace:
    """Raises ValueError, naming the key, where the parts do not fit together."""

    def __init__(
        self,
        motion: Motion,
        sensors: Sequence[Sensor],
        births: Sequence[Birth],
        period: float | None,
        origin: tuple[float, float] | None,
        batch: float | None = None,
    ) -> None:
        # The looks of several sensors are in turn, but their reports in a batch are in any order.
        self.batch, self.ticks = batch, TICKS if batch and len(sensors) == 1 else 1
        self.looks_per_period = period / batch if period and batch else 1.0
        dynamics = dynamics_of(motion)
        self.regimes, self.durations = dynamics.regimes(), np.array(dynamics.durations())
        self.transitions = dynamics.transitions()
        charts = [SENSORS.of(sensor).own_chart(sensor, origin) for sensor in sensors]
        self.chart = chart = min(charts, key=lambda chart: chart.is_plain)
        self.axes = len(chart.names)
        for number, own in enumerate(charts, 1):
            if len(own.names) != self.axes:
                raise ValueError(f"sensor[{number}] must see {self.axes} axes, as the others do")
            if own.is_exclusive != charts[0].is_exclusive:
                raise ValueError(f"sensor[{number}] cannot be mixed with the kind of the first")
        self.instruments: list[Instrument] = [SENSORS.of(own)(own, chart) for own in sensors]
        self.derivatives = max(regime.derivatives for regime in self.regimes)
        self.state_names = self.regimes[0].state_names
        self.keeps_velocity = not self.state_names and all(r.derivatives for r in self.regimes)
        self.uses_delays = self.keeps_velocity and any(sensor.delay_column for sensor in sensors)
        self.separable = all(
            part.separable for parts in (self.regimes, self.instruments) for part in parts
        )
        # A random walk keeps an idle velocity, so that it can share the kernels of the others.
        self.size = len(self.state_names or ()) or self.axes * max(self.derivatives + 1, 2)
        self.projection = self._find_projection()
        self.names, self.readout = self._find_readout()

        priors = [self._prior(birth, number) for number, birth in enumerate(births, 1)]
        self.sites = [birth for birth in births if isinstance(birth, SiteBirth)]
        self.site_priors = [own for own, b in zip(priors, births) if isinstance(b, SiteBirth)]
        self.anywhere = next((b for b in births if isinstance(b, AnywhereBirth)), None)
        self.prior = priors[births.index(self.anywhere) if self.anywhere else 0]
        self.layout = Layout(
            self.axes, self.size, period or 1.0, self.prior.std[self.axes : 2 * self.axes]
        )
        bounds = np.array([instrument.bounds() for instrument in self.instruments])
        self.bounds = np.column_stack([bounds[..., 0].min(axis=0), bounds[..., 1].max(axis=0)])
        sites = [
            (own, *self._as_position(prior)) for own, prior in zip(self.sites, self.site_priors)
        ]
        self.birth_map = BirthMap(self.anywhere, sites, self.instruments, self.bounds)

    def _find_projection(self) -> Array:
        """The matrix that gives the position from the state."""
        if self.size < self.axes:
            raise ValueError("motion.state has fewer entries than the sensor has columns")
        projections = [instrument.projection(self.size) for instrument in self.instruments]
        for number, (instrument, projection) in enumerate(zip(self.instruments, projections), 1):
            if instrument.measures_velocity and (self.state_names or not self.derivatives):
                raise ValueError(f"sensor[{number}] measures speed: the motion needs a velocity")
            if projection.shape[1] != self.size:
                raise ValueError(f"sensor[{number}].H needs {self.size} columns, as the state has")
            if not np.array_equal(projection, projections[0]):
                raise ValueError(f"sensor[{number}] must have the same H as the other sensors")
        return projections[0]

    @cached_property
    def lift(self) -> Array:
        """The matrix that gives the least state with a position."""
        is_plain = np.array_equal(self.projection, np.eye(self.axes, self.size))
        return self.projection.T if is_plain else np.linalg.pinv(self.projection)

    def _find_readout(self) -> tuple[tuple[str, ...], Array]:
        """The names of the reported quantities, and the matrix that gives them from the state."""
        if self.state_names:
            others = [name for name in self.state_names if name not in self.chart.names]
            rows = [self.state_names.index(name) for name in others]
        else:
            others = [
                f"{prefix}{name}" if len(name) == 1 else f"{prefix}_{name}"
                for prefix in "va"[: self.derivatives]
                for name in self.chart.direction_names
            ]
            rows = list(range(self.axes, self.axes + len(others)))
        readout = np.vstack([self.projection, np.eye(self.size)[rows]])
        return (*self.chart.names, *others), readout

    def _prior(self, birth: Birth, number: int) -> Prior:
        origin = BIRTHS.of(birth)(birth)
        try:
            if self.state_names:
                return origin.state_prior(self.size)
            return origin.prior(self.chart, self.derivatives)
        except ValueError as error:
            is_key = str(error).split()[0] in type(birth).model_fields
            raise ValueError(f"birth[{number}]{'.' if is_key else ': '}{error}") from None

    def _as_position(self, prior: Prior) -> tuple[Array, Array]:
        variances = self.projection**2 @ prior.std**2
        return self.projection @ prior.mean, np.sqrt(variances).clip(1e-30)

    def step_matrices(self, steps: Array) -> tuple[Array, Array]:
        """F and Q, each (steps, regimes, state, state). No time passing changes nothing."""
        pairs = [regime.matrices(steps, self.layout) for regime in self.regimes]
        transitions, noises = (np.stack(matrices, axis=1) for matrices in zip(*pairs))
        transitions[steps == 0], noises[steps == 0] = np.eye(self.size), 0.0
        return transitions, noises

    def blended(self, noises: Array, scans: Array) -> Array:
        """(links, regimes, state, state): their noise, from that of each regime throughout."""
        if self.transitions is None:
            return noises
        flat = noises.reshape(*noises.shape[:2], self.size**2)
        return (self._by_length(ladder.blends, scans) @ flat).reshape(noises.shape)

    def unblended(self, slopes: Array, scans: Array) -> Array:
        """Slopes in each regime's own noise, from those in what `blended` gives."""
        if self.transitions is None:
            return slopes
        flat = slopes.reshape(*slopes.shape[:-2], self.size**2)
        return (self._by_length(ladder.blends, scans).mT @ flat).reshape(slopes.shape)

    def _by_length(self, rule: Callable[[Array, Array], Array], scans: Array) -> Array:
        """A rule of the ladder for each link, worked out once for each whole number of scans.

        One that takes no time counts as a scan too. If it tied the regimes on either side, as
        between sensors in step, neither could ever be drawn afresh.
        """
        assert self.transitions is not None
        lengths, which = np.unique(np.rint(scans).clip(1).astype(int), return_inverse=True)
        return rule(self.transitions, lengths).take(which, axis=0)

    def extrapolations(self, delays: Array) -> Array:
        """(delays, state, state): the state so much later, if its highest derivative holds."""
        shifts = np.array([np.eye(self.size, k=order * self.axes) for order in range(3)])
        return np.tensordot([np.ones_like(delays), delays, delays**2 / 2], shifts, (0, 0))

    def switch_matrices(self, scans: Array) -> Array:
        """(steps, regimes + 1, regimes): from each regime, and last from an unknown one."""
        count = len(self.regimes)
        if count == 1:
            return np.ones((len(scans), 2, 1))
        if self.transitions is not None:
            return self._by_length(ladder.wildest_chances, scans).clip(1e-300, 1)
        rates = (1 - count * np.eye(count)) / ((count - 1) * self.durations[:, None])
        # The chain is reversible, so this scaling makes its generator symmetric.
        root = np.sqrt(self.durations)
        decays, modes = np.linalg.eigh(root[:, None] * rates / root)
        switch = (modes * np.exp(scans[:, None, None] * decays)) @ modes.T * root / root[:, None]
        usual = np.broadcast_to(self.durations / self.durations.sum(), (len(scans), 1, count))
        return np.concatenate([switch, usual], axis=1).clip(1e-300, 1)

    def observe(self, sensor: int, values: Array) -> Observation:
        """`values` has a row for each detection and the sensor's input columns."""
        instrument = self.instruments[sensor]
        return instrument.see(instrument.named(values))

    def delays(self, instrument: Instrument, values: Columns) -> Array | None:
        """How long after its tick each detection was made, if the motion can use that."""
        if not (self.keeps_velocity and instrument.is_late):
            return None
        delays = instrument.delays(values)
        return delays - self.ticks_in(delays) * self.tick - instrument.sensor.latency

    @property
    def tick(self) -> float:
        return (self.batch or self.layout.period) / self.ticks

    def ticks_in(self, delays: Array) -> Array:
        # The nudge keeps a delay that is a whole number of ticks on one side in any unit.
        return (delays / self.tick + 1e-3).astype(np.int32).clip(0, self.ticks - 1)

    def linear_view(self, sensor: int, values: Array, is_noise_alone: bool = False) -> LinearView:
        """If it `is_noise_alone`, a range rate's covariance has no allowance for crossing."""
        instrument, seen = self.instruments[sensor], self.observe(sensor, values)
        matrix = np.broadcast_to(self.projection, (len(values), *self.projection.shape))
        value, covariance = seen.position, seen.covariance
        if radial := seen.radial:
            speed = radial.speed + (radial.slope * seen.position).sum(axis=1)
            matrix = np.hstack([matrix, self.radial_rows(radial)[:, None]])
            value = np.column_stack([value, speed])
            covariance = np.pad(covariance, ((0, 0), (0, 1), (0, 1)))
            covariance[:, -1, -1] = radial.variance
            if not is_noise_alone:
                covariance[:, -1, -1] += self.crossing_variance(radial, seen.covariance)
        if seen.velocity:
            is_known = np.isfinite(seen.velocity.variance)
            rows = np.eye(2, self.size, k=self.axes) * is_known[..., None]
            matrix, value = np.hstack([matrix, rows]), np.hstack([value, seen.velocity.value])
            covariance = np.pad(covariance, ((0, 0), (0, 2), (0, 2)))
            covariance[:, -2:, -2:] = diagonal(np.where(is_known, seen.velocity.variance, 1.0))
        if (delays := self.delays(instrument, instrument.named(values))) is not None:
            matrix = matrix @ self.extrapolations(delays)
        return LinearView(matrix, value, covariance)

    def radial_rows(self, radial: RadialSpeed) -> Array:
        rows = np.hstack([radial.slope, radial.direction])
        return np.pad(rows, ((0, 0), (0, self.size - rows.shape[1])))

    def crossing_variance(self, radial: RadialSpeed, blur: Array) -> Array:
        """An error in the direction lets some of the crossing speed in; the prior says how much.

        Each such error also passes for a measured crossing speed of 0. So the allowance grows with
        the scans that positions of this `blur` take to show the true one.
        """
        squares = (self.prior.std**2 + self.prior.mean**2)[self.axes : 2 * self.axes]
        sharpness = squares.mean() * self.layout.period**2 / np.einsum("nii->n", blur)
        scans = np.cbrt(12 / (sharpness + NEARLY_ZERO))
        let_in = np.einsum("nii,i->n", radial.turn_covariance, squares)
        return let_in * (1 + CROSSING_MARGIN * scans)

    def travel(self, steps: Array) -> float:
        """The typical distance along one axis that a new object covers in these time steps."""
        mean, covariance = self.prior.mean, np.diag(self.prior.std**2)
        unseen = np.eye(self.size) - np.linalg.pinv(self.projection) @ self.projection
        moment = unseen @ (covariance + np.outer(mean, mean)) @ unseen.T
        for transition, noise in zip(*self.step_matrices(steps)):
            moment = transition @ moment @ transition.swapaxes(-1, -2) + noise
        spread = np.einsum("ij,...jk,ik->...i", self.projection, moment, self.projection).max()
        return float(np.sqrt(spread))

    def present(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        """Reported quantities in the user's terms."""
        return self.chart.present(
            means, covariances, 1 if self.state_names else self.derivatives + 1
        )
