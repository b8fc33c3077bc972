"""Scenes in which a wrong model draws links that would confirm it."""

import numpy as np
import polars as pl
import pytest
from support import track

import multiscan
from multiscan.fitting import rounds
from multiscan.fitting.overlooked import overlooked

pytestmark = pytest.mark.slow

SIDE = 500


def scene(paths, random, clutter, seen=0.92):
    """`paths` is (objects, scans, 2), and `clutter` has a mean for each scan."""
    objects, times = np.nonzero(random.random(paths.shape[:2]) < seen)
    places = random.normal(paths[objects, times], 0.3)
    false = np.repeat(np.arange(len(clutter)), random.poisson(clutter))
    x, y = np.vstack([places, random.uniform(0, SIDE, (len(false), 2))]).T
    objects = np.append(objects, np.full(len(false), -1))
    table = pl.DataFrame({"time": np.append(times, false), "x": x, "y": y, "object": objects})
    return table.filter(pl.col("x").is_between(0, SIDE), pl.col("y").is_between(0, SIDE))


def straight(random, count, scans, speed):
    middles, velocities = (
        random.uniform(0, SIDE, (count, 1, 2)),
        random.normal(0, speed, (count, 1, 2)),
    )
    return middles + (np.arange(scans) - scans // 2)[:, None] * velocities


def followed(table, result, objects):
    """The share of these objects' detections that are in their object's main track."""
    rows = table.with_columns(result.assignments["track"]).filter(pl.col("object").is_in(objects))
    counts = rows.drop_nulls().group_by("object", "track").len().sort("len", descending=True)
    return (
        counts.unique("object", keep="first").unique("track", keep="none")["len"].sum()
        / rows.height
    )


@pytest.mark.parametrize(("moving", "wander"), [(8, 0.0), (30, 0.0), (30, 0.5)])
def test_a_few_fast_objects_are_found_among_many_still_ones(moving, wander):
    random = np.random.default_rng(moving)
    still = straight(random, 120, 40, 0) + random.normal(0, wander, (120, 40, 2)).cumsum(axis=1)
    table = scene(np.vstack([straight(random, moving, 40, 9), still]), random, np.full(40, 10))
    assert followed(table, multiscan.track(table.drop("object")), range(moving)) > 0.95


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("count", "velocity", "step", "noise"),
    [(1, (60, 45), 0, 8), (1, (60, 45), 0, 20), (1, 0, 20, 0.3), (3, 0, 20, 0.3), (1, 0, 0, 6)],
)
def test_the_few_objects_unlike_the_rest_are_not_clutter_that_gathers(count, velocity, step, noise):
    random = np.random.default_rng(0)
    parked = np.repeat(random.uniform(0, 1500, (12, 1, 2)), 300, axis=1)
    moving = 750 + random.normal(velocity, step, (count, 300, 2)).cumsum(axis=1)
    x, y = np.vstack([*random.normal(moving, noise), *random.normal(parked, 0.3)]).T
    objects, times = np.divmod(np.arange(len(x)), 300)
    table = pl.DataFrame({"time": times, "x": x, "y": y, "object": objects})
    result = multiscan.track(table.drop("object"))
    assert followed(table, result, range(count)) > 0.9
    assert result.model.sensor[0].noise_std == pytest.approx(0.3, rel=0.1)


def test_clutter_along_a_line_is_not_taken_for_fast_objects(monkeypatch):
    random, found = np.random.default_rng(0), []
    monkeypatch.setattr(rounds, "overlooked", lambda *own: found.append(overlooked(*own)))
    table = scene(straight(random, 60, 60, 0.3), random, np.full(60, 12))
    shore = random.normal(250, 0.3, table.height)
    table = table.with_columns(y=np.where(table["object"] < 0, shore, table["y"]))
    multiscan.fit(table.drop("object"))
    assert found == [None, None]


def test_an_object_that_sways_is_one_track_and_not_one_for_each_side():
    random = np.random.default_rng(0)
    paths = straight(random, 45, 120, 1)
    paths[:20, :, 1] += 3 * np.sin(np.arange(120) * random.uniform(2, 3, (20, 1)))
    table = scene(paths, random, np.ones(120), seen=0.96)
    assert followed(table, track(table.drop("object")), range(20)) > 0.95


def test_scans_that_are_flooded_with_clutter_do_not_look_like_several_returns():
    random, clutter = np.random.default_rng(0), np.full(200, 3)
    clutter[[9, 31, 62, 88, 117, 140, 171, 195]] = 300
    table = scene(straight(random, 15, 200, 1), random, clutter)
    result = track(table.drop("object"))
    assert result.model.sensor[0].returns is None
    assert followed(table, result, range(15)) > 0.95


@pytest.mark.parametrize("seed", [0, 4])
def test_rare_jumps_keep_their_place_in_the_model_of_objects_that_stop_and_go(seed):
    random, shape = np.random.default_rng(seed), (12, 600, 1)
    is_going = (random.random(shape) < 0.03).cumsum(axis=1) % 2
    angles = random.normal(0, 0.2, shape).cumsum(axis=1) - [0, np.pi / 2]
    jumps = (random.random(shape) < 0.002) * random.normal(0, 25, (12, 600, 2))
    paths = (4 * is_going * np.cos(angles) + jumps).cumsum(axis=1) + straight(random, 12, 600, 0)
    paths = np.abs(paths % (2 * SIDE) - SIDE) * 0.98 + 5  # they turn back at the walls
    table = scene(paths, random, np.full(600, 0.05), seen=0.99)
    assert multiscan.fit(table.drop("object")).motion.jump_scale


def test_a_flock_that_moves_further_than_its_spacing_is_not_one_object():
    random = np.random.default_rng(0)
    paths = straight(random, 4, 50, 4).repeat(15, axis=0) + random.normal(0, 7, (60, 1, 2))
    table = scene(paths, random, np.ones(50))
    assert followed(table, track(table.drop("object")), range(60)) > 0.9


def test_frames_that_are_shown_twice_do_not_pass_for_objects_at_rest():
    random = np.random.default_rng(0)
    table = scene(straight(random, 15, 100, 4), random, np.ones(100))
    shown = [table.filter(time=4 * time // 5).with_columns(time=time) for time in range(125)]
    table = pl.concat(shown)
    assert followed(table, track(table.drop("object")), range(15)) > 0.95


@pytest.mark.parametrize("draw", [0, 1, 5])
def test_newcomers_to_a_colony_are_not_taken_for_objects_that_hid(draw):
    random = np.random.default_rng(draw)
    colonies = np.array([[5, 200], [495, 300], [250, 5], [100, 495], [250, 250], [350, 150]])
    starts = random.normal(colonies.repeat(30, axis=0)[:, None], 1.0) * 10
    paths = starts + random.normal(0, 0.5, (180, 30, 2)).cumsum(axis=1)
    times = random.integers(0, 100, (180, 1)) + np.arange(30)
    x, y = random.normal(paths, 0.15).reshape(-1, 2).T
    result = track(pl.DataFrame({"time": times.ravel(), "x": x, "y": y}))
    assert result.tracks["track"].n_unique() == pytest.approx(180, rel=0.025)


def test_newcomers_in_the_far_part_of_a_view_are_not_joined_to_those_that_left():
    random = np.random.default_rng(2)
    steps = random.normal(0, 0.6, (150, 1, 2)) + random.normal(0, 0.04, (150, 60, 2)).cumsum(axis=1)
    paths = random.uniform(0, 100, (150, 1, 2)) + steps.cumsum(axis=1)
    times = random.integers(-30, 200, (150, 1)) + np.arange(60)
    is_seen = (abs(paths - 50) < 50).all(axis=2) & (abs(times - 100) < 100)
    is_seen &= random.random(times.shape) < 0.92
    x, depth = (random.normal(paths, 0.15)[is_seen] + [-50, 8]).T
    table = pl.DataFrame({"time": times[is_seen], "x": 800 * x / depth, "y": 6000 / depth})
    result = track(table)
    assert result.tracks["track"].n_unique() == pytest.approx(is_seen.any(axis=1).sum(), rel=0.15)


@pytest.mark.parametrize("step", [0.0, 0.3])
def test_the_places_of_objects_that_blink_slowly_do_not_become_places_of_birth(step):
    random = np.random.default_rng(0)
    places = random.uniform(0, 5000, (6, 1, 2))
    spells = [random.geometric([1 / 10, 1 / 45] * 45) for _ in places]
    is_on = np.array([np.repeat(np.arange(90) % 2 == 0, own)[:600] for own in spells])
    x, y = random.normal(places + random.normal(0, step, (6, 600, 2)).cumsum(axis=1), 0.3)[is_on].T
    result = track(pl.DataFrame({"time": np.nonzero(is_on)[1], "x": x, "y": y}))
    assert result.tracks["track"].n_unique() == 6


def test_clutter_that_thins_out_from_the_sensor_is_mapped_and_not_tracked():
    random = np.random.default_rng(0)
    table = scene(straight(random, 12, 150, 2), random, np.full(150, 30))
    waves = random.exponential(25, table.height) * np.exp(1j * random.uniform(0, 7, table.height))
    is_false = table["object"].to_numpy() < 0
    table = table.with_columns(
        x=np.where(is_false, 250 + waves.real, table["x"]),
        y=np.where(is_false, 250 + waves.imag, table["y"]),
    )
    result = track(table.drop("object"))
    assert result.assignments["track"].filter(is_false).count() < 0.01 * is_false.sum()
    assert followed(table, result, range(12)) > 0.95


def test_cars_that_pass_are_found_among_boxes_of_parked_ones():
    random, rows = np.random.default_rng(0), []
    for number in range(20):
        rows += [(time, 60 + 45 * number, 200 + 300 * (number % 2), -1) for time in range(300)]
    for number, start in enumerate(range(10, 260, 25)):
        speed, lane = random.uniform(25, 45), 320 + 60 * (number % 2)
        rows += [(start + step, speed * step, lane, number) for step in range(int(1000 / speed))]
    times, x, y, objects = np.transpose(rows)
    left, top, width, height = random.normal([x, y, 80 + 0 * x, 50 + 0 * x], 0.6)
    table = pl.DataFrame({"time": times, "left": left, "top": top, "width": width})
    table = table.with_columns(height=height, object=objects.astype(int))
    assert followed(table, track(table.drop("object")), range(10)) > 0.95


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_few_labelled_boxes_that_leap_are_not_a_new_object_in_each_frame(seed):
    random = np.random.default_rng(seed)
    twitches = random.normal(0, 1, (7, 250, 4)) * random.choice([0] * 8 + [1, 4], (7, 250, 1))
    resting = twitches.cumsum(axis=1) / [1, 1, 4, 4] + np.outer(range(7), [70, 30, 0, 0])[:, None]
    flying = random.normal(0, [45, 45, 4, 4], (8, 7, 4)).cumsum(axis=1) + np.array([200, 250, 0, 0])
    boxes = np.vstack([resting.reshape(-1, 4), flying.reshape(-1, 4)]).round()
    boxes += [100, 100, 60, 60]
    times = np.append(np.tile(range(250), 7), np.arange(10, 250, 30)[:, None] + range(7))
    table = pl.DataFrame(boxes, ["left", "top", "width", "height"], orient="row")
    result = track(table.with_columns(time=times, confidence=1.0))
    numbers = result.assignments["track"].to_numpy()[-56:].reshape(8, 7)
    assert (numbers[:, 1:] == numbers[:, :-1]).mean() > 0.75
    assert result.model.visibility is None


@pytest.mark.parametrize("seed", range(3))
def test_a_ball_of_low_confidence_is_found_among_sure_objects_at_rest(seed):
    random, times = np.random.default_rng(seed), np.arange(400)
    ball = 250 + 200 * np.sin(np.outer(times, [0.083, 0.051]))
    table = scene(np.vstack([ball[None], straight(random, 3, 400, 0)]), random, np.zeros(400))
    confidences = random.uniform(0.6, 0.9, table.height) - 0.4 * (table["object"] == 0).to_numpy()
    result = track(table.drop("object").with_columns(confidence=confidences))
    assert followed(table, result, [0]) > 0.95


@pytest.mark.parametrize("speed", [40, 48])
def test_a_queue_that_moves_over_half_its_spacing_is_not_followed_backwards(speed):
    random = np.random.default_rng(0)
    along = SIDE - random.normal(70, 7, (150, 1)).cumsum(axis=0) + speed * np.arange(200)
    table = scene(np.stack([along, np.full(along.shape, 50)], axis=2), random, np.zeros(200), 1)
    assert followed(table, track(table.drop("object")), range(150)) > 0.95


def test_a_ladder_whose_tracks_break_at_bounces_can_gain_wilder_jumps():
    random = np.random.default_rng(9)
    places, speeds = random.uniform(0, 300, (25, 2)), random.normal(0, 12, (25, 2))
    paths = np.zeros((25, 300, 2))
    for time in range(300):
        speeds[:, 1] -= 2
        places += speeds
        has_hit = (places < 0) | (places > [300, np.inf])
        places = np.where(has_hit, np.abs(300 - np.abs(300 - places)), places)
        speeds[has_hit] *= -1
        kicked = 0.7 * speeds[:, 1] + random.uniform(0, 18, 25)
        speeds[:, 1], paths[:, time] = np.where(has_hit[:, 1], kicked, speeds[:, 1]), places
    table = scene(paths, random, np.zeros(300), 1)
    assert followed(table, track(table.drop("object")), range(25)) > 0.7


@pytest.mark.parametrize(("seed", "max_step"), [(0, None), (1, None), (2, None), (0, 50), (1, 50)])
def test_swimmers_whose_heads_beat_are_not_a_track_for_each_phase(seed, max_step):
    random, times = np.random.default_rng(seed), np.arange(30)
    headings = np.exp(2j * np.pi * random.random((60, 1)))
    beats = 7 * np.sin(
        2 * np.pi * random.uniform([0.2, 0], [0.45, 1], (60, 2)) @ [times, 0 * times + 1]
    )
    swims = headings * (random.uniform(0.5, 3, (60, 1)) * times + 1j * beats)
    paths = straight(random, 90, 30, 0)
    paths[:60] += np.stack([swims.real, swims.imag], axis=2)
    table = scene(paths, random, np.zeros(30), 0.97)
    assert followed(table, track(table.drop("object"), max_step=max_step), range(60)) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_boxes_of_middling_confidence_that_are_seen_steadily_are_not_lasting_clutter(seed):
    random = np.random.default_rng(seed)
    table = scene(straight(random, 8, 200, 0.4), random, np.full(200, 0.1), 0.95)
    usual = np.select([table["object"] < 0, table["object"] < 2], [0.3, 0.45], 0.9)
    boxes = table.select("time", left="x", top="y").with_columns(
        width=random.normal(20, 0.4, table.height),
        height=random.normal(30, 0.4, table.height),
        confidence=random.normal(usual, 0.03),
    )
    assert followed(table, track(boxes), range(2)) > 0.95


@pytest.mark.parametrize("seed", range(2))
def test_a_few_that_cross_a_view_of_still_objects_need_not_all_be_linked_at_once(seed):
    random, times = np.random.default_rng(seed), np.arange(400)
    along = random.normal(25, 4, (6, 1)) * (times - random.uniform(0, 380, (6, 1)))
    paths = np.stack([along, random.normal(200, 15, (6, 1)) + 0 * along], axis=2)
    paths[::2] = SIDE - paths[::2]
    table = scene(np.vstack([paths, straight(random, 5, 400, 0)]), random, np.full(400, 0.3), 0.95)
    assert followed(table, track(table.drop("object")), range(6)) > 0.9


def test_rain_of_low_confidence_is_not_taken_for_fast_objects():
    random, times = np.random.default_rng(0), np.arange(150)
    ages = times - random.integers(0, 147, (300, 1))
    falls = random.normal([5, 25], 2, (300, 1, 2)) * ages[..., None]
    drops = np.where((ages[..., None] // 4) == 0, straight(random, 300, 150, 0) + falls, -99)
    table = scene(np.vstack([straight(random, 8, 150, 0.3), drops]), random, np.zeros(150), 0.97)
    confidences = random.uniform(0.7, 0.95, table.height) - 0.45 * (table["object"] > 7).to_numpy()
    result = track(table.drop("object").with_columns(confidence=confidences))
    assert result.tracks["track"].n_unique() <= 10
