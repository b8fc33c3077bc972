"""Lineages, laid out as trees along the time axis."""

import polars as pl

MOST_LEAVES = 400


def lineage_trees(tracks: pl.DataFrame) -> list[dict[str, float | None]]:
    """For each track of the largest lineages: its scans, its level, and its mother's level."""
    if "parent" not in tracks.columns or not tracks["parent"].count():
        return []
    spans = tracks.group_by("track", maintain_order=True).agg(
        pl.first("parent"), first=pl.min("scan"), last=pl.max("scan")
    )
    branches = {row["track"]: row for row in spans.sort("first").iter_rows(named=True)}
    daughters, leaves = {track: list[int]() for track in branches}, dict[int, int]()
    for track, branch in branches.items():
        if branch["parent"] in branches and branches[branch["parent"]]["first"] < branch["first"]:
            daughters[branch["parent"]].append(track)
    for track in reversed(branches):
        leaves[track] = sum(leaves[own] for own in daughters[track]) or 1
    roots = branches.keys() - {own for pair in daughters.values() for own in pair}
    tops, used = dict[int, int](), 0
    for root in sorted((own for own in roots if daughters[own]), key=lambda own: -leaves[own]):
        if used < MOST_LEAVES:
            tops[root], used = used, used + leaves[root] + 1
    found, mothers = [], dict[int, float]()
    for track, branch in branches.items():
        if (top := tops.get(track)) is not None:
            level = top + leaves[track] / 2
            found.append(branch | {"level": level, "mother": mothers.get(track)})
            for own in daughters[track]:
                tops[own], mothers[own], top = top, level, top + leaves[own]
    return found
