"""A new kind of sensor is one file, this one, and the line that registers it."""

from typing import Literal
from unittest import mock

import numpy as np
import pytest
from support import feed, plain_model, quick_score, scans_of, track

import multiscan
from multiscan.model.base import diagonal
from multiscan.model.charts import Chart
from multiscan.model.sensors.base import Sensor
from multiscan.model.sensors.instrument import SENSORS, Instrument
from multiscan.model.sensors.observation import Observation


class SlantedSensor(Sensor):
    """Measures along the two diagonals, in a unit of its own."""

    kind: Literal["slanted"] = "slanted"
    columns: tuple[str, ...] = ("rising", "falling")
    unit: float


class Slanted(Instrument[SlantedSensor]):
    separable = False
    turn = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

    @classmethod
    def own_chart(cls, sensor, origin):
        return Chart(("x", "y"))

    def observe(self, values):
        change = self.sensor.unit * self.turn
        noise = change @ diagonal(self.noise(values) ** 2) @ change
        return Observation(self.measured(values) @ change, noise, 2 * np.log(self.sensor.unit))

    def draw(self, states, random):
        return random.normal(states[:, :2] @ self.turn / self.sensor.unit, self.sensor.noise_std)

    def bounds(self):
        reach = self.sensor.unit * np.abs(self.sensor.region).max()
        return ((-reach, reach),) * 2


@pytest.fixture(autouse=True)
def registered():
    with mock.patch.dict(SENSORS.behaviours):
        SENSORS.register(SlantedSensor, Slanted)
        yield


def test_it_is_simulated_tracked_fitted_and_saved(tmp_path):
    known = {"kind": "slanted", "unit": 2.0}
    sensor = known | {"noise_std": [0.1, 0.4], "region": [[-50, 50]] * 2}
    model = plain_model(sensor=sensor, birth={"initial_count": 20, "rate": 0.4})
    detections, truth, _ = multiscan.simulate(model, scans=30)
    assert detections.columns == ["time", "rising", "falling"]
    assert quick_score(truth, track(detections, model), 5)["idf1"] > 0.95

    result = track(detections, {"sensor": known})
    assert quick_score(truth, result, 5)["idf1"] > 0.95
    assert result.model.sensor[0].noise_std == pytest.approx((0.1, 0.4), rel=0.3)

    multiscan.save_model(result.model, tmp_path / "model.toml")
    assert multiscan.load_model(tmp_path / "model.toml") == result.model
    tracker, scans = multiscan.Tracker(result.model, window=4), list(scans_of(detections))
    for scan in scans[:15]:
        tracker.update(*scan)
    tracker.save(tmp_path / "state")
    resumed = feed(multiscan.Tracker.load(tmp_path / "state"), scans[15:])
    assert resumed.equals(feed(tracker, scans[15:]))


def test_its_keys_are_checked_like_any_others():
    with pytest.raises(multiscan.InputError, match=r"units is not a key \(did you mean unit\?"):
        track(
            {"time": [1], "rising": [1], "falling": [1]},
            {"sensor": {"kind": "slanted", "units": 2}},
        )
