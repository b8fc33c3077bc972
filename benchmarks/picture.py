"""The picture at the top of the README."""

from matplotlib.figure import Figure

import multiscan
from benchmarks.common import IMAGES
from multiscan.report.figure import draw_tracks
from multiscan.report.view import View


def before_and_after(_):
    detections = multiscan.simulate("swarm", objects=25, scans=40, seed=3).detections
    tracks = multiscan.track(detections).tracks
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    before, after = figure.subplots(1, 2)
    before.scatter(detections["x"], detections["y"], 6, "0.35", linewidths=0)
    draw_tracks(after, View.of(tracks, detections, None))
    after.get_legend().remove()
    titles = "Detections from 40 scans", "multiscan's tracks, with no model given"
    for axes, title in zip((before, after), titles):
        axes.set_aspect(1, adjustable="box")
        axes.set(
            title=title, xlabel="", ylabel="", xticks=[], yticks=[], xlim=(-58, 58), ylim=(-58, 58)
        )
    figure.savefig(IMAGES / "tracks.png", dpi=100)
