"""Dividing cells beside laptrack, and a second opinion on the scores from traccuracy."""

import re

import numpy as np
import pandas as pd

import multiscan
from benchmarks.common import heading, row, timed
from benchmarks.recordings import listed_in


def _graph(detections, tracks, parents):
    """A node for each detection, which follows the last of its track or of its mother's."""
    from traccuracy.loaders import load_point_data

    nodes = detections.assign(node_id=np.arange(len(detections)), track=tracks, mother=parents)
    by_track = nodes.sort_values("frame").groupby("track").node_id
    earlier = by_track.shift().fillna(nodes.mother.map(by_track.last()))
    # The text keeps the loader from turning each row's numbers into floats.
    nodes = nodes.assign(parent=earlier.fillna(-1).astype(int), kind="cell")
    return load_point_data(
        df=nodes, pos_columns=tuple("xyz"[: 2 + ("z" in nodes)]), time_column="frame"
    )


def _second_opinion(detections, labels, found):
    from traccuracy.matchers import PointMatcher
    from traccuracy.metrics import BasicMetrics, DivisionMetrics

    truth = _graph(detections, labels.object, labels.parent)
    ours = _graph(detections, found.track.astype(float), found.parent.astype(float))
    matched = PointMatcher(threshold=1e-6).compute_mapping(truth, ours)
    links, divisions = (
        metric().compute(matched).results for metric in (BasicMetrics, DivisionMetrics)
    )
    return links["Edge F1"], divisions["Frame Buffer 0"]["Division F1"]


def against_laptrack(folder):
    from laptrack import LapTrack

    heading("Scene", "Edge F1", "Division F1", "Fit, CPU s", "Track, CPU s", "laptrack, CPU s")
    for name, cells in listed_in(folder / "real" / "README.md").items():
        ranges = re.search(r"\((\d+), (\d+)\)", cells.get("laptrack (range, split range)", ""))
        if not ranges:
            continue
        detections, labels = (
            pd.read_csv(folder / "real" / name / f"{own}.csv") for own in ("detections", "labels")
        )
        model, fitting = timed(multiscan.fit, detections, divisions=True)
        result, tracking = timed(multiscan.track, detections, model, threads=1)
        link, split = (float(own) ** 2 for own in ranges.groups())
        peer = LapTrack(cutoff=link, splitting_cutoff=split, gap_closing_cutoff=False)
        axes = [axis for axis in "xyz" if axis in detections]
        _, theirs = timed(peer.predict_dataframe, detections, axes, "frame")
        scores = _second_opinion(detections, labels, result.assignments)
        row(name, *scores, fitting, tracking, theirs)
