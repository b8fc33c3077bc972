"""Places where more objects appear than elsewhere."""

from typing import Annotated

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import About, Part, Positive, Probability, Region, Settings, Std

LEAST_GAIN = 8.0
"""In log likelihood."""
WIDTHS = 2.0 ** -np.arange(4, 9.5, 0.5)
"""Of a border, that are tried, as shares of the region's shortest side."""


class Entrance(Part):
    """A door, a runway or the like."""

    share: Annotated[Probability, About("The share of new objects that appear here.")]
    position: tuple[float, ...]
    position_std: Std


class Border(Part):
    """The edge of the picture, across which objects come into view."""

    share: Annotated[Probability, About("The share of new objects that come in at the edge.")]
    width: Annotated[Positive, About("How far inside they are first seen, on average.")]
    region: Annotated[Region, About("The picture.")]


def _face_areas(sides: Array) -> Array:
    return 2 * sides.prod() / sides


def border_density(border: Border, places: Array) -> Array:
    low, high = np.transpose(border.region)
    depths = np.stack([places - low, high - places]).clip(0)
    total = np.exp(-depths / border.width).sum(axis=(0, 2))
    return np.asarray(total / (border.width * _face_areas(high - low).sum()))


def draw_at_border(border: Border, count: int, random: np.random.Generator) -> Array:
    low, high = np.transpose(border.region)
    areas, places = _face_areas(high - low), random.uniform(low, high, (count, len(low)))
    axes, depths = (
        random.choice(len(low), count, p=areas / areas.sum()),
        random.exponential(border.width, count),
    )
    is_low = random.random(count) < 0.5
    places[np.arange(count), axes] = np.where(is_low, low[axes] + depths, high[axes] - depths)
    return places


def find_border(arrivals: Array, region: Array) -> Settings | None:
    """The likeliest, if tracks begin at the edge of the region more often than chance has it."""
    sides, best, found = np.ptp(region, axis=1), LEAST_GAIN, None
    shares = np.linspace(0.05, 0.85, 17).round(2)[:, None]
    for width in sides.min() * WIDTHS if sides.all() else ():
        border = Border(share=0.0, width=width, region=region.tolist())
        gains = np.log1p(shares * (border_density(border, arrivals) * sides.prod() - 1)).sum(axis=1)
        if gains.max() > best:
            best, found = (
                gains.max(),
                border.model_dump() | {"share": float(shares[gains.argmax(), 0])},
            )
    return found
