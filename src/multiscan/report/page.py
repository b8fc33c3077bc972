"""One HTML file that holds its own data and script, and so works offline."""

import json
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.atomic import write_text
from multiscan.errors import InputError
from multiscan.report.doubts import likely_swaps
from multiscan.report.picture import as_address
from multiscan.report.trees import lineage_trees
from multiscan.report.view import View

MOST_POINTS = 150_000
"""Of each kind. Beyond it the page shows a sample, and says so."""
SUFFIXES = (".html", ".htm", ".png", ".svg", ".pdf")


class Findings(NamedTuple):
    title: str
    warnings: Sequence[str] | None  # None if there was no model to check
    scores: Mapping[str, float | None] | None = None


def check_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"a report's name must end in .html, .png, .svg or .pdf, unlike {path}")


def is_page(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES[:2]


def write_report(path: Path, view: View, findings: Findings) -> None:
    """A page or a figure, by the path's suffix."""
    check_name(path)
    if not is_page(path):
        from multiscan.report.figure import draw

        draw(view, path)
        return
    files = resources.files("multiscan.report")
    # With "<" escaped, no text of the user's can end the script element or open another.
    data = json.dumps(_data(view, findings), separators=(",", ":")).replace("<", "\\u003c")
    page = files.joinpath("page.html").read_text("utf-8")
    page = page.replace("/*SCRIPT*/", files.joinpath("page.js").read_text("utf-8"))
    write_text(path, page.replace("/*DATA*/", data))


def _data(view: View, findings: Findings) -> dict[str, object]:
    everything = pl.concat([t.select("across", "up") for t in view[:3] if t is not None]).to_numpy()
    extent = np.ptp(everything, axis=0).max() if len(everything) else 0
    digits, samples = max(7 - int(np.log10(extent or 1)), 0), []

    def columns(table: pl.DataFrame | None, kind: str, *extra: str) -> dict[str, list] | None:
        if table is None:
            return None
        if (step := -(-table.height // MOST_POINTS)) > 1:
            key = pl.int_range(pl.len()) if kind == "detection" else pl.col("track").rle_id()
            table = table.filter(key % step == 0).head(2 * MOST_POINTS)
            samples.append(f"1 {kind} in {step}")
        table = table.select(
            "scan", "across", "up", *(name for name in extra if name in table.columns)
        )
        return table.with_columns(pl.col(pl.Float64).round(digits).fill_nan(None)).to_dict(
            as_series=False
        )

    owners = (
        view.tracks.select("detection", "track") if "detection" in view.tracks.columns else None
    )
    detections = view.detections
    if detections is not None and owners is not None:
        owners = owners.cast({"detection": pl.Int64}).drop_nulls().unique("detection")
        detections = detections.drop("track", strict=False).join(
            owners, "detection", "left", maintain_order="left"
        )
    return {
        **findings._asdict(),
        "times": view.times,
        "labels": view.labels,
        "aspect": view.aspect,
        "isImage": view.is_image,
        "trackCount": view.tracks["track"].n_unique(),
        "counts": view.counts(view.tracks).tolist(),
        "trueCounts": None if view.truth is None else view.counts(view.truth).tolist(),
        "tracks": columns(
            view.tracks,
            "track",
            "track",
            "across_std",
            "up_std",
            "existence",
            "detection",
            "parent",
            "wraps",
        ),
        "detections": columns(detections, "detection", "detection", "track"),
        "truth": columns(view.truth, "true track", "track", "wraps"),
        "doubts": likely_swaps(view).to_dicts(),
        "samples": samples,
        "trees": lineage_trees(view.tracks),
        "picture": None if view.picture is None else as_address(view.picture),
        "pictureSize": view.picture_size,
    }
