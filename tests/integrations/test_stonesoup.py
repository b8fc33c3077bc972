from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.tracktotrack import TrackToTruth
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.metricgenerator.tracktotruthmetrics import SIAPMetrics
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import (
    Cartesian2DToBearing,
    CartesianToBearingRange,
    CartesianToBearingRangeRate2D,
    CartesianToElevationBearingRange,
)
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    KnownTurnRate,
    OrnsteinUhlenbeck,
    Singer,
)
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.plotter import Plotter
from stonesoup.simulator.simple import MultiTargetGroundTruthSimulator, SimpleDetectionSimulator
from stonesoup.tracker import Tracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

import multiscan
from multiscan.stonesoup import MultiscanTracker

STRAIGHT = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.02)] * 2)
POSITION = LinearGaussian(4, (0, 2), 0.25 * np.eye(2))
POLAR = CartesianToBearingRange(
    4, (0, 2), np.diag([0.003**2, 0.25]), translation_offset=np.array([[-150], [20]])
)
KNOWN = {
    "detection_probability": 0.9,
    "survival_probability": 0.99,
    "clutter_rate": 3,
    "birth_rate": 0.1,
    "initial_count": 4,
    "velocity_std": 1,
}


def simulated(transition, measurement, region):
    np.random.seed(1)  # noqa: NPY002 - Stone Soup's models draw from the global generator
    start = GaussianState([0, 0, 0, 0], np.diag([900, 1, 900, 1]), datetime(2024, 1, 1))
    truth = MultiTargetGroundTruthSimulator(
        transition,
        start,
        number_steps=30,
        birth_rate=0.1,
        death_probability=0.01,
        initial_number_targets=4,
        seed=1,
    )
    detector = SimpleDetectionSimulator(
        truth, measurement, np.array(region), detection_probability=0.9, clutter_rate=3, seed=1
    )
    return truth, detector


@pytest.mark.parametrize(
    ("transition", "measurement", "region", "is_known"),
    [
        (STRAIGHT, POSITION, [[-120, 120]] * 2, True),
        (STRAIGHT, POSITION, [[-120, 120]] * 2, False),
        (KnownTurnRate([0.02, 0.02], 0.1), POLAR, [[-1, 1], [30, 280]], True),
    ],
)
def test_stone_soups_metrics_and_plotter_work_on_it(transition, measurement, region, is_known):
    truth, detector = simulated(transition, measurement, region)
    known = KNOWN | {"region": region} if is_known else {}
    tracker = MultiscanTracker(detector, transition, measurement, window=5, **known)
    assert isinstance(tracker, Tracker)
    tracks, paths, first_seen = set(), set(), {}
    if not is_known:  # fitting reads ahead, so the truth must be gathered as it goes
        tracker.detector = ((paths.update(truth.groundtruth_paths), scan)[1] for scan in detector)
    for time, current in tracker:
        tracks |= current
        paths |= truth.groundtruth_paths
        first_seen |= {(track, time): track.state for track in current if track.timestamp == time}

    revised = [
        track[time].covar[0, 0] < state.covar[0, 0]
        for (track, time), state in first_seen.items()
        if any(own.timestamp == time for own in track)
    ]
    assert np.mean(revised) > 0.85
    position, velocity = Euclidean((0, 2)), Euclidean((1, 3))
    manager = MultiManager(
        [OSPAMetric(c=10, p=1, measure=position), SIAPMetrics(position, velocity)],
        TrackToTruth(5, measure=position),
    )
    manager.add_data({"groundtruth_paths": paths, "tracks": tracks})
    metrics = {
        title: metric
        for group in manager.generate_metrics().values()
        for title, metric in group.items()
    }
    assert np.mean([one.value for one in metrics["OSPA distances"].value]) < 1
    assert metrics["SIAP Completeness"].value > 0.95
    plotter = Plotter()
    plotter.plot_tracks(tracks, [0, 2], uncertainty=True)
    assert len(plotter.ax.lines) >= len(paths)


@pytest.mark.parametrize(
    ("transition", "measurement", "name"),
    [
        (
            CombinedLinearGaussianTransitionModel([Singer(1, 1)] * 2),
            POSITION,
            "Singer is not supported",
        ),
        (
            STRAIGHT,
            Cartesian2DToBearing(4, (0, 2), np.eye(1)),
            "Cartesian2DToBearing is not supported",
        ),
        (STRAIGHT, LinearGaussian(4, (1, 3), np.eye(2)), "mapping of LinearGaussian"),
    ],
)
def test_an_unsupported_model_is_refused_by_name(transition, measurement, name):
    with pytest.raises(multiscan.InputError, match=name):
        MultiscanTracker([], transition, measurement)


START = datetime(2024, 1, 1)


def followed(scans, transition, measurement, **known):
    tracker = MultiscanTracker(scans, transition, measurement, **known)
    tracks = set().union(*(revised for _, revised in tracker))
    return sorted((own for own in tracks if len(own) > 15), key=lambda own: own.mean[0, 0])


def sensed(model, state, seconds):
    vector = model.function(State(state), noise=True)
    return Detection(vector, timestamp=START + timedelta(seconds=seconds), measurement_model=model)


def test_each_detections_own_model_and_time_are_honoured():
    np.random.seed(2)  # noqa: NPY002

    def moving(time):
        pose = {"translation_offset": [[-300 + 9 * time], [0]], "velocity": [[9], [0]]}
        pose = {key: np.array(value) for key, value in pose.items()}
        noise, yaw = np.diag([0.002**2, 1, 0.04]), np.array([[0], [0], [0.1 * time]])
        return CartesianToBearingRangeRate2D(
            4, (0, 2), noise, velocity_mapping=(1, 3), rotation_offset=yaw, **pose
        )

    def state(number, time):
        return [200.0 * number + 6 * time, 6, 400 - 4 * time, -4]

    scans = [
        (
            START + timedelta(seconds=time + 0.9),
            {sensed(POLAR, state(n, time), time) for n in range(3)}
            | {sensed(POSITION, state(n, time), time) for n in range(3)}
            | {sensed(moving(at), state(n, at), at) for n in range(3) for at in [time + 0.3 * n]},
        )
        for time in range(25)
    ]
    tracks = followed(scans, STRAIGHT, POSITION)
    assert len(tracks) == 3
    for number, track in enumerate(tracks):
        for found in track:
            expected = state(number, (found.timestamp - START).total_seconds())
            np.testing.assert_allclose(found.mean.ravel().astype(float), expected, atol=1.2)


def test_a_rolled_and_pitched_radar():
    np.random.seed(3)  # noqa: NPY002
    radar = CartesianToElevationBearingRange(
        6, (0, 2, 4), np.diag([1e-6, 1e-6, 0.25]), rotation_offset=np.array([[0.3], [-0.2], [2.0]])
    )
    scans = [
        (START + timedelta(seconds=t), {sensed(radar, [300 + t, 1, 200, 0, 100 - t, -1], t)})
        for t in range(25)
    ]
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01)] * 3)
    (track,) = followed(scans, motion, radar, region=[[-1, 1], [-3, 3], [0, 900]], **KNOWN)
    np.testing.assert_allclose(track.mean.ravel(), [324, 1, 200, 0, 76, -1], atol=1)


@pytest.mark.parametrize(
    ("transition", "turn_rate"),
    [
        (ConstantTurn(np.array([0.01, 0.01]), 1e-6), [0.11]),
        (CombinedLinearGaussianTransitionModel([OrnsteinUhlenbeck(0.05, 0.1)] * 2), []),
    ],
)
def test_turning_and_damped_motion(transition, turn_rate):
    np.random.seed(4)  # noqa: NPY002
    sensor = LinearGaussian(transition.ndim, (0, 2), 0.04 * np.eye(2))
    states, scans = [np.array([[150.0 * n, 5, 0, 2, *turn_rate]]).T for n in range(3)], []
    for time in range(40):
        step = timedelta(seconds=1)
        states = [transition.function(State(own), time_interval=step, noise=True) for own in states]
        scans.append((START + time * step, {sensed(sensor, own, time) for own in states}))
    tracks = followed(scans, transition, sensor)
    assert [len(own) for own in tracks] == [40] * 3
    for track, state in zip(tracks, states):
        np.testing.assert_allclose(track.mean[:4], state[:4], atol=0.7)
        assert np.median([own.mean[4:, 0] for own in track], axis=0) == pytest.approx(
            state[4:, 0], abs=0.02
        )


def test_what_a_detections_model_cannot_do_is_refused_by_name():
    bearings = Cartesian2DToBearing(4, (0, 2), np.eye(1))
    first = (START, {sensed(POSITION, [1, 0, 1, 0], 0)})
    for model, words in ((bearings, "Cartesian2DToBearing is not"), (POLAR, "give measurement_m")):
        scans = [first, (START + timedelta(seconds=1), {sensed(model, [1, 0, 1, 0], 1)})]
        with pytest.raises(multiscan.InputError, match=words):
            followed(scans, STRAIGHT, POSITION, region=[[-9, 9]] * 2, **KNOWN)


def watched(is_seen, delays):
    """Six objects on straight courses, by two sensors. `is_seen` takes a time and a sensor."""
    random = np.random.default_rng(0)
    starts, moves = random.uniform(0, 200, (6, 2)), random.normal(0, 1, (6, 2))
    models = [LinearGaussian(4, (0, 2), variance * np.eye(2)) for variance in (0.25, 0.5)]
    scans = {}
    for second, sensor in np.ndindex(90, 2):
        seconds = second + delays[sensor]
        time = datetime(2020, 1, 1) + timedelta(seconds=seconds)
        places = random.normal(starts + seconds * moves, 0.5)[is_seen(seconds, sensor)]
        for place in places:
            found = Detection(place, timestamp=time, measurement_model=models[sensor])
            scans.setdefault(time, set()).add(found)
    transition = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.005)] * 2)
    tracker = MultiscanTracker(list(scans.items()), transition, models)
    return {track for _, tracks in tracker for track in tracks if not track.metadata}


@pytest.mark.slow
def test_sensors_that_take_turns_are_fitted_to_long_enough_to_see_objects_hide():
    hidden_at = np.linspace(30, 50, 6)
    assert len(watched(lambda time, _: np.abs(time - hidden_at) > 4, (0, 0.5))) == 6


@pytest.mark.slow
def test_a_listed_sensor_may_join_after_the_scans_that_are_fitted_to():
    assert len(watched(lambda time, sensor: np.full(6, not sensor or time > 70), (0, 0))) == 6
