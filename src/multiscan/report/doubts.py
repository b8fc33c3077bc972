"""The places that a user should inspect: where two tracks may have swapped identities."""

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from multiscan.report.view import View

MOST_DOUBTS = 50
CLOSE = 4.0
"""In standard deviations of the difference between the two."""


def likely_swaps(view: View) -> pl.DataFrame:
    """For pairs of tracks, the scan where their positions and steps are most alike."""
    steps = {f"{axis}_step": pl.col(axis).diff().over("track") for axis in ("across", "up")}
    # A track has no identity to swap at its first or last row.
    is_inner = pl.col("scan").is_between(pl.min("scan"), pl.max("scan"), "none").over("track")
    rows = view.tracks.with_columns(**steps).filter(is_inner)
    places = rows.select("across", "up").to_numpy()
    stds = rows.select("across_std", "up_std").to_numpy()
    scans, tracks = rows["scan"].to_numpy(), rows["track"]
    if rows.height < 2 or not stds.any():
        return pl.DataFrame()
    unit = np.median(stds, axis=0).clip(np.median(stds.max(axis=1)) * 1e-3 + 1e-300)
    apart = 100 * CLOSE * scans  # so that only rows of one scan are neighbours
    distances, nearest = KDTree(points := np.column_stack([places / unit, apart])).query(
        points, k=2, distance_upper_bound=3 * CLOSE
    )
    one = np.flatnonzero(np.isfinite(distances[:, 1]))
    other = np.where(nearest[one, 1] == one, nearest[one, 0], nearest[one, 1])
    moves = rows.select("across_step", "up_step").to_numpy()
    variances = stds[one] ** 2 + stds[other] ** 2 + (unit / 10) ** 2
    squares = (places[one] - places[other]) ** 2 + (moves[one] - moves[other]) ** 2
    pairs = pl.DataFrame(
        {
            "first": tracks.gather(np.minimum(one, other)),
            "second": tracks.gather(np.maximum(one, other)),
            "scan": scans[one],
            "across": places[one, 0],
            "up": places[one, 1],
            "separation": np.sqrt((squares / variances).sum(axis=1)),
        }
    )
    closest = pairs.filter(pl.col("separation") < CLOSE, pl.col("first") != pl.col("second")).sort(
        "separation", maintain_order=True
    )
    return closest.unique(["first", "second"], keep="first", maintain_order=True).head(MOST_DOUBTS)
