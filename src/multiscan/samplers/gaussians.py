"""Detections as the beliefs and messages that the kernels' algebra takes."""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra import axes, dense
from multiscan.model.base import inverted, log_determinants, sandwiched
from multiscan.model.sensors.observation import Observation, Velocity
from multiscan.model.space import StateSpace

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Gaussians(NamedTuple):
    """What some detections contribute to the algebra."""

    priors: Array
    measurements: Array
    log_normaliser: Array  # of the likelihood
    log_position_volume: Array  # half the log determinant of the position's covariance
    log_unexplained: Array | float  # the density, for a new object, of all but the position
    log_offset: Array | float = 0.0  # by how much the likelihood's peak is above its normaliser


def gaussians_of(space: StateSpace, seen: Observation, delays: Array | None) -> Gaussians:
    """About the state at the scan's time, of detections made `delays` after it."""
    found = _separable(space, seen) if space.separable else _dense(space, seen)
    if seen.velocity:
        found = _with_velocity(space, found, seen.velocity, np.reshape(seen.scale, (-1, 1)))
    if delays is None:
        return found
    return (
        _separable_earlier(found, delays[:, None])
        if space.separable
        else _dense_earlier(space, found, delays)
    )


def _with_velocity(space: StateSpace, found: Gaussians, seen: Velocity, scale: Array) -> Gaussians:
    """A new object's velocity is independent of its position, so each axis is updated alone."""
    axis, is_known = np.arange(space.axes, space.axes + 2), np.isfinite(seen.variance)
    priors, messages, precision = found.priors, found.measurements, 1 / seen.variance
    usual, doubt = scale * space.prior.mean[axis], (scale * space.prior.std[axis]) ** 2
    gain = doubt / (doubt + seen.variance)
    means, variances = usual + gain * (seen.value - usual), doubt * (1 - gain)
    if space.separable:
        priors["velocity"][:, :2], priors["vv"][:, :2] = means, variances
        messages["vv"][:, :2], messages["pull_v"][:, :2] = precision, precision * seen.value
        offset = 0.5 * (precision * seen.value**2).sum(axis=1)
    else:
        priors[:, dense.MEAN, axis], priors[:, axis, axis] = means, variances
        messages[:, axis, axis], messages[:, dense.ORIGIN, axis] = precision, seen.value
        offset = 0.0

    def log_density(errors: Array | float, variance: Array) -> Array:
        terms = -0.5 * (errors**2 / variance + np.log(variance)) - LOG_ROOT_TWO_PI
        return terms.sum(axis=1, where=is_known) - seen.log_chance

    return found._replace(
        log_normaliser=found.log_normaliser + log_density(0.0, seen.variance) - offset,
        log_unexplained=log_density(seen.value - usual, doubt + seen.variance),
        log_offset=offset,
    )


def _separable_earlier(late: Gaussians, delays: Array) -> Gaussians:
    priors, messages = late.priors, late.measurements
    priors["position"] -= delays * priors["velocity"]
    priors["pp"], priors["pv"] = priors["pp"] + delays**2 * priors["vv"], -delays * priors["vv"]
    messages["pv"] = delays * messages["pp"]
    messages["vv"] += delays**2 * messages["pp"]
    return late


def _dense_earlier(space: StateSpace, late: Gaussians, delays: Array) -> Gaussians:
    ahead, back = space.extrapolations(delays), space.extrapolations(-delays)
    priors, messages = late.priors, late.measurements
    means = np.einsum("nij,nj->ni", back, priors[:, dense.MEAN])
    origins = np.einsum("nij,nj->ni", back, messages[:, dense.ORIGIN])
    pulls = np.einsum("nji,nj->ni", ahead, messages[:, dense.PULL])
    information = ahead.mT @ messages[:, : space.size] @ ahead
    return late._replace(
        priors=dense.pack_beliefs(means, back @ priors[:, : space.size] @ back.mT),
        measurements=dense.pack_messages(information, pulls, origins),
    )


def _separable(space: StateSpace, seen: Observation) -> Gaussians:
    variances = np.einsum("nii->ni", seen.covariance)
    scale = np.reshape(seen.scale, (-1, 1))
    priors = np.zeros(variances.shape, axes.BELIEF)
    priors["position"], priors["pp"] = seen.position, variances
    priors["velocity"] = scale * space.prior.mean[space.axes :]
    priors["vv"] = (scale * space.prior.std[space.axes :]) ** 2
    measurements = np.zeros(variances.shape, axes.MESSAGE)
    measurements["origin"], measurements["pp"] = seen.position, 1 / variances
    volume = 0.5 * np.log(variances).sum(axis=1)
    return Gaussians(priors, measurements, -volume - space.axes * LOG_ROOT_TWO_PI, volume, 0.0)


def _dense(space: StateSpace, seen: Observation) -> Gaussians:
    """A new object has the measured position, and the birth's prior on the rest of its state."""
    projection, lift, scale = space.projection, space.lift, np.reshape(seen.scale, (-1, 1))
    rest = np.eye(space.size) - lift @ projection
    origins = seen.position @ lift.T
    means = origins + scale * (rest @ space.prior.mean)
    unseen = rest @ np.diag(space.prior.std**2) @ rest.T
    covariances = sandwiched(lift, seen.covariance) + scale[..., None] ** 2 * unseen
    information = sandwiched(projection.T, inverted(seen.covariance))
    volume = 0.5 * log_determinants(seen.covariance)
    log_normaliser = -volume - space.axes * LOG_ROOT_TWO_PI
    log_unexplained: Array | float = 0.0
    if radial := seen.radial:
        rows = space.radial_rows(radial)
        variance = radial.variance + space.crossing_variance(radial, seen.covariance)
        origins[:, space.axes : 2 * space.axes] += radial.direction * radial.speed[:, None]
        information = information + np.einsum("ni,nj,n->nij", rows, rows, 1 / variance)
        log_normaliser -= 0.5 * np.log(variance) + LOG_ROOT_TWO_PI
        cross = np.einsum("nij,nj->ni", covariances, rows)
        total = (cross * rows).sum(axis=1) + variance
        residual = ((origins - means) * rows).sum(axis=1)
        means = means + cross * (residual / total)[:, None]
        covariances = covariances - np.einsum("ni,nj,n->nij", cross, cross, 1 / total)
        log_unexplained = -0.5 * (residual**2 / total + np.log(total)) - LOG_ROOT_TWO_PI
    return Gaussians(
        dense.pack_beliefs(means, covariances),
        dense.pack_messages(information, np.zeros_like(origins), origins),
        log_normaliser,
        volume,
        log_unexplained,
    )
