"""A tracker of `supervision.Detections`, which takes the place of one from `trackers`."""

import copy
from typing import TYPE_CHECKING

import numpy as np

from multiscan.errors import import_extra
from multiscan.live.tracker import Tracker
from multiscan.pipeline import ModelLike

if TYPE_CHECKING:
    import supervision as sv
else:
    sv = import_extra("supervision", "supervision")

__all__ = ["MultiscanTracker"]
WINDOW = 6
"""Numbers are never taken back, so there is little to gain from revising older frames."""


class MultiscanTracker:
    """Gives each frame's boxes a `tracker_id`, from their places, confidences and classes.

    Args:
        model: As for `Tracker`. With none, it learns as it goes.
        max_gap: The most frames for which an object can stay unseen, if that is known.
        seed: The same seed gives the same numbers.
    """

    def __init__(
        self, model: ModelLike = None, *, max_gap: int | None = None, seed: int = 0
    ) -> None:
        self._model, self._max_gap, self._seed = model, max_gap, seed
        self.reset()

    def reset(self) -> None:
        """Forget all objects, and all that was learned, before another video."""
        self._tracker = Tracker(
            self._model, window=WINDOW, seed=self._seed, renumber=False, max_gap=self._max_gap
        )
        self._frames, self._time = 0, 0.0

    def update(
        self, detections: "sv.Detections", frame: object = None, timestamp: float | None = None
    ) -> "sv.Detections":
        """The same detections in the same order, with a `tracker_id` of -1 for those in no track.

        Call it for every frame, even an empty one, or else give each a `timestamp`. The picture in
        `frame` is not used.
        """
        time = self._frames if timestamp is None else timestamp
        update = self._tracker.update(time, detections)
        self._frames, self._time = self._frames + 1, time
        tracked = copy.copy(detections)
        tracked.tracker_id = update.ids
        return tracked

    @property
    def tracked_objects(self) -> "sv.Detections":
        """The estimated boxes of all objects now, whether or not the last frame showed them."""
        rows = self._tracker.predict(self._time).to_numpy()
        if not len(rows):
            return sv.Detections(np.zeros((0, 4)), tracker_id=np.zeros(0, int))
        left, top, width, height = (rows[name] for name in ("left", "top", "width", "height"))
        corners = np.column_stack([left, top, left + width, top + height])
        return sv.Detections(corners, tracker_id=rows["track"])
