"""A detector's boxes that repeat, nest, or change all at once, with no model given."""

import numpy as np
import polars as pl
import pytest
from support import share_followed, track

pytestmark = pytest.mark.slow
WIDTH, HEIGHT = pl.col("width"), pl.col("height")


def walkers(seed, count=14, frames=80):
    random = np.random.default_rng(seed)
    heights = np.exp(random.uniform(np.log(80), np.log(200), count))
    steps = random.normal(0, 0.02, (count, 2)) + random.normal(0, 0.002, (frames, count, 2)).cumsum(
        0
    )
    corners = random.uniform(0, [1800, 900], (count, 2)) + steps.cumsum(axis=0) * heights[:, None]
    columns = {"frame": np.arange(frames).repeat(count), "object": np.tile(range(count), frames)}
    columns |= dict(zip(["left", "top"], corners.reshape(-1, 2).T))
    columns |= {"width": np.tile(0.4 * heights, frames), "height": np.tile(heights, frames)}
    return pl.DataFrame(columns | {"class": "person"})


def detected(truth, seed=0):
    random, names = np.random.default_rng(seed), ["left", "top", "width", "height"]
    errors = random.normal(0, 0.015, (4, truth.height)) * truth["height"].to_numpy()
    noisy = truth.with_columns(pl.col(name) + own for name, own in zip(names, errors))
    noisy = noisy.with_columns(score=random.beta(8, 2, truth.height))
    return noisy.filter(random.random(truth.height) < 0.9).sort("frame")


def test_a_box_inside_another_is_an_object_of_its_own():
    people = walkers(0)
    bags = people.filter(pl.col("object") % 2 == 0).with_columns(
        pl.col("object") + 100,
        pl.col("left") + 0.1 * WIDTH,
        pl.col("top") + HEIGHT / 3,
        WIDTH * 0.8,
        HEIGHT / 3,
    )
    table = detected(pl.concat([people, bags]))
    assert share_followed(table, track(table.drop("object"))) > 0.98


def test_duplicates_count_once_with_the_class_of_the_most_confident():
    boxes = detected(walkers(0))
    shifts = np.random.default_rng(1).normal(0, 1.5, (2, boxes.height))
    copies = boxes.with_columns(
        pl.col("left") + shifts[0] - 1, pl.col("top") + shifts[1], pl.col("score") / 2
    ).with_columns(pl.lit("statue").alias("class"))
    table = pl.concat([boxes, copies.filter(pl.col("object") < 6)])
    tracks = track(table.drop("object")).tracks
    assert tracks["track"].n_unique() == 14 and set(tracks["class"]) == {"person"}


@pytest.mark.parametrize("seed", range(2))
def test_duplicates_do_not_merge_people_who_walk_side_by_side(seed):
    leaders, number = walkers(seed, count=7), pl.col("object")
    people = pl.concat(
        leaders.with_columns(number + 7 * n, pl.col("left") + n * (0.15 + number / 20) * HEIGHT)
        for n in range(3)
    )
    copies = detected(people, seed=1).sample(fraction=0.5, seed=seed)
    table = pl.concat([detected(people), copies.with_columns(pl.col("score") * 0.8)])
    assert share_followed(table, track(table.drop("object"))) > 0.85


@pytest.mark.parametrize(("seed", "count"), [(0, 22), (10, 22), (10, 9), (20, 9)])
def test_tracks_end_at_a_cut(seed, count):
    shots = [
        walkers(seed + shot, count, 40).with_columns(
            pl.col("frame") + 40 * shot, pl.col("object") + 100 * shot, pl.col("left") * count / 22
        )
        for shot in range(4)
    ]
    table = detected(pl.concat(shots))
    assert share_followed(table, track(table.drop("object"))) > 0.98


@pytest.mark.parametrize("seed", range(2))
def test_frames_that_show_few_of_the_people_do_not_merge_those_side_by_side(seed):
    leaders, number = walkers(seed, count=7, frames=150), pl.col("object")
    people = pl.concat(
        leaders.with_columns(number + 7 * n, pl.col("left") + n * (0.15 + number / 20) * HEIGHT)
        for n in range(3)
    )
    table = detected(people)
    is_between = np.random.default_rng(seed).random(table.height) < 0.08
    table = table.filter((pl.col("frame") % 3 == 0) | is_between)
    result = track(table.drop("object"))
    assert result.model.sensor[0].returns is None and share_followed(table, result) > 0.9


def test_two_detectors_of_one_video_share_their_tracks():
    people = walkers(0)
    table = pl.concat(detected(people, seed).with_columns(sensor=seed) for seed in range(2))
    assert share_followed(table, track(table.drop("object"))) > 0.98
