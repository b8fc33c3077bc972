"""Blinking, diffusing particles among false spots, linked with no model given."""

import multiscan

microscope = multiscan.PositionSensor(
    noise_std=0.03, detection_probability=0.8, clutter_rate=10, region=((0, 40), (0, 40))
)
sample = multiscan.Model(
    period=1,
    motion=multiscan.RandomWalk(step_std=0.15, survival_probability=0.98),
    sensor=[microscope],
    birth=[multiscan.AnywhereBirth(rate=0.8, initial_count=40)],
)
spots, truth, _ = multiscan.simulate(sample, scans=40)

result = multiscan.track(spots.rename({"time": "frame"}))
print(f"{result.model.motion.kind}, D = {result.model.motion.step_std**2 / 2:.4f} um^2 a frame")
scores = multiscan.score(truth, result, cutoff=0.5)
print(f"IDF1 {scores['idf1']:.2f}")
