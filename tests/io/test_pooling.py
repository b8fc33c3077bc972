"""Several recordings in one table are not tracked as one scene in silence."""

import polars as pl
import pytest
from support import line, plain_model, track

from multiscan import InputError

WELLS = pl.concat(
    line(30, (-50, 40 * place + 10 * well - 50), (1, 0), seed=2 * well + place).with_columns(
        group=pl.lit(f"A{well}"), number=2 * well + place, half=pl.col("time") // 15
    )
    for well in range(3)
    for place in range(2)
)


def warnings_of(table, model=None, **options):
    return track(table, model or plain_model(), **options).warnings


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (WELLS, "group"),
        (WELLS.sort("group", "time"), "group"),
        (WELLS.sort("time").rename({"group": "Well"}), "Well"),
    ],
)
def test_recordings_with_the_same_times_are_named(table, name):
    (warning,) = warnings_of(table)
    assert f"3 values of '{name}' have the same times" in warning
    assert warnings_of(table, ignore=[name]) == []


def test_track_numbers_and_parts_in_time_are_no_recordings():
    assert warnings_of(WELLS.drop("group")) == []
    assert warnings_of(WELLS.drop("group").sort("half", descending=True)) == []


def test_blocks_of_sensors_or_of_classes_are_no_recordings():
    sensors = plain_model(sensor=[{"name": f"A{well}"} for well in range(3)])
    found = warnings_of(WELLS.with_columns(sensor="group"), sensors)
    assert not any("same times" in own for own in found)
    assert warnings_of(WELLS, plain_model(sensor={"class_label": {"column": "group"}})) == []


@pytest.mark.parametrize("name", ["camera", "Radar_ID", "source"])
def test_a_column_that_may_name_sensors_is_pointed_out(name):
    table = WELLS.sort("time").rename({"group": name})
    (warning,) = warnings_of(table)
    assert f'columns={{"sensor": "{name}"}}' in warning
    assert warnings_of(table, ignore=[name]) == []
    assert warnings_of(table.with_columns(pl.col("half").alias(name))) == []


@pytest.mark.parametrize(
    ("name", "ending"), [("c", "'c' is not .*in a model$"), (None, r"'' is not .*b\)$")]
)
def test_a_row_of_an_unknown_sensor_or_of_none_is_refused(name, ending):
    table = line(3).with_columns(sensor=pl.Series(["a", "b", name]))
    with pytest.raises(InputError, match=ending):
        track(table, plain_model(sensor=[{"name": "a"}, {"name": "b"}]))
