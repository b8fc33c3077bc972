"""A radar that reports range, bearing and range rate, with targets all around it."""

import multiscan

radar = multiscan.RangeBearingSensor(
    columns=("range", "bearing", "range_rate"),
    angle_unit="degrees",
    bearing_convention="clockwise-from-north",
    noise_std=(20, 0.2, 2),
    detection_probability=0.7,
    clutter_rate=15,
    region=((0, 40_000), (0, 360), (-300, 300)),
)
model = multiscan.Model(
    period=4,
    motion=multiscan.ConstantVelocity(acceleration_std=1, survival_probability=0.99),
    sensor=[radar],
    birth=[multiscan.AnywhereBirth(rate=0.1, initial_count=10, velocity_std=80)],
)
detections, truth, _ = multiscan.simulate(model, scans=40)

result = multiscan.track(detections, model)
print(result)
scores = multiscan.score(truth, result, cutoff=500)
print(f"IDF1 {scores['idf1']:.2f}")
