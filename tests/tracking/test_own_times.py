"""Reports that each have a time of their own, with the model given."""

import itertools
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from reference import discretise, integrator, joint_gaussian
from scipy.integrate import quad
from scipy.stats import multivariate_normal
from support import feed, plain_model, track

import multiscan
from multiscan.model.model import space_of

RHYTHM = {"edges": [0.5, 1.5, 2.25, 3.0], "shares": [0.3, 0.6, 0.1]}
MOTION = {"columns": ["u", "v"], "form": "components", "scale": 2.0, "noise_std": 0.8, "spread": 3}
POSITION, VELOCITY = np.eye(2, 4), np.eye(2, 4, k=2)


def exact_states(reports, model):
    """One object's log likelihood after its first report, and its states, by a dense Gaussian."""
    times, noise, motion = reports[:, 0], model.sensor[0].noise_std, model.sensor[0].reported_motion
    seen = [(n, POSITION, noise**2 * np.eye(2), own[1:3]) for n, own in enumerate(reports)][1:]
    for n, own in enumerate(reports if motion else ()):
        if np.isfinite(own[3]):
            seen.append((n, VELOCITY, motion.noise_std**2 * np.eye(2), motion.scale * own[3:]))
    steps = [integrator([model.motion.acceleration_std] * 2, 1, step) for step in np.diff(times)]
    prior = np.diag([noise, noise, *[model.birth[0].velocity_std] * 2]) ** 2
    return joint_gaussian(np.append(reports[0, 1:3], [0, 0]), prior, steps, seen)


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for index, own in enumerate(rest):
            yield [*rest[:index], [items[0], *own], *rest[index + 1 :]]


def test_probabilities_match_enumeration_under_a_rhythm_with_reported_motion():
    reports = np.array(
        [
            [0.0, 0.0, 0.0, 0.4, 0.1],
            [0.75, 1.5, 0.5, np.nan, np.nan],
            [1.25, 1.0, -0.5, 0.6, 0.0],
            [2.125, 2.5, 0.5, 0.2, -0.3],
            [2.875, 2.0, 1.0, 0.5, 0.4],
            [3.5, 3.5, 0.0, np.nan, np.nan],
        ]
    )
    sensor = {"region": [[-4, 4]] * 2, "clutter_rate": 2.0, "detection_probability": 0.6}
    sensor |= {"reported_motion": MOTION}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.7, "survival_probability": 0.64}
    birth = {"rate": 0.8, "initial_count": 1.0, "velocity_std": 1.2}
    model = plain_model(motion, sensor, birth, period=2.0, batch=1.0, rhythm=RHYTHM)
    batches, tick = reports[:, 0].astype(int), space_of(model).tick

    def beyond(time):
        def height(at):
            bins = zip(RHYTHM["edges"], RHYTHM["edges"][1:], RHYTHM["shares"])
            known = sum(share / (high - low) for low, high, share in bins if low <= at < high)
            return 0.99 * known + 0.01 * 2 / (2 + at) ** 2

        return 1 - quad(height, 0, time, points=RHYTHM["edges"])[0]

    def weight(rows):
        if (np.diff(batches[rows]) == 0).any():
            return 0.0
        unseen = 1.0
        for _ in range(batches[rows[0]]):
            unseen = unseen * 0.4 * 0.8 + 0.4
        left = 3 - batches[rows[-1]]
        silent = [1.0] + [beyond(n + 0.5) for n in range(1, left + 1)]
        end = sum(0.8**n * silent[n] * (0.2 if n < left else 1) for n in range(left + 1))
        steps = np.diff(reports[rows, 0])
        timing = np.prod([(beyond(own - tick) - beyond(own + tick)) / (2 * tick) for own in steps])
        clutter = np.prod(2 / 64 / np.where(np.isnan(reports[rows, 3]), 1, 2 * np.pi * 9))
        lives = unseen * 0.6 / 64 * 0.8 ** np.ptp(batches[rows]) * timing * end
        return lives * np.exp(exact_states(reports[rows], model)[0]) / clutter

    alone, total, false = [weight([row]) for row in range(6)], 0.0, np.zeros(6)
    for parts in partitions(list(range(6))):
        whole = np.prod([weight(own) + (len(own) == 1) for own in parts])
        total += whole
        for (row,) in (own for own in parts if len(own) == 1):
            false[row] += whole / (1 + alone[row])
    table = dict(zip(["time", *"xyuv"], reports.T))
    found = track(table, model, window="all", effort=30).assignments["object_probability"]
    assert 0.1 < (false / total).mean() < 0.9
    np.testing.assert_allclose(found, 1 - false / total, atol=0.01)


def wandering(count=40, seed=0):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.choice([1.1, 2.3, 9.7], count) + random.uniform(0, 0.3, count))
    speeds = 1 + np.cumsum(random.normal(0, 0.1, (count, 2)), axis=0)
    places = np.cumsum(speeds * np.diff(times, prepend=0)[:, None], axis=0)
    reports = np.column_stack([times, random.normal(places, 0.5), random.normal(speeds, 0.3) / 2])
    reports[::7, 3:] = np.nan
    return reports


@pytest.mark.parametrize("has_motion", [False, True])
@pytest.mark.parametrize("motion", [{"kind": "constant-velocity"}, {"kind": "coordinated-turn"}])
def test_rows_are_the_smoothed_states_at_the_reports_own_times(motion, has_motion):
    motion = motion | {"acceleration_std": 0.15}
    motion |= {"turn_rate_degrees": 0.0} if "turn" in motion["kind"] else {}
    sensor = {"clutter_rate": 1e-4, "detection_probability": 0.25, "region": [[-50, 300]] * 2}
    sensor |= {"reported_motion": MOTION} if has_motion else {}
    model, reports = plain_model(motion, sensor, period=2.0, batch=1.0), wandering()
    result = track(dict(zip(["time", *"xyuv"], reports.T)), model, window="all")
    _, means, covariances = exact_states(reports, model)
    assert result.tracks["time"].to_list() == pytest.approx(reports[:, 0].tolist(), rel=1e-15)
    assert result.tracks["detection"].to_list() == list(range(len(reports)))
    np.testing.assert_allclose(result.tracks.select("x", "y", "vx", "vy"), means, atol=0.02)
    np.testing.assert_allclose(result.covariances, covariances, atol=0.006)


def two_objects(stamp):
    rows = [
        (stamp(time), time + offset, 30.0 * lane)
        for lane, (start, every) in enumerate([(0, 2), (1, 7)])
        for time, offset in zip(range(start, 200, every), itertools.cycle([0.1, -0.1]))
    ]
    return pl.DataFrame(sorted(rows), ["time", "x", "y"], orient="row")


def batched_model():
    sensor = {"clutter_rate": 0.01, "region": [[-50, 300]] * 2}
    rhythm = {"edges": [1.9, 2.1, 6.9, 7.1], "shares": [0.8, 0.0, 0.2]}
    motion = {"kind": "constant-velocity", "acceleration_std": 0.05}
    return plain_model(motion, sensor, period=2.0, batch=1.5, rhythm=rhythm)


@pytest.mark.parametrize(
    "stamp",
    [lambda time: 1.7e9 + time + 0.123, lambda time: datetime(2024, 5, 1) + timedelta(0, time, 7)],
)
def test_a_tracker_gives_the_same_rows_across_a_checkpoint(stamp, tmp_path):
    table, model = two_objects(stamp), batched_model()
    whole = track(table, model, window=5)
    assert whole.tracks["time"].equals(table["time"]) and whole.tracks["track"].n_unique() == 2
    assert whole.assignments["time"].equals(table["time"])

    scans = [(time, [[x, y]]) for time, x, y in table.rows()]
    tracker = multiscan.Tracker(model, window=5)
    updates = [tracker.update(*scan) for scan in scans[:60]]
    now = updates[-1].current.tracks
    assert now["time"].to_list() == [scans[59][0]] * 2
    assert now["x"].to_list() == pytest.approx([scans[59][1][0][0]] * 2, abs=0.5)
    tracker.save(tmp_path / "state")
    rest = feed(multiscan.Tracker.load(tmp_path / "state"), scans[60:])
    rows = pl.concat([*(own.final.tracks for own in updates if len(own.final)), rest])
    assert rows.drop("track").sort("detection").equals(whole.tracks.drop("track").sort("detection"))


def test_draws_are_at_the_reports_own_times_too():
    table = two_objects(float)
    draws = multiscan.sample(table, batched_model(), draws=40)
    means = draws.group_by("time", "detection").agg(pl.mean("x")).sort("detection")
    assert means["time"].equals(table["time"])
    np.testing.assert_allclose(means["x"], table["time"], atol=0.35)


def test_what_cannot_use_own_times_says_so():
    table = two_objects(float)
    with pytest.raises(multiscan.InputError, match="gibbs needs scans"):
        track(table, batched_model(), method="gibbs")
    with pytest.raises(multiscan.InputError, match="omit scan_period"):
        track(table, batched_model(), scan_period=2)
    with pytest.raises(ValueError, match="rhythm needs a batch"):
        plain_model(rhythm=RHYTHM)


@pytest.mark.parametrize("is_on_a_grid", [True, False])
def test_score_interpolates_own_times(is_on_a_grid):
    def rows(track, times, shift):
        return pl.DataFrame({"track": track, "time": times, "x": times + shift, "y": 9.0 * track})

    own = [np.arange(0, 41, 2.0), np.append(np.arange(0, 40, 1.3), 40), np.arange(0, 41, 5.0)]
    truth = [rows(n, np.arange(41.0) if is_on_a_grid else own[n - 1], 0) for n in range(3)]
    tracks = pl.concat([rows(n, own[n], 0.25) for n in range(3)])
    scores = multiscan.score(pl.concat(truth), tracks, 2)
    assert (scores["idf1"], scores["gospa"]) == pytest.approx((1, 0.75))


@pytest.mark.parametrize("step", [1e-5, 0.004, 1.0, 30.0])
def test_damped_motion_matches_the_matrix_exponential(step):
    motion = {"kind": "constant-velocity", "acceleration_std": [0.5, 2], "damping": [0.3, 0]}
    transitions, noises = space_of(plain_model(motion)).step_matrices(np.array([step]))
    drift = np.eye(4, k=2) - np.diag([0, 0, 0.3, 0])
    expected = discretise(drift, np.diag([0, 0, 0.25, 4]), step)
    np.testing.assert_allclose(
        [transitions[0, 0], noises[0, 0]], expected, rtol=1e-6, atol=1e-14 * step**2
    )


def test_an_entrance_raises_the_odds_of_a_lone_detection_by_its_density():
    entrance = {"share": 0.4, "position": [10, -5], "position_std": [2, 3]}
    table, odds = {"time": [0, 0], "x": [11.0, 80.0], "y": [-3.0, 80.0]}, []
    for birth in ({}, {"entrance": [entrance]}):
        real = track(table, plain_model(birth=birth), effort=100).assignments["object_probability"]
        odds.append((real / (1 - real)).to_numpy())
    near = 0.6 + 0.4 * 200**2 * multivariate_normal.pdf([11, -3], [10, -5], [4, 9])
    np.testing.assert_allclose(odds[1] / odds[0], [near, 0.6], rtol=0.01)
