"""The region over which a sensor's clutter and births are spread, from its detections."""

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import Region, Settings
from multiscan.model.evidence import Sightings
from multiscan.model.sensors.instrument import Instrument

LEAST_ARRIVALS = 50
LEAST_HELD = 1 / 3
"""The share of all detections that a narrowed region must still hold."""
LEAST_UNSEEN = 0.08
"""The share of other sensors' detections that must lie beyond a sensor's, for it to have a view."""
NEARLY_ALL, WELL_FILLED = 0.9, 0.5
"""A region counts as full unless the first share of its detections is in less than the second."""
BUT_STRAYS = 0.003, 0.997
"""The quantiles beyond which detections may be gross errors."""
OFF_GRID = 1.0137
"""A factor that keeps round numbers off the lines between cells."""
MOST_CELLS = 2**20
CELLS_A_SIDE = OFF_GRID * 2 ** (np.arange(2, 30) / 2)


def region_of(instrument: Instrument, measured: Array) -> Settings:
    points = instrument.region_points(measured)
    return _limited(instrument, *_extent(points[:: len(points) // 200_000 + 1]))


def filled_share(instrument: Instrument, seen: Sightings) -> Settings:
    """That of the smallest cells which hold nearly all the detections.

    A cell counts once it has held two in one scan, or the trails of a few objects would do.
    """
    axes, count = instrument.chart.spatial_axes, len(seen.values)
    points = instrument.region_points(seen.values[:, : len(instrument.sensor.columns)])
    low, high = np.transpose(instrument.sensor.region)[:, :axes]
    # Cells are square, unless the columns have different units.
    sides = np.exp(np.log(high - low).mean()) if instrument.separable else high - low
    places, least = (points[:count, :axes] - low) / sides, 1.0
    for cells in CELLS_A_SIDE if count >= LEAST_ARRIVALS else ():
        corners = (np.floor(places * cells) % MOST_CELLS).astype(np.int64)
        homes = corners @ MOST_CELLS ** np.arange(axes)
        order = np.lexsort((seen.looks, homes))
        is_second = (np.diff(homes[order]) == 0) & (np.diff(seen.looks[order]) == 0)
        shared = np.unique(homes[order[1:][is_second]])
        if np.isin(homes, shared).mean() < NEARLY_ALL:
            break
        least = min(least, len(shared) / cells**axes / seen.share)
    return {"filled_share": float(f"{least:.2g}") if least < WELL_FILLED else None}


def filled_widths(widths: Array, share: float) -> Array:
    """Those of a box of the same shape, with this share of its volume."""
    return widths * share ** (1 / len(widths))


def refined_region(instrument: Instrument, seen: Sightings) -> Settings:
    """From the clutter and the starts of tracks alone, as objects can wander far outside."""
    measured = seen.values[:, : len(instrument.sensor.columns)]
    arrivals = measured[seen.gaps < 0]
    if seen.share < 1 or len(arrivals) < LEAST_ARRIVALS:
        return {}
    found, points = region_of(instrument, arrivals), instrument.region_points(measured)
    low, high = np.transpose(found["region"])
    ratios = (high - low) / np.ptp(instrument.sensor.region, axis=1)
    held = ((low <= points) & (points <= high)).all(axis=1).mean()
    # Objects that all enter at one place or edge do not make the region that small.
    is_ample = ratios.min() > 0.4 and held > LEAST_HELD
    return found if is_ample and np.abs(ratios - 1).max() > 0.03 else {}


def own_view(instrument: Instrument, seen: Sightings, others: Array) -> Settings:
    """Where its detections are, if enough of the positions that `others` saw are elsewhere."""
    sensor, measured = instrument.sensor, seen.values[:, : len(instrument.sensor.columns)]
    if min(len(measured), len(others)) < LEAST_ARRIVALS:
        return {}
    # It sees wherever it has detections, however few they are beside those of its busy part.
    points = instrument.region_points(measured)
    ends = np.vstack([_extent(points), np.quantile(points, BUT_STRAYS, axis=0)])
    region = _limited(instrument, ends.min(axis=0), ends.max(axis=0))["region"]
    keys = instrument.view_of(np.array(region), measured)
    trial = type(instrument)(type(sensor).model_validate(dict(sensor) | keys), instrument.chart)
    view = trial.view({})
    ours = instrument.observe(instrument.named(seen.values)).position
    # The outermost lanes of a road fall outside every sensor's region alike.
    is_limited = view and view.holds(ours).mean() - view.holds(others).mean() > LEAST_UNSEEN
    return keys if is_limited else dict.fromkeys(keys)


def widened_region(instrument: Instrument, factor: float) -> Settings:
    low, high = np.transpose(instrument.sensor.region)
    margin = (high - low) * (factor - 1) / 2
    return _limited(instrument, low - margin, high + margin)


def joined_region(instrument: Instrument, other: Region) -> Settings:
    ends = np.hstack([instrument.sensor.region, other])
    return _limited(instrument, ends.min(axis=1), ends.max(axis=1))


def _limited(instrument: Instrument, low: Array, high: Array) -> Settings:
    instrument.limit_region(low, high)
    return {"region": [[float(f"{end:.14g}") for end in pair] for pair in zip(low, high)]}


def _extent(values: Array) -> tuple[Array, Array]:
    """The box that the points fill, neither stretched by strays nor shrunk by a dense spot."""
    for _ in range(2):
        inner_low, inner_high = np.quantile(values, BUT_STRAYS, axis=0)
        slack = (inner_high - inner_low) / 4
        is_near = ((values >= inner_low - slack) & (values <= inner_high + slack)).all(axis=1)
        values = values[is_near] if is_near.any() else values
    least, most = values.min(axis=0), values.max(axis=0)
    # One point for each cell of a fine grid.
    cells = (
        (8 * len(values)) ** (1 / values.shape[1])
        * OFF_GRID
        / np.where(most > least, most - least, 1)
    )
    spread = values[np.unique(((values - least) * cells).astype(int), axis=0, return_index=True)[1]]
    inner_low, inner_high = np.quantile(spread, [0.1, 0.9], axis=0)
    slack = (inner_high - inner_low) * (0.14 + 0.8 / np.sqrt(len(spread)))
    low, high = np.maximum(least, inner_low - slack), np.minimum(most, inner_high + slack)
    # Objects that stand still fill few cells, but are no strays.
    usual_low, usual_high = np.quantile(values, [0.1, 0.9], axis=0)
    low, high = np.minimum(low, usual_low), np.maximum(high, usual_high)
    margin = np.where(high > low, (high - low) / len(values), ((high - low).max() or 1.0) / 20)
    return low - margin, high + margin
