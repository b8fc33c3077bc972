"""What a scan's array holds is known, or said, or refused."""

import numpy as np
import pandas as pd
import pytest

import multiscan
from multiscan import InputError, Tracker, TrackingWarning

CORNERS = ["x1", "y1", "x2", "y2"]


def corners(frame):
    return np.array(
        [[300.0 + 2 * frame, 220, 340 + 2 * frame, 330], [600, 100 + frame, 750, 190 + frame]]
    )


def sizes(frame):
    return corners(frame) - np.pad(corners(frame)[:, :2], ((0, 0), (2, 0)))


def with_scores(boxes):
    return np.hstack([boxes, [[0.9, 0], [0.8, 5]]])


def box_model(picture=((0, 800), (0, 400))):
    return multiscan.Model(
        period=1,
        motion=multiscan.ConstantVelocity(acceleration_std=0.01, survival_probability=0.99),
        sensor=multiscan.BoxSensor(
            noise_std=0.02, detection_probability=0.9, clutter_rate=0.1, region=picture
        ),
        birth=multiscan.AnywhereBirth(rate=0.01, initial_count=2, velocity_std=0.05),
    )


@pytest.mark.parametrize("model", [None, box_model()], ids=["learned", "given"])
@pytest.mark.parametrize(
    ("columns", "points"),
    [
        (None, lambda frame: with_scores(corners(frame))),
        (CORNERS, corners),
        (["left", "top", "width", "height"], sizes),
        (
            None,
            lambda frame: pd.DataFrame(corners(frame), columns=["xmin", "ymin", "xmax", "ymax"]),
        ),
        ({"left": "a", "top": "b"}, lambda frame: dict(zip("abwh", sizes(frame).T))),
    ],
    ids=["detector", "corners", "sizes", "table", "renamed"],
)
def test_each_way_of_giving_boxes_gives_the_same_ones(model, columns, points):
    tracker = Tracker(model, columns=columns)
    for frame in range(6):
        update = tracker.update(frame, points(frame))
        assert update.ids.tolist() == [1, 2]
    found = update.current.tracks.select("left", "top", "width", "height").to_numpy()
    np.testing.assert_allclose(found, sizes(5), atol=1)


@pytest.mark.parametrize(
    "points", [corners(0), corners(0)[:, :3], with_scores(corners(0))[:, :5], with_scores(sizes(0))]
)
def test_an_unclear_array_is_refused_with_the_remedy(points):
    with pytest.raises(InputError, match=r"Tracker\(columns="):
        Tracker().update(0, points)


def test_corners_are_not_read_as_a_models_sizes():
    tracker = Tracker(box_model())
    with pytest.raises(InputError, match="corners, not sizes"):
        tracker.update(0, corners(0))
    assert tracker.update(0, sizes(0)).ids.tolist() == [1, 2]


def test_sizes_that_could_be_corners_are_read_with_a_warning():
    with pytest.warns(TrackingWarning, match="could be corners"):
        update = Tracker(box_model()).update(0, [[10, 20, 40, 100]])
    assert update.current.tracks["width"][0] == pytest.approx(40)


def test_an_array_must_keep_its_columns():
    tracker = Tracker()
    tracker.update(0, with_scores(corners(0)))
    with pytest.raises(InputError, match="must have 6 columns"):
        tracker.update(1, corners(1))
    with pytest.raises(InputError, match="cannot be negative"):
        tracker.update(1, with_scores(sizes(1)))
