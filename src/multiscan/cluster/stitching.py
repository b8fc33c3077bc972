"""Join the pieces of all tiles into tracks."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def number_pieces(by_tile: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """For each tile's piece, its `track` and whether it `is_joined` to an earlier piece.

    Two pieces are joined if either one's tile links the last detection of the first to the first
    of the second. Where the tiles disagree, a link that both make wins.
    """
    pieces = pl.concat([own.with_columns(tile=tile) for tile, own in enumerate(by_tile)])
    pieces = pieces.sort("start", "first").with_row_index("index")
    ends = pieces.select("last", "after", earlier="index")
    starts = pieces.select("first", "before", later="index")
    claims = pl.concat(
        [
            ends.join(starts, left_on=ours, right_on=theirs).select("earlier", "later")
            for ours, theirs in (("after", "first"), ("last", "before"))
        ]
    )
    joins = (
        claims.group_by("earlier", "later").len().sort(-pl.col("len").cast(int), "earlier", "later")
    )
    for side in ("earlier", "later"):
        joins = joins.unique(side, keep="first", maintain_order=True)
    earlier, later = joins["earlier"].to_numpy(), joins["later"].to_numpy()
    graph = coo_array((np.ones(len(later)), (earlier, later)), shape=(pieces.height,) * 2)
    is_joined = np.zeros(pieces.height, bool)
    is_joined[later] = True
    tracks = connected_components(graph, directed=False)[1].astype(np.int64) + 1
    pieces = pieces.with_columns(track=tracks, is_joined=is_joined)
    numbers = pieces.select("tile", "piece", "track", "is_joined")
    return (
        numbers.join(_parents(pieces), "track", "left") if "mother" in pieces.columns else numbers
    )


def _parents(pieces: pl.DataFrame) -> pl.DataFrame:
    """A division stands if the tiles agree that one track ends in it and two begin."""
    ends = pieces.group_by("track").agg(pl.last("last")).select(parent="track", mother="last")
    births = pieces.filter(~pl.col("is_joined")).join(ends, "mother")
    return births.filter(pl.len().over("parent") == 2).select(
        "track", "parent", "division_probability"
    )
