"""Boxes around people, one of whom is hidden for a while, with no model given."""

import numpy as np
import polars as pl

import multiscan

random = np.random.default_rng(0)
truth = pl.DataFrame(
    [
        (person, frame, left + speed * frame, 300 - height, 0.4 * height, height)
        for person, (left, speed, height) in enumerate([(50, 4, 150), (400, -3, 110), (500, 0, 90)])
        for frame in range(1, 81)
    ],
    schema=["track", "frame", "left", "top", "width", "height"],
    orient="row",
)
is_hidden = (pl.col("track") == 1) & pl.col("frame").is_between(45, 58)
boxes = truth.filter(~is_hidden).drop("track")
boxes = boxes.with_columns(
    pl.col(side) + random.normal(0, 2, boxes.height) for side in boxes.columns[1:]
)

result = multiscan.track(boxes)
print(result)
scores = multiscan.score(truth, result, cutoff=20)
print(f"IDF1 {scores['idf1']:.2f}")
