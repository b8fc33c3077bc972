"""Motion that objects share, long gaps, the user's bounds, and conditions that change."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import integrator, joint_gaussian
from support import feed, line, plain_model, quick_score, run, scans_of, track

import multiscan
from multiscan.model.common_motion import KNOTS
from multiscan.samplers import warping

WALK = {"kind": "random-walk", "step_std": 0.5, "survival_probability": 0.995}
CROWD = {"rate": 0.1, "initial_count": 40, "velocity_std": None}


def resumed(model, detections, tmp_path, cut=27, **options):
    """The rows of a stream that is saved and loaded on the way, and those of one that is not."""
    scans, tracker = list(scans_of(detections)), multiscan.Tracker(model, **options)
    for scan in scans[:cut]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    return feed(multiscan.Tracker.load(tmp_path / "state"), scans[cut:]), feed(tracker, scans[cut:])


@pytest.mark.parametrize("motion", [{}, {"kind": "coordinated-turn", "turn_rate_degrees": 0.0}])
def test_a_steady_flow_is_a_known_push_in_a_dense_gaussian(motion):
    knots = np.linspace(-100, 100, KNOTS)
    flow = {
        "flow_x": 2 + 0 * np.add.outer(knots, knots),
        "flow_y": np.add.outer(knots / 20, 0 * knots),
    }
    common = {"scatter": 1.0} | {key: own.tolist() for key, own in flow.items()}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.3} | motion
    model = plain_model(motion, {"clutter_rate": 1e-3}, common_motion=common)
    random, places = np.random.default_rng(0), [np.array([-20.0, 0.0])]
    seen, pushes, at = [0, 1, 2, 5, 6, 8, 9, 10], [np.zeros(2)], places[0]
    for time in range(1, 11):
        push = np.array([2, at[0] / 20])
        pushes.append(pushes[-1] + push)
        at = at + push + random.normal(0, 0.4, 2) * (time in seen)
        places.append(at)
    own = np.array(places) - pushes
    views = [(time, np.eye(2, 4), 0.25 * np.eye(2), own[time]) for time in seen[1:]]
    prior = np.append(own[0], [0, 0]), np.diag([0.25, 0.25, 4, 4])
    _, means, covariances = joint_gaussian(*prior, [integrator([0.3] * 2, 1, 1)] * 10, views)
    table = dict(zip("xy", np.array(places)[seen].T)) | {"time": seen}
    result = track(table, model, window="all")
    np.testing.assert_allclose(result.tracks.select("x", "y"), means[:, :2] + pushes, atol=2e-3)
    np.testing.assert_allclose(result.covariances, covariances, atol=2e-3)
    np.testing.assert_allclose(result.tracks["vx"], means[:, 2] + 2, atol=2e-3)
    draws = multiscan.sample(table, model, draws=400).group_by("time").mean().sort("time")
    np.testing.assert_allclose(draws.select("x", "y"), means[:, :2] + pushes, atol=0.12)


@pytest.mark.parametrize(("steps", "tolerance"), [(80, 0.001), (warping.STEPS, 0.25)])
def test_the_shifts_are_the_likeliest_of_a_dense_gaussian(monkeypatch, steps, tolerance):
    """Smooth tracks tie each scan's shift to many others, and so do gaps."""
    monkeypatch.setattr(warping, "STEPS", steps)
    random, times = np.random.default_rng(0), np.arange(30)
    summed = np.tril(np.ones((30, 30)))
    drift = summed[:, 1:] @ random.normal(0, 0.1, (29, 2))
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    spread = 1e6 + 4 * early * late + 0.01**2 * early**2 * (3 * late - early) / 6
    information, pull, tables = np.eye(29) / 0.3**2, np.zeros((29, 2)), []
    for start in (-60, -20, 20, 60):
        seen = times[(random.random(30) < 0.7) | (times == 0)]
        places = random.normal(start + drift[seen], 0.3)
        tables.append(pl.DataFrame({"time": seen, "x": places[:, 0], "y": places[:, 1]}))
        errors = spread[np.ix_(seen, seen)] + 0.5**2 * np.eye(len(seen))
        gain = np.linalg.solve(errors, summed[seen, 1:]).T
        information, pull = information + gain @ summed[seen, 1:], pull + gain @ places
    model = plain_model(
        {"kind": "constant-velocity", "acceleration_std": 0.01},
        {"clutter_rate": 1e-3, "detection_probability": 0.7},
        common_motion={"scatter": 1.0, "shift_std": 0.3},
    )
    found = track(pl.concat(tables), model, window="all").common_motion
    shifts = found.select("shift_x", "shift_y").to_numpy()[1:]
    np.testing.assert_allclose(shifts, np.linalg.solve(information, pull), atol=tolerance)


def moved(table, change):
    """With each scan's x + iy changed by a function of it and its time."""
    places = change(table["x"].to_numpy() + 1j * table["y"].to_numpy(), table["time"].to_numpy())
    return table.with_columns(x=places.real, y=places.imag)


def test_a_shaking_picture_is_followed_and_its_drift_reported(tmp_path):
    detections, truth, _ = multiscan.simulate(
        plain_model(WALK, {"noise_std": 0.2}, CROWD), scans=50
    )
    shifts = np.random.default_rng(1).normal(0, 3, (51, 2)) @ [1, 1j]
    shifts[:2], shifts[30] = 0, 25 - 10j
    detections, truth = (
        moved(own, lambda z, t: z + shifts.cumsum()[t]) for own in (detections, truth)
    )
    result = multiscan.track(detections)
    assert quick_score(truth, result, 3)["idf1"] > 0.97
    found = result.common_motion
    errors = np.abs(found.select("shift_x", "shift_y").to_numpy() @ [1, 1j] - shifts[1:])
    assert np.sqrt(np.mean(errors**2)) < 0.25  # the mean of the objects' own steps is half that
    assert found["drift_x"][-1] == pytest.approx(shifts.sum().real, abs=1.5)
    after, whole = resumed(result.model, detections, tmp_path, window=5)
    assert after.equals(whole)
    with pytest.raises(multiscan.InputError, match="gibbs cannot use the model's common_motion"):
        track(detections, result.model, method="gibbs")


def test_one_slip_of_the_stage_breaks_no_track(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    places = random.uniform(0, 500, (25, 3)) + random.normal(0, 1, (30, 25, 3)).cumsum(axis=0)
    places[17:] += [-9, 6, 11]
    table = dict(zip("xyz", places.reshape(-1, 3).T)) | {"frame": np.arange(30).repeat(25)}
    pl.DataFrame(table).write_csv("in.csv")
    assert run("track in.csv -o out.csv --common-motion drift.csv").code == 0
    assert pl.read_csv("out.csv")["track"].n_unique() == 25
    slip = pl.read_csv("drift.csv").filter(pl.col("time") == 17)
    assert slip.select("shift_x", "shift_y", "shift_z").row(0) == pytest.approx(
        (-9, 6, 11), abs=0.7
    )


def test_a_cameras_zoom_and_roll_are_found_for_boxes():
    random = np.random.default_rng(2)
    turns = np.exp(random.normal(0, 0.015, (60, 2)) @ [1, 1j])
    views = turns.cumprod()[:, None]
    centres = random.uniform(-400, 400, (14, 2)) + random.normal(0, 0.5, (60, 14, 2)).cumsum(axis=0)
    centres, height = 600 + 500j + centres @ [1, 1j] * views, 60 * np.abs(views) * np.ones(14)
    boxes = np.stack([centres.real - height / 4, centres.imag - height / 2, height / 2, height], -1)
    boxes = random.normal(boxes, 0.4).reshape(-1, 4)
    table = dict(zip(("left", "top", "width", "height"), boxes.T)) | {
        "time": np.arange(60).repeat(14)
    }
    result = multiscan.track(table)
    assert result.assignments["track"].to_numpy().reshape(60, 14).std(axis=0).max() == 0
    errors = (result.common_motion.select("zoom", "roll").to_numpy() @ [1, 1j] - turns + 1)[1:]
    seen = ((boxes[:, :2] + boxes[:, 2:] / 2) @ [1, 1j]).reshape(60, 14)
    seen -= seen.mean(axis=1, keepdims=True)
    with_true_links = (seen[1:] * seen[:-1].conj()).sum(axis=1) / (abs(seen[:-1]) ** 2).sum(axis=1)
    assert np.abs(errors).max() < 0.005
    assert np.abs(errors).mean() < 1.1 * np.abs(with_true_links - turns[1:]).mean()


def test_a_vortex_with_long_steps_is_learned():
    random = np.random.default_rng(0)
    places = [random.uniform(8, 70, 150) * np.exp(2j * np.pi * random.random(150))]
    for _ in range(29):
        turn = 6j / (20 + np.abs(places[-1]))
        places.append(places[-1] * np.exp(turn) + random.normal(0, 0.15, (150, 2)) @ [1, 1j])
    seen = np.ravel(places) + random.normal(0, 0.2, (4500, 2)) @ [1, 1j]
    result = track({"time": np.arange(30).repeat(150), "x": seen.real, "y": seen.imag})
    numbers = result.assignments["track"].fill_null(0).to_numpy().reshape(30, 150)
    assert result.model.common_motion.flow_x and (numbers[1:] == numbers[:-1]).mean() > 0.99


def test_objects_that_keep_one_course_have_no_common_motion():
    lanes = pl.concat([line(40, (0, 15 * n), (2, 0), seed=n, noise=0.1) for n in range(12)])
    result = track(lanes)
    assert result.model.common_motion is None
    assert not result.common_motion.drop("time").to_numpy().any()


def hiding(gap, scans=300):
    lanes = [line(scans, (0, 60 * n), (1, 0), seed=n) for n in range(6)]
    is_seen = pl.lit(True)
    return pl.concat(
        own.filter(~pl.col("time").is_between(30 + 25 * n, 29 + 25 * n + gap) if n < 3 else is_seen)
        for n, own in enumerate(lanes)
    )


@pytest.mark.parametrize("gap", [12, 110])
def test_an_object_keeps_its_number_over_a_long_gap(gap):
    result = track(hiding(gap))
    assert result.assignments["track"].n_unique() == 6
    assert not result.tracks.select("track", "time").is_duplicated().any()


@pytest.mark.parametrize(("max_gap", "count"), [(0, 9), (11, 9), (12, 6)])
def test_max_gap_bounds_the_links(max_gap, count):
    assert track(hiding(12, 130), max_gap=max_gap).assignments["track"].n_unique() == count


def test_max_gap_reaches_beyond_the_usual_limit():
    motion = {"kind": "constant-velocity", "acceleration_std": 0.002, "survival_probability": 0.999}
    sensor = {"occlusion_probability": 0.01, "occlusion_duration": 200, "region": [[0, 500]] * 2}
    table = line(400, velocity=(1, 0)).filter(~pl.col("time").is_between(50, 349))
    model = plain_model(motion, sensor)
    assert [track(table, model, max_gap=n).tracks["track"].n_unique() for n in (None, 300)] == [
        2,
        1,
    ]


def test_max_step_bounds_the_links_and_link_takes_trackpys_arguments():
    table = line(30, velocity=(1, 0), noise=0.05).with_columns(
        pl.col("x") + 4.0 * (pl.col("time") > 14)
    )
    model = plain_model({"kind": "random-walk", "step_std": 2.0}, birth={"velocity_std": None})
    assert [
        track(table, model, max_step=n, max_gap=0).tracks["track"].n_unique() for n in (6, 3)
    ] == [1, 2]
    frame = pd.DataFrame(hiding(3, 90).rename({"time": "frame"}).to_dict(as_series=False))
    assert multiscan.link(frame, 5, memory=3)["particle"].nunique() == 6
    assert multiscan.link(frame, search_range=5, memory=2)["particle"].nunique() == 9
    with pytest.raises(multiscan.InputError, match="max_step: must be greater than 0"):
        multiscan.link(frame, -1)


def test_a_slip_of_the_stage_does_not_count_against_max_step():
    random = np.random.default_rng(1)
    places = random.uniform(0, 500, (25, 2)) + random.normal(0, 1, (30, 25, 2)).cumsum(axis=0)
    places[17:] += [-14, 9]
    table = dict(zip("xy", places.reshape(-1, 2).T)) | {"frame": np.arange(30).repeat(25)}
    assert track(table, max_step=5).tracks["track"].n_unique() == 25


def test_noise_misses_and_clutter_are_followed_as_they_grow(tmp_path):
    motion = {"kind": "constant-velocity", "acceleration_std": 0.05, "survival_probability": 0.99}
    birth, random = (
        {"rate": 0.3, "initial_count": 30, "velocity_std": 0.5},
        np.random.default_rng(0),
    )
    calm = {"noise_std": 0.25, "detection_probability": 0.95, "clutter_rate": 5.0}
    _, truth, _ = multiscan.simulate(plain_model(motion, calm, birth), scans=200)
    age = truth["time"].to_numpy() / 200
    places = random.normal(truth.select("x", "y"), 0.25 * (1 + 3 * age[:, None]))
    real = np.column_stack([truth["time"], places])[random.random(len(age)) < 0.95 - 0.3 * age]
    times = np.arange(1, 201).repeat(random.poisson(5 + np.arange(200) / 5))
    false = np.column_stack([times, random.uniform(-100, 100, (len(times), 2))])
    detections = pl.DataFrame(np.vstack([real, false]), ["time", "x", "y"]).sort("time")
    keys = ["noise_std", "detection_probability", "clutter_rate"]
    fixed, following = (plain_model(motion, calm | own, birth) for own in ({}, {"follows": keys}))
    scores = [
        quick_score(truth, track(detections, own, window=10), 5) for own in (fixed, following)
    ]
    assert scores[1]["idf1"] > max(0.93, scores[0]["idf1"] + 0.1)
    after, whole = resumed(following, detections, tmp_path, 133, window=10, current=False)
    assert after.equals(whole)
    given = multiscan.fit(detections.head(2500), {"sensor": {"noise_std": 0.3}})
    assert "noise_std" not in given.sensor[0].follows and "clutter_rate" in given.sensor[0].follows


def test_a_steady_scene_is_tracked_as_its_model_says():
    keys = {"follows": ["noise_std", "detection_probability", "clutter_rate"]}
    detections, _, model = multiscan.simulate(plain_model(birth={"initial_count": 10}), scans=90)
    following = plain_model(sensor=keys, birth={"initial_count": 10})
    assert track(detections, following).tracks.equals(track(detections, model).tracks)


@pytest.mark.parametrize("method", ["blocked", "gibbs"])
def test_a_change_applies_to_the_scans_that_are_still_open(method):
    """The first 20 scans, once final, show that the noise is a quarter of the model's."""
    table = pl.concat(line(60, (-80, 15 * n - 60), (1, 0), seed=n, noise=0.25) for n in range(8))
    sensor = {"noise_std": 1.0, "clutter_rate": 1e-9, "follows": ["noise_std"]}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.02, "survival_probability": 0.999}
    model = plain_model(motion, sensor, {"rate": 1e-9, "initial_count": 8})
    rows = track(table, model, method=method, effort=0.2).tracks
    stds = dict(rows.group_by("time").agg(pl.col("x_std").median()).rows())
    assert stds[30] < 0.6 * stds[10]


def test_the_filter_keeps_its_place_in_time_when_a_value_changes():
    table = pl.concat(line(90, (-80, 15 * n - 60), (1, 0), seed=n, noise=0.25) for n in range(4))
    model = plain_model(sensor={"noise_std": 1.0, "follows": ["noise_std", "clutter_rate"]})
    rows = track(table, model, method="filter", effort=0.05).tracks.drop_nulls("detection")
    assert rows.height > 300 and rows["time"].equals(table["time"].gather(rows["detection"]))


def test_rows_before_a_first_detection_move_with_the_rest():
    flow = {"flow_x": np.full((KNOTS, KNOTS), 6.0).tolist(), "flow_y": [[0.0] * KNOTS] * KNOTS}
    birth = CROWD | {"rate": 1e-4}
    model = plain_model(WALK, birth=birth, common_motion={"scatter": 1.0} | flow)
    tracks = track(
        line(12, (-40, 0), (6, 0), noise=0.1)[2:].vstack(line(1, (90, 90))), model
    ).tracks
    assert tracks["time"][0] == 0
    np.testing.assert_allclose(tracks["x"], 6 * np.arange(12) - 40, atol=0.3)
