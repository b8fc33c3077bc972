"""Stone Soup's global nearest-neighbour tracker and RTS smoother, given one of our models."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import polars as pl
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tree import DetectionKDTreeMixIn
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater

from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.model.model import space_of
from multiscan.pipeline import scans_of

EPOCH = datetime(2025, 1, 1)


class Associator(DetectionKDTreeMixIn, GNNWith2DAssignment):
    """Looks only at each track's nearest detections, which large scenes need."""


def _transition(space, regime, scale):
    @cache
    def matrices(interval):
        return [own[0, regime] for own in space.step_matrices(np.array([interval.total_seconds()]))]

    class Transition(LinearGaussianTransitionModel):
        ndim_state = space.size

        def matrix(self, time_interval, **_):
            return matrices(time_interval)[0]

        def covar(self, time_interval, **_):
            return scale**2 * matrices(time_interval)[1] + 1e-9 * np.eye(
                space.size
            )  # it inverts this

    return Transition()


def _scans(scene, space):
    """Each detection as the same Gaussian position that we use, and the typical size of a box."""
    scans, scales, mapping = [], [], tuple(range(space.axes))

    @cache
    def measurement(noise):
        return LinearGaussian(space.size, mapping, np.frombuffer(noise).reshape(space.axes, -1))

    for group in scans_of(Source(scene.detections, ReadOptions()), scene.model):
        for scan in group:
            time = EPOCH + timedelta(seconds=scan.stamp)
            values = scan.values[~np.isnan(scan.values[:, 0])]
            seen = space.observe(scan.sensor, values)
            models = [measurement(noise.tobytes()) for noise in seen.covariance]
            scans.append((time, {Detection(z, time, own) for z, own in zip(seen.position, models)}))
            scales.append(np.ravel(seen.scale))
    return scans, np.median(np.concatenate(scales))


def track(scene, gate, patience, confirm, regime=0):
    """Smoothed tracks, with each one's number of `hits`."""
    space = space_of(scene.model)
    scans, scale = _scans(scene, space)
    transition = _transition(space, regime, scale)
    measurement = next(one.measurement_model for _, scan in scans for one in scan)
    predictor, updater = KalmanPredictor(transition), KalmanUpdater(measurement)
    hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=gate)
    associator = GNNWith2DAssignment(hypothesiser)
    if all(one.measurement_model is measurement for _, scan in scans for one in scan):
        associator = Associator(hypothesiser, predictor, updater, number_of_neighbours=3)
    prior = GaussianState(space.prior.mean, np.diag(scale * space.prior.std) ** 2)
    period = timedelta(seconds=scene.model.period)
    initiator = MultiMeasurementInitiator(
        prior, UpdateTimeDeleter(1.5 * period), associator, updater, measurement, min_points=confirm
    )
    tracker = MultiTargetTracker(
        initiator, UpdateTimeDeleter((patience + 0.5) * period), scans, associator, updater
    )
    tracks, frames = set().union(*(set(current) for _, current in tracker)), []
    for number, own in enumerate(tracks):
        hits = [index for index, state in enumerate(own) if isinstance(state, Update)]
        states = {
            state.timestamp: state.mean
            for state in KalmanSmoother(transition).smooth(Track(own[: hits[-1] + 1]))
        }
        means = np.hstack(list(states.values())).T.astype(float) @ space.readout.T
        means = space.present(means, np.zeros((len(means), *[len(space.names)] * 2)))[0]
        times = [(time - EPOCH).total_seconds() for time in states]
        columns = {"track": number, "hits": len(hits), "time": times}
        frames.append(pl.DataFrame(columns | dict(zip(space.chart.names, means.T))))
    return pl.concat(frames)


def tuned(scene):
    """The least GOSPA on this very scene, with its scores and settings."""
    outcomes = []
    for regime in range(len(space_of(scene.model).regimes)):
        for settings in ((3, 2, 2), (3, 4, 3), (4, 2, 3), (4, 4, 3)):
            tracks = track(scene, *settings, regime)
            for shortest in (3, 5, 8):
                scores = scene.score(tracks.filter(pl.col("hits") >= shortest).drop("hits"))
                outcomes.append((scores, (*settings, regime), shortest))
    return min(outcomes, key=lambda outcome: outcome[0]["gospa"])
