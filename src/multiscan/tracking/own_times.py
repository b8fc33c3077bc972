"""From rows for batches to rows for the reports' own times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array, concatenate, take
from multiscan.model.space import StateSpace
from multiscan.samplers.returns import members_of
from multiscan.scans import Look, later_by
from multiscan.tracking.tables import Tables, TrackRows


class Delays(NamedTuple):
    """Per report, in order of their numbers: times after that of its batch."""

    rows: Array
    own: Array
    estimated: Array  # that of the state which the sampler gives for it


def delays_in(space: StateSpace, looks: Sequence[Look]) -> Delays:
    found = [Delays(np.array([-1]), np.zeros(1), np.zeros(1))]  # for a miss
    for sensor, instrument in enumerate(space.instruments):
        if not (own := [look for look in looks if look.sensor == sensor and len(look.rows)]):
            continue
        members = [members_of(look) for look in own]
        stand_ins = np.concatenate([look.values[of.owners] for look, of in zip(own, members)])
        rows, values, _ = concatenate(members)
        delays, merged = (instrument.delays(instrument.named(one)) for one in (values, stand_ins))
        found.append(Delays(rows, delays, space.tick * space.ticks_in(merged)))
    whole = concatenate(found)
    return take(whole, np.argsort(whole.rows))


def carried(space: StateSpace, rows: TrackRows, delays: Delays, until: Array) -> TrackRows:
    """The estimates so long after their batches' times."""
    if not space.uses_delays:
        return rows
    times = until - delays.estimated[np.searchsorted(delays.rows, rows.detection)]
    change = space.extrapolations(times)
    means = np.einsum("nij,nj->ni", change, rows.mean)
    return rows._replace(mean=means, covariance=change @ rows.covariance @ change.mT)


def at_own_times(space: StateSpace, tables: Tables, looks: Sequence[Look]) -> Tables:
    """A track has a row for each time at which it was reported, and for no other."""
    delays, found, rows = delays_in(space, looks), tables.assignments, tables.tracks
    own = delays.own[np.searchsorted(delays.rows, found.detection)]
    moments, times = np.unique(found.scan + 1j * own, return_inverse=True)
    batches = moments.real.astype(int)
    stamps = [later_by(tables.stamps[at], by) for at, by in zip(batches, moments.imag.tolist())]

    held, width = (
        np.flatnonzero(found.track >= 0),
        found.track.max(initial=0) + rows.track.max(initial=0) + 1,
    )
    held = held[np.unique(times[held] * width + found.track[held], return_index=True)[1]]
    sources = np.searchsorted(
        rows.scan * width + rows.track, (found.scan * width + found.track)[held]
    )
    rows = carried(space, take(rows, sources), delays, own[held])
    return Tables(
        tables.names,
        stamps,
        rows._replace(scan=times[held], detection=found.detection[held]),
        found._replace(scan=times),
        tables.counts[batches],
        {name: column[sources] for name, column in tables.extras.items()},
    )


def at_latest_report(space: StateSpace, tables: Tables, looks: Sequence[Look]) -> Tables:
    """Current rows, all carried to the time of the last report so far."""
    delays = delays_in(space, looks)
    latest = delays.own.max()
    rows = carried(space, tables.tracks, delays, latest)
    return tables._replace(stamps=[later_by(tables.stamps[0], float(latest))], tracks=rows)
