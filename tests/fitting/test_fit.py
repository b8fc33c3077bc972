import numpy as np
import polars as pl
import pytest
from support import line, plain_model, quick_score, track

import multiscan
from multiscan.fitting import excerpt, stretches
from multiscan.model.toml import to_toml

BIRTH = {"rate": 1.2, "initial_count": 30, "velocity_std": 1.0}
STRAIGHT = {"kind": "constant-velocity", "acceleration_std": 0.2, "survival_probability": 0.96}
WALK = {"kind": "random-walk", "step_std": 1.0, "survival_probability": 0.96}


def scene(motion=STRAIGHT, births=None, scans=40, **sensor):
    sensor = {"detection_probability": 0.8, "clutter_rate": 20} | sensor
    return multiscan.simulate(plain_model(motion, sensor, births or BIRTH), scans=scans)


@pytest.mark.parametrize(("motion", "key"), [(STRAIGHT, "acceleration_std"), (WALK, "step_std")])
def test_the_motion_and_its_values_are_recovered(motion, key):
    detections, truth, model = scene(motion, scans=80)
    fitted = multiscan.fit(detections)
    assert (fitted.motion.kind, fitted.period) == (motion["kind"], 1)
    assert getattr(fitted.motion, key) == pytest.approx(motion[key], rel=0.15)
    assert fitted.motion.survival_probability == pytest.approx(0.96, abs=0.012)
    for name in ("noise_std", "detection_probability", "clutter_rate"):
        assert getattr(fitted.sensor[0], name) == pytest.approx(
            getattr(model.sensor[0], name), rel=0.15
        )
    assert fitted.birth[0].rate == pytest.approx(1.2, rel=0.3)
    assert fitted.sensor[0].occlusion_probability == 0
    learned, given = (
        quick_score(truth, track(detections, own), 5)["gospa"] for own in (fitted, model)
    )
    assert learned < 1.1 * given


def test_switching_is_chosen_when_objects_manoeuvre():
    regimes = [{"kind": "constant-velocity", "acceleration_std": std} for std in (0.03, 1.0)]
    motion = {
        "kind": "switching",
        "regime": regimes,
        "duration": [20, 6],
        "survival_probability": 0.96,
    }
    fitted = multiscan.fit(scene(motion, noise_std=0.2).detections).motion
    assert [regime.acceleration_std for regime in fitted.regime] == pytest.approx(
        [0.03, 1.0], rel=0.5
    )


def test_particles_that_blink_or_are_stuck_keep_their_identity():
    random, frames, count = np.random.default_rng(0), 50, 30
    steps = random.normal(0, 1.0, (frames, count, 2)) * (np.arange(count) >= 10)[:, None]
    places = random.normal(random.uniform(0, 300, (count, 2)) + steps.cumsum(axis=0), 0.15)
    is_lit = np.ones((frames, count), bool)
    for frame in range(1, frames):
        is_lit[frame] = random.random(count) < np.where(is_lit[frame - 1], 0.92, 1 / 3)
    result = track(np.column_stack([np.nonzero(is_lit)[0], places[is_lit]]))
    assert result.tracks["track"].n_unique() == count
    sensor, regimes = result.model.sensor[0], result.model.motion.regime
    assert (sensor.occlusion_duration, sensor.noise_std) == pytest.approx((3, 0.15), rel=0.25)
    assert [regime.step_std for regime in regimes] == pytest.approx([1, 0], abs=0.1)


def test_objects_faster_than_their_spacing_and_a_cropped_sample(monkeypatch):
    for module in (excerpt, stretches):
        monkeypatch.setattr(module, "MOST_DETECTIONS", 2000)
    birth = {"rate": 12, "initial_count": 250, "velocity_std": 6.0}
    fitted = multiscan.fit(scene(births=birth, scans=25, noise_std=0.1, clutter_rate=30).detections)
    assert "a sample of" in to_toml(fitted)
    assert fitted.sensor[0].noise_std == pytest.approx(0.1, rel=0.25)
    assert fitted.motion.acceleration_std == pytest.approx(0.2, rel=0.25)


def test_given_values_stay_fixed_and_the_file_explains_the_rest():
    given = {"motion": {"kind": "random-walk"}, "sensor": {"noise_std": 0.123}}
    fitted = multiscan.fit(scene(scans=15).detections, given)
    assert (fitted.motion.kind, fitted.sensor[0].noise_std) == ("random-walk", 0.123)
    text = to_toml(fitted)
    assert "# Given, not fitted.\nnoise_std = 0.123" in text
    assert (
        "# The chance that an object is detected in a scan.\n# Uncertainty: about +/- 0.0" in text
    )


def test_places_where_births_and_clutter_gather_are_found():
    site = {
        "kind": "site",
        "probability": 0.4,
        "position": [40, -30],
        "position_std": 1.5,
        "velocity_std": 1.0,
    }
    source = {"rate": 3, "position": [-50, 20], "position_std": 2}
    detections = scene(
        births=[site, BIRTH | {"kind": "anywhere", "rate": 0.3}], scans=70, clutter_source=[source]
    ).detections
    fitted = multiscan.fit(detections)
    (found,) = fitted.sensor[0].clutter_source
    assert (found.rate, *found.position) == pytest.approx((3, -50, 20), abs=0.7)
    (birth,) = fitted.birth
    doors = [own for own in birth.entrance if np.allclose(own.position, [40, -30], atol=2)]
    assert birth.rate * sum(own.share for own in doors) == pytest.approx(0.4, abs=0.15)


def test_a_radars_noise_is_fitted_in_its_own_units():
    known = {
        "kind": "range-bearing",
        "angle_unit": "degrees",
        "bearing_convention": "clockwise-from-north",
    }
    radar = known | {
        "columns": ["range", "bearing"],
        "noise_std": [0.3, 0.5],
        "region": [[0, 150], [0, 360]],
    }
    fitted = multiscan.fit(scene(scans=25, **radar).detections, {"sensor": known})
    assert fitted.sensor[0].noise_std == pytest.approx((0.3, 0.5), rel=0.2)


def test_the_tracks_do_not_depend_on_the_units():
    detections = scene(scans=15).detections
    expected = track(detections)
    assert expected.assignments["track"].count() > 250
    for change in (pl.col("x", "y") / 1000, pl.col("time") * 1000, pl.col("x", "y") + 5e6):
        assert (
            track(detections.with_columns(change))
            .assignments["track"]
            .equals(expected.assignments["track"])
        )


def test_clean_data_with_a_flat_z():
    detections = pl.concat(
        [line(25, (10 * n, 0), (1, n / 4), seed=n) for n in range(4)]
    ).with_columns(z=0.0)
    result = multiscan.track(detections)
    assert result.assignments["track"].to_list() == [n for n in range(1, 5) for _ in range(25)]
    assert "z" not in result.tracks.columns
    assert "UNDETERMINED" in to_toml(result.model)


def test_pure_clutter_gives_no_tracks_and_says_so():
    with pytest.warns(multiscan.TrackingWarning, match="every detection looks like clutter"):
        result = multiscan.track(scene(births=BIRTH | {"rate": 0, "initial_count": 0}).detections)
    assert len(result) == 0
    assert result.model.sensor[0].clutter_rate == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize(("length", "count"), [(12, 1), (60, 0)])
def test_one_stray_track_does_not_hide_that_nothing_else_was_found(length, count):
    model = plain_model(sensor={"clutter_rate": 40.0}, birth={"rate": 1e-3, "initial_count": 0})
    clutter = multiscan.simulate(model, scans=200).detections.select("time", "x", "y")
    result = track(pl.concat([clutter, line(length)], how="vertical_relaxed"), model)
    assert result.tracks["track"].n_unique() == 1
    assert ["nearly everything looks like clutter" in own for own in result.warnings] == [
        True
    ] * count


@pytest.mark.parametrize("step", [0, 0.4])
def test_whole_pixels_do_not_collapse_the_noise(step):
    random = np.random.default_rng(0)
    places = random.uniform(0, 200, (8, 2)) + random.normal(0, step, (30, 8, 2)).cumsum(axis=0)
    pixels = random.normal(places, 0.25).round().reshape(-1, 2)
    result = multiscan.track(np.column_stack([np.repeat(np.arange(30), 8), pixels]))
    assert (result.tracks["track"].n_unique(), len(result)) == (8, 240)
    assert np.min(result.model.sensor[0].noise_std) > 0.28


@pytest.mark.parametrize(
    "options",
    [
        {"noise": 0, "velocity": (2, 0)},
        *({"velocity": (0, 0), "seed": seed} for seed in (2, 5, 9)),
    ],
)
def test_one_exact_or_stationary_object(options):
    assert multiscan.track(line(25, **options)).tracks["track"].to_list() == [1] * 25


def test_a_stationary_object_that_is_sometimes_missed():
    detections = line(60, velocity=(0, 0)).filter(pl.col("time") % 4 != 2)
    assert multiscan.track(detections).tracks["track"].to_list() == [1] * 60


def test_rows_with_times_of_their_own_are_tracked_explained_or_grouped():
    ships = [
        line(25, (40 * n, 15 * n), seed=n).with_columns(pl.col("time") * 60 + n**2)
        for n in range(6)
    ]
    own = multiscan.track(pl.concat(ships)).assignments
    assert own["track"].to_list() == [n for n in range(1, 7) for _ in range(25)]
    assert own["time"].equals(pl.concat(ships)["time"])
    with pytest.warns(multiscan.TrackingWarning, match="use scan_period;"):
        multiscan.track(pl.concat(ships), plain_model(period=60))
    tracks = multiscan.track(pl.concat(ships), scan_period=60).tracks
    assert tracks.select("time", "track").rows() == [
        (60 * k, n) for k in range(25) for n in range(1, 7)
    ]


def test_faint_objects_are_found_though_most_short_tracks_are_chance():
    detections = multiscan.simulate("paper", seed=9).detections
    result = multiscan.track(detections)
    assert result.tracks["track"].n_unique() >= 3
    assert result.model.sensor[0].detection_probability == pytest.approx(0.3, abs=0.12)


@pytest.mark.parametrize("seed", [0, 7])
def test_objects_of_three_paces_get_a_walk_each_and_no_common_motion(seed):
    random, frames, paces = np.random.default_rng(seed), 60, np.repeat([3.0, 0.8, 0.2], 15)
    steps = random.normal(0, paces[:, None], (frames, len(paces), 2))
    places = random.normal(random.uniform(0, 600, (len(paces), 2)) + steps.cumsum(axis=0), 0.05)
    times = np.repeat(np.arange(frames), len(paces))
    fitted = multiscan.fit(np.column_stack([times, places.reshape(-1, 2)]))
    found = [regime.step_std for regime in fitted.motion.regime]
    assert found == pytest.approx([3, 0.8, 0.2], rel=0.15)
    assert fitted.common_motion is None


def test_births_are_expected_where_objects_are_even_if_few_arrive():
    """Vehicles stand about one yard of a wide region, and are there from the start."""
    random = np.random.default_rng(0)
    places = np.vstack([random.normal(0, 300, (70, 2)), random.uniform(-9000, 9000, (6, 2))])
    x, y = random.normal(np.repeat(places, 30, axis=0), 0.3).T
    model = multiscan.fit(pl.DataFrame({"time": np.tile(range(30), 76), "x": x, "y": y}))
    (yard,) = model.birth[0].entrance
    assert yard.share == pytest.approx(70 / 76, abs=0.1)
    assert yard.position_std == pytest.approx((300, 300), rel=0.25)
