"""Where a model's objects are born."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import bell, per_axis, volume_of
from multiscan.model.births import AnywhereBirth, SiteBirth
from multiscan.model.entrances import border_density, draw_at_border
from multiscan.model.sensors.instrument import Instrument


class BirthMap:
    """Each site comes with the mean and standard deviations of its position."""

    def __init__(
        self,
        anywhere: AnywhereBirth | None,
        sites: Sequence[tuple[SiteBirth, Array, Array]],
        instruments: Sequence[Instrument],
        bounds: Array,
    ) -> None:
        self._anywhere, self._sites, self._instruments = anywhere, sites, instruments
        self._bounds, self._chart = bounds, instruments[0].chart
        chart, axes = self._chart, self._chart.spatial_axes
        self._is_mapped = chart.names != chart.direction_names
        self.log_volume = self._find_log_volume()
        self._border = anywhere.border if anywhere else None
        if self._border and (len(self._border.region) != axes or self._is_mapped):
            raise ValueError(f"border.region needs {axes} [low, high] pairs, not degrees")
        self._entrances = []
        for own in anywhere.entrance if anywhere else ():
            given = own.position, own.position_std
            place = chart.site(*(per_axis(one, axes, "an entrance's position") for one in given))
            self._entrances.append((own.share, *place))

    def _find_log_volume(self) -> float:
        if self._anywhere and self._anywhere.region:
            if len(self._anywhere.region) != len(self._bounds) or self._is_mapped:
                raise ValueError(
                    f"birth.region needs {len(self._bounds)} [low, high] pairs, not degrees"
                )
            return float(np.log(volume_of(self._anywhere.region)))
        coverages = [instrument.log_coverage() for instrument in self._instruments]
        enclosing = np.log(np.ptp(self._bounds[: self._chart.spatial_axes], axis=1)).sum()
        return float(min(np.logaddexp.reduce(coverages), enclosing))

    def _log_even(self, positions: Array) -> Array | float:
        """Even on the ground, and so thinner where a map is stretched."""
        if not self._chart.is_stretched:
            return -self.log_volume
        return -self.log_volume - 2 * np.log(self._chart.stretch(positions))

    def log_density(self, positions: Array) -> Array | float:
        """Of the places of objects born anywhere."""
        if not (self._entrances or self._border):
            return self._log_even(positions)
        density = (1 - sum(own[0] for own in self._entrances)) * np.exp(self._log_even(positions))
        if border := self._border:
            edge = border_density(border, positions[:, : self._chart.spatial_axes])
            density += border.share * (edge - np.exp(-self.log_volume))
        for share, mean, std in self._entrances:
            density = density + share * bell(positions, mean, std)
        return np.asarray(np.log(density))

    def log_crowding(self, places: Array) -> Array:
        """The density of all births at these places, but no less than an even one."""
        rate, axes = self._anywhere.rate if self._anywhere else 0.0, self._chart.spatial_axes
        density = np.full(len(places), rate * np.exp(self.log_density(places)))
        for site, mean, std in self._sites:
            density += site.probability * bell(places, mean[:axes], std[:axes])
            rate += site.probability
        return np.log(np.maximum(density / (rate or 1.0), np.exp(self._log_even(places))))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """The positions of objects born anywhere."""
        places, left = self._draw_evenly(count, random), 1.0
        is_placed = np.zeros(count, bool)
        if border := self._border:
            is_placed, left = random.random(count) < border.share, 1 - border.share
            places[is_placed, : len(border.region)] = draw_at_border(
                border, is_placed.sum(), random
            )
        for share, mean, std in self._entrances:
            here = ~is_placed & (random.random(count) < share / left)
            places[here, : len(mean)] = random.normal(mean, std, (here.sum(), len(mean)))
            is_placed, left = is_placed | here, left - share
        return places

    def _draw_evenly(self, count: int, random: np.random.Generator) -> Array:
        widest = max(self._instruments, key=lambda own: own.log_volume())
        if (places := widest.draw_places(count, random)) is not None:
            return places
        low, high = np.transpose((self._anywhere and self._anywhere.region) or self._bounds)
        return low + (high - low) * random.random((count, len(low)))
