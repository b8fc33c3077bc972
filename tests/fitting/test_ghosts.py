"""False detections that last and move as objects do are told by their confidences."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from support import line, plain_model, scans_of, track

import multiscan

SCORED = {"confidence_column": "confidence", "confidence_weight": 0.0}
WARY = SCORED | {"convincing_confidence": 0.8}


def object_and_ghost(sure_at=10, scans=100):
    """Both always score 0.4, but for one detection of the object."""
    scores = np.where(np.arange(scans) == sure_at, 0.9, 0.4)
    real = line(scans, (-50, 0)).with_columns(confidence=scores)
    ghost = line(scans, (-50, 30), seed=1).with_columns(confidence=0.4)
    return pl.concat([real, ghost])


def test_a_track_that_never_convinces_is_in_no_table():
    result = track(object_and_ghost(), plain_model(sensor=WARY))
    both = track(object_and_ghost(), plain_model(sensor=SCORED))
    assert both.tracks.height == 200
    assert result.tracks["detection"].to_list() == list(range(100))
    assert result.assignments["track"][100:].null_count() == 100
    assert result.assignments["object_probability"][100:].max() == 0
    difference = both.counts["expected_count"] - result.counts["expected_count"]
    np.testing.assert_allclose(difference, 1, atol=0.01)
    assert result.warnings == []


def test_a_track_is_reported_from_the_window_in_which_it_convinces():
    table, model = object_and_ghost(sure_at=70), plain_model(sensor=WARY)
    times = track(table, model, window=10).tracks["time"]
    assert 50 <= times.min() <= 60 and times.max() == 99
    assert track(table, model, window="all").tracks["time"].to_list() == list(range(100))


def test_a_stream_shows_no_ghost_and_remembers_who_has_convinced(tmp_path):
    scans = list(scans_of(object_and_ghost().sort("time")))
    tracker = multiscan.Tracker(plain_model(sensor=WARY), window=5)
    for scan in scans[:50]:
        tracker.update(*scan)
    tracker.save(tmp_path / "saved")
    resumed = multiscan.Tracker.load(tmp_path / "saved")
    for scan in scans[50:]:
        current = resumed.update(*scan).current.tracks
        assert current.height == 1 and current.equals(tracker.update(*scan).current.tracks)


def test_ghosts_are_not_taken_for_a_rise_in_the_clutter():
    table, steady = object_and_ghost(), WARY | {"clutter_rate": 0.05}
    ghosts = [line(100, (-50, -10 * n), seed=n).with_columns(confidence=0.4) for n in range(2, 6)]
    table, following = pl.concat([table, *ghosts]), steady | {"follows": ["clutter_rate"]}
    fixed, followed = (track(table, plain_model(sensor=own)) for own in (steady, following))
    assert followed.assignments.equals(fixed.assignments) and followed.tracks.equals(fixed.tracks)


def test_draws_have_no_ghosts():
    draws = multiscan.sample(object_and_ghost(scans=20), plain_model(sensor=WARY), draws=5)
    assert set(draws["detection"].drop_nulls()) == set(range(20))


def test_a_detection_with_no_confidence_convinces():
    table = object_and_ghost().with_columns(pl.col("confidence").replace(0.9, None))
    assert track(table, plain_model(sensor=WARY)).tracks.height == 100


def test_it_is_said_when_most_tracks_are_left_out():
    with pytest.warns(multiscan.TrackingWarning, match="100% of the linked .* always low"):
        result = multiscan.track(object_and_ghost(sure_at=-1), plain_model(sensor=WARY))
    assert len(result.warnings) == 1


@pytest.mark.parametrize("method", ["gibbs", "filter"])
def test_the_papers_methods_say_that_they_keep_ghosts(method):
    with pytest.warns(multiscan.TrackingWarning, match=f"{method} cannot use .* convincing_conf"):
        result = multiscan.track(
            object_and_ghost(scans=20), plain_model(sensor=WARY), method=method
        )
    assert result.tracks["track"].n_unique() == 2


def test_a_convincing_confidence_needs_a_column():
    with pytest.raises(ValueError, match="needs a confidence_column"):
        plain_model(sensor={"convincing_confidence": 0.8})


def scored_scene(seed, levels, ghosts=0, variety=0.0):
    """An object for each row of `levels`, which are its mean logits. Those of clutter are 0."""
    random, scans, tables = np.random.default_rng(seed), np.shape(levels)[1], []

    def add(kind, times, places, level):
        x, y = random.normal(places, 0.3).T
        scores = random.normal(level, 0.8, len(times))
        tables.append(pl.DataFrame({"time": times, "x": x, "y": y, "score": scores, "kind": kind}))

    def path(times):
        return random.uniform(100, 400, 2) + np.outer(times - times[0], random.normal(0, 0.5, 2))

    for own in levels:
        times = np.flatnonzero(random.random(scans) < 0.92)
        add("object", times, path(times), own[times])
    for number, start in enumerate(random.integers(0, scans - 30, ghosts)):
        times = start + np.flatnonzero(random.random(30) < 0.45)
        add("ghost", times, path(times), 0.5 - variety * np.log(1 - number / ghosts))
    times = random.integers(0, scans, 2 * scans)
    add("clutter", times, random.uniform(0, 500, (len(times), 2)), 0.0)
    return pl.concat(tables)


def tracked_shares(table, result):
    tracked = table.select("kind", result.assignments["track"].is_not_null())
    return dict(tracked.group_by("kind").mean().rows())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [np.asarray, expit], ids=["logit", "probability"])
def test_ghosts_that_outnumber_the_objects_are_learned_and_left_out(seed, scale):
    table = scored_scene(seed, np.full((3, 200), 8.0), ghosts=50)
    result = track(table.drop("kind").with_columns(score=scale(table["score"].to_numpy())))
    shares = tracked_shares(table, result)
    assert shares["object"] > 0.98 and shares["ghost"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_ghosts_that_score_more_than_lone_clutter_are_left_out_too(seed):
    table = scored_scene(seed, np.full((3, 200), 8.0), ghosts=80, variety=0.6)
    shares = tracked_shares(table, track(table.drop("kind")))
    assert shares["object"] > 0.98 and shares["ghost"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_objects_of_every_level_are_not_taken_for_better_ghosts(seed):
    levels = np.linspace(2.5, 8, 20)[:, None] * np.ones(200)
    table = scored_scene(seed, levels, ghosts=30)
    assert tracked_shares(table, track(table.drop("kind")))["object"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_object_is_followed_while_it_looks_like_a_ghost(seed):
    levels = np.where(np.arange(200) < 100, 8.0, np.repeat([[8.0], [0.5]], 4, axis=0))
    table = scored_scene(seed, levels, ghosts=20)
    shares = tracked_shares(table, track(table.drop("kind")))
    assert shares["object"] > 0.97 and shares["ghost"] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 1, 2, 3, 6])
def test_where_there_are_no_ghosts_no_track_is_left_out(level):
    table = scored_scene(level, np.full((10, 100), float(level)))
    result = track(table.drop("kind"))
    assert result.model.sensor[0].convincing_confidence is None
    assert tracked_shares(table, result)["object"] > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("come_near", [0, 3])
def test_distant_objects_are_no_ghosts(come_near):
    """Two are always near. Of six that are far, some may come near at the very end."""
    levels = np.repeat([[8.0], [0.5]], [2, 6], axis=0) * np.ones(200)
    levels[2 : 2 + come_near, 190:] = 8.0
    table = scored_scene(0, levels)
    assert tracked_shares(table, track(table.drop("kind")))["object"] > 0.97


@pytest.mark.slow
def test_a_few_faint_objects_that_last_are_no_ghosts_though_clutter_outnumbers_them():
    levels = np.repeat([[8.0], [1.0]], [8, 2], axis=0) * np.ones(100)
    table = scored_scene(0, levels)
    assert tracked_shares(table, track(table.drop("kind")))["object"] > 0.97
