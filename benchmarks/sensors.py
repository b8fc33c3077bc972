"""Every kind of model beside Stone Soup, and boxes in real video."""

import subprocess
import sys
import tempfile

import numpy as np

import multiscan
from benchmarks.common import COMMAND, Scene, heading, our_tracks, row

STRAIGHT = {"kind": "constant-velocity", "acceleration_std": 0.2}
SQUARE = {"kind": "position", "noise_std": 1.0, "region": [[-100, 100]] * 2}
RADAR = {"kind": "range-bearing", "noise_std": [1, 0.5], "region": [[0, 250], [0, 360]]}
RADAR |= {"angle_unit": "degrees", "bearing_convention": "clockwise-from-north"}
DAMPED = {
    "kind": "linear",
    "state": ["x", "y", "u", "v"],
    "Q": np.diag([0.01, 0.01, 0.1, 0.1]).tolist(),
}
DAMPED |= {"F": (np.diag([1, 1, 0.9, 0.9]) + np.eye(4, k=2)).tolist()}
MODELS = {
    "random walk": ({"kind": "random-walk", "step_std": 1.5}, [SQUARE], {}),
    "constant velocity": (STRAIGHT, [SQUARE], {}),
    "constant acceleration": (
        {"kind": "constant-acceleration", "jerk_std": 0.02},
        [SQUARE],
        {"acceleration_std": 0.1},
    ),
    "coordinated turn": (
        STRAIGHT | {"kind": "coordinated-turn", "turn_rate_degrees": 8},
        [SQUARE],
        {},
    ),
    "linear": (DAMPED, [SQUARE], {"velocity_std": None, "state_std": 1.5}),
    "switching": (
        {"kind": "switching", "regime": [STRAIGHT, STRAIGHT | {"acceleration_std": 1}]},
        [SQUARE],
        {},
    ),
    "range and bearing": (STRAIGHT, [RADAR], {"region": [[-100, 100]] * 2}),
    "with elevation": (
        STRAIGHT,
        [
            RADAR
            | {
                "columns": ["range", "bearing", "elevation"],
                "noise_std": [1, 0.5, 0.5],
                "region": [[0, 250], [0, 360], [-90, 90]],
            }
        ],
        {"region": [[-100, 100]] * 3},
    ),
    "two sensors": (
        STRAIGHT,
        [SQUARE | {"name": "camera"}, RADAR | {"name": "radar"}],
        {"region": [[-100, 100]] * 2},
    ),
    "geographic": (
        STRAIGHT,
        [SQUARE | {"kind": "geographic", "region": [[-0.001, 0.001], [179.999, -179.999]]}],
        {},
    ),
    "boxes": (
        STRAIGHT | {"acceleration_std": 0.002},
        [{"kind": "box", "noise_std": 0.02, "region": [[0, 640], [0, 480]]}],
        {"velocity_std": [0.03, 0.03, 0.002, 0.002]},
    ),
}


def against_stone_soup(_):
    from benchmarks import nearest_neighbour

    heading("Model", "GOSPA", "Stone Soup's", "IDF1", "Stone Soup's")
    for name, (motion, sensors, birth) in MODELS.items():
        model = multiscan.Model(
            period=1,
            motion=motion | {"survival_probability": 0.98},
            sensor=[
                sensor | {"detection_probability": 0.7, "clutter_rate": 8} for sensor in sensors
            ],
            birth={"kind": "anywhere", "rate": 0.2, "initial_count": 10, "velocity_std": 1.5}
            | birth,
        )
        scene = Scene(*multiscan.simulate(model, scans=30), cutoff=10)
        ours, theirs = scene.score(our_tracks(scene)), nearest_neighbour.tuned(scene)[0]
        row(name, ours["gospa"], theirs["gospa"], ours["idf1"], theirs["idf1"])


def video(folder):
    """Scored by the TrackEval script that comes with the scenes."""
    sequences = folder / "pedestrians"
    with tempfile.TemporaryDirectory() as results:
        for own in sorted(sequences.iterdir()):
            arguments = [
                "track",
                own / "det.txt",
                "--format",
                "mot",
                "-o",
                f"{results}/{own.name}.txt",
            ]
            subprocess.run([*COMMAND, *arguments], check=True, capture_output=True)
        subprocess.run(
            [sys.executable, folder.parent / "tools" / "mot_score.py", sequences, results],
            check=True,
        )
