"""The rows of some scans, as arrays and as the tables that users see."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array, concatenate, take
from multiscan.io.clock import as_series
from multiscan.scans import Stamp

PARENT = "parent"


class TrackRows(NamedTuple):
    track: Array
    scan: Array  # index into the result's stamps
    mean: Array
    covariance: Array
    existence: Array
    detection: Array  # -1 where missed


class AssignmentRows(NamedTuple):
    detection: Array
    scan: Array  # -1 if it is in none
    track: Array  # -1 if in none
    object_probability: Array  # NaN if the row was not tracked


class Tables(NamedTuple):
    names: tuple[str, ...]  # of the state
    stamps: list[Stamp]
    tracks: TrackRows
    assignments: AssignmentRows
    counts: Array  # per stamp
    extras: Mapping[str, Array] = {}  # further columns of the tracks
    common: Mapping[str, Array] = {}  # the columns of the common motion, per stamp
    stamp_like: Stamp = 0.0  # gives the type of the times if there are none

    @staticmethod
    def empty(names: tuple[str, ...]) -> "Tables":
        whole, real, size = np.zeros(0, np.int64), np.zeros(0), len(names)
        tracks = TrackRows(
            whole, whole, np.zeros((0, size)), np.zeros((0, size, size)), real, whole
        )
        return Tables(names, [], tracks, AssignmentRows(whole, whole, whole, real), real)

    @staticmethod
    def joined(parts: Sequence["Tables"]) -> "Tables":
        offsets = np.cumsum([0] + [len(part.stamps) for part in parts])
        shifted = list(zip(parts, offsets))
        return Tables(
            parts[0].names,
            [stamp for part in parts for stamp in part.stamps],
            concatenate([p.tracks._replace(scan=p.tracks.scan + by) for p, by in shifted]),
            concatenate(
                [
                    p.assignments._replace(scan=p.assignments.scan + by * (p.assignments.scan >= 0))
                    for p, by in shifted
                ]
            ),
            np.concatenate([part.counts for part in parts]),
            {name: np.concatenate([p.extras[name] for p in parts]) for name in parts[0].extras},
            {name: np.concatenate([p.common[name] for p in parts]) for name in parts[0].common},
        )

    def with_columns(self, columns: Mapping[str, Array]) -> "Tables":
        return self._replace(extras={**self.extras, **columns})

    def _parents_of(self, tracks: Array) -> dict[str, pl.Series]:
        if PARENT not in self.extras:
            return {}
        numbers, firsts = np.unique(self.tracks.track, return_index=True)
        parents = np.append(self.extras[PARENT][firsts], -1)[np.searchsorted(numbers, tracks)]
        return {PARENT: _null_if_negative(np.where(tracks < 0, -1, parents))}

    def frame(self, table: str) -> pl.DataFrame:
        times = as_series(self.stamps or [self.stamp_like])[: len(self.stamps)]
        if table == "counts":
            return pl.DataFrame({"time": times[: len(self.counts)], "expected_count": self.counts})
        if table == "common_motion":
            return pl.DataFrame({"time": times if self.common else times[:0], **self.common})
        if table == "assignments":
            found = take(self.assignments, np.argsort(self.assignments.detection))
            return pl.DataFrame(
                {
                    "detection": found.detection,
                    "time": times.gather(_null_if_negative(found.scan)),
                    "track": _null_if_negative(found.track),
                    "object_probability": pl.Series(
                        found.object_probability.round(6), nan_to_null=True
                    ),
                    **self._parents_of(found.track),
                }
            )
        rows = self.tracks
        stds = np.sqrt(np.einsum("nii->in", rows.covariance).clip(0))
        return pl.DataFrame(
            {
                "track": rows.track,
                "time": times.gather(rows.scan),
                **dict(zip(self.names, rows.mean.T)),
                **{f"{name}_std": std for name, std in zip(self.names, stds)},
                "existence": rows.existence.round(6),
                "detection": _null_if_negative(rows.detection),
                **{name: _as_column(values) for name, values in self.extras.items()},
            }
        )


def _as_column(values: Array) -> pl.Series:
    if values.dtype == object:
        return pl.Series(values.tolist(), dtype=pl.String)
    return (
        _null_if_negative(values)
        if values.dtype == np.int64
        else pl.Series(values, nan_to_null=True)
    )


def _null_if_negative(values: Array) -> pl.Series:
    return pl.Series(values).scatter(np.flatnonzero(values < 0), None)
