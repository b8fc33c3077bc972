"""Turn detections and birth sites into nodes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.algebra import axes
from multiscan.kernels.estimation.records import NEVER, NODE, NONE
from multiscan.model.base import diagonal, inside_unit
from multiscan.model.sensors.instrument import Instrument
from multiscan.samplers.gaussians import at_scan_time, gaussians_of
from multiscan.samplers.physics import Physics
from multiscan.scans import Look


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
    physics: Physics, instrument: Instrument, looks: Sequence[Look], indices: Array, records: Array
) -> Nodes:
    """The nodes of one sensor's looks, whose LOOK records are `records[indices]`.

    Also notes in those records the extremes that gating needs.
    """
    space, sensor = physics.space, instrument.sensor
    look = np.repeat(indices, [len(look.rows) for look in looks])
    values = instrument.named(np.concatenate([look.values for look in looks]))
    seen = instrument.observe(values)
    gaussians = gaussians_of(space, seen)
    spread = np.einsum("nii->ni", seen.covariance)[:, :2].max(axis=1)
    if space.uses_delays and sensor.delay_column:
        delays = np.nan_to_num(values[sensor.delay_column])
        gaussians = at_scan_time(space, gaussians, delays)
        # Gates look for the detection around where the object was at the scan's time.
        speed = np.hypot(space.prior.mean, space.prior.std)[space.axes : 2 * space.axes].max()
        spread = spread + (delays * speed * seen.scale) ** 2
    nodes = blank_nodes(physics, len(look))._replace(
        priors=gaussians.priors,
        measurements=gaussians.measurements,
        rows=np.concatenate([look.rows for look in looks]),
    )
    for index, column in enumerate(physics.trait_columns):
        nodes.traits[:, index] = values.get(column, np.nan)

    log_clutter = (
        instrument.log_clutter(values) - seen.log_stretch - instrument.log_confidence(values)
    )
    log_ratio = math.log(inside_unit(sensor.detection_probability)) - log_clutter
    undetected = records["undetected"][look]
    log_births = np.log(undetected, out=np.full(len(look), NEVER), where=undetected > 0)
    log_births += instrument.log_shape(values) - space.log_birth_volume + gaussians.log_unexplained
    own = nodes.records
    own["look"], own["scale"] = look, np.square(seen.scale)
    own["log_start"] = np.maximum(log_ratio + log_births, NEVER)
    own["log_detect"] = log_ratio + gaussians.log_normaliser
    _place(own, seen.position)

    firsts = np.flatnonzero(np.diff(look, prepend=-1))
    if len(firsts):
        typical = np.exp(2 * gaussians.log_position_volume / space.axes)
        log_peak = own["log_detect"] + gaussians.log_position_volume
        records["spread"][look[firsts]] = np.maximum.reduceat(spread, firsts)
        records["least_spread"][look[firsts]] = np.minimum.reduceat(typical, firsts)
        records["log_peak"][look[firsts]] = np.maximum.reduceat(log_peak, firsts)
    return nodes


def _place(records: Array, positions: Array) -> None:
    for name, coordinate in zip("xyz", positions.T):
        records[name] = coordinate
