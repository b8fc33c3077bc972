"""Scans that keep their rows' own times: put in order, gathered into batches, and saved."""

from collections.abc import Iterable, Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.io.clock import Times
from multiscan.io.grouping import Batcher
from multiscan.model.model import Model, needs_of
from multiscan.scans import Needs, Scan, Stamp, elapsed
from multiscan.tracking.checkpoint import Header, decode_stamp, encode_stamp


def raw_needs(model: Model) -> list[Needs]:
    """Without the delay that gathering into batches supplies."""
    return [
        own._replace(
            inputs=tuple(name for name in own.inputs if name != own.delay_column),
            delay_column=None,
            batch=None,
        )
        if own.batch
        else own
        for own in needs_of(model)
    ]


def in_time_order(groups: Iterable[Sequence[Scan]]) -> list[list[Scan]]:
    """With one scan for each time and sensor."""
    by_stamp: dict[Stamp, dict[int, list[Scan]]] = {}
    for group in groups:
        for scan in group:
            by_stamp.setdefault(scan.stamp, {}).setdefault(scan.sensor, []).append(scan)
    first = next(iter(by_stamp), 0)
    stamps = sorted(by_stamp, key=lambda stamp: elapsed(first, stamp))
    return [[_joined(own) for own in by_stamp[stamp].values()] for stamp in stamps]


def _joined(scans: list[Scan]) -> Scan:
    if len(scans) == 1:
        return scans[0]
    return scans[0]._replace(
        values=np.concatenate([scan.values for scan in scans]),
        rows=np.concatenate([scan.rows for scan in scans]),
        classes={code: name for scan in scans for code, name in (scan.classes or {}).items()},
    )


def in_batches(model: Model, groups: list[list[Scan]], origin: Stamp | None) -> list[list[Scan]]:
    """As the model's engine takes them. Batches count from the origin, or from the first."""
    if not (model.batch and groups):
        return groups
    times = Times([group[0].stamp for group in groups], np.arange(len(groups)))
    batches, delays = Batcher(model.batch, origin).group(times)
    columns = [own.inputs.index(own.delay_column or "") for own in needs_of(model)]
    return in_time_order(
        [
            scan._replace(
                stamp=batches.stamps[batch],
                values=np.insert(scan.values, columns[scan.sensor], delay, axis=1),
            )
            for scan in group
        ]
        for group, batch, delay in zip(groups, batches.of_row.tolist(), delays.tolist())
    )


def encode_groups(groups: Sequence[Sequence[Scan]]) -> tuple[Header, dict[str, Array]]:
    scans = [scan for group in groups for scan in group]
    header = {
        "times": [
            [encode_stamp(group[0].stamp), [(scan.sensor, len(scan.rows)) for scan in group]]
            for group in groups
        ],
        "classes": list({k: v for scan in scans for k, v in (scan.classes or {}).items()}.items()),
    }
    return header, {
        "values": np.concatenate([np.zeros(0), *(scan.values.ravel() for scan in scans)]),
        "rows": np.concatenate([np.zeros(0, np.int64), *(scan.rows for scan in scans)]),
    }


def decode_groups(
    header: Header, arrays: dict[str, Array], needs: Sequence[Needs]
) -> list[list[Scan]]:
    values, rows, classes = arrays["values"], arrays["rows"], dict(header["classes"])
    groups: list[list[Scan]] = []
    for stamp, scans in header["times"]:
        groups.append([])
        for sensor, count in scans:
            width = len(needs[sensor].inputs)
            table = values[: count * width].reshape(count, width)
            groups[-1].append(Scan(decode_stamp(stamp), sensor, table, rows[:count], classes))
            values, rows = values[count * width :], rows[count:]
    return groups
