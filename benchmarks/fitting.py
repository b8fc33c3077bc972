"""Tracking with no model given, and how near the fitted values are."""

import itertools
from collections import defaultdict

import numpy as np

import multiscan
from benchmarks.common import CUTOFFS, heading, load, mean_scores, row, timed


def on_scenes(folder):
    heading(
        "Scene",
        "GOSPA, fitted",
        "GOSPA, own model",
        "Fitting, CPU s",
        "In tracking runs",
        "Motion chosen",
    )
    multiscan.fit(multiscan.simulate("swarm", objects=10, scans=5).detections)
    for kind in CUTOFFS:
        scenes = load(folder, kind)
        fits = [timed(multiscan.fit, scene.detections) for scene in scenes]
        learned = mean_scores(
            [scene._replace(model=model) for scene, (model, _) in zip(scenes, fits)]
        )
        given, seconds = mean_scores(scenes), np.mean([seconds for _, seconds in fits])
        kinds = ", ".join(sorted({model.motion.kind for model, _ in fits}))
        row(kind, learned["gospa"], given["gospa"], seconds, seconds / given["cpu"], kinds)


def _values(model):
    sensor, birth = model.sensor[0], model.birth[0]
    return {
        "noise_std": sensor.noise_std,
        "step_std": getattr(model.motion, "step_std", None),
        "acceleration_std": getattr(model.motion, "acceleration_std", None),
        "detection_probability": sensor.detection_probability,
        "1 - survival_probability": 1 - model.motion.survival_probability,
        "clutter_rate": sensor.clutter_rate,
        "birth rate": birth.rate + sum(site.probability for site in model.birth[1:]),
        "initial_count": birth.initial_count,
        "velocity_std": birth.velocity_std,
    }


def over_a_grid(_):
    objects, errors, right = 60, defaultdict(list), []
    motions = [
        {"kind": "random-walk", "step_std": 1.2},
        {"kind": "constant-velocity", "acceleration_std": 0.3},
    ]
    grid = itertools.product((0.5, 0.75, 1), (0, 0.5, 2), motions, ((2, 500), (3, 180)))
    for seed, (detection, clutter, motion, (axes, side)) in enumerate(grid):
        sensor = {
            "kind": "position",
            "columns": list("xyz"[:axes]),
            "noise_std": 0.6,
            "region": [[0, side]] * axes,
        }
        speed = {"velocity_std": 1.5} if "acceleration_std" in motion else {}
        model = multiscan.Model(
            period=1,
            motion=motion | {"survival_probability": 0.96},
            sensor=sensor | {"detection_probability": detection, "clutter_rate": clutter * objects},
            birth={"kind": "anywhere", "rate": 0.04 * objects, "initial_count": objects} | speed,
        )
        fitted = multiscan.fit(multiscan.simulate(model, scans=60, seed=seed).detections)
        right.append(fitted.motion.kind == motion["kind"])
        for (name, true), found in zip(_values(model).items(), _values(fitted).values()):
            if true:
                errors[name].append(np.inf if found is None else abs(np.mean(found) / true - 1))
    heading("Value", "Median error")
    for name, own in errors.items():
        row(name, f"{np.median(own):.1%}")
    print(f"\nThe right motion was chosen in {sum(right)} of {len(right)} scenes.")
