"""A few objects that a nearest-neighbour linker would follow, and that mislead a fit."""

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter
from support import plain_model, share_followed

import multiscan
from multiscan.fitting.likelihood import Links
from multiscan.fitting.neighbours import plain_joins
from multiscan.model.common_motion import CommonMotion, Warps
from multiscan.samplers.registration import first_warp

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error")


def seen(paths, random, noise=0.4, clutter=0.0):
    """`paths` is (scans, objects, axes), with NaN where an object is absent."""
    is_seen = np.isfinite(paths).all(axis=2) & (random.random(paths.shape[:2]) < 0.97)
    times, objects = np.nonzero(is_seen)
    places = random.normal(paths[is_seen], noise)
    false = random.integers(0, len(paths), random.poisson(clutter * len(paths)))
    junk = random.uniform(places.min(axis=0), places.max(axis=0), (len(false), paths.shape[2]))
    columns = {"time": np.append(times, false), "object": np.append(objects, 0 * false - 1)}
    return pl.DataFrame(columns | dict(zip("xyz", np.vstack([places, junk]).T))).sort("time")


def assert_followed(table, **options):
    """Nearly all the detections of each object are in a track that it has to itself."""
    result = multiscan.track(table.drop("object"), **options)
    assert share_followed(table, result) > 0.96
    return result


def circles(random, radii, lap, scans):
    angles = random.uniform(0, 7, len(radii)) + 2 * np.pi * np.arange(scans)[:, None] / lap
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=2)


def belt(travel, spacing, length):
    """`travel` is how far it has gone at each scan."""
    along = np.arange(-travel[-1], length, spacing, dtype=float) + travel[:, None]
    along[(along < 0) | (along > length)] = np.nan
    return np.stack([along, 0 * along], axis=2)


@slow
@pytest.mark.parametrize("seed", range(3))
def test_a_trapped_bead_that_comes_back_to_its_places_reports_in_scans(seed):
    random = np.random.default_rng(seed)
    path = lfilter([1], [1, -0.8], random.normal(0, 0.1, (3000, 1, 2)), axis=0)
    assert assert_followed(seen(path, random, noise=0.03)).model.batch is None


@slow
@pytest.mark.parametrize(("count", "clutter", "seed"), [(1, 0, 2), (2, 0, 7), (2, 0.15, 0)])
def test_animals_that_rest_and_dart_keep_their_tracks(count, clutter, seed):
    random = np.random.default_rng(seed)
    kicks = random.normal(0, 15, (120, count, 2)) * (random.random((120, count, 1)) < 0.04)
    since = np.subtract.outer(np.arange(120), np.arange(120))
    velocities = np.tensordot(np.tril(0.4 ** since.clip(0)), kicks, 1)
    paths = random.uniform(0, 600, (count, 2)) + velocities.cumsum(axis=0)
    assert_followed(seen(paths, random, clutter=clutter))


@slow
@pytest.mark.parametrize("clutter", [0, 1])
def test_objects_that_go_back_and_forth_are_not_born_at_each_turn(clutter):
    random = np.random.default_rng(1)
    travel = 7.3 * (random.integers(0, 20, 3) + np.arange(150)[:, None])
    paths = np.stack([np.abs((travel + 100) % 200 - 100), 0 * travel + [0, 100, 200]], axis=2)
    assert_followed(seen(paths, random, clutter=clutter))


@pytest.mark.parametrize(("leap", "joins"), [(2.0, 4), (20.0, 0)])
def test_an_object_that_takes_the_place_of_a_distant_one_is_not_joined_to_it(leap, joins):
    rows = np.arange(50)
    is_last = rows % 10 == 9
    places = np.append(0, np.where(is_last, leap, 1.0)[:-1].cumsum())[:, None]
    links = Links(rows[~is_last], rows[~is_last] + 1, 0 * rows[~is_last])
    assert len(plain_joins(places, rows, links).heads) == joins


@slow
def test_a_flow_is_kept_once_it_has_made_a_few_tracks_whole():
    random = np.random.default_rng(0)
    assert_followed(seen(circles(random, np.array([40, 80, 120, 160]), 30.4, 100), random))


@slow
@pytest.mark.parametrize("seed", [0, 3])
def test_scans_that_repeat_are_not_taken_for_reports_at_their_own_times(seed):
    random = np.random.default_rng(seed)
    for paths in circles(random, np.array([50]), 10, 150), belt(50 * np.arange(200), 300, 400):
        assert assert_followed(seen(paths, random)).model.batch is None


@slow
def test_objects_are_followed_through_scans_that_a_file_lacks():
    random = np.random.default_rng(0)
    velocities = random.normal(0, 2, (5, 2)) + random.normal(0, 1, (100, 5, 2)).cumsum(axis=0)
    table = seen(random.uniform(0, 800, (5, 2)) + velocities.cumsum(axis=0), random)
    result = assert_followed(table.filter(~pl.col("time").is_between(40, 69)))
    assert not result.model.fill_gaps


@slow
@pytest.mark.parametrize(("step", "wander", "clutter"), [(1, 0.05, 0), (2, 0.15, 4), (20, 1, 0)])
def test_a_z_in_whole_slices_has_the_noise_of_rounding(step, wander, clutter):
    random = np.random.default_rng(0)
    starts = random.uniform(0, [200, 200, 15 * step], (12, 3))
    table = seen(starts + random.normal(0, wander, (60, 12, 3)).cumsum(0), random, 0.1, clutter)
    result = assert_followed(table.with_columns((pl.col("z") / step).round() * step))
    x, _, z = result.model.sensor[0].noise_std
    assert x < 0.15 + wander / 2
    assert z == pytest.approx(step / np.sqrt(12), rel=0.2)


@slow
def test_exact_lanes_are_not_taken_for_slices():
    random = np.random.default_rng(0)
    along = random.uniform(0, 100, 4) + np.arange(60)[:, None] * [1.0, -2.0, 3.0, -1.5]
    table = seen(np.stack([along, 0 * along], axis=2), random)
    result = assert_followed(table.with_columns(y=10.0 * pl.col("object")))
    assert np.max(result.model.sensor[0].noise_std) < 1


@slow
def test_drops_from_a_tap_are_not_said_to_divide():
    random = np.random.default_rng(0)
    ages = np.arange(150)[:, None] - np.arange(0, 150, 8)
    heights = np.where((ages >= 0) & (ages <= 20), ages**2, np.nan)
    assert_followed(seen(np.stack([0 * heights, heights], axis=2), random))


def test_a_row_of_objects_is_not_shifted_by_a_whole_space():
    """The first leaves as another comes, so the longer shift matches one more."""
    warps = Warps(CommonMotion(shift_std=1, scatter=0.3), np.array([[0, 200], [-50, 50.0]]))
    before = np.column_stack([20.0 * np.arange(1, 10), np.zeros(9)])
    shift, _ = first_warp(warps, before, np.ones(9), before - [16, 0])
    assert shift[:2] == pytest.approx([4, 0], abs=0.1)


@slow
def test_a_camera_can_be_said_to_be_fixed():
    random = np.random.default_rng(0)
    travel = 4 * np.cumsum(np.arange(120) % 20 < 10)
    table = seen(belt(travel, 30, 300), random)
    result = assert_followed(table, model={"common_motion": {"shift_std": 0}})
    assert result.model.common_motion.shift_std == 0


def test_objects_that_are_all_called_lasting_clutter_bring_a_warning():
    random = np.random.default_rng(0)
    table = seen(circles(random, np.array([40, 80]), 30, 60), random).drop("object")
    echo = {"rate": 1.9, "position_std": 12, "scans": 1}
    model = plain_model(
        {"kind": "random-walk", "step_std": 0.1},
        {"lasting_clutter": echo, "clutter_rate": 0.1},
        {"velocity_std": None},
    )
    with pytest.warns(multiscan.TrackingWarning, match="follow on from earlier ones"):
        multiscan.track(table, model)
