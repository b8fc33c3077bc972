"""Score one table of tracks against another."""

import math
from functools import partial

import numpy as np
import polars as pl

from multiscan.errors import InputError
from multiscan.forking import fork_safe
from multiscan.io.tables import TableOrPath
from multiscan.io.track_tables import (
    Tracks,
    on_one_clock,
    positions_of,
    read_table,
    shared_positions,
)
from multiscan.metrics.distances import Comparison, Points
from multiscan.metrics.resampling import common_times, resampled

MOST_OSPA2_POINTS = 2_000_000


@fork_safe
def score(
    truth: Tracks,
    tracks: Tracks,
    cutoff: float,
    *,
    order: float = 1.0,
    switch_cost: float | None = None,
    scans: TableOrPath | None = None,
    time_format: str | None = None,
) -> dict[str, float | None]:
    """OSPA, OSPA(2), GOSPA with its parts, trajectory GOSPA, count error and IDF1.

    All but IDF1 are means over the scans. A score that is too large to compute is None. Tracks
    whose rows are at other times than the truth's are interpolated to those.

    Args:
        truth, tracks: Tables or files with track, time and positions, or a `Result`.
        cutoff: Points further apart than this do not match. In metres for latitude and longitude.
        order: The power to which distances are raised.
        switch_cost: Of a change of identity, in trajectory GOSPA. By default half the cutoff.
        scans: A table or file with the time of every scan, such as the detections. By default the
            scans are the times in `truth` and `tracks`.
        time_format: As for `strptime`, for any of the tables whose dates are ambiguous.
    """
    switch_cost = cutoff / 2 if switch_cost is None else switch_cost
    comparison, points = compare(truth, tracks, cutoff, order, scans, time_format)
    if not 0 < switch_cost < math.inf:
        raise InputError(f"the switch cost must be above 0, not {switch_cost}")
    curves = comparison.per_scan()
    scores: dict[str, float | None] = {name: _mean(curve) for name, curve in curves.items()}
    is_small = points <= MOST_OSPA2_POINTS
    scores["ospa2"] = _mean(comparison.ospa2()) if is_small else None
    scores["trajectory_gospa"] = comparison.trajectory_gospa(switch_cost) if is_small else None
    return scores | {"idf1": comparison.idf1()}


def compare(
    truth: Tracks,
    tracks: Tracks,
    cutoff: float,
    order: float = 1.0,
    scans: TableOrPath | None = None,
    time_format: str | None = None,
) -> tuple[Comparison, int]:
    """The comparison, and the number of true points in it."""
    if not 0 < cutoff < math.inf:
        raise InputError(f"the cutoff must be above 0, not {cutoff}")
    if not 1 <= order <= 10:
        raise InputError(f"the order must be from 1 to 10, not {order}")
    read = partial(read_table, time_format=time_format)
    tables = [read(truth, "the truth"), read(tracks, "the tracks")]
    names = shared_positions(*tables)
    extra = [] if scans is None else [read(scans, "the scans", times_only=True)]
    scan_numbers, times = on_one_clock(tables + extra)
    sides = [
        _points(table, numbers, names, role)
        for table, numbers, role in zip(tables, scan_numbers, ("the truth", "the tracks"))
    ]
    if (wanted := common_times(*tables)) is not None:
        sides, times = [resampled(side, times, wanted) for side in sides], wanted
    return Comparison(sides[0], sides[1], len(times), cutoff, order), len(sides[0][0])


def _points(table: pl.DataFrame, scans: np.ndarray, names: tuple[str, ...], role: str) -> Points:
    positions = positions_of(table, names)
    kept = np.flatnonzero(np.isfinite(positions).all(axis=1) & (scans >= 0))
    kept = kept[np.argsort(scans[kept], kind="stable")]
    tracks = table["track"].gather(kept).rank("dense").fill_null(0).to_numpy().astype(np.int64)
    is_repeat = pl.Series(tracks * (scans.max(initial=0) + 1) + scans[kept]).is_duplicated()
    if is_repeat.any():
        row = table.row(int(kept[is_repeat.arg_true()[0]]), named=True)
        raise InputError(f"{role}: track {row['track']} has two rows at time {row['time']}")
    return Points(tracks, scans[kept], positions[kept])


def _mean(curve: np.ndarray) -> float:
    return float(curve.mean()) if len(curve) else 0.0
