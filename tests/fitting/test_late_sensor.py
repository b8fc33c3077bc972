"""A sensor that is not among a file's first rows."""

import polars as pl
from support import line, quietly

import multiscan


def test_a_sensor_that_joins_late_is_found(tmp_path):
    parts = [
        line(100, (0, 30 * lane), seed=lane + len(name))[first:].with_columns(sensor=pl.lit(name))
        for name, first in [("early", 0), ("a later one", 80)]
        for lane in range(6)
    ]
    pl.concat(parts).sort("time").write_csv(tmp_path / "both.csv")
    result = quietly(multiscan.track, tmp_path / "both.csv")
    assert [sensor.name for sensor in result.model.sensor] == ["a later one", "early"]
    assert result.tracks["track"].n_unique() == 6
