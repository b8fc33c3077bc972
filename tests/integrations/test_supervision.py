from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import supervision as sv
import trackers

from multiscan import InputError, TrackingWarning, fit
from multiscan.supervision import MultiscanTracker


def video(frames=40, hidden=()):
    """Two things of different classes that pass through each other, and a third."""
    random = np.random.default_rng(0)
    for frame in range(frames):
        lefts = np.array([100.0 + 5 * frame, 300 - 5 * frame, 600])
        boxes = np.column_stack([lefts, [50, 50, 300], lefts + 40, [150, 150, 380]])
        detections = sv.Detections(
            random.normal(boxes, 0.7),
            confidence=random.uniform(0.8, 0.95, 3),
            class_id=np.array([0, 1, 0]),
            data={"class_name": np.array(["dog", "cat", "dog"]), "truth": np.arange(3)},
        )
        yield sv.Detections.empty() if frame in hidden else detections[random.permutation(3)]


def pairs(tracker, frames, **named):
    found = [
        tracker.update(own, **{k: v[n] for k, v in named.items()}) for n, own in enumerate(frames)
    ]
    return {
        (truth, number)
        for own in found
        for truth, number in zip(own.data.get("truth", ()), own.tracker_id)
        if number >= 0
    }


@pytest.mark.parametrize("kind", [MultiscanTracker, trackers.ByteTrackTracker])
def test_one_loop_runs_with_ours_or_theirs(kind):
    tracker, picture = kind(), np.zeros((400, 700, 3), np.uint8)
    for detections in video(10):
        tracked = tracker.update(detections)
    assert len(set(tracked.tracker_id) - {-1}) == len(tracker.tracked_objects) == 3
    assert sv.BoxAnnotator(color_lookup=sv.ColorLookup.TRACK).annotate(picture, tracked).any()
    tracker.reset()
    assert len(tracker.tracked_objects) == len(tracker.update(sv.Detections.empty())) == 0


def test_the_detections_come_back_whole_and_are_not_changed():
    given = next(video())
    tracked = MultiscanTracker().update(given)
    assert given.tracker_id is None
    assert sorted(tracked.tracker_id) == [1, 2, 3]
    tracked.tracker_id = None
    assert tracked == given


def test_numbers_last_through_a_crossing_and_empty_frames():
    assert len(pairs(MultiscanTracker(), video(60, hidden=(0, 1, 40, 41, 42)))) == 3


def test_timestamps_stand_in_for_dropped_frames():
    kept = [n for n in range(60) if not 40 <= n < 45]
    frames = [own for n, own in enumerate(video(60)) if n in kept]
    assert len(pairs(MultiscanTracker(), frames, timestamp=np.divide(kept, 25))) == 3


def test_boxes_need_no_confidence_or_class():
    tracker = MultiscanTracker()
    for detections in video(8):
        tracked = tracker.update(sv.Detections(detections.xyxy))
    assert sorted(tracked.tracker_id) == [1, 2, 3]
    np.testing.assert_allclose(
        tracker.tracked_objects.xyxy, tracked.xyxy[np.argsort(tracked.tracker_id)], atol=3
    )


@pytest.mark.parametrize("stamps", [np.arange(40) - (np.arange(40) % 10 == 5), np.zeros(40)])
def test_a_timestamp_that_repeats_is_still_another_frame(stamps):
    with pytest.warns(TrackingWarning, match="not later than the last") as caught:
        assert len(pairs(MultiscanTracker(), video(40), timestamp=stamps / 30)) == 3
    assert len(caught) == 1


@pytest.mark.parametrize("skipped", [5, 59])
def test_a_detector_may_skip_frames(skipped):
    tracker, numbers = MultiscanTracker(), []
    for detections in video(30):
        numbers += tracker.update(detections).tracker_id.tolist()
        for _ in range(skipped):
            assert len(tracker.update(sv.Detections.empty()).tracker_id) == 0
    assert len(set(numbers)) == 3 and min(numbers) > 0


def test_jitter_in_the_timestamps_of_frames_changes_no_number():
    exact = np.arange(40) / 30
    trackers = MultiscanTracker(), MultiscanTracker()
    for own, stamps in zip(trackers, (exact, np.random.default_rng(0).normal(exact, 0.001))):
        assert len(pairs(own, video(40), timestamp=stamps)) == 3
    np.testing.assert_allclose(*(own.tracked_objects.xyxy for own in trackers), atol=0.1)
    assert trackers[1]._tracker.model.steady


@pytest.mark.parametrize("frames_with_boxes", [(0,), (0, 150)])
def test_objects_that_were_glimpsed_do_not_stay(frames_with_boxes):
    tracker = MultiscanTracker()
    for detections in video(290, hidden=set(range(290)) - set(frames_with_boxes)):
        tracker.update(detections)
    assert len(tracker.tracked_objects) == 0


@pytest.mark.parametrize("form", [str, lambda date: date])
def test_timestamps_may_be_dates_that_repeat(form):
    frames = np.arange(20) - (np.arange(20) == 5)
    stamps = [form(datetime(2020, 1, 1) + timedelta(seconds=frame / 25)) for frame in frames]
    with pytest.warns(TrackingWarning, match="not later than the last"):
        assert len(pairs(MultiscanTracker(), video(20), timestamp=stamps)) == 3


def model_of_video(pixel=1.0):
    rows = [(n, *box / pixel) for n, own in enumerate(video(60)) for box in own.xyxy]
    return fit(pl.DataFrame(rows, ["frame", "x1", "y1", "x2", "y2"], orient="row"))


@pytest.mark.parametrize(
    "pixel, step, problem", [(1000, 1, "outside the sensor's region"), (1, 1 / 30, "time unit")]
)
def test_a_model_in_other_units_brings_one_warning_while_the_video_runs(pixel, step, problem):
    with pytest.warns(TrackingWarning, match=problem) as caught:
        pairs(MultiscanTracker(model_of_video(pixel)), video(100), timestamp=step * np.arange(100))
    assert len(caught) == 1


@pytest.mark.filterwarnings("error::multiscan.TrackingWarning")
def test_its_own_model_brings_none():
    assert len(pairs(MultiscanTracker(model_of_video()), video(100))) >= 3


def test_bare_boxes_are_refused():
    with pytest.raises(InputError, match=r"takes supervision\.Detections, not ndarray"):
        MultiscanTracker().update(np.zeros((1, 4)))
