"""Cut a scene into overlapping tiles, a scan at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of
from multiscan.scans import Scan

TILE_DETECTIONS = 8000
"""Per scan, unless the number of tiles is given."""
OVERLAP_SCANS, OVERLAP_STDS = 5, 3.0
"""Tiles overlap by as far as a fast object travels in this many scans."""


class Tiles(NamedTuple):
    edges: list[Array]  # per axis, from minus to plus infinity
    overlap: float

    def total(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.edges)

    def members(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        """For each tile, the points that it sees, and which of those are in its core."""
        for low, high in pairwise(self.edges[0]):
            x = positions[:, 0]
            strip = np.flatnonzero((x >= low - self.overlap) & (x < high + self.overlap))
            is_core = (x[strip] >= low) & (x[strip] < high)
            y = positions[strip, min(1, positions.shape[1] - 1)]
            for bottom, top in pairwise(self.edges[1]):
                seen = (y >= bottom - self.overlap) & (y < top + self.overlap)
                yield strip[seen], (is_core & (y >= bottom) & (y < top))[seen]


def positions_in(model: Model, scan: Scan) -> tuple[Array, Array]:
    """The rows that have coordinates, and their positions."""
    instrument = space_of(model).instruments[scan.sensor]
    whole = np.flatnonzero(instrument.is_whole(scan.values))
    values = instrument.named(scan.values[whole])
    instrument.check(values)
    return whole, instrument.observe(values).position


def plan_tiles(model: Model, first: Sequence[Scan], count: int | None) -> Tiles:
    """Tiles with equal shares of these first scans, as nearly square as their number allows."""
    space = space_of(model)
    places = np.concatenate(
        [np.zeros((0, space.axes)), *(positions_in(model, s)[1] for s in first)]
    )
    if count is None:
        side = math.sqrt(
            len(places) / max(len({scan.stamp for scan in first}), 1) / TILE_DETECTIONS
        )
        count = max(math.floor(side) * math.ceil(side), math.floor(side**2) if side < 2 else 1, 1)
    if len(places) < 100 * count:
        places = np.linspace(space.bounds[:, 0], space.bounds[:, 1], 100)
    widths = np.ptp(places[:, :2], axis=0)
    shapes = [(n, count // n) for n in range(1, count + 1) if count % n == 0]
    shape = (
        (count, 1)
        if space.axes == 1
        else min(shapes, key=lambda s: s[0] * widths[1] + s[1] * widths[0])
    )
    edges = [
        np.concatenate(
            [[-np.inf], np.quantile(places[:, axis % space.axes], np.arange(1, n) / n), [np.inf]]
        )
        for axis, n in enumerate(shape)
    ]
    scale = float(np.quantile(space.chart.scale(places), 0.9))
    travel = scale * space.travel(np.full(OVERLAP_SCANS, space.layout.period))
    travel += model.division.reach() if model.division else 0.0
    noise = max(_largest_noise(model, scan) for scan in first) if first else 0.0
    return Tiles(edges, OVERLAP_STDS * math.hypot(travel, 2 * noise))


def _largest_noise(model: Model, scan: Scan) -> float:
    seen = space_of(model).observe(scan.sensor, scan.values[positions_in(model, scan)[0]])
    return math.sqrt(seen.covariance.max(initial=0.0))


def tile_path(folder: Path, tile: int, kind: str) -> Path:
    return folder / f"{tile}.{kind}"


class Spooled(NamedTuple):
    headings: list[list[Scan]]  # per time, the scans with nothing in them
    detections: int
    copies: int  # detections in all tiles, overlaps included
    skipped_rows: int
    left_out: list[tuple[int, int]]  # each row without coordinates, and its scan


def spool(model: Model, tiles: Tiles, groups: Iterable[Sequence[Scan]], folder: Path) -> Spooled:
    """Append each scan's share to each tile's file."""
    headings, detections, copies, skipped = [], 0, 0, 0
    left_out: list[tuple[int, int]] = []
    for group in groups:
        headings.append([_emptied(model, scan) for scan in group])
        for scan in group:
            whole, positions = positions_in(model, scan)
            detections += len(whole)
            left_out += [(row, len(headings) - 1) for row in np.delete(scan.rows, whole).tolist()]
            skipped += len(scan.rows) - len(whole) if len(whole) else 0
            for tile, (seen, is_core) in enumerate(tiles.members(positions)):
                copies += len(seen)
                with tile_path(folder, tile, "scans").open("ab") as file:
                    for array in (scan.values[whole[seen]], scan.rows[whole[seen]], is_core):
                        np.save(file, array)
    return Spooled(headings, detections, copies, skipped, left_out)


def _emptied(model: Model, scan: Scan) -> Scan:
    """One row without coordinates, which still says where a moving sensor was."""
    values = scan.values[:1].copy()
    values[:, : len(model.sensor[scan.sensor].columns)] = np.nan
    return scan._replace(values=values, rows=scan.rows[:1].copy())


def read_spool(path: Path, headings: list[list[Scan]]) -> Iterator[tuple[list[Scan], Array]]:
    """A tile's scans at each time, and the numbers of the detections in its core."""
    with path.open("rb") as file:
        for group in headings:
            scans, owned = [], []
            for empty in group:
                values, rows, is_core = (np.load(file) for _ in range(3))
                owned.append(rows[is_core])
                scans.append(empty._replace(values=values, rows=rows) if len(rows) else empty)
            yield scans, np.concatenate(owned)
