import logging
import tomllib

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, track

import multiscan
from multiscan.io.chunk import ReadOptions
from multiscan.io.columns import BOX
from multiscan.io.coordinates import position_columns
from multiscan.io.source import Source
from multiscan.model.draft import Draft
from multiscan.model.guessing import with_placeholders
from multiscan.scans import Needs


@pytest.mark.parametrize(
    ("names", "values", "named"),
    [
        ("left top width height", (10, 20, 5, 8), {}),
        ("x1 y1 x2 y2", (10, 20, 15, 28), {}),
        ("XMin YMin XMax YMax", (10, 20, 15, 28), {}),
        ("x y w h", (10, 20, 5, 8), {"left": "x", "top": "y"}),
        ("a b c d", (10, 20, 15, 28), {"left": "a", "top": "b", "right": "c", "bottom": "d"}),
    ],
)
def test_boxes_by_their_sizes_or_their_corners(names, values, named):
    table = pl.DataFrame([(1, *values)], ["frame", *names.split()], orient="row")
    assert position_columns(table.columns, named) == BOX
    ((scan,),) = Source(table, ReadOptions(columns=named)).in_time_order([Needs(None, BOX)])
    np.testing.assert_array_equal(scan.values, [[10, 20, 5, 8]])


@pytest.mark.parametrize(
    ("names", "named", "expected"),
    [
        ("X Y lat lon", {}, "latitude longitude"),
        ("X Y lat lon", {"x": "X"}, "x y"),
        ("X LatitudeDegrees lon_deg", {}, "latitude longitude"),
        ("x_in_mm y/mm z_microns", {}, "x y z"),
        ("x left top width_px height_px", {}, "left top width height"),
        ("x x_std y_error", {}, "x"),
    ],
)
def test_which_columns_are_coordinates(names, named, expected):
    assert position_columns(["time", *names.split()], named) == tuple(expected.split())


def test_all_that_is_missing_is_named_at_once():
    with pytest.raises(multiscan.InputError, match="no column 'time' or 'longitude' among"):
        position_columns(["n", "lat", "l"], {})


@pytest.mark.parametrize(
    ("table", "needs", "message"),
    [
        ({"lat_rad": [1]}, ("latitude",), "must be in degrees"),
        ({"range_km": [1], "doppler_mps": [1]}, ("range", "range_rate"), "same unit"),
        ({"range_km": [1], "range_rate_m_s": [1]}, ("range", "range_rate"), "same unit"),
    ],
)
def test_an_attached_unit_is_checked(table, needs, message):
    with pytest.raises(multiscan.InputError, match=message):
        Source({"time": [0]} | table, ReadOptions()).in_time_order([Needs(None, needs)])


def test_points_that_may_be_boxes_are_remarked_on(caplog):
    with caplog.at_level(logging.INFO, "multiscan"):
        assert position_columns(["frame", "x", "y", "w", "h"], {}) == ("x", "y")
    assert "--column left=x" in caplog.text


def test_radar_without_a_model_is_given_one_to_paste():
    with pytest.raises(multiscan.InputError) as refusal:
        multiscan.track(line().rename({"x": "Range", "y": "Azimuth"}))
    pasted = [text for text in str(refusal.value).splitlines() if text.startswith(" ")]
    draft = with_placeholders(Draft.given(tomllib.loads("\n".join(pasted))), ())
    assert draft.model.sensor[0].columns == ("range", "bearing")


def test_a_range_and_its_rate_in_different_lengths_are_refused():
    radar = {
        "kind": "range-bearing",
        "columns": ["range", "bearing", "range_rate"],
        "angle_unit": "degrees",
        "bearing_convention": "clockwise-from-north",
        "region": [[0, 100], [0, 360], [-5, 5]],
    }
    table = {"time": [0], "Azimuth (deg)": [5], "Doppler (m/s)": [1]}
    assert track(table | {"Range (m)": [9]}, plain_model(sensor=radar)).assignments.height == 1
    with pytest.raises(multiscan.InputError, match="same unit of length"):
        track(table | {"Range (km)": [9]}, plain_model(sensor=radar))
    shifts = {"time": [0], "range": [9], "bearing": [5], "Doppler (Hz)": [1]}
    with pytest.raises(multiscan.InputError, match="same unit of length"):
        track(shifts, plain_model(sensor=radar))
