"""The kinds of sensor. Each turns a detection into a linear-Gaussian view of the state."""

from multiscan.model.sensors import box, geographic, position, radar
from multiscan.model.sensors.instrument import SENSORS

SENSORS.register(position.PositionSensor, position.Locator)
SENSORS.register(radar.RangeBearingSensor, radar.Radar)
SENSORS.register(geographic.GeographicSensor, geographic.Navigator)
SENSORS.register(box.BoxSensor, box.BoxDetector)
SENSORS.register(position.LinearSensor, position.Projector)
