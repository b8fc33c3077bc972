"""Two cameras with overlapping views, fed to a live tracker one scan at a time."""

import polars as pl

import multiscan

views = {"west": ((-100, 20), (-100, 100)), "east": ((-20, 100), (-100, 100))}
cameras = [
    multiscan.PositionSensor(
        name=name,
        noise_std=0.5,
        detection_probability=0.8,
        clutter_rate=3,
        region=view,
        field_of_view=view,
    )
    for name, view in views.items()
]
model = multiscan.Model(
    period=1,
    motion=multiscan.ConstantVelocity(acceleration_std=0.05, survival_probability=0.99),
    sensor=cameras,
    birth=[multiscan.AnywhereBirth(rate=0.1, initial_count=10, velocity_std=0.7)],
)
detections, truth, _ = multiscan.simulate(model, scans=30)

tracker, finals = multiscan.Tracker(model, window=10), []
for (time, camera), scan in detections.group_by("time", "sensor", maintain_order=True):
    update = tracker.update(time, scan, sensor=camera)
    finals.append(update.final)
print(f"{len(update.current)} objects at time {time}")
finals.append(tracker.finish())

tracks = pl.concat(final.tracks for final in finals if len(final))
scores = multiscan.score(truth, tracks, cutoff=5)
print(f"IDF1 {scores['idf1']:.2f}")
