"""A tracker of `supervision.Detections`, which takes the place of one from `trackers`."""

import copy
import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from multiscan.errors import InputError, TrackingWarning, import_extra
from multiscan.live.tracker import Tracker
from multiscan.pipeline import ModelLike
from multiscan.scans import Stamp, elapsed, later_by, to_stamp

if TYPE_CHECKING:
    import supervision as sv
else:
    sv = import_extra("supervision", "supervision")

__all__ = ["MultiscanTracker"]
WINDOW = 6
"""Numbers are never taken back, so there is little to gain from revising older frames."""
USUAL_STEP = 1 / 30
"""Between frames, until two timestamps show it."""
LONGEST_GLIMPSE = 30
"""In frames: how long objects are shown after their last boxes, while the beat is in doubt."""


class _Clock:
    """Each call is a frame, so its time moves on even if its timestamp does not."""

    def __init__(self) -> None:
        self.frames, self._step, self._lead = 0, USUAL_STEP, 0.0
        self.time: Stamp = 0
        self._stamp: Stamp = 0

    def tick(self, timestamp: object) -> Stamp:
        stamp = self.frames if timestamp is None else to_stamp(timestamp)
        if self.frames and (step := elapsed(self._stamp, stamp)) > 0:
            self._step = step
        elif self.frames:
            if not self._lead:
                message = f"The timestamp {stamp} is not later than the last, so it is moved on."
                warnings.warn(message, TrackingWarning, stacklevel=3)
            self._lead = elapsed(stamp, self.time) + self._step
        self.frames, self._stamp = self.frames + 1, stamp
        self.time = later_by(stamp, self._lead)
        return self.time


class _Beat:
    """A detector that is run on every few frames has not looked at those between."""

    def __init__(self) -> None:
        self._last: int | None = None  # frame with boxes
        self._frames = 0  # that divide all the intervals between such frames
        self._count = 0  # of such frames

    def has_looked(self, frame: int, has_boxes: bool) -> bool:
        since = 0 if self._last is None else frame - self._last
        if has_boxes:
            self._last, self._frames = frame, math.gcd(self._frames, since)
            self._count += 1
        return has_boxes or not since or (self._frames > 0 and since % self._frames == 0)

    def was_a_glimpse(self, frame: int) -> bool:
        """One or two frames with boxes cannot show whether those since then were skipped."""
        return self._count < 3 and frame - (self._last or 0) > LONGEST_GLIMPSE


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
        self._clock, self._beat = _Clock(), _Beat()

    def update(
        self, detections: "sv.Detections", frame: object = None, timestamp: float | None = None
    ) -> "sv.Detections":
        """The same detections in the same order, with a `tracker_id` of -1 for those in no track.

        Call it for every frame, even an empty one, or else give each a `timestamp`. The picture in
        `frame` is not used.
        """
        if not isinstance(detections, sv.Detections):
            raise InputError(
                f"update takes supervision.Detections, not {type(detections).__name__}"
            )
        clock, beat, tracked = copy.copy(self._clock), copy.copy(self._beat), copy.copy(detections)
        time, tracked.tracker_id = clock.tick(timestamp), np.zeros(0, int)
        if beat.has_looked(clock.frames, len(detections) > 0):
            tracked.tracker_id = self._tracker.update(time, detections).ids
        self._clock, self._beat = clock, beat  # only now, as a refused frame must change nothing
        return tracked

    @property
    def tracked_objects(self) -> "sv.Detections":
        """The estimated boxes of all objects now, whether or not the last frame showed them."""
        rows = self._tracker.predict(self._clock.time).to_numpy()
        if not len(rows) or self._beat.was_a_glimpse(self._clock.frames):
            return sv.Detections(np.zeros((0, 4)), tracker_id=np.zeros(0, int))
        left, top, width, height = (rows[name] for name in ("left", "top", "width", "height"))
        corners = np.column_stack([left, top, left + width, top + height])
        return sv.Detections(corners, tracker_id=rows["track"])
