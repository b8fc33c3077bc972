"""A still figure: tracks over the detections, and the number of objects over time."""

import os
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from multiscan.atomic import replacing
from multiscan.errors import InputError
from multiscan.report.view import View

SUFFIXES = (".png", ".svg", ".pdf")
MOST_POINTS = 200_000
COLOURS = np.delete(colormaps["tab10"](np.arange(10)), 7, axis=0)  # grey is for detections


class NotebookFigure(Figure):
    """Shows in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        self.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


def draw(view: View, path: str | os.PathLike[str] | None = None) -> Figure:
    figure = NotebookFigure(figsize=(7.5, 8.5), layout="constrained")
    plan, counts = figure.subplots(2, height_ratios=[5, 1])
    draw_tracks(plan, view)
    if view.truth is not None:
        counts.plot(view.counts(view.truth), "k", drawstyle="steps-mid", linewidth=1, label="true")
    counts.plot(view.counts(view.tracks), drawstyle="steps-mid", label="tracked")
    counts.set(xlabel="scan", ylabel="objects", ylim=(0, None))
    counts.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.95))
    if path is not None:
        save(figure, Path(path))
    return figure


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"a figure's name must end in {', '.join(SUFFIXES)}, unlike {path}")
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)


def draw_tracks(axes: Axes, view: View) -> None:
    notes = []
    if view.picture is not None:
        width, height = view.picture_size
        axes.imshow(view.picture, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    if view.detections is not None:
        step = view.detections.height // MOST_POINTS + 1
        points = view.detections.gather_every(step)
        size = float(np.clip(6000 / max(points.height, 1), 0.3, 7))
        axes.scatter(
            points["across"],
            points["up"],
            size,
            "0.65",
            linewidths=0,
            rasterized=True,
            label="detections",
        )
        notes += [f"1 detection in {step}"] * (step > 1)
    step = view.tracks.height // MOST_POINTS + 1
    notes += [f"1 track in {step}"] * (step > 1)
    weight = 1.8 if view.tracks.height < 5000 else 0.8
    if view.truth is not None:
        lines = _lines(view.truth)[::step]
        axes.add_collection(
            LineCollection(lines, colors="k", linewidths=weight / 2.5, label="truth", zorder=3)
        )
    lines = _lines(view.tracks)[::step]
    axes.add_collection(LineCollection(lines, colors=COLOURS, linewidths=weight, label="tracks"))
    axes.autoscale()
    axes.set_aspect(view.aspect or "auto", adjustable="datalim")
    axes.set_xlabel(view.labels[0], parse_math=False)
    axes.set_ylabel(view.labels[1], parse_math=False)
    axes.set_title("A sample: " * bool(notes) + ", ".join(notes), loc="left", fontsize="small")
    axes.yaxis.set_inverted(view.is_image)
    axes.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.99), markerscale=2)


def _lines(table: pl.DataFrame) -> list[np.ndarray]:
    """One for each track. A row of NaN lifts the pen."""
    points, tracks = table.select("across", "up").to_numpy(), table["track"].rle_id().to_numpy()
    if "wraps" in table.columns:
        gaps = np.flatnonzero(table["wraps"].to_numpy())
        points, tracks = np.insert(points, gaps, np.nan, 0), np.insert(tracks, gaps, tracks[gaps])
    return np.split(points, np.flatnonzero(np.diff(tracks)) + 1) if table.height else []
