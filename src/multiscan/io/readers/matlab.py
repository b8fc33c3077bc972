"""MATLAB files: a cell array with one matrix per scan, whose columns or rows are detections."""

from collections.abc import Iterator
from io import BufferedIOBase, BytesIO

import numpy as np
import polars as pl

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.io.chunk import Chunk, ReadOptions


def read(file: BufferedIOBase, options: ReadOptions) -> Iterator[Chunk]:
    """Scans get the times 1, 2, 3..., and coordinates the names x, y, z, then 4, 5..."""
    cells = _choose(dict(_cell_arrays(_load(file), "")))
    if cells.size != max(cells.shape):
        raise InputError(
            f"the cell array is {' x '.join(map(str, cells.shape))}, but must be one row or column "
            "of scans; for several sensors, save a table with a sensor column"
        )
    scans = [np.asarray(cell, float) if cell.size else np.zeros(cell.shape) for cell in cells.flat]
    axis = _coordinate_axis([scan.shape for scan in scans if scan.ndim == 2], options.format)
    scans = [scan.T if axis else scan for scan in scans]
    sizes = {len(scan) for scan in scans if scan.size}
    if len(sizes) > 1:
        line = "column" if axis else "row"
        raise InputError(f"every scan's matrix must have one {line} for each coordinate")
    size = max(sizes, default=2)
    scans = [scan if scan.size else np.full((size, 1), np.nan) for scan in scans]
    times = np.repeat(np.arange(1, len(scans) + 1), [scan.shape[1] for scan in scans])
    names = ["x", "y", "z", *map(str, range(4, size + 1))]
    yield Chunk(pl.DataFrame({"time": times, **dict(zip(names, np.hstack(scans)))}), times, "cell")


def _coordinate_axis(shapes: list[tuple[int, ...]], chosen: str | None) -> int:
    """0 if each column is a detection, as in the toolboxes, and 1 if each row is."""
    if (chosen := (chosen or "").lower()) in ("mat-columns", "mat-rows"):
        return int(chosen == "mat-rows")
    filled = {shape for shape in shapes if all(shape)}
    if len(filled) != 1:
        return int(len({columns for _, columns in filled}) == 1)
    ((rows, columns),) = filled
    if ((rows, 0) in shapes) != ((0, columns) in shapes):  # an empty scan shows which size stays
        return int((0, columns) in shapes)
    if (rows, columns) in ((1, 2), (1, 3), (3, 2)) or rows == columns > 1:
        raise InputError(
            f"every scan's matrix is {rows} x {columns}, so its detections could be its rows or "
            "its columns; say which with --format mat-rows or --format mat-columns"
        )
    return int(rows > max(3, columns))


def _load(file: BufferedIOBase) -> dict[str, object]:
    from scipy.io import loadmat

    try:
        return loadmat(BytesIO(file.read()))
    except NotImplementedError:
        raise InputError("this is a version 7.3 MATLAB file; save it again with -v7") from None
    except Exception as error:  # SciPy passes on whatever its parser meets
        raise InputError(f"this is not a readable MATLAB file: {error}") from None


def _cell_arrays(variables: dict[str, object], prefix: str) -> Iterator[tuple[str, Array]]:
    for name, value in variables.items():
        if not isinstance(value, np.ndarray) or not value.size:
            continue
        if value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _cell_arrays(fields, f"{prefix}{name}.")
        elif value.dtype == object and all(map(_is_matrix, value.flat)):
            yield prefix + name, value


def _is_matrix(cell: object) -> bool:
    """Anything empty, such as {} or '', counts as a scan that saw nothing."""
    if not isinstance(cell, np.ndarray):
        return False
    return not cell.size or (cell.ndim == 2 and cell.dtype.kind in "fiu")


def _choose(found: dict[str, Array]) -> Array:
    """The toolboxes call it Z, often as a field of `meas`."""
    names = [name for name in found if name.rpartition(".")[2] == "Z"] or list(found)
    if len(names) != 1:
        raise InputError(
            "expected one cell array of a matrix for each scan, or one named Z, but found "
            + (", ".join(names) or "none")
        )
    return found[names[0]]
