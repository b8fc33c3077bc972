"""Fit the clutter that follows earlier detections, by EM on those that no track explains."""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.model import sensor_changes
from multiscan.model.base import NEARLY_ZERO
from multiscan.model.draft import Draft
from multiscan.model.evidence import EchoSums, Pace, Sightings
from multiscan.model.grid import coarse
from multiscan.model.model import space_of
from multiscan.model.sensors.base import Echo
from multiscan.samplers.echoes import Past

LEAST_FALSE = 12
"""Detections."""
LEAST_GAIN = 0.15
"""In log likelihood for each false detection. The pieces of early tracks gain less."""


def improve_echoes(
    draft: Draft, excerpt: Excerpt, seen: list[Sightings], pace: Pace | None
) -> Draft:
    """Given a `pace`, also decide afresh whether each sensor has such clutter."""
    for number, (instrument, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        sensor, is_false = instrument.sensor, ~found.is_linked
        echoes = [sensor.lasting_clutter, sensor.gathered_clutter]
        is_open = pace is not None and sensor_changes.can_gain_echoes(draft, number)
        if is_false.sum() < LEAST_FALSE and is_open and any(echoes):  # it has proved to be objects
            draft = sensor_changes.with_echoes(draft, number, [None, None], sensor.clutter_rate)
        if is_false.sum() < LEAST_FALSE or not (is_open or any(echoes)):
            continue
        steps = 1 if any(echoes) else 5
        if pace and is_open and not any(echoes):
            near = max(pace.step, pace.surprise)
            far = max(3 * near, pace.spacing / 3)
            echoes = [
                Echo(rate=0.2, position_std=near, scans=2),
                Echo(rate=0.05, position_std=far, scans=4),
            ]
        looks = [look for look in excerpt.looks if look.sensor == number]
        past = Past(instrument, looks, np.flatnonzero(is_false))
        values = instrument.named(found.values[is_false])
        observed = instrument.observe(values)
        even, placed = instrument.clutter_parts(values) * np.exp(-observed.log_stretch)
        errors = np.sqrt(np.einsum("nii->in", observed.covariance))
        noise = np.median(errors / instrument.chart.scale(observed.position), axis=1)
        rate, exposure = max(sensor.clutter_rate, NEARLY_ZERO), found.look_count * found.share
        steady_rate = rate + sum(source.rate for source in sensor.clutter_source)
        growth = is_false.sum() / exposure / steady_rate  # if it were to explain them all
        plain = growth * (rate * even + placed)
        price = 5 * np.log(is_false.sum()) + LEAST_GAIN * is_false.sum()
        for step in range(steps):
            sums = [echo and past.sums(echo, lasts) for echo, lasts in zip(echoes, (True, False))]
            parts = [echo.rate * own.density for echo, own in zip(echoes, sums) if echo and own]
            total = rate * even + placed + sum(parts)
            rate = float(coarse(((rate * even / total).sum() + 0.5) / exposure))
            echoes = [
                echo and own and _improved(echo, own, total, noise)
                for echo, own in zip(echoes, sums)
            ]
            gain = np.log(total / plain).sum()
            if step and gain < 0:  # the first step's rates do not yet add up to the detections
                break
        if not is_open or gain > price:
            draft = sensor_changes.with_echoes(draft, number, echoes, rate)
        elif instrument.echoes():
            draft = sensor_changes.with_echoes(
                draft, number, [None, None], growth * sensor.clutter_rate
            )
    return draft


def _improved(echo: Echo, sums: EchoSums, total: Array, noise: Array) -> Echo:
    """Each value counts its last one as an observation.

    It is no sharper than the sensor, or it would take every object whose positions repeat exactly.
    """
    weights = echo.rate / total
    count, std = weights @ sums.density + 1, np.asarray(echo.position_std)
    spread = np.sqrt((weights @ sums.squares + std**2) / count).clip(np.maximum(std / 2, noise))
    return Echo(
        rate=float(coarse((count - 0.9) / (sums.parents + 1))),
        position_std=tuple(coarse(spread, std).tolist()),
        scans=round(float((weights @ sums.lags + echo.scans) / count) + 0.005, 2),
    )
