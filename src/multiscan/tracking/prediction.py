"""Carry estimates forwards or backwards in time, by the model's motion alone."""

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of
from multiscan.model.space import StateSpace
from multiscan.tracking.tables import TrackRows

LEAST_VOLUME = 0.999
"""A transition that shrinks the state more than this forgets, and cannot simply be undone."""


def carried_by(model: Model, rows: TrackRows, time: float) -> TrackRows:
    """Each has the mean and covariance of the mixture over the regimes, at their usual shares."""
    if time == 0 or not len(rows.track):
        return rows
    space, steps = space_of(model), np.array([abs(time)])
    scans = steps / space.layout.period
    (transitions,), noises = space.step_matrices(steps)
    noises, shares = space.blended(noises, scans)[0], space.switch_matrices(scans)[0, -1]
    if time < 0:
        transitions, noises = map(
            np.array, zip(*(_reversed(space, *own) for own in zip(transitions, noises)))
        )
    transitions = space.readout @ transitions @ np.linalg.pinv(space.readout)
    noise = space.readout @ np.tensordot(shares, noises, 1) @ space.readout.T
    means = np.einsum("rij,nj->rni", transitions, rows.mean)
    mean = np.tensordot(shares, means, 1)
    spreads = transitions[:, None] @ rows.covariance @ transitions[:, None].mT
    spreads += (means - mean)[..., None] * (means - mean)[..., None, :]
    scales = space.chart.scale(rows.mean[:, : space.axes])[:, None, None] ** 2
    survival = (model.motion.survival_probability or 0.0) ** (scans[0] if time > 0 else 0.0)
    return rows._replace(
        mean=mean,
        covariance=np.tensordot(shares, spreads, 1) + scales * noise,
        existence=rows.existence * survival,
        detection=np.full(len(mean), -1),
    )


def _reversed(space: StateSpace, transition: Array, noise: Array) -> tuple[Array, Array]:
    """A motion that forgets its velocity looks the same backwards, with that velocity negated."""
    if space.state_names or abs(np.linalg.det(transition)) > LEAST_VOLUME:
        inverse = np.linalg.pinv(transition)
        return inverse, inverse @ noise @ inverse.T
    signs = (-1.0) ** (np.arange(space.size) // space.axes)
    return transition * np.outer(signs, signs), noise * np.outer(signs, signs)
