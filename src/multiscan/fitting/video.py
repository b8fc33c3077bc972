"""The built-in model for boxes in video.

A detector's errors last for many frames: a box stays too small while its object is half hidden, and
a false box comes back. The likelihood takes errors as independent, so a plain fit reads them as
motion and as short-lived objects. Here the data set the scales of motion and noise, which vary with
the camera and the frame rate; the noise is then widened, and the rest is fixed.
"""

from collections.abc import Sequence

import numpy as np

from multiscan.fitting.parameters import Key, Settings, put, walk
from multiscan.scans import Scan

START = {
    "noise_std": [0.03, 0.03, 0.05, 0.05],
    "acceleration_std": [0.002, 0.001, 0.0005, 0.0005],
    "velocity_std": [0.03, 0.01, 0.003, 0.003],
}
"""In box heights and frames, for people walking in ordinary video."""
OCCLUSION = {"occlusion_probability": 0.02, "occlusion_duration": 15.0}
FIXED = {"survival_probability": 0.98, "detection_probability": 0.85, "clutter_rate": 1.0}
FACTORS = {"noise_std": 2.0, "acceleration_std": 0.8}
LEASH = 0.5


def allow_for_lasting_errors(
    settings: Settings, fixed: set[Key], groups: Sequence[Sequence[Scan]]
) -> set[Key]:
    """Adjust all that the user has not given. Returns the keys that are no longer estimates."""
    boxes = np.concatenate([scan.values for group in groups for scan in group])
    crowd = len(boxes) / len(groups)
    values = FIXED | {
        "rate": (1 - FIXED["survival_probability"]) * crowd / 2,
        "initial_count": crowd,
    }
    built_in = set()
    for key, value in list(walk(settings)):
        if key not in fixed and "feature" not in key and key[-1] in values:
            put(settings, key, values[str(key[-1])])
            built_in.add(key)
        elif key not in fixed and "feature" not in key and key[-1] in FACTORS:
            put(settings, key, (FACTORS[str(key[-1])] * np.asarray(value)).tolist())
    return built_in


def typical_confidence(confidences: np.ndarray) -> float:
    """Detectors are sure of nearly every box, so only being surer than usual is evidence."""
    return float(np.clip(np.median(confidences), 0.5, 0.995))
