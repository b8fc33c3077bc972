"""Errors with each scene's own model."""

import json

import numpy as np
import polars as pl

import multiscan
from benchmarks.common import CUTOFFS, heading, load, mean_scores, row


def on_scenes(folder):
    heading("Scene", "Window", "GOSPA", "OSPA", "IDF1", "CPU s")
    for kind, window in [("sparse", "all"), *((kind, 20) for kind in CUTOFFS)]:
        scores = mean_scores(load(folder, kind), window=window)
        row(kind, window, *(scores[name] for name in ("gospa", "ospa", "idf1", "cpu")))
    errors = {"object_probability": [], "expected_count": [], "gibbs weight ratio": []}
    for own in sorted((folder / "tiny").iterdir()):
        exact = json.loads((own / "posterior.json").read_text())
        inputs = (own / "detections.csv", own / "model.toml")
        options = {"window": "all", "effort": 20}
        result = multiscan.track(*inputs, **options)
        for table, name in (
            (result.assignments, "object_probability"),
            (result.counts, "expected_count"),
        ):
            errors[name].append(np.abs(table[name].to_numpy() - exact[name]).max())
        found = multiscan.track(*inputs, method="gibbs", hypotheses=True, **options).hypotheses
        ratios = [ours["weight"] / best["weight"] for ours, best in zip(found, exact["best"])]
        errors["gibbs weight ratio"].append(np.ptp(ratios) / ratios[0])
    print("\nLargest errors on tiny:", {name: f"{max(own):.2g}" for name, own in errors.items()})


def papers_methods(folder):
    heading("Scene", "Method", "OSPA", "OSPA(2)", "GOSPA", "IDF1", "CPU s")
    runs = [("sparse", "filter", 20), ("sparse", "gibbs", 5), ("sparse", "gibbs", 20)]
    for kind, method, window in [*runs, ("aircraft", "filter", 20), ("aircraft", "gibbs", 20)]:
        scores = mean_scores(load(folder, kind), with_ospa2=True, method=method, window=window)
        name = method if method == "filter" else f"gibbs, window {window}"
        row(kind, name, *(scores[name] for name in ("ospa", "ospa2", "gospa", "idf1", "cpu")))


def effort_and_window(folder):
    changes = [
        {"effort": 0.25},
        {},
        {"effort": 4},
        {"window": 5},
        {"window": 10},
        {"window": "all"},
    ]
    heading(
        "GOSPA", *(", ".join(f"{k} {v}" for k, v in own.items()) or "default" for own in changes)
    )
    for kind in CUTOFFS:
        scenes = load(folder, kind)
        seeds = (0,) if len(scenes) > 1 else range(3)
        row(kind, *(mean_scores(scenes, seeds, **own)["gospa"] for own in changes))


def calibration(folder):
    heading("Model", "Draws", "Largest error in a tenth", "Smallest tenth", "95% regions cover")
    for kind, draws in (("swarm", 6), ("sparse", 300)):
        model, found, distances = load(folder, kind)[0].model, [], []
        for seed in range(draws):
            detections, truth, _ = multiscan.simulate(model, scans=60, seed=seed)
            result = multiscan.track(detections, model)
            is_real = pl.col("detection").is_in(truth["detection"].drop_nulls().implode())
            found.append(result.assignments.select("object_probability", is_real=is_real))
            distances.append(_squared_distances(result, truth))
        tenth = (pl.col("object_probability") * 10).floor().clip(0, 9).alias("tenth")
        error = (pl.mean("is_real") - pl.mean("object_probability")).abs().alias("error")
        tenths = pl.concat(found).group_by(tenth).agg(error, pl.len())
        row(
            kind,
            draws,
            tenths["error"].max(),
            tenths["len"].min(),
            np.mean(np.concatenate(distances) < 5.991),
        )


def _squared_distances(result, truth):
    """Each row against the object of its track's latest true detection, in its own covariance."""
    owners = truth.select("detection", owner="track").drop_nulls()
    rows = result.tracks.with_row_index().join(owners, "detection", "left", maintain_order="left")
    rows = rows.with_columns(pl.col("owner").forward_fill().backward_fill().over("track"))
    pairs = rows.join(truth, left_on=["owner", "time"], right_on=["track", "time"])
    errors = pairs.select(
        pl.col("x") - pl.col("x_right"), pl.col("y") - pl.col("y_right")
    ).to_numpy()
    precisions = np.linalg.inv(result.covariances[pairs["index"].to_numpy(), :2, :2])
    return np.einsum("ni,nij,nj->n", errors, precisions, errors)
