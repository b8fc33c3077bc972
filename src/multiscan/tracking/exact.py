"""Rows that lie on their detections, where those are the truth and not measurements of it."""

from collections.abc import Sequence

import numpy as np

from multiscan.model.space import StateSpace
from multiscan.scans import Look
from multiscan.tracking.tables import Tables


def on_exact_detections(space: StateSpace, tables: Tables, looks: Sequence[Look]) -> Tables:
    rows = tables.tracks
    for number, instrument in enumerate(space.instruments):
        own = [look for look in looks if look.sensor == number] if instrument.is_exact else []
        if own:
            detections = np.concatenate([look.rows for look in own])
            places = space.observe(number, np.concatenate([look.values for look in own])).position
            held, order = np.isin(rows.detection, detections), np.argsort(detections)
            found = order[np.searchsorted(detections, rows.detection[held], sorter=order)]
            rows = rows._replace(mean=rows.mean.copy())
            rows.mean[held, : space.axes] = places[found]
    return tables._replace(tracks=rows)
