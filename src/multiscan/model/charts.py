"""How the positions that are tracked relate to those that the user reads and writes."""

import numpy as np

from multiscan.arrays import Array


class Chart:
    """The plain case, in which they are the same."""

    is_plain = True
    is_exclusive = False
    """Whether every sensor of the model must have this chart."""

    is_stretched = False
    """Whether its lengths differ from the user's, as those of a map do far from its centre."""

    origin: tuple[float, float] | None = None
    """The latitude and longitude at which it touches the Earth, if it does."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = self.direction_names = names
        self.spatial_axes = len(names)
        """The leading axes, which say where an object is."""

    def stretch(self, positions: Array) -> Array:
        """Its length for one of the user's, at these places."""
        return np.ones(len(positions))

    def is_far_side(self, positions: Array) -> Array:
        """Which places it cannot show truly."""
        return np.zeros(len(positions), bool)

    def scale(self, positions: Array) -> Array:
        """What the model's standard deviations are multiplied by, for objects there."""
        return self.stretch(positions)

    def site(self, position: Array, std: Array) -> tuple[Array, Array]:
        """A birth site's mean and standard deviations, from the user's terms."""
        return position, std

    def as_site(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """The reverse of `site`."""
        return mean, std

    def north_turn(self, origins: Array) -> Array:
        """The angle, anticlockwise, from the y axis to true north at these places."""
        return np.zeros(origins.shape[:-1])

    def reached(self, origins: Array, offsets: Array) -> Array:
        """Where offsets lead that are measured east and north at their origins."""
        return origins + offsets

    def offsets(self, origin: Array, positions: Array) -> Array:
        """The reverse of `reached`."""
        return positions - origin

    def drawn(self, presented: Array) -> Array:
        """Where to draw each row, as (x, y, z)."""
        return presented[:, : min(self.spatial_axes, 3)]

    def present(self, means: Array, covariances: Array, orders: int) -> tuple[Array, Array]:
        """Rows in the user's terms. They begin with so many orders of derivative, from the 0th."""
        return means, covariances
