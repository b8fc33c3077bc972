"""Add the codes for "unknown" that the data show to a model that is being fitted."""

from collections.abc import Sequence

import numpy as np

from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.model import space_of
from multiscan.model.sensors import codes
from multiscan.scans import Scan, elapsed


def with_position_codes(draft: Draft, groups: Sequence[Sequence[Scan]]) -> Draft:
    for number, own in enumerate(space_of(draft.model).instruments):
        if scans := [scan for group in groups for scan in group if scan.sensor == number]:
            values, columns = np.concatenate([scan.values for scan in scans]), own.sensor.columns
            times = np.repeat(
                [elapsed(scans[0].stamp, scan.stamp) for scan in scans],
                [len(scan.rows) for scan in scans],
            )
            is_whole = own.is_whole(values)
            for value in codes.position_codes(values[is_whole, : len(columns)], times[is_whole]):
                draft = with_code(draft, number, columns, value)
    return draft


def with_feature_codes(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    """Values to which tracks leap, and from which they leap back."""
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        for feature in own.sensor.feature:
            ends = own.named(found.values)[feature.column][found.links()]
            suspects = codes.suspects_in(feature.column, ends)
            for name, value in codes.wild_suspects(suspects, np.abs(ends[1] - ends[0])):
                draft = with_code(draft, number, [name], value)
    return draft


def with_code(draft: Draft, sensor: int, columns: Sequence[str], value: float) -> Draft:
    if draft.gives("sensor", sensor, "unknown"):
        return draft
    known = draft.settings["sensor"][sensor].get("unknown", [])
    code = {"columns": list(columns), "value": value}
    return draft.changed(("sensor", sensor), {"unknown": [*known, code]})
