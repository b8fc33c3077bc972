"""Whole sets of trajectories, drawn from the posterior over all the scans."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from multiscan.arrays import first_in_chains, ranges, take
from multiscan.io.clock import as_series
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.realising import Realisation, draw_lives, draw_states
from multiscan.kernels.estimation.records import NONE, new_chain, set_mothers
from multiscan.model.model import Model
from multiscan.progress import with_progress
from multiscan.samplers.blocked.chain import plan_work, sample_scene
from multiscan.samplers.echoes import with_echoes
from multiscan.samplers.ghosts import ghost_tracks
from multiscan.samplers.physics import Physics
from multiscan.samplers.returns import with_returns_merged
from multiscan.samplers.summary import mothers_of
from multiscan.samplers.window import Window
from multiscan.scans import Scan, later_by
from multiscan.tracking.own_times import carried, delays_in
from multiscan.tracking.tables import TrackRows
from multiscan.tracking.timeline import Timeline

SWEEPS_PER_DRAW = 8


def draw_trajectories(
    model: Model, groups: Iterable[Sequence[Scan]], count: int, effort: float, seed: int
) -> pl.DataFrame:
    timeline, window = Timeline(model), Window(Physics(model))
    for group in groups:
        timeline.insert(group)
    looks = with_returns_merged(model, [look for group in timeline.open for look in group])
    space = window.physics.space
    window.append(with_echoes(model, [], looks))
    names = ["draw", "track", "time", *space.names, "detection"]
    if not len(window.nodes.rows):
        return pl.DataFrame(schema=dict.fromkeys(names, pl.Float64))
    scene, nodes, _ = window.scene()
    work = plan_work(len(nodes.rows), window.physics.periods_in(len(looks)), effort, scene.regimes)
    work = work._replace(
        sweeps=work.sweeps + round(count * SWEEPS_PER_DRAW * effort) + count, draws=count
    )
    _, draws = sample_scene(scene, nodes, window.physics, 0, work, stream(seed))

    times, size = pl.Series([look.stamp for look in looks], strict=False), len(space.names)
    delays = delays_in(space, looks if model.batch else ())
    frames = []
    for draw in with_progress(range(count), "Drawing", count):
        chain = new_chain(scene, draws.successors[draw], draws.regimes[draw], stream(seed, draw, 1))
        if model.division:
            set_mothers(scene, chain, mothers_of(draws.daughters[draw], len(nodes.rows)))
        starts, ends = np.zeros((2, len(nodes.rows)), np.int64)
        draw_lives(scene, chain, starts, ends)
        heads = np.flatnonzero(chain.links["next"] != NONE)
        firsts = first_in_chains(heads, chain.links["next"][heads], len(nodes.rows))
        ends = np.where(ghost_tracks(model, scene, nodes, firsts, len(firsts)), starts, ends)
        lengths = (ends - starts)[ends > starts]
        out = Realisation(
            np.zeros(lengths.sum(), np.int64),
            np.zeros((lengths.sum(), size)),
            np.zeros((size, size)),
        )
        draw_states(scene, chain, starts, ends, out)
        found = TrackRows(
            np.repeat(1 + np.arange(len(lengths)), lengths),
            ranges(starts[ends > starts], lengths),
            out.states,
            np.zeros((len(out.states), size, size)),
            np.ones(len(out.states)),
            np.where(out.nodes == NONE, NONE, nodes.rows[out.nodes]),
        )
        stamps = times.gather(found.scan)
        if model.batch:
            found = take(found, np.flatnonzero(found.detection >= 0))
            own = delays.own[np.searchsorted(delays.rows, found.detection)]
            found = carried(space, found, delays, own)
            stamps = as_series(list(map(later_by, times.gather(found.scan), own.tolist())))
        columns = {
            "track": found.track,
            "time": stamps,
            **dict(zip(space.names, space.present(found.mean, found.covariance)[0].T)),
            "detection": pl.Series(found.detection).replace(NONE, None),
        }
        if model.division:
            numbers, mothers = (
                np.full(len(nodes.rows) + 1, NONE),
                chain.kin["mother"][ends > starts],
            )
            numbers[out.nodes[out.nodes != NONE]] = found.track[out.nodes != NONE]
            columns["parent"] = pl.Series(numbers[mothers].repeat(lengths)).replace(NONE, None)
        frames.append(pl.DataFrame(columns).with_columns(draw=pl.lit(draw, pl.Int64)))
    # Simultaneous looks give one row, as in a result.
    rows = pl.concat(frames).group_by("draw", "track", "time", maintain_order=True)
    return rows.agg(
        pl.col(*space.names).last(),
        pl.col("detection", *["parent"] * bool(model.division)).drop_nulls().first(),
    )
