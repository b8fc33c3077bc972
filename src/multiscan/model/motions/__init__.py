"""The kinds of motion. Each gives F and Q for a batch of time steps."""

from multiscan.model.motions import kinematic, linear, switching
from multiscan.model.motions.base import MOTIONS

MOTIONS.register(kinematic.RandomWalk, kinematic.Diffusing)
MOTIONS.register(kinematic.ConstantVelocity, kinematic.Cruising)
MOTIONS.register(kinematic.ConstantAcceleration, kinematic.Accelerating)
MOTIONS.register(kinematic.CoordinatedTurn, kinematic.Turning)
MOTIONS.register(linear.LinearMotion, linear.Stepping)
MOTIONS.register(switching.Switching, switching.Alternating)
