"""From a sampler's rows, one for each look, to one for each scan, still in the state's terms."""

import numpy as np

from multiscan.arrays import Array, take
from multiscan.model.space import StateSpace
from multiscan.samplers.protocol import Estimate, Rows
from multiscan.scans import Look
from multiscan.tracking.names import UNKNOWN
from multiscan.tracking.numbering import Numbering
from multiscan.tracking.tables import AssignmentRows, Tables, TrackRows


def final_tables(
    space: StateSpace, numbering: Numbering, groups: list[list[Look]], estimate: Estimate
) -> Tables:
    sizes = np.array([len(group) for group in groups])
    scan_of_look = np.repeat(np.arange(len(groups)), sizes)
    rows = estimate.rows
    order = np.lexsort((rows.look, rows.key))
    keys, scans, detections = rows.key[order], scan_of_look[rows.look[order]], rows.detection[order]
    numbers = numbering.final(keys, scans, detections, rows.mean[order, 0], len(groups))

    # Of simultaneous looks, the last has the estimate that uses them all.
    is_last = (np.diff(numbers, append=-1) != 0) | (np.diff(scans, append=-1) != 0)
    lasts, detected = np.flatnonzero(is_last), np.flatnonzero(detections >= 0)[::-1]
    first_detections = np.full(len(lasts), -1)
    first_detections[(np.cumsum(is_last) - is_last)[detected]] = detections[detected]
    by_time = np.lexsort((numbers[lasts], scans[lasts]))
    lasts = lasts[by_time]
    chosen = take(rows, order[lasts])._replace(detection=first_detections[by_time])

    looks = [look for group in groups for look in group]
    all_rows = np.concatenate([look.rows for look in looks])
    all_scans = np.repeat(scan_of_look, [len(look.rows) for look in looks])
    by_row = np.argsort(all_rows, kind="stable")
    all_rows, tracks = all_rows[by_row], np.full(len(all_rows), -1)
    tracks[np.searchsorted(all_rows, detections[detected])] = numbers[detected]
    probabilities = estimate.object_probability[np.argsort(estimate.detections)]
    return Tables(
        space.names,
        [group[0].stamp for group in groups],
        _track_rows(numbers[lasts], scans[lasts], chosen),
        AssignmentRows(all_rows, all_scans[by_row], tracks, probabilities),
        estimate.counts[np.cumsum(sizes) - 1],
    )


def current_tables(
    space: StateSpace, numbering: Numbering, look: Look, estimate: Estimate, is_start: bool
) -> Tables:
    rows = estimate.rows
    numbers = numbering.current(rows.key, rows.mean[:, 0], estimate.trails, is_start)
    order = np.argsort(numbers)[(numbers == UNKNOWN).sum() :]
    tracks = _track_rows(numbers[order], np.zeros(len(order), np.int64), take(rows, order))
    empty = Tables.empty(space.names)
    return empty._replace(stamps=[look.stamp], tracks=tracks)


def _track_rows(numbers: Array, scans: Array, rows: Rows) -> TrackRows:
    return TrackRows(numbers, scans, rows.mean, rows.covariance, rows.existence, rows.detection)
