"""The region over which a sensor's clutter and births are spread."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Links
from multiscan.fitting.parameters import Key, Settings
from multiscan.scans import Scan

LEAST_ARRIVALS = 50


def fill_regions(settings: Settings, fixed: set[Key], groups: Sequence[Sequence[Scan]]) -> None:
    """From all the detections."""
    for number, sensor in enumerate(settings["sensor"]):
        if ("sensor", number, "region") not in fixed:
            own = [scan.values for group in groups for scan in group if scan.sensor == number]
            size = len(sensor["columns"])
            values = np.concatenate([np.zeros((0, size)), *(one[:, :size] for one in own)])
            values = values[np.isfinite(values).all(axis=1)]
            if not len(values):
                raise InputError(f"sensor[{number + 1}] has no detections to find its region from")
            sensor["region"] = _region(sensor, values)


def refine_regions(settings: Settings, fixed: set[Key], excerpt: Excerpt, links: Links) -> None:
    """From the clutter and the starts of tracks alone, as objects can wander far outside."""
    followers = links.between_detections().tails
    for number, sensor in enumerate(settings["sensor"]):
        own = [look for look in excerpt.looks if look.sensor == number]
        if (
            ("sensor", number, "region") in fixed
            or excerpt.share < 1
            or sensor["kind"] == "box"
            or not own
        ):
            continue
        is_arrival = ~np.isin(np.concatenate([look.rows for look in own]), followers)
        if is_arrival.sum() >= LEAST_ARRIVALS:
            region = _region(
                sensor, excerpt.of_sensor(number)[0][is_arrival, : len(sensor["columns"])]
            )
            ratios = np.ptp(region, axis=1) / np.ptp(sensor["region"], axis=1)
            # Objects that all enter at one place or edge do not make the region that small.
            if ratios.min() > 0.4 and np.abs(ratios - 1).max() > 0.03:
                sensor["region"] = region


def widen_regions(settings: Settings, fixed: set[Key], factor: float) -> None:
    """About their centres."""
    for number, sensor in enumerate(settings["sensor"]):
        if ("sensor", number, "region") not in fixed and sensor["kind"] != "box":
            low, high = np.transpose(sensor["region"])
            margin = (high - low) * (factor - 1) / 2
            sensor["region"] = _within_bounds(sensor, low - margin, high + margin)


def _region(sensor: Settings, values: Array) -> list[list[float]]:
    kind = sensor["kind"]
    if kind == "box":
        values = np.concatenate([values[:, :2], values[:, :2] + values[:, 2:]])
    if kind == "geographic" and np.ptp(values[:, 1] % 360) < np.ptp(values[:, 1]) - 1:
        values[:, 1] %= 360
    return _within_bounds(sensor, *_extent(values[:: len(values) // 200_000 + 1]))


def _within_bounds(sensor: Settings, low: Array, high: Array) -> list[list[float]]:
    if sensor["kind"] == "range-bearing":
        full_turn = 360 if sensor.get("angle_unit") == "degrees" else 2 * np.pi
        low[0], high[1] = max(low[0], 0.0), min(high[1], low[1] + full_turn)
    if sensor["kind"] == "geographic":
        low[0], high[0] = max(low[0], -90), min(high[0], 90)
    return [[float(f"{end:.14g}") for end in pair] for pair in zip(low, high)]


def _extent(values: Array) -> tuple[Array, Array]:
    """The box that the points fill, neither stretched by strays nor shrunk by a dense spot."""
    for _ in range(2):
        inner_low, inner_high = np.quantile(values, [0.003, 0.997], axis=0)
        slack = (inner_high - inner_low) / 4
        is_near = ((values >= inner_low - slack) & (values <= inner_high + slack)).all(axis=1)
        values = values[is_near] if is_near.any() else values
    least, most = values.min(axis=0), values.max(axis=0)
    # One point for each cell of a fine grid. The odd factor keeps round numbers off its lines.
    cells = (
        (8 * len(values)) ** (1 / values.shape[1])
        * 1.0137
        / np.where(most > least, most - least, 1)
    )
    spread = values[np.unique(((values - least) * cells).astype(int), axis=0, return_index=True)[1]]
    inner_low, inner_high = np.quantile(spread, [0.1, 0.9], axis=0)
    slack = (inner_high - inner_low) * (0.14 + 0.8 / np.sqrt(len(spread)))
    low, high = np.maximum(least, inner_low - slack), np.minimum(most, inner_high + slack)
    margin = np.where(high > low, (high - low) / len(values), ((high - low).max() or 1.0) / 20)
    return low - margin, high + margin
