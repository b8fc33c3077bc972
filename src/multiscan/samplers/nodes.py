"""Turn detections and birth sites into nodes."""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, join
from multiscan.kernels.algebra import axes
from multiscan.kernels.estimation.records import MISSED, NEVER, NODE, NONE
from multiscan.model.base import diagonal, inside_unit
from multiscan.model.sensors.instrument import Columns, Instrument
from multiscan.model.sensors.observation import Observation
from multiscan.samplers.gaussians import gaussians_of
from multiscan.samplers.lapses import log_lapse_ratios, signs_of
from multiscan.samplers.physics import Physics
from multiscan.scans import Stack


class Nodes(NamedTuple):
    """One entry per node in each array."""

    records: Array  # NODE
    priors: Array
    measurements: Array  # at each level
    traits: Array
    rows: Array  # a detection's number; a site has a unique one below NONE
    successors: Array  # index in this table, or NONE
    regimes: Array
    keys: Array  # one node of each reported track carries its key; the rest have NONE
    mothers: Array  # index in this table, or NONE
    log_real: Array  # P_D / clutter density
    born: Array  # once it is frozen, the time at which its track began by division, or NaN
    group_priors: Array  # of its object's visibility
    is_doubtful: Array  # its confidence is below the convincing one
    seen_by: Array  # per sensor, if any has ghosts: its detection, or once frozen all its track's


def blank_nodes(physics: Physics, count: int) -> Nodes:
    space = physics.space
    records = np.zeros(count, NODE)
    records["site"], records["scale"] = NONE, 1.0
    if space.separable:
        priors = np.zeros((count, space.axes), axes.BELIEF)
        measurements = np.zeros((count, physics.levels, space.axes), axes.MESSAGE)
    else:
        priors = np.zeros((count, space.size + 1, space.size))
        measurements = np.zeros((count, physics.levels, space.size + 2, space.size))
    return Nodes(
        records,
        priors,
        measurements,
        traits=np.full((count, len(physics.trait_columns)), np.nan),
        rows=np.zeros(count, np.int64),
        successors=np.full(count, NONE, np.int32),
        regimes=np.full(count, physics.regimes, np.int8),
        keys=np.full(count, NONE, np.int64),
        mothers=np.full(count, NONE, np.int32),
        log_real=np.zeros(count, np.float32),
        born=np.full(count, np.nan),
        group_priors=np.tile(physics.groups.newcomers, (count, 1)),
        is_doubtful=np.zeros(count, bool),
        seen_by=np.zeros((count, len(physics.model.sensor) * physics.has_ghosts), np.int32),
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
    physics: Physics, instrument: Instrument, stack: Stack, conditions: Array | None, records: Array
) -> Nodes:
    """The nodes of one sensor's detections. `conditions` and LOOK `records` are per look.

    Also notes in those records the extremes that gating needs.
    """
    space, sensor, look = physics.space, instrument.sensor, stack.looks
    values = instrument.named(stack.values)
    seen = physics.remembered(("seen", sensor.name), lambda: instrument.see(values))
    if conditions is not None:
        noise, _, clutter = conditions[look].T
        seen = seen.widened(noise)
    delays = space.delays(instrument, values)
    factors = [1.0, sensor.outlier_scale if sensor.outlier_probability else 1.0][: physics.levels]
    levels = physics.remembered(
        ("levels", sensor.name),
        lambda: [gaussians_of(space, seen.widened(by), delays) for by in factors],
    )
    gaussians = levels[0]
    variances = np.einsum("nii->in", seen.covariance)
    spread, blur = np.maximum(variances[0], variances[:2][-1]), 0.0
    if delays is not None:
        # Gates look for the detection around where the object was at the scan's time.
        speed = np.hypot(space.prior.mean, space.prior.std)[space.axes : 2 * space.axes].max()
        blur = (delays * speed * seen.scale) ** 2
    nodes = blank_nodes(physics, len(look))._replace(
        priors=gaussians.priors,
        measurements=join([level.measurements[:, None] for level in levels], axis=1),
        rows=stack.rows.copy(),
        is_doubtful=instrument.is_doubtful(values),
    )
    if physics.has_ghosts:
        nodes.seen_by[:, space.instruments.index(instrument)] = 1
    for index, column in enumerate(physics.trait_columns):
        nodes.traits[:, index] = values.get(column, np.nan)

    log_ratio = math.log(inside_unit(sensor.detection_probability)) + instrument.log_confidence(
        values
    )
    log_ratio -= log_clutter(instrument, values, seen, stack.echoes)
    if conditions is not None:
        detection = (1 - records["miss"][look]) / inside_unit(sensor.detection_probability)
        log_ratio += np.log(detection / clutter)
    undetected = records["undetected"][look]
    log_births = np.log(undetected, out=np.full(len(look), NEVER), where=undetected > 0)
    log_place = instrument.log_shape(values) + space.birth_map.log_density(seen.position)
    log_births += log_place + gaussians.log_unexplained
    own, nodes.log_real[:] = nodes.records, log_ratio
    own["look"], own["scale"] = look, np.square(seen.scale)
    if space.ticks > 1:
        own["tick"] = space.ticks_in(instrument.delays(values))
    if lapses := sensor.lapses:
        signs = physics.remembered(
            "signs", lambda: signs_of(instrument, values, look, lapses.confidences)
        )
        own["log_beside"] = log_lapse_ratios(lapses, signs)
        log_births += own["log_beside"][:, MISSED]
    own["log_start"] = np.maximum(log_ratio + log_births, NEVER)
    rare = inside_unit(sensor.outlier_probability) if physics.levels > 1 else 0.0
    for level, (found, chance) in enumerate(zip(levels, (1 - rare, rare))):
        log_detect = log_ratio + found.log_normaliser + math.log(chance)
        own["log_detect"][:, level] = log_detect
        own["log_peak"][:, level] = log_detect + found.log_position_volume + found.log_offset
        own["spread"][:, level] = spread * factors[level] ** 2 + blur
    _place(own, seen.position)

    firsts = np.flatnonzero(np.diff(look, prepend=-1))
    if len(firsts):
        widest = own["spread"][:, physics.levels - 1]
        typical = np.exp(2 * gaussians.log_position_volume / space.axes)
        records["spread"][look[firsts]] = np.maximum.reduceat(widest, firsts)
        records["least_spread"][look[firsts]] = np.minimum.reduceat(typical, firsts)
        records["log_peak"][look[firsts]] = np.maximum.reduceat(own["log_peak"][:, 0], firsts)
    return nodes


def log_clutter(
    instrument: Instrument, values: Columns, seen: Observation, echoes: Array | None
) -> Array:
    """The log density of false detections, per volume of positions."""
    steady = instrument.log_clutter(values) - seen.log_stretch
    return steady if echoes is None else np.log(np.exp(steady) + echoes)


def places_of(records: Array, axes: int) -> Array:
    return np.column_stack([records[name] for name in "xyz"[:axes]])


def _place(records: Array, positions: Array) -> None:
    for name, coordinate in zip("xyz", positions.T):
        records[name] = coordinate
