"""Every model's track weights and smoothed states, against a dense joint Gaussian."""

import itertools

import numpy as np
import polars as pl
import pytest
from reference import discretise, integrator, joint_gaussian
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import norm
from support import plain_model, track

import multiscan
from multiscan.fitting.likelihood import Linked, Links, log_terms
from multiscan.fitting.scatter import Tracks
from multiscan.kernels.estimation.records import NONE
from multiscan.model.model import needs_of
from multiscan.model.toml import settings_of
from multiscan.samplers.glmb.hypotheses import STEP, TRACK, Hypotheses
from multiscan.samplers.glmb.pricing import price, unlinked_chain
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Look, Looks

EVEN, UNEVEN = np.arange(7.0), np.array([0, 0.8, 2.3, 2.9, 4.4, 5.0, 6.7])
SEEN = [0, 1, 3, 4, 6]
SURVIVAL, DETECTION, CLUTTER, RATE, SIDE, SPEED = 0.98, 0.9, 1e-7, 1e-5, 200.0, 2.0


def turn(degrees, std, step):
    drift = np.eye(4, k=2)
    drift[2:, 2:] = np.radians(degrees) * np.array([[0, -1], [1, 0]])
    return expm(drift * step), integrator([std, std], 1, step)[1]


def papers(std, step):
    gain = np.array([[step**2 / 2], [step]])
    return integrator([0, 0], 1, step)[0], np.kron(gain @ gain.T, np.eye(2)) * std**2


DAMPED = discretise(np.eye(4, k=2) - np.diag([0, 0, 0.3, 0.1]), np.diag([0, 0, 0.2, 0.1]), 1.0)
CV = {"kind": "constant-velocity"}
MOTIONS = {
    "1-D": (CV | {"acceleration_std": 0.4}, 1, lambda step: integrator([0.4], 1, step)),
    "3-D": (
        CV | {"acceleration_std": [0.4, 0.2, 0.1]},
        3,
        lambda step: integrator([0.4, 0.2, 0.1], 1, step),
    ),
    "discrete": (
        CV | {"acceleration_std": 0.4, "noise": "discrete"},
        2,
        lambda step: papers(0.4, step),
    ),
    "walk": (
        {"kind": "random-walk", "step_std": [1.5, 1]},
        2,
        lambda step: integrator([1.5, 1], 0, step),
    ),
    "acceleration": (
        {"kind": "constant-acceleration", "jerk_std": 0.1},
        2,
        lambda step: integrator([0.1] * 2, 2, step),
    ),
    "turn": (
        {"kind": "coordinated-turn", "acceleration_std": 0.3, "turn_rate_degrees": 9},
        2,
        lambda step: turn(9, 0.3, step),
    ),
    "linear": (
        {
            "kind": "linear",
            "state": ["x", "y", "u", "w"],
            "F": DAMPED[0].tolist(),
            "Q": ((DAMPED[1] + DAMPED[1].T) / 2).tolist(),
        },
        2,
        lambda step: DAMPED,
    ),
}


def model_for(motion, axes, **sensor):
    birth = {"rate": RATE, "initial_count": RATE, "acceleration_std": SPEED, "velocity_std": SPEED}
    if motion["kind"] == "linear":
        birth = {"rate": RATE, "initial_count": RATE, "state_std": SPEED}
    own = {
        "columns": list("xyz"[:axes]),
        "region": [[-SIDE / 2, SIDE / 2]] * axes,
        "clutter_rate": CLUTTER,
    }
    return plain_model(motion, own | sensor, birth, fill_gaps=False)


def log_weight(model, times, values, regimes=None):
    """Of the one track through all these rows, which are those of the scans SEEN."""
    window, rows = Window(Physics(model)), iter(range(len(values)))
    for scan, time in enumerate(times):
        own = np.array([next(rows)] if scan in SEEN else [], int)
        window.append([Look(time, time, 0, values[own], own, values[0])])
    scene = window.scene()[0]
    steps = np.array(list(enumerate([scene.regimes, *(regimes or [0] * (len(SEEN) - 1))])), STEP)
    one = Hypotheses(
        steps, np.array([(0, len(SEEN), len(times) - 1)], TRACK), np.zeros(1, int), np.ones(1, int)
    )
    return price(scene, unlinked_chain(scene), one, len(times) - 1)[0][0]


def log_existence(times):
    """All of that track's weight but the likelihood of its later detections over the clutter."""
    misses = len(times) - len(SEEN)
    log_chances = len(SEEN) * np.log(DETECTION) + misses * np.log(1 - DETECTION)
    return np.log(RATE / CLUTTER) + times[-1] * np.log(SURVIVAL) + log_chances


def as_table(model, times, values):
    rows = np.full((len(times), values.shape[1]), np.nan)
    rows[SEEN] = values
    measured = len(model.sensor[0].columns)
    if getattr(model.sensor[0], "velocity_columns", ()):  # which an empty scan needs too
        rows[:, measured:] = values[0, measured:]
    return {"time": times, **dict(zip(needs_of(model)[0].inputs, rows.T))}


def assert_smoothed(result, means, covariances):
    size = result.covariances.shape[1]
    assert result.tracks["track"].to_list() == [1] * len(means)
    np.testing.assert_allclose(
        result.tracks[:, 2 : 2 + size].to_numpy(), means[:, :size], atol=1e-6
    )
    np.testing.assert_allclose(result.covariances, covariances[:, :size, :size], atol=1e-6)


def path(times, axes, seed=0):
    return np.random.default_rng(seed).normal(np.outer(times[SEEN], [1.5, -1, 0.5][:axes]), 0.4)


@pytest.mark.parametrize("name", MOTIONS)
def test_motions(name):
    motion, axes, matrices = MOTIONS[name]
    times = EVEN if name == "linear" else UNEVEN
    model = model_for(motion, axes)
    points = path(times, axes)
    steps = [matrices(step) for step in np.diff(times)]
    size, noise = len(steps[0][0]), 0.25 * np.eye(axes)
    prior = np.pad(points[0], (0, size - axes)), np.diag([0.25] * axes + [SPEED**2] * (size - axes))
    views = [(scan, np.eye(axes, size), noise, z) for scan, z in zip(SEEN[1:], points[1:])]
    log_likelihood, means, covariances = joint_gaussian(*prior, steps, views)
    expected = log_existence(times) + log_likelihood - len(views) * np.log(CLUTTER / SIDE**axes)
    assert log_weight(model, times, points) == pytest.approx(expected, abs=1e-8)
    assert_smoothed(track(as_table(model, times, points), model), means, covariances)


@pytest.mark.parametrize("seen", [SEEN, [0, 6], [2, 3, 6]])
def test_the_fit_weighs_a_track_from_its_own_moves_alone(seen):
    motion, axes, matrices = MOTIONS["discrete"]
    points = np.random.default_rng(0).normal(np.outer(UNEVEN[seen], [1.5, -1]), 0.4)
    model, rows = model_for(motion, axes), np.arange(len(seen))
    own = [rows[np.equal(seen, scan)] for scan in range(len(UNEVEN))]
    looks = [Look(time, time, 0, points[at], at, points[0]) for time, at in zip(UNEVEN, own)]
    linked = Linked(Links(rows[:-1], rows[1:], 0 * rows[1:]), 6, 6, 1.0)
    found = log_terms(model, looks, linked)[0] - log_terms(model, looks, linked, memo={})[0]

    steps, noise = [matrices(step) for step in np.diff(UNEVEN[seen[0] :])], 0.25 * np.eye(2)
    prior = np.pad(points[0], (0, 2)), np.diag([0.25] * 2 + [SPEED**2] * 2)
    views = [(scan - seen[0], np.eye(2, 4), noise, z) for scan, z in zip(seen[1:], points[1:])]
    peaks = -len(views) * np.log(2 * np.pi * 0.25)
    assert found.sum() + peaks == pytest.approx(joint_gaussian(*prior, steps, views)[0], abs=1e-8)


def one_track(values):
    """Its looks, a period apart, and its links."""
    rows = np.arange(len(values))
    looks = Looks(Look(row, row, 0, values[[row]], rows[[row]], values[0]) for row in rows)
    return looks, Linked(Links(rows[:-1], rows[1:], 0 * rows[1:]), 1, 1, 1.0)


def test_the_fit_sums_out_the_regimes_of_a_short_track():
    stds, changes = (0.1, 2.0), np.array([[0.9, 0.1], [0.3, 0.7]])
    regimes = [{"kind": "constant-velocity", "acceleration_std": std} for std in stds]
    model = model_for({"kind": "switching", "regime": regimes, "transitions": changes.tolist()}, 2)
    points, noise = np.array([[0, 0], [1.5, -1], [5, 0.5]]), 0.25 * np.eye(2)
    looks, linked = one_track(points)
    found = log_terms(model, looks, linked)[0] - log_terms(model, looks, linked, memo={})[0]

    prior = np.zeros(4), np.diag([0.25] * 2 + [SPEED**2] * 2)
    views = [(scan, np.eye(2, 4), noise, points[scan]) for scan in (1, 2)]
    histories = [
        np.log([0.75, 0.25][first] * changes[first, second])
        + joint_gaussian(
            *prior, [integrator([stds[r]] * 2, 1, 1.0) for r in (first, second)], views
        )[0]
        for first, second in itertools.product(range(2), repeat=2)
    ]
    assert found.sum() - 2 * np.log(2 * np.pi * 0.25) == pytest.approx(logsumexp(histories))


RADAR = {"kind": "range-bearing", "columns": ["range", "bearing"], "region": [[0, 99], [0, 360]]}
RADAR |= {"angle_unit": "degrees", "bearing_convention": "clockwise-from-north"}


@pytest.mark.parametrize("sensor", [{}, {"delay_column": "delay"}, RADAR])
def test_the_scatter_of_errors_is_the_slope_of_the_likelihood_in_the_noise(sensor):
    random = np.random.default_rng(0)
    values = random.normal(np.outer(np.arange(8), [1.5, -1]) + 40, 0.9)
    if "delay_column" in sensor:
        values = np.column_stack([values, random.uniform(0, 0.9, 8)])
    looks, linked = one_track(values)
    low, model, high = (
        plain_model(sensor=sensor | {"noise_std": [0.5 + by, 0.7 + 2 * by]})
        for by in (-1e-4, 0, 1e-4)
    )
    tracks = Tracks(model, looks, [linked], [1.0])
    found, expected = tracks.measure(model, (0,))[0]
    change = tracks.covariances(high)[0] - tracks.covariances(low)[0]
    rise = tracks.log_weight(high) - tracks.log_weight(low)
    assert ((found - expected) * change).sum() / 2 == pytest.approx(rise, rel=1e-4)


@pytest.mark.parametrize("method", ["gibbs", "filter"])
def test_the_papers_methods_on_one_track(method):
    motion, axes, matrices = MOTIONS["discrete"]
    site = {
        "kind": "site",
        "probability": 1e-5,
        "position": [0, 0],
        "position_std": 1,
        "velocity_std": 2,
    }
    model = plain_model(motion, {"clutter_rate": CLUTTER, "detection_probability": 1}, [site])
    points = np.random.default_rng(0).normal(np.outer(EVEN, [1.5, -1]), 0.4)
    result = track(np.column_stack([EVEN, points]), model, method=method)
    views = [(scan, np.eye(axes, 4), 0.25 * np.eye(2), z) for scan, z in enumerate(points)]
    prior, steps = (np.zeros(4), np.diag([1, 1, 4, 4])), [matrices(1)] * 6
    _, means, covariances = joint_gaussian(*prior, steps, views)
    if method == "filter":
        stood = [joint_gaussian(*prior, steps, views[: scan + 1]) for scan in range(7)]
        means, covariances = (
            np.array([one[part][scan] for scan, one in enumerate(stood)]) for part in (1, 2)
        )
    assert_smoothed(result, means, covariances)


def test_any_linear_sensor():
    H, R = np.array([[1, 1, 0, 0], [0, 1, 0.5, 0]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    sensor = {
        "kind": "linear",
        "H": H.tolist(),
        "R": R.tolist(),
        "noise_std": None,
        "columns": ["a", "b"],
    }
    model, points = model_for(MOTIONS["linear"][0], 2, **sensor), path(EVEN, 2)
    # A nearly flat prior along what the sensor sees, and the birth's prior on the rest.
    lift, wide = np.linalg.pinv(H), 1e8
    unseen = np.eye(4) - lift @ H
    prior = np.zeros(4), wide * lift @ lift.T + SPEED**2 * unseen
    views = [(scan, H, R, z) for scan, z in zip(SEEN, points)]
    log_likelihood, means, _ = joint_gaussian(*prior, [DAMPED] * 6, views)
    expected = (
        log_existence(EVEN)
        + log_likelihood
        + np.log(2 * np.pi * wide)
        - 4 * np.log(CLUTTER / SIDE**2)
    )
    assert log_weight(model, EVEN, points) == pytest.approx(expected, abs=1e-5)
    tracks = track(as_table(model, EVEN, points), model).tracks
    np.testing.assert_allclose(
        tracks.select("a", "b", "x", "y", "u", "w"), np.hstack([means @ H.T, means]), atol=1e-5
    )


@pytest.mark.parametrize(("name", "derivatives"), [("3-D", 1), ("acceleration", 2)])
@pytest.mark.parametrize(("column", "latency"), [("late", 0), ("late", 0.7), (None, 0.7)])
def test_detections_made_before_or_after_their_scans_time(name, derivatives, column, latency):
    motion, axes, matrices = MOTIONS[name]
    model, points = (
        model_for(motion, axes, delay_column=column, latency=latency),
        path(UNEVEN, axes),
    )
    stated = np.array([0.4, -0.2, 0.5, 0.0, 0.3]) * bool(column)
    delays, size = stated - latency, axes * (derivatives + 1)
    seen = [
        (scan, integrator([0] * axes, derivatives, delay)[0][:axes], 0.25 * np.eye(axes), point)
        for scan, delay, point in zip(SEEN, delays, points)
    ]
    wide = 1e6  # stands in for a uniform position at birth
    back = integrator([0] * axes, derivatives, -delays[0])[0]  # a birth is at its first detection
    prior = np.zeros(size), back @ np.diag([wide] * axes + [SPEED**2] * (size - axes)) @ back.T
    steps = [matrices(step) for step in np.diff(UNEVEN)]
    log_likelihood, means, covariances = joint_gaussian(*prior, steps, seen)
    values = np.column_stack([points, stated]) if column else points
    later_clutter = (len(SEEN) - 1) * np.log(CLUTTER / SIDE**axes)
    expected = log_existence(UNEVEN) + log_likelihood + axes * np.log(2 * np.pi * wide) / 2
    assert log_weight(model, UNEVEN, values) == pytest.approx(expected - later_clutter, abs=1e-4)
    result = track(as_table(model, UNEVEN, values), model)
    np.testing.assert_allclose(result.tracks[:, 2 : 2 + size].to_numpy(), means, atol=1e-4)
    np.testing.assert_allclose(result.covariances, covariances, atol=1e-4)


def test_switching_regimes_are_averaged():
    stds, duration = (0.05, 2.0), 4.0
    regimes = [CV | {"acceleration_std": std} for std in stds]
    model = model_for({"kind": "switching", "regime": regimes, "duration": duration}, 2)
    points, gaps = path(EVEN, 2), np.diff(SEEN)
    views = [(scan, np.eye(2, 4), 0.25 * np.eye(2), z) for scan, z in zip(SEEN[1:], points[1:])]
    prior, weights, paths = (np.pad(points[0], (0, 2)), np.diag([0.25, 0.25, 4, 4])), [], []
    for links in itertools.product(range(2), repeat=4):
        steps = [integrator([stds[regime]] * 2, 1, 1) for regime in np.repeat(links, gaps)]
        log_likelihood, means, _ = joint_gaussian(*prior, steps, views)
        stays = (1 + np.exp(-2 * gaps[1:] / duration)) / 2
        weights.append(
            log_likelihood + np.log(np.where(np.diff(links), 1 - stays, stays).prod() / 2)
        )
        paths.append(means)
        expected = log_existence(EVEN) + weights[-1] - 4 * np.log(CLUTTER / SIDE**2)
        assert log_weight(model, EVEN, points, list(links)) == pytest.approx(expected, abs=1e-8)
    mixture = np.tensordot(np.exp(weights - logsumexp(weights)), paths, 1)
    tracks = track(as_table(model, EVEN, points), model, effort=10).tracks
    np.testing.assert_allclose(tracks.select("x", "y"), mixture[:, :2], atol=0.015)


def test_boxes_scale_with_their_height():
    sensor = {
        "kind": "box",
        "columns": ["left", "top", "width", "height"],
        "noise_std": 0.02,
        "region": [[0, 640], [0, 480]],
    }
    model = model_for(CV | {"acceleration_std": 0.01}, 2, **sensor)
    centres = np.random.default_rng(0).normal(
        np.add([300, 200, 40, 100], np.outer(SEEN, [3, 1, 1, 4])), 2
    )
    heights, corner = centres[:, 3], np.eye(4) - np.eye(4, k=2) / 2
    steps = [
        integrator([0.01 * height] * 4, 1, 1) for height in np.repeat(heights[:-1], np.diff(SEEN))
    ]
    prior = np.pad(centres[0], (0, 4)), np.diag(np.repeat([0.02, SPEED], 4) * heights[0]) ** 2
    views = [
        (scan, np.eye(4, 8), np.eye(4) * (0.02 * z[3]) ** 2, z)
        for scan, z in zip(SEEN[1:], centres[1:])
    ]
    log_likelihood, means, covariances = joint_gaussian(*prior, steps, views)
    log_clutter = np.log(CLUTTER / (640 * 480 * 2 * centres[1:, 2] * heights[1:])).sum()
    boxes, change = centres @ corner.T, np.kron(np.eye(2), corner)
    assert log_weight(model, EVEN, boxes) == pytest.approx(
        log_existence(EVEN) + log_likelihood - log_clutter, abs=1e-7
    )
    assert_smoothed(
        track(as_table(model, EVEN, boxes), model),
        means @ change.T,
        change @ covariances @ change.T,
    )


@pytest.mark.parametrize(("has_height", "own_speed"), [(False, 0), (True, 0), (True, 300)])
def test_radar_agrees_with_the_model_linearised_at_the_truth(has_height, own_speed):
    """The reference works in range and angles, with numerical Jacobians."""
    axes, site = 2 + has_height, np.array([50.0, -20.0, 5.0][: 2 + has_height])
    columns = ["range", "bearing", *["elevation"] * has_height, "range_rate"]
    noise = np.array([2.0, 0.02, *[0.03] * has_height, 0.2])
    region = [[0, 9000], [0, 360], *[[0, 60]] * has_height, [-300, 300]]
    own_velocity = own_speed * np.array([0.8, -0.5, 0.1][:axes])
    sensor = {
        "kind": "range-bearing",
        "columns": columns,
        "noise_std": noise.tolist(),
        "region": region,
        "position": site.tolist(),
        "velocity_columns": ["u", "v", "w"][:axes],
    }
    sensor |= {"angle_unit": "degrees", "bearing_convention": "clockwise-from-north"}
    model = model_for(CV | {"acceleration_std": 0.3}, axes, **sensor)

    def measure(state):
        offset = state[:axes] - site
        distance, bearing = np.linalg.norm(offset), np.degrees(np.arctan2(offset[0], offset[1]))
        elevation = [np.degrees(np.arcsin(offset[-1] / distance))] * has_height
        rate = offset @ (state[axes:] - own_velocity) / distance
        return np.array([distance, bearing, *elevation, rate])

    def jacobian(state):
        return (
            np.array([measure(state + d) - measure(state - d) for d in 1e-3 * np.eye(2 * axes)]).T
            / 2e-3
        )

    velocity = np.array([1.5, -1, 0.5][:axes])
    states = [
        np.append([3000, 4000, 900][:axes] + time * velocity, velocity) for time in EVEN[SEEN]
    ]
    values = np.random.default_rng(0).normal([measure(state) for state in states], noise)
    wide, steps = 1e7, [integrator([0.3] * axes, 1, 1)] * 6
    prior = np.pad(states[0][:axes], (0, axes)), np.diag(np.repeat([wide, SPEED**2], axes))
    views = [
        (scan, jacobian(state), np.diag(noise**2), z - measure(state) + jacobian(state) @ state)
        for scan, state, z in zip(SEEN, states, values)
    ]
    log_likelihood, means, covariances = joint_gaussian(*prior, steps, views)
    volume = 2 * np.pi * 9000**3 / 3 * np.sin(np.radians(60)) if has_height else np.pi * 9000**2
    log_ratios = np.log(CLUTTER / volume) - 5 * np.log(CLUTTER / np.ptp(region, axis=1).prod())
    expected = (
        log_existence(EVEN) + log_likelihood + axes / 2 * np.log(2 * np.pi * wide) + log_ratios
    )
    values = np.hstack([values, np.tile(own_velocity, (len(values), 1))])
    assert log_weight(model, EVEN, values) == pytest.approx(expected, abs=0.02)
    result = track(as_table(model, EVEN, values), model)
    np.testing.assert_allclose(result.tracks[:, 2 : 2 + 2 * axes], means, atol=0.02)
    np.testing.assert_allclose(result.covariances, covariances, atol=0.02)


def test_latitude_and_longitude_agree_with_geodesic_offsets():
    geod = pytest.importorskip("pyproj").Geod(ellps="WGS84")
    east, north = (points := path(EVEN, 2)).T
    bearings, origin = np.degrees(np.arctan2(east, north)), np.ones(len(SEEN))
    longitudes, latitudes, _ = geod.fwd(
        179.99997 * origin, -40 * origin, bearings, np.hypot(east, north)
    )
    assert longitudes.min() < 0 < longitudes.max()
    region = [[-40.001, -39.999], [179.999, -179.999]]
    sensor = {"kind": "geographic", "columns": ["latitude", "longitude"], "region": region}
    model = model_for(CV | {"acceleration_std": 0.3}, 2, **sensor)
    degrees = np.column_stack([latitudes, longitudes])
    prior = np.pad(points[0], (0, 2)), np.diag([0.25, 0.25, 4, 4])
    views = [(scan, np.eye(2, 4), 0.25 * np.eye(2), z) for scan, z in zip(SEEN[1:], points[1:])]
    log_likelihood, means, _ = joint_gaussian(*prior, [integrator([0.3] * 2, 1, 1)] * 6, views)
    area = abs(
        geod.polygon_area_perimeter(
            [179.999, 180.001, 180.001, 179.999], [-40.001, -40.001, -39.999, -39.999]
        )[0]
    )
    expected = log_existence(EVEN) + log_likelihood - 4 * np.log(CLUTTER / area)
    assert log_weight(model, EVEN, degrees) == pytest.approx(expected, abs=1e-3)
    tracks = track(as_table(model, EVEN, degrees), model).tracks
    bearings, _, distances = geod.inv(
        [179.99997] * 7, [-40] * 7, tracks["longitude"].to_list(), tracks["latitude"].to_list()
    )
    offsets = np.array(distances) * [np.sin(np.radians(bearings)), np.cos(np.radians(bearings))]
    np.testing.assert_allclose(
        np.hstack([offsets.T, tracks.select("v_east", "v_north")]), means, atol=1e-3
    )


@pytest.mark.parametrize("reports", [{}, {"columns": ["vx", "vy"], "form": "components"}])
def test_a_tracks_weight_does_not_depend_on_the_maps_centre(reports):
    pytest.importorskip("pyproj")
    region = [[-40.001, -39.999], [10.0, 10.002]]
    sensor = {"kind": "geographic", "columns": ["latitude", "longitude"], "region": region}
    model = model_for(CV | {"acceleration_std": 0.3}, 2, **sensor, reported_motion=reports or None)
    values = [-40, 10.001] + path(EVEN, 2)[:, ::-1] / [111_000, 85_400]
    values = np.hstack([values, np.ones_like(values)]) if reports else values
    on_a_polar_map = multiscan.Model.model_validate(settings_of(model) | {"origin": (90, 0)})
    expected = pytest.approx(log_weight(model, EVEN, values), abs=0.1)
    assert log_weight(on_a_polar_map, EVEN, values) == expected


def test_evidence_columns_and_occlusion_change_the_weight_as_documented():
    motion, points = MOTIONS["discrete"][0], path(EVEN, 2)
    base = log_weight(model_for(motion, 2), EVEN, points)

    def change(column=None, **sensor):
        values = points if column is None else np.column_stack([points, column])
        return log_weight(model_for(motion, 2, **sensor), EVEN, values) - base

    confidence = np.array([0.9, 0.6, 0.3, np.nan, 0.8])
    assert change(confidence, confidence_column="c") == pytest.approx(
        np.nansum(np.log(confidence / (1 - confidence)))
    )
    sizes = np.array([3.0, 3.2, 2.9, 3.3, 3.1])
    same, other = (norm.logpdf(np.diff(sizes), scale=np.sqrt(2 * v)) for v in (0.04, 4.04))
    assert change(sizes, feature=[{"column": "s", "noise_std": 0.2, "spread": 2}]) == pytest.approx(
        (same - other).sum()
    )
    wild = {"column": "s", "noise_std": 0.2, "spread": 2, "change_probability": 0.1}
    assert change(
        np.exp(sizes * [1, 1, 1, 1, 9]), feature=[wild | {"relative": True}]
    ) == pytest.approx((same - other + np.log(0.9))[:3].sum() + np.log(0.1))
    uneven = {"column": "k", "accuracy": 0.9, "chance_agreement": 0.7}
    assert change([1, 1, 2, 2, 2], class_label=uneven) == pytest.approx(
        np.log((0.82 / 0.7) ** 3 * 0.18 / 0.3)
    )
    confusion = np.full((3, 3), 0.05) + 0.85 * np.eye(3)
    ratios = 3 * confusion @ confusion
    label = {"column": "k", "accuracy": 0.9, "classes": 3}
    assert change([1, 1, 2, 2, 2], class_label=label) == pytest.approx(
        np.log(ratios[0, 0] ** 3 * ratios[0, 1])
    )
    gaps = [(0.9 * 0.9, 0.9), (0.9 * 0.1 * 0.9 + 0.1 / 5, 0.1 * 0.9)]  # of no miss and of one
    expected = 2 * sum(np.log(occluded / plain) for occluded, plain in gaps)
    assert change(occlusion_probability=0.1, occlusion_duration=5) == pytest.approx(expected)
    assert change(np.full(5, 0.5), noise_std=9, noise_columns=["sd"]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("stamps", [EVEN[:5], UNEVEN[:5]])
def test_simultaneous_sensors_with_their_own_noise(stamps):
    sensors = [
        {"name": name, "noise_std": std, "clutter_rate": CLUTTER}
        for name, std in (("a", 0.5), ("b", 0.2))
    ]
    model = plain_model(
        sensor=sensors, birth={"rate": RATE, "initial_count": RATE}, fill_gaps=False
    )
    times = np.repeat(stamps, 2)
    points = np.random.default_rng(0).normal(np.outer(times, [1.5, -1]), 0.2)
    table = pl.DataFrame(
        {"time": times, "sensor": ["a", "b"] * 5, "x": points[:, 0], "y": points[:, 1]}
    )
    views = [
        (row // 2, np.eye(2, 4), np.eye(2) * std**2, z)
        for row, (std, z) in enumerate(zip([0.5, 0.2] * 5, points))
    ]
    prior = np.pad(points[0], (0, 2)), np.diag([0.25, 0.25, 4, 4])
    result = track(table, model)
    steps = [integrator([0.3] * 2, 1, step) for step in np.diff(stamps)]
    assert_smoothed(result, *joint_gaussian(*prior, steps, views[1:])[1:])
    assert result.assignments["track"].to_list() == [1] * 10
    assert NONE not in result.tracks["detection"].fill_null(NONE)


@pytest.mark.parametrize("stamps", [EVEN, UNEVEN])
def test_more_simultaneous_sensors_need_no_more_moves(stamps):
    def count_moves(sensors):
        model = plain_model(sensor=[{"name": str(number)} for number in range(sensors)])
        window, nothing = Window(Physics(model, max_gap=40)), np.zeros((0, 2))
        window.append(
            [
                Look(time, time, sensor, nothing, np.zeros(0, int), np.zeros(2))
                for time, sensor in itertools.product(stamps, range(sensors))
            ]
        )
        return len(window.scene()[0].moves)

    assert count_moves(5) == count_moves(1)


@pytest.mark.parametrize("name", ["discrete", "acceleration"])
def test_drawn_states_have_the_smoothed_mean_and_covariance(name):
    motion, axes, _ = MOTIONS[name]
    model, draws = model_for(motion, axes), 1000
    table = as_table(model, EVEN, path(EVEN, axes))
    smoothed, drawn = track(table, model), multiscan.sample(table, model, draws=draws)
    size = smoothed.covariances.shape[1]
    states = drawn[:, 3 : 3 + size].to_numpy().reshape(draws, 7, size)
    offsets = states - smoothed.tracks[:, 2 : 2 + size].to_numpy()
    whitened = np.linalg.solve(np.linalg.cholesky(smoothed.covariances), offsets.transpose(1, 2, 0))
    np.testing.assert_allclose(whitened.mean(axis=2), 0, atol=0.12)
    np.testing.assert_allclose(
        whitened @ whitened.transpose(0, 2, 1) / draws, [np.eye(size)] * 7, atol=0.17
    )
    # Successive states are joined by the motion, and not drawn each on its own.
    unexplained = np.diff(states[..., 0]) - (states[:, 1:, 2] + states[:, :-1, 2]) / 2
    assert np.abs(unexplained).max() < 0.2
