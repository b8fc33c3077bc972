"""trackpy and laptrack. Each returns a label for every row of a table of frame, x and y."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import trackpy
from laptrack import LapTrack

trackpy.quiet()


def with_trackpy(points, reach, memory, smoothing):
    """Each particle is predicted with a smoothed velocity of its own."""
    labels = np.zeros(len(points), int)
    places, frames = points.select("x", "y").to_numpy(), points["frame"].to_numpy()
    position, velocity = np.zeros((2, len(points), 2))
    last_frame, seen = np.zeros((2, len(points)), int)

    def predict(frame, particles):
        own = np.array([particle.track.id for particle in particles])
        return position[own] + velocity[own] * (frame - last_frame[own])[:, None]

    rows = [np.flatnonzero(frames == frame) for frame in range(frames.max() + 1)]
    options = {
        "memory": memory,
        "predictor": predict,
        "adaptive_stop": reach / 10,
        "adaptive_step": 0.9,
    }
    for frame, ids in trackpy.link_iter(enumerate(places[own] for own in rows), reach, **options):
        ids, now = np.array(ids, int), places[rows[frame]]
        steps = (now - position[ids]) / np.maximum(frame - last_frame[ids], 1)[:, None]
        weights = np.where(seen[ids] > 0, np.maximum(1 / np.maximum(seen[ids], 1), smoothing), 0)
        velocity[ids] += weights[:, None] * (steps - velocity[ids])
        position[ids], last_frame[ids], labels[rows[frame]] = now, frame, ids
        seen[ids] += 1
    return labels


def with_laptrack(points, reach, gap, gap_reach):
    table = pd.DataFrame(points.with_row_index("row").to_dict(as_series=False))
    linker = LapTrack(
        cutoff=reach**2, gap_closing_cutoff=gap_reach**2, gap_closing_max_frame_count=gap
    )
    linked = linker.predict_dataframe(table, ["x", "y"], only_coordinate_cols=False)[0]
    return linked.sort_values("row")["track_id"].to_numpy()


SEARCHES = {
    "trackpy": (with_trackpy, list(itertools.product((4.0, 5.0, 6.0), (1, 2, 3), (0.3, 0.5)))),
    "laptrack": (with_laptrack, list(itertools.product((4.5, 6.0), (2, 3), (6.0, 9.0)))),
}
"""For the swarm's scale of motion."""


def as_tracks(points, labels, shortest):
    """Without short tracks, and with gaps interpolated."""
    kept = points.with_columns(track=labels).filter(pl.len().over("track") >= shortest)
    spans = kept.group_by("track").agg(frame=pl.int_range(pl.min("frame"), pl.max("frame") + 1))
    filled = spans.explode("frame").join(kept, ["track", "frame"], "left", maintain_order="left")
    return filled.select("track", pl.col("time", "x", "y").interpolate())
