from datetime import datetime

import numpy as np
import pytest
from stonesoup.dataassociator.tracktotrack import TrackToTruth
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import OSPAMetric
from stonesoup.metricgenerator.tracktotruthmetrics import SIAPMetrics
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing, CartesianToBearingRange
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    KnownTurnRate,
    Singer,
)
from stonesoup.plotter import Plotter
from stonesoup.simulator.simple import MultiTargetGroundTruthSimulator, SimpleDetectionSimulator
from stonesoup.tracker import Tracker
from stonesoup.types.state import GaussianState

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
