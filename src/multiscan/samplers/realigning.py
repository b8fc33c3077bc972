"""Find the warp again where most tracks break at one look, and so leave no links to correct it.

A first warp ignores the objects' own velocities, so it can be out by more than their motion allows.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.records import NONE
from multiscan.model.common_motion import Warps
from multiscan.samplers.nodes import places_of
from multiscan.samplers.registration import first_warp
from multiscan.samplers.window import Window

LEAST_TRACKS, MOST_COMPARED = 3, 2000
BROKEN = 0.7
"""A look is searched if tracks go on into it less than this share as often as usual."""
LEAST_SCATTER = 0.01
"""About straight lines, as a share of the scatter that ignores velocities."""
SURE = 3.0
"""Standard deviations."""


def realign(window: Window, warps: Warps) -> bool:
    """Returns whether any warp changed."""
    if not window.physics.space.derivatives:
        return False
    courses, start = _Courses(window, warps), window.warps
    if len(broken := courses.broken_looks()):
        window.warps, scatter = start.copy(), courses.scatter()
        for look in broken:
            courses.mend(look, scatter)
    return not np.array_equal(start, window.warps)


class _Courses:
    """The detections that follow one of their track in the look before, and so have a velocity."""

    def __init__(self, window: Window, warps: Warps) -> None:
        self._window, self._warps, self._periods = window, warps, window.periods()
        records, self._next = window.nodes.records, window.nodes.successors
        self._looks, self._places = records["look"], places_of(records, warps.axes)
        self._scales, self._is_detection = np.sqrt(records["scale"]), records["site"] == NONE
        is_prompt = (self._next != NONE) & (self._looks[self._next] == self._looks + 1)
        self._goes_on = self._is_detection & is_prompt
        self._earlier = np.flatnonzero(self._goes_on & (self._looks + 2 < len(window.looks)))
        self._into = self._looks[self._earlier] + 2

    def broken_looks(self) -> Array:
        is_whole, count = self._goes_on[self._next[self._earlier]], len(self._periods)
        tracks, kept = (np.bincount(own, None, count) for own in (self._into, self._into[is_whole]))
        is_broken = (kept * tracks.sum() < BROKEN * tracks * kept.sum()) & (tracks >= LEAST_TRACKS)
        is_broken[: self._window.first_open] = False
        return np.flatnonzero(is_broken)

    def scatter(self) -> float:
        """Of the tracks that do go on, about their straight lines."""
        earlier = self._earlier[self._goes_on[self._next[self._earlier]]]
        earlier = earlier[:: len(earlier) // MOST_COMPARED + 1]
        last = self._next[self._next[earlier]]
        errors = np.abs(self._places[last] - self._ahead(earlier)) / self._scales[last, None]
        least = LEAST_SCATTER * self._warps.common.scatter
        return max(float(np.quantile(errors, 0.8)) / 1.28, least)

    def mend(self, look: int, scatter: float) -> None:
        """Make the places agree across a break, and then the velocities.

        A steady shift and a velocity that all objects share look the same, so the tracks on the two
        sides can have settled on different shares of each.
        """
        from scipy.spatial import KDTree  # which is slow to import

        warps, found = self._warps, self._window.warps
        earlier = self._earlier[self._into == look]
        later = np.flatnonzero(self._is_detection & (self._looks == look))
        reaches = scatter * self._scales[earlier]
        scales = reaches / warps.common.scatter
        found[look] += first_warp(warps, self._ahead(earlier), scales, self._places[later])[0]
        later = later[self._goes_on[later]]
        distances, nearest = KDTree(self._places[later]).query(self._ahead(earlier))
        is_matched = distances < SURE * reaches
        if (count := is_matched.sum()) < LEAST_TRACKS:
            return
        changes = self._velocity(later[nearest[is_matched]]) - self._velocity(earlier[is_matched])
        shared = np.median(changes, axis=0)
        doubt = np.median(np.linalg.norm(changes - shared, axis=1)) / np.sqrt(count)
        if warps.common.shift_std and np.linalg.norm(shared) > SURE * doubt:
            found[look + 1 :, : warps.axes] += np.outer(self._periods[look + 1 :], shared)

    def _pushed(self, nodes: Array) -> Array:
        """Where the common motion alone takes them by the next look."""
        places, looks = self._places[nodes], self._looks[nodes] + 1
        pushes = self._warps.pushes(places, self._window.warps[looks])
        return places + pushes + self._warps.flow_at(places) * self._periods[looks, None]

    def _velocity(self, nodes: Array) -> Array:
        steps = self._places[self._next[nodes]] - self._pushed(nodes)
        return steps / self._periods[self._looks[nodes] + 1, None]

    def _ahead(self, earlier: Array) -> Array:
        """Where these nodes' courses lead, two looks later."""
        periods = self._periods[self._looks[earlier] + 2, None]
        return self._pushed(self._next[earlier]) + self._velocity(earlier) * periods
