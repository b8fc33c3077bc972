"""Tracks and their divisions as a graph, in the formats of tools for microscopy."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.atomic import replacing, write_text
from multiscan.errors import InputError, import_extra
from multiscan.io.clock import Clock
from multiscan.io.isbi_output import frames_of
from multiscan.io.numbers import NumberReader
from multiscan.io.track_tables import as_numbers, position_names


class Graph(NamedTuple):
    """A node for each row, in order of track and then of time."""

    rows: pl.DataFrame
    axes: tuple[str, ...]
    frames: Array
    earlier: Array  # the row that each follows, in its own track or its mother's; or -1

    def edges(self) -> Array:
        later = np.flatnonzero(self.earlier >= 0)
        return np.column_stack([self.earlier[later], later])

    def founders(self) -> Array:
        """For each row, the first of its lineage."""
        first = np.where(self.earlier < 0, np.arange(len(self.earlier)), self.earlier)
        for _ in range(len(first).bit_length()):
            first = first[first]
        return first

    def numbers(self) -> dict[str, Array]:
        """The other columns that hold numbers."""
        rows = self.rows.drop("track", "time", "parent", *self.axes, strict=False)
        reader = NumberReader(".")
        found = (reader.parse(o) for o in rows if o.dtype.is_numeric() or o.dtype == pl.String)
        return {o.name: o.cast(pl.Float64).to_numpy() for o, wrong in found if not wrong.any()}


def graph_of(tracks: pl.DataFrame) -> Graph:
    names = position_names(tracks)
    axes = tuple(name for name in names if name in ("x", "y", "z"))
    if not axes or ("x" not in axes and axes != names):
        raise InputError("only tracks of points with x, y and z can be exported")
    if tracks.height and not tracks["track"].dtype.is_integer():
        raise InputError("the tracks must have whole numbers, as multiscan gives them")
    rows = tracks.sort("track", "time")
    numbers, times = rows["track"].cast(pl.Int64).to_numpy(), rows["time"]
    is_counted = times.dtype.is_numeric() and not (as_numbers(times) % 1).any()
    frames = times if is_counted or not rows.height else frames_of(rows, Clock())
    earlier, is_first = np.arange(rows.height) - 1, np.diff(numbers, prepend=-1) != 0
    parents = rows.get_column("parent", default=pl.Series([None] * rows.height))
    mothers = parents.cast(pl.Int64).fill_null(-1).to_numpy()[is_first]
    lasts = np.searchsorted(numbers, mothers, side="right") - 1
    earlier[is_first] = np.where(numbers[lasts] == mothers, lasts, -1)
    return Graph(rows, axes, frames.cast(pl.Int64).to_numpy(), earlier)


def _write_ctc(graph: Graph, path: Path) -> None:
    """A track there has no gaps, so what follows one is a new track, with the old as its parent."""
    tracks, frames = graph.rows["track"].to_numpy(), graph.frames
    if np.gcd.reduce(np.diff(frames)) > 1:  # times, and not frames
        frames = frames_of(graph.rows, Clock()).to_numpy()
    is_first = np.diff(tracks, prepend=-1) != 0
    starts = np.flatnonzero(is_first | (np.diff(frames, prepend=0) > 1))
    sizes = np.diff(starts, append=len(tracks))
    labels = np.where(
        is_first[starts], tracks[starts], tracks.max(initial=0) + np.cumsum(~is_first[starts])
    )
    parents = np.append(labels.repeat(sizes), 0)[graph.earlier[starts]]
    lines = zip(labels, frames[starts], frames[starts + sizes - 1], parents)
    write_text(path, "".join(" ".join(map(str, line)) + "\n" for line in lines))


def _write_geff(graph: Graph, path: Path) -> None:
    import_extra("geff", "geff")
    from geff.core_io import write_arrays
    from geff_spec import Axis, GeffMetadata

    if path.exists() and not (path / "nodes" / "ids").is_dir():
        raise InputError(f"{path} is there already and is not a GEFF graph; choose another name")
    columns = {"t": graph.frames, **{axis: graph.rows[axis].to_numpy() for axis in graph.axes}}
    columns |= {"track": graph.rows["track"].to_numpy(), "lineage": graph.founders()}
    # A property is a folder, so its name cannot be just any text.
    columns = {name: own for name, own in graph.numbers().items() if name.isidentifier()} | columns
    properties: dict[str, Any] = {
        name: {"values": own, "missing": np.isnan(own) if np.isnan(own).any() else None}
        for name, own in columns.items()
    }
    metadata = GeffMetadata(
        directed=True,
        axes=[Axis(name="t", type="time"), *(Axis(name=n, type="space") for n in graph.axes[::-1])],
        node_props_metadata={},
        edge_props_metadata={},
        track_node_props={"tracklet": "track", "lineage": "lineage"},
    )
    with tempfile.TemporaryDirectory(dir=path.resolve().parent) as folder:
        new = Path(folder, "new.geff")
        write_arrays(new, np.arange(len(graph.frames)), properties, graph.edges(), None, metadata)
        if path.exists():
            shutil.move(path, Path(folder, "old.geff"))
        new.rename(path)


_DECLARED = {
    "Spot": {
        "QUALITY": "QUALITY",
        **{f"POSITION_{axis}": "POSITION" for axis in "XYZ"},
        "POSITION_T": "TIME",
        "RADIUS": "LENGTH",
        "FRAME": "NONE",
        "VISIBILITY": "NONE",
    },
    "Edge": {"SPOT_SOURCE_ID": "NONE", "SPOT_TARGET_ID": "NONE"},
    "Track": {"TRACK_ID": "NONE", "TRACK_INDEX": "NONE"},
}
"""TrackMate's features and their dimensions. Those that have none are whole numbers."""


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})


def _write_trackmate(graph: Graph, path: Path) -> None:
    """A track there is a whole lineage."""
    root, rows = Element("TrackMate", version="7.0.0"), graph.rows
    model = _add(root, "Model", spatialunits="pixel", timeunits="frame")
    declarations = _add(model, "FeatureDeclarations")
    for kind, features in _DECLARED.items():
        group = _add(declarations, f"{kind}Features")
        for name, dimension in features.items():
            is_whole = str(dimension == "NONE").lower()
            _add(
                group,
                "Feature",
                feature=name,
                name=name,
                shortname=name,
                dimension=dimension,
                isint=is_whole,
            )
    spots, frames = _add(model, "AllSpots", nspots=rows.height), dict[int, Element]()
    for index, (frame, row) in enumerate(zip(graph.frames.tolist(), rows.iter_rows(named=True))):
        if frame not in frames:
            frames[frame] = _add(spots, "SpotsInFrame", frame=frame)
        place = {f"POSITION_{axis.upper()}": row.get(axis, 0.0) for axis in "xyz"}
        place |= {"POSITION_T": float(frame), "RADIUS": 1.0, "QUALITY": row.get("existence", 1.0)}
        _add(frames[frame], "Spot", ID=index, name=row["track"], FRAME=frame, VISIBILITY=1, **place)
    tracks, shown, lineages = (
        _add(model, "AllTracks"),
        _add(model, "FilteredTracks"),
        dict[int, Element](),
    )
    edges = graph.edges()
    for (source, target), founder in zip(edges.tolist(), graph.founders()[edges[:, 0]].tolist()):
        if founder not in lineages:
            number = rows["track"][founder]
            names = {"name": f"Track_{number}", "TRACK_ID": number, "TRACK_INDEX": len(lineages)}
            lineages[founder] = _add(tracks, "Track", **names)
            _add(shown, "TrackID", TRACK_ID=number)
        _add(lineages[founder], "Edge", SPOT_SOURCE_ID=source, SPOT_TARGET_ID=target)
    width, height, depth = (
        int(rows[axis].to_numpy().max(initial=0)) + 1 if axis in graph.axes else 1 for axis in "xyz"
    )
    sizes = {
        "width": width,
        "height": height,
        "nslices": depth,
        "nframes": max(frames, default=0) + 1,
    }
    units = dict.fromkeys(("pixelwidth", "pixelheight", "voxeldepth", "timeinterval"), 1.0)
    _add(_add(root, "Settings"), "ImageData", filename="", folder="", **sizes, **units)
    indent(root)
    with replacing(path) as file:
        ElementTree(root).write(file, "UTF-8", xml_declaration=True)


WRITERS: dict[str, Callable[[Graph, Path], None]] = {
    ".geff": _write_geff,
    ".xml": _write_trackmate,
    ".txt": _write_ctc,
}


def export(tracks: pl.DataFrame, path: str | os.PathLike[str]) -> None:
    if (write := WRITERS.get(Path(path).suffix.lower())) is None:
        raise InputError(
            f"cannot export to {path}; use .geff, .xml for TrackMate, or .txt for the Cell "
            "Tracking Challenge"
        )
    write(graph_of(tracks), Path(path))
