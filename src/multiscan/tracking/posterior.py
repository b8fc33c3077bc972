"""Whole sets of trajectories, drawn from the posterior over all the scans."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from multiscan.arrays import ranges
from multiscan.kernels.algebra.chance import stream
from multiscan.kernels.estimation.realising import Realisation, draw_lives, draw_states
from multiscan.kernels.estimation.records import NONE, new_chain
from multiscan.model.model import Model
from multiscan.progress import with_progress
from multiscan.samplers.blocked.chain import plan_work, sample_scene
from multiscan.samplers.echoes import with_echoes
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Scan
from multiscan.tracking.timeline import Timeline

SWEEPS_PER_DRAW = 8


def draw_trajectories(
    model: Model, groups: Iterable[Sequence[Scan]], count: int, effort: float, seed: int
) -> pl.DataFrame:
    timeline, window = Timeline(model), Window(Physics(model))
    for group in groups:
        timeline.insert(group)
    looks, space = [look for group in timeline.open for look in group], window.physics.space
    window.append(with_echoes(model, [], looks))
    names = ["draw", "track", "time", *space.names, "detection"]
    if not len(window.nodes.rows):
        return pl.DataFrame(schema=dict.fromkeys(names, pl.Float64))
    scene, nodes, _ = window.scene()
    work = plan_work(len(nodes.rows), len(looks), effort, scene.regimes)
    work = work._replace(
        sweeps=work.sweeps + round(count * SWEEPS_PER_DRAW * effort) + count, draws=count
    )
    _, draws = sample_scene(scene, nodes, window.physics, 0, work, stream(seed))

    times, size = pl.Series([look.stamp for look in looks], strict=False), len(space.names)
    frames = []
    for draw in with_progress(range(count), "Drawing", count):
        chain = new_chain(scene, draws.successors[draw], draws.regimes[draw], stream(seed, draw, 1))
        starts, ends = np.zeros((2, len(nodes.rows)), np.int64)
        draw_lives(scene, chain, starts, ends)
        lengths = (ends - starts)[ends > starts]
        out = Realisation(
            np.zeros(lengths.sum(), np.int64),
            np.zeros((lengths.sum(), size)),
            np.zeros((size, size)),
        )
        draw_states(scene, chain, starts, ends, out)
        states = space.present(out.states, np.zeros((len(out.states), size, size)))[0]
        columns = {
            "track": np.repeat(1 + np.arange(len(lengths)), lengths),
            "time": times.gather(ranges(starts[ends > starts], lengths)),
            **dict(zip(space.names, states.T)),
            "detection": pl.Series(
                np.where(out.nodes == NONE, NONE, nodes.rows[out.nodes])
            ).replace(NONE, None),
        }
        frames.append(pl.DataFrame(columns).with_columns(draw=pl.lit(draw, pl.Int64)))
    # Simultaneous looks give one row, as in a result.
    rows = pl.concat(frames).group_by("draw", "track", "time", maintain_order=True)
    return rows.agg(pl.col(*space.names).last(), pl.col("detection").drop_nulls().first())
