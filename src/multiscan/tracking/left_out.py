"""Rows that are not tracked, which still get their row in the assignments."""

from collections.abc import Iterable

import numpy as np

from multiscan.arrays import concatenate
from multiscan.scans import Stamp
from multiscan.tracking.checkpoint import Header, decode_stamp, encode_stamp
from multiscan.tracking.tables import AssignmentRows, Tables


class LeftOut:
    def __init__(self, state: Header | None = None) -> None:
        rows = state["rows"] if state else []
        self._waiting: list[tuple[int, Stamp | None]] = [
            (row, decode_stamp(stamp)) for row, stamp in rows
        ]
        self.is_out_of_order = bool(state and state["is_out_of_order"])
        """Whether any came out after rows that follow it in the input."""

    def state(self) -> Header:
        rows = [(row, encode_stamp(stamp)) for row, stamp in self._waiting]
        return {"rows": rows, "is_out_of_order": self.is_out_of_order}

    def add(self, rows: Iterable[int], stamp: Stamp | None) -> None:
        """Without a stamp, they come with the next final rows."""
        new = [(int(row), stamp) for row in rows]
        self._waiting += new
        self.is_out_of_order |= stamp is None and bool(new)

    def joined_to(self, tables: Tables) -> Tables:
        if not self._waiting:
            return tables
        scans: dict[Stamp | None, int] = {stamp: n for n, stamp in enumerate(tables.stamps)}
        scans[None] = -1
        due = np.array([(row, scans[at]) for row, at in self._waiting if at in scans], np.int64)
        self._waiting = [(row, at) for row, at in self._waiting if at not in scans]
        rows, places = due.reshape(-1, 2).T
        extra = AssignmentRows(rows, places, np.full(len(rows), -1), np.full(len(rows), np.nan))
        return tables._replace(assignments=concatenate([tables.assignments, extra]))
