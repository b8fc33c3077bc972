"""With no model given, on what real recordings do and the plain model does not."""

import warnings
from collections import Counter

import numpy as np
import polars as pl
import pytest
from support import feed, line, plain_model, quick_score, run, scans_of, track

import multiscan
from multiscan.fitting import excerpt, sources, stretches
from multiscan.io import source as source_module

pytestmark = pytest.mark.slow

CROWD = {"rate": 0.4, "initial_count": 20, "velocity_std": 1.0}


def lanes(scans=50, count=4, **options):
    return pl.concat([line(scans, (0, 25 * n), (1, 0), seed=n, **options) for n in range(count)])


def owners(result):
    return result.assignments["track"].to_list()


def test_outliers_and_gathered_clutter_are_recovered_and_survive_a_checkpoint(tmp_path):
    sensor = {"outlier_probability": 0.15, "outlier_scale": 7, "noise_std": 0.2}
    sensor["gathered_clutter"] = {"rate": 0.25, "position_std": 6.0}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.1}
    detections, truth, model = multiscan.simulate(plain_model(motion, sensor, CROWD), scans=60)
    result = multiscan.track(detections)
    (found,) = result.model.sensor
    assert (found.outlier_probability, found.outlier_scale) == pytest.approx((0.15, 7), rel=0.35)
    echoes = (found.gathered_clutter.rate, found.lasting_clutter.rate / 2)
    assert sum(echoes) == pytest.approx(0.25, rel=0.25)
    assert (
        quick_score(truth, result, 5)["idf1"]
        > 0.95 * quick_score(truth, track(detections, model), 5)["idf1"]
    )

    tracker, scans = (
        multiscan.Tracker(result.model, window=4, current=False),
        list(scans_of(detections)),
    )
    for scan in scans[:30]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    assert feed(multiscan.Tracker.load(tmp_path / "state"), scans[30:]).equals(
        feed(tracker, scans[30:])
    )


def test_plain_data_gets_none_of_the_extra_parts():
    model = multiscan.fit(multiscan.simulate(plain_model(birth=CROWD), scans=50).detections)
    (sensor,) = model.sensor
    assert model.motion.kind == "constant-velocity"
    assert (sensor.outlier_probability, sensor.occlusion_probability) == (0, 0)
    assert (sensor.lasting_clutter, sensor.gathered_clutter, model.visibility) == (None,) * 3


def test_faint_objects_among_plain_ones_are_followed_and_survive_a_checkpoint(tmp_path):
    motion = {"kind": "constant-velocity", "acceleration_std": 0.1}
    plain, faint = (
        multiscan.simulate(
            plain_model(motion, {"detection_probability": chance, "clutter_rate": 4}, CROWD),
            scans=100,
            seed=seed,
        )
        for seed, chance in enumerate([0.98, 0.3])
    )
    detections = pl.concat([plain.detections, faint.detections]).sort("time")
    truth = pl.concat([plain.truth, faint.truth.with_columns(pl.col("track") + 1000)])
    result = track(detections)
    found = result.model.visibility
    assert (found.chances[0][0], found.chances[-1][0]) == pytest.approx((0.98, 0.3), abs=0.1)
    alike = track(detections, result.model.model_copy(update={"visibility": None}))
    assert quick_score(truth, result, 5)["idf1"] > quick_score(truth, alike, 5)["idf1"] + 0.015

    tracker, scans = multiscan.Tracker(result.model, window=4), list(scans_of(detections))
    for scan in scans[:50]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    resumed = multiscan.Tracker.load(tmp_path / "state")
    assert feed(resumed, scans[50:]).equals(feed(tracker, scans[50:]))


def bouncing():
    turned = pl.when(pl.col("time") > 20 + pl.col("y") / 5).then(
        40 + pl.col("y") / 2.5 - pl.col("x")
    )
    return lanes(count=6, noise=0.02).with_columns(x=turned.otherwise("x") * 5)


def test_boxes_in_whole_pixels_that_often_stand_still_are_one_track_each():
    random = np.random.default_rng(0)
    steps = random.integers(-3, 4, (150, 6, 4)) * (random.random((150, 6, 1)) < 0.3)
    boxes = np.outer(np.arange(6), [150, 40, 0, 0]) + [100, 100, 60, 60] + steps.cumsum(axis=0) // 2
    table = dict(zip(("left", "top", "width", "height"), boxes.reshape(-1, 4).T))
    result = track(table | {"time": np.arange(150).repeat(6)})
    assert result.assignments["track"].to_list() == result.assignments["track"][:6].to_list() * 150
    assert np.min(result.model.sensor[0].noise_std) > 0.95 / np.sqrt(12) / np.median(boxes[..., 3])


def test_a_sudden_change_of_speed_does_not_end_a_track():
    assert len(set(owners(multiscan.track(bouncing())))) == 6


def test_a_model_that_cuts_objects_into_pieces_is_noticed():
    motion = {"kind": "constant-velocity", "acceleration_std": 0.02}
    sensor = {"noise_std": 0.1, "clutter_rate": 0.01, "region": [[-500, 500]] * 2}
    model = plain_model(motion, sensor, {"velocity_std": 5})
    with pytest.warns(multiscan.TrackingWarning, match="followed at once by a new one"):
        multiscan.track(bouncing(), model, window="all")


def test_objects_that_come_and_go_in_a_few_small_places_are_not_taken_for_pieces():
    sites = [
        {"kind": "site", "probability": 0.3, "position": [x, 0], "position_std": 10}
        for x in (-4000, 0, 4000)
    ]
    motion = {"kind": "random-walk", "step_std": 0.3, "survival_probability": 0.93}
    sensor = {"noise_std": 0.1, "detection_probability": 0.98, "region": [[-5000, 5000]] * 2}
    model = plain_model(motion, sensor, sites)
    detections = multiscan.simulate(model, scans=150, seed=0).detections
    with warnings.catch_warnings():
        warnings.simplefilter("error", multiscan.TrackingWarning)
        assert multiscan.track(detections, model).tracks["track"].n_unique() > 100


def test_every_one_of_many_hidden_objects_is_sought_beyond_the_usual_gap():
    times, objects = np.meshgrid([*range(5), *range(15, 20)], range(400))
    table = {"time": times.ravel(), "x": 100.0 * objects.ravel(), "y": np.zeros(times.size)}
    hiding = {"occlusion_probability": 0.1, "occlusion_duration": 10, "clutter_rate": 0.01}
    model = plain_model(
        {"kind": "random-walk", "step_std": 0.3},
        hiding | {"detection_probability": 0.99, "region": [[-50, 40_000], [-50, 50]]},
        {"initial_count": 400},
    )
    assert track(table, model, window="all").tracks["track"].n_unique() == 400


def test_the_fit_finds_how_much_of_a_jump_is_kept_as_speed():
    random, shape, kept = np.random.default_rng(0), (120, 12, 2), 0.6
    jumps = random.normal(0, 4, shape) * (random.random(shape[:2]) < 0.05)[..., None]
    speeds = kept * (jumps.cumsum(axis=0) - jumps)
    places = 2000 * np.arange(12)[:, None] + (random.normal(jumps, 0.3) + speeds).cumsum(axis=0)
    table = np.column_stack([np.arange(120).repeat(12), random.normal(places, 0.1).reshape(-1, 2)])
    assert multiscan.fit(table).motion.jump_kept == pytest.approx(kept, rel=0.25)


@pytest.mark.parametrize(("freedom", "seed", "lost"), [(30, 0, 0), (3, 0, 0), (3, 2, 0), (3, 4, 1)])
def test_errors_that_last_and_repeat_exactly_do_not_collapse_the_fit(freedom, seed, lost):
    random, tables = np.random.default_rng(0), []
    for number in range(5):
        held = random.standard_t(freedom, (150, 2))[np.cumsum(random.random(150) < 0.2)]
        x, y = np.rint(3 * held + [900 * number, 700 * (number % 2)]).T
        tables.append(pl.DataFrame({"time": np.arange(150), "x": x, "y": y}))
    result = multiscan.track(pl.concat(tables), seed=seed)
    found = np.reshape(owners(result), (5, 150))
    # With long tails, an error of many deviations can be called clutter.
    strays = [150 - Counter(own).most_common(1)[0][1] for own in found]
    assert max(strays) <= lost and result.tracks["track"].n_unique() == 5
    assert result.assignments["track"].count() > 745 and result.warnings == []


def with_ghosts(scale):
    random = np.random.default_rng(0)
    ghosts = pl.concat([line(50, (10 + 15 * n, 12), (0, 0), seed=9 + n) for n in range(3)])
    chances = np.append(random.uniform(0.7, 0.98, 200), random.uniform(0.02, 0.15, 150))
    return pl.concat([lanes(), ghosts]).with_columns(score=scale(chances))


@pytest.mark.parametrize(
    "scale",
    [lambda p: p, lambda p: 100 * p, lambda p: np.log(p / (1 - p)), lambda p: 300 + 4000 * p],
    ids=["probability", "percent", "logit", "amplitude"],
)
def test_false_detections_that_last_are_told_by_their_scores(scale):
    result = multiscan.track(with_ghosts(scale))
    assert len(set(owners(result)[:200])) == result.tracks["track"].n_unique() == 4
    assert result.assignments["object_probability"][200:].mean() < 0.05


def test_scores_that_say_nothing_lose_no_object():
    steady = np.repeat([0.6, 0.7, 0.9, 0.95], 50) + np.random.default_rng(0).normal(0, 0.01, 200)
    assert multiscan.track(lanes().with_columns(score=steady)).tracks.height == 200


def test_the_columns_used_are_named_and_can_be_left_out(tmp_path):
    with_ghosts(lambda p: p).write_csv(path := tmp_path / "in.csv")
    assert "Using 'score' as a confidence" in run(["fit", path]).err
    assert multiscan.track(path, ignore=["score"]).tracks["track"].n_unique() == 7
    assert "no column 'area' to ignore" in run(["fit", path, "--ignore", "area"]).err


def test_a_column_that_the_model_names_cannot_be_ignored_silently():
    seen = line().with_columns(score=0.9, area=3)
    model = plain_model(sensor={"confidence_column": "confidence"})
    with pytest.warns(multiscan.TrackingWarning, match="uses 'score', so .* not ignored"):
        multiscan.track(seen, model, ignore=["score"])
    assert multiscan.track(seen, model, ignore=["area"]).warnings == []


def test_a_change_of_class_is_a_change_of_object(tmp_path):
    name = (
        pl.when(pl.col("y") > 9).then(pl.lit("=van")).when(pl.col("time") < 25).then(pl.lit("car"))
    )
    table = lanes(count=2).with_columns(class_name=name.otherwise(pl.lit("bus")))
    table.filter((pl.col("y") > 9) | ~pl.col("time").is_between(23, 25)).write_csv(
        path := tmp_path / "in.csv"
    )
    tracks = pl.read_csv(run(["track", path]).out.encode())
    assert sorted(tracks.unique(["track", "class"])["class"]) == ["'=van", "bus", "car"]


def test_sizes_tell_apart_objects_that_positions_cannot():
    random = np.random.default_rng(0)
    places = random.uniform(0, 14, (12, 2)) + random.normal(0, 0.7, (40, 12, 2)).cumsum(axis=0)
    areas = random.normal(100 + 20 * np.arange(12), 2, (40, 12))
    table = pl.DataFrame({"time": np.repeat(np.arange(40), 12), "area": areas.ravel()})
    table = table.with_columns(x=places[..., 0].ravel(), y=places[..., 1].ravel())
    result = track(table)
    assert result.model.sensor[0].feature[0].noise_std == pytest.approx(2, rel=0.3)
    assert (np.reshape(owners(result), (40, 12)) == owners(result)[:12]).mean() > 0.98


def test_frames_and_rounded_seconds_give_the_same_links():
    detections = multiscan.simulate(plain_model(birth=CROWD), scans=25).detections
    seconds = detections.with_columns((pl.col("time") / 30).round(3))
    assert owners(track(seconds)) == owners(track(detections))


@pytest.mark.parametrize("is_streamed", [False, True])
def test_the_whole_recording_is_learned_from(monkeypatch, tmp_path, is_streamed):
    for module in (excerpt, sources, stretches):
        monkeypatch.setattr(module, "MOST_DETECTIONS", 600)
    monkeypatch.setattr(source_module, "STREAMED_BYTES", 0 if is_streamed else 2**30)
    calm = line(600, noise=0.1, velocity=(0.1, 0))
    table = pl.concat([calm, calm.with_columns(pl.col("y") + 50)]).sort("time")
    late = np.random.default_rng(1).normal(0, 1, 1200) * (table["time"].to_numpy() >= 300)
    table.with_columns(pl.col("x") + late, pl.col("y") - late).write_csv(tmp_path / "in.csv")
    assert track(tmp_path / "in.csv").tracks["track"].n_unique() == 2


@pytest.mark.parametrize(("scans", "count"), [(2, 25), (3, 25), (3, 1), (5, 1), (1, 4)])
def test_tiny_inputs_get_tracks_and_a_note(scans, count):
    with pytest.warns(
        multiscan.TrackingWarning, match=f"only {scans * count} detections in {scans} scans"
    ):
        result = multiscan.track(lanes(scans, count))
    found = np.reshape(owners(result), (count, scans))
    assert (found == found[:, :1]).all()
    assert len(set(found[:, 0]) - {None}) == count


def test_transitions_that_the_user_gave_are_kept_and_their_regimes_fitted():
    transitions = ((0.9, 0.1), (0.3, 0.7))
    model = multiscan.fit(bouncing(), {"motion": {"kind": "switching", "transitions": transitions}})
    assert (model.motion.transitions, len(model.motion.regime)) == (transitions, 2)


@pytest.mark.parametrize(
    ("confidence", "missed", "is_exact"), [(1.0, 0.0, True), (0.9, 0.0, False), (1.0, 0.1, False)]
)
def test_tracks_pass_through_boxes_that_are_labels(confidence, missed, is_exact):
    random, sides = np.random.default_rng(0), ["left", "top", "width", "height"]
    paths = np.outer(np.arange(5), [150, 40, 0, 0]) + np.arange(60)[:, None, None] * [2, 1, 0, 0]
    boxes = random.normal(np.add(paths, [100, 100, 60, 80]), 1.5).reshape(-1, 4)
    table = pl.DataFrame(dict(zip(sides, boxes.T), time=np.arange(60).repeat(5)))
    table = table.filter(random.random(300) >= missed).with_columns(confidence=confidence)
    result = track(table)
    rows = result.tracks.drop_nulls("detection")
    errors = np.abs(rows[sides].to_numpy() - table[sides].to_numpy()[rows["detection"]])
    assert result.model.sensor[0].exact == is_exact and rows["track"].n_unique() == 5
    assert (result.model.sensor[0].clutter_rate == 1e-4) == is_exact
    assert errors.max() < 1e-6 if is_exact else errors.mean() > 0.5


def test_a_confidence_of_one_does_not_make_heavy_clutter_real():
    box = {"kind": "box", "noise_std": 0.02, "detection_probability": 0.9999, "clutter_rate": 3}
    box["region"] = [[0, 1920], [0, 1080]]
    motion = {"kind": "constant-velocity", "acceleration_std": 0.005}
    model = plain_model(motion, box, {"initial_count": 8, "velocity_std": 0.02})
    detections = multiscan.simulate(model, scans=50).detections.with_columns(confidence=1.0)
    (sensor,) = multiscan.fit(detections).sensor
    assert not sensor.exact and sensor.clutter_rate == pytest.approx(3, rel=0.3)
