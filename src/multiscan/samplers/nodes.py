"""Turn detections and birth sites into nodes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels import axes, dense
from multiscan.kernels.scene import NEVER, NODE, NONE
from multiscan.model.base import diagonal, inside_unit
from multiscan.model.sensors.base import Observation, Sensor
from multiscan.model.space import StateSpace
from multiscan.samplers.physics import Physics
from multiscan.scans import Look

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Nodes(NamedTuple):
    """One entry per node in each array."""

    records: Array  # NODE
    priors: Array
    measurements: Array
    traits: Array
    rows: Array  # a detection's number; a site has a unique one below NONE
    successors: Array  # index in this table, or NONE
    regimes: Array
    keys: Array  # one node of each reported track carries its key; the rest have NONE


class Gaussians(NamedTuple):
    """What some detections contribute to the algebra."""

    priors: Array
    measurements: Array
    log_normaliser: Array  # of the likelihood
    log_position_volume: Array  # half the log determinant of the position's covariance
    log_unexplained: Array | float  # the density, for a new object, of all but the position


def blank_nodes(physics: Physics, count: int) -> Nodes:
    space = physics.space
    records = np.zeros(count, NODE)
    records["site"], records["scale"] = NONE, 1.0
    if space.separable:
        priors = np.zeros((count, space.axes), axes.BELIEF)
        measurements = np.zeros((count, space.axes), axes.MESSAGE)
    else:
        priors = np.zeros((count, space.size + 1, space.size))
        measurements = np.zeros((count, space.size + 2, space.size))
    return Nodes(
        records,
        priors,
        measurements,
        traits=np.full((count, len(physics.trait_columns)), np.nan),
        rows=np.zeros(count, np.int64),
        successors=np.full(count, NONE, np.int32),
        regimes=np.full(count, physics.regimes, np.int8),
        keys=np.full(count, NONE, np.int64),
    )


def site_nodes(physics: Physics, looks: Array, scans: Array, looks_dropped: int) -> Nodes:
    """Every site's node at each of these looks, which follow so many scans' worth of time."""
    space, sites = physics.space, len(physics.space.sites)
    nodes = blank_nodes(physics, len(looks) * sites)
    site = np.tile(np.arange(sites), len(looks))
    means, stds = (np.array(values) for values in zip(*space.site_priors))
    nodes.priors[:] = physics.algebra.pack_beliefs(means, diagonal(stds**2))[site]
    per_scan = [math.log1p(-inside_unit(birth.probability)) for birth in space.sites]
    log_unborn = np.outer(scans, per_scan).ravel()
    records = nodes.records
    records["look"], records["site"] = np.repeat(looks, sites), site
    records["log_start"] = np.log(-np.expm1(log_unborn)) - log_unborn
    _place(records, (means @ space.projection.T)[site])
    nodes.rows[:] = NONE - 1 - ((np.repeat(looks, sites) + looks_dropped) * sites + site)
    return nodes


def detection_nodes(
    physics: Physics, sensor: Sensor, looks: Sequence[Look], indices: Array, records: Array
) -> Nodes:
    """The nodes of one sensor's looks, whose LOOK records are `records[indices]`.

    Also notes in those records the extremes that gating needs.
    """
    space = physics.space
    look = np.repeat(indices, [len(look.rows) for look in looks])
    values = sensor._named(np.concatenate([look.values for look in looks]))
    seen = sensor._observe(values, space.plane)
    gaussians = _separable(space, seen) if space.separable else _dense(space, seen)
    nodes = blank_nodes(physics, len(look))._replace(
        priors=gaussians.priors,
        measurements=gaussians.measurements,
        rows=np.concatenate([look.rows for look in looks]),
    )
    for index, column in enumerate(physics.trait_columns):
        nodes.traits[:, index] = values.get(column, np.nan)

    log_clutter = sensor._log_clutter(values) - seen.log_stretch - sensor._log_confidence(values)
    log_ratio = math.log(inside_unit(sensor.detection_probability)) - log_clutter
    undetected = records["undetected"][look]
    log_births = np.log(undetected, out=np.full(len(look), NEVER), where=undetected > 0)
    log_births += sensor._log_shape(values) - space.log_birth_volume + gaussians.log_unexplained
    own = nodes.records
    own["look"], own["scale"] = look, np.square(seen.scale)
    own["log_start"] = np.maximum(log_ratio + log_births, NEVER)
    own["log_detect"] = log_ratio + gaussians.log_normaliser
    _place(own, seen.position)

    firsts = np.flatnonzero(np.diff(look, prepend=-1))
    if len(firsts):
        spread = np.einsum("nii->ni", seen.covariance)[:, :2].max(axis=1)
        typical = np.exp(2 * gaussians.log_position_volume / space.axes)
        log_peak = own["log_detect"] + gaussians.log_position_volume
        records["spread"][look[firsts]] = np.maximum.reduceat(spread, firsts)
        records["least_spread"][look[firsts]] = np.minimum.reduceat(typical, firsts)
        records["log_peak"][look[firsts]] = np.maximum.reduceat(log_peak, firsts)
    return nodes


def _place(records: Array, positions: Array) -> None:
    for name, coordinate in zip("xyz", positions.T):
        records[name] = coordinate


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
    projection, scale = space.projection, np.reshape(seen.scale, (-1, 1))
    lift = np.linalg.pinv(projection)
    rest = np.eye(space.size) - lift @ projection
    origins = seen.position @ lift.T
    means = origins + scale * (rest @ space.prior.mean)
    unseen = rest @ np.diag(space.prior.std**2) @ rest.T
    covariances = lift @ seen.covariance @ lift.T + scale[..., None] ** 2 * unseen
    information = projection.T @ np.linalg.inv(seen.covariance) @ projection
    volume = 0.5 * np.linalg.slogdet(seen.covariance)[1]
    log_normaliser = -volume - space.axes * LOG_ROOT_TWO_PI
    log_unexplained: Array | float = 0.0
    if seen.radial is not None:
        velocity = slice(space.axes, 2 * space.axes)
        rows = np.zeros_like(means)
        rows[:, velocity] = seen.radial.direction
        # An error in the direction lets some of the crossing speed in; the prior says how much.
        crossing = space.prior.std[velocity] ** 2 + space.prior.mean[velocity] ** 2
        variance = seen.radial.variance + np.einsum(
            "nii,i->n", seen.radial.turn_covariance, crossing
        )
        origins = origins + rows * seen.radial.speed[:, None]
        information = information + np.einsum("ni,nj,n->nij", rows, rows, 1 / variance)
        log_normaliser -= 0.5 * np.log(variance) + LOG_ROOT_TWO_PI
        cross = np.einsum("nij,nj->ni", covariances, rows)
        total = (cross * rows).sum(axis=1) + variance
        residual = seen.radial.speed - (means * rows).sum(axis=1)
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
