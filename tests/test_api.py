import ast
import inspect
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import trackpy
import typer
from polars.testing import assert_frame_equal
from support import ROOT, line, model_parts, plain_model, quietly, run, scans_of, track

import multiscan
import multiscan.supervision
from multiscan import cli
from multiscan.advice import for_python
from multiscan.stonesoup import MultiscanTracker
from multiscan.tracking import check, sleepers, units


def public_surface():
    things = {name: getattr(multiscan, name) for name in multiscan.__all__}
    for kind in (multiscan.Tracker, multiscan.Result):
        things |= {
            f"{kind.__name__}.{name}": getattr(kind, name) for name in dir(kind) if name[0] != "_"
        }
    calls = {
        name: list(inspect.signature(thing).parameters)
        if (inspect.isroutine(thing) and callable(thing)) or thing is multiscan.Tracker
        else []
        for name, thing in things.items()
    }
    commands = typer.main.get_command(cli.app).commands
    result = track(line(), plain_model())
    tracker, scene = multiscan.Tracker(plain_model()), multiscan.simulate("crossing")
    return {
        "python": calls,
        "attributes": {
            "Result": [name for name in vars(result) if name[0] != "_"],
            "Tracker": [
                name
                for name in dir(tracker)
                if name[0] != "_" and not callable(getattr(tracker, name))
            ],
            "Update": [
                *multiscan.Update._fields,
                *(n for n in vars(multiscan.Update) if n[0] != "_"),
            ],
            "simulate": list(scene._fields),
            "score": list(multiscan.score(result, result, 1)),
        },
        "stonesoup": list(MultiscanTracker.properties),
        "supervision": {
            name: list(inspect.signature(own).parameters) if callable(own) else []
            for name, own in vars(multiscan.supervision.MultiscanTracker).items()
            if name[0] != "_" or name == "__init__"
        },
        "commands": {
            name: [flag for one in own.params for flag in one.opts]
            for name, own in commands.items()
        },
        "model keys": {kind.__name__: list(kind.model_fields) for kind in model_parts()},
        "columns": {
            name: getattr(result, name).columns for name in ("tracks", "assignments", "counts")
        },
    }


def test_the_public_surface_is_the_one_that_was_promised():
    """Add to the fixture freely. Nothing may be taken from it or renamed."""
    assert public_surface() == json.loads(
        (ROOT / "tests" / "fixtures" / "surface.json").read_text()
    )


def test_help_imports_nothing_heavy():
    code = "import sys, multiscan.cli; print(*{'numpy', 'polars', 'pydantic'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_every_kind_of_table_gives_the_same_tracks():
    detections, model = line().with_columns(pl.col("time") * 1.0), plain_model()
    expected, columns = track(detections, model).tracks, detections.to_dict(as_series=False)
    for table in (
        detections.to_numpy(),
        detections.to_numpy(structured=True),
        detections.lazy(),
        columns,
    ):
        assert_frame_equal(track(table, model).tracks, expected)
    result = track(
        pd.DataFrame(columns).set_index("time").rename(columns={"x": "px"}),
        model,
        columns={"x": "px"},
    )
    assert isinstance(result.tracks, pd.DataFrame)
    assert_frame_equal(result.to_polars(), expected)
    np.testing.assert_array_equal(result.to_pandas()["vx"], result.to_numpy()["vx"])
    np.testing.assert_array_equal(result.to_napari(), expected.select("track", "time", "y", "x"))
    assert "1 tracks over 20 scans" in result._repr_html_()


def test_link_follows_trackpys_habit():
    step = 0.5
    model = plain_model(
        {"kind": "random-walk", "step_std": step}, {"noise_std": 0.05}, {"initial_count": 40}
    )
    detections = multiscan.simulate(model, scans=30).detections
    located = pd.DataFrame(detections.to_dict(as_series=False)).rename(columns={"time": "frame"})
    located = located.assign(mass=1.0, z=np.arange(len(located))).sample(frac=1, random_state=0)
    linked = quietly(multiscan.link, located, model, pos_columns=["y", "x"])
    pd.testing.assert_frame_equal(linked.drop(columns="particle"), located)
    assert not linked.duplicated(["frame", "particle"]).any()
    kept = trackpy.filter_stubs(linked.sort_values("frame"), 10)
    assert 0.85 * len(linked) < len(kept) < len(linked)
    assert trackpy.emsd(kept, 1, 1, max_lagtime=3).iloc[0] == pytest.approx(2 * step**2, rel=0.15)


def test_errors_advise_arguments_and_not_flags():
    table, advice = line().rename({"x": "a", "y": "b"}), 'with columns={"x": "NAME", "y": "NAME"}'
    calls = multiscan.track, multiscan.fit, multiscan.sample, multiscan.link
    for call in (*calls, lambda points: multiscan.Tracker().update(1, points)):
        with pytest.raises(multiscan.InputError) as raised:
            call(table)
        assert str(raised.value).endswith(advice)
    with pytest.raises(multiscan.InputError, match=r"--decimal.*in Python, parse the table"):
        multiscan.track({"time": [1], "x": ["1,234"], "y": ["5,678"]}, plain_model())
    with pytest.warns(multiscan.TrackingWarning) as caught:
        multiscan.track(line(0), plain_model())
    assert caught[0].filename == __file__


def test_warnings_advise_arguments_and_the_commands_advise_flags(tmp_path):
    table = line(40).with_columns(pl.col("time") / 100)
    tracker = multiscan.Tracker(plain_model())
    for scan in scans_of(table):
        tracker.update(*scan)
    for call in (lambda: multiscan.track(table, plain_model()), tracker.finish):
        with pytest.warns(multiscan.TrackingWarning, match="use scan_period;") as caught:
            result = call()
        assert result.warnings == [str(own.message) for own in caught]
        assert caught[0].filename == __file__
    table.write_csv(tmp_path / "in.csv")
    multiscan.save_model(plain_model(), tmp_path / "model.toml")
    command = run(["track", tmp_path / "in.csv", "--model", tmp_path / "model.toml"])
    assert "use --scan-period;" in command.err


def test_no_warning_of_the_model_check_names_a_flag_in_python():
    texts = [
        node.value
        for module in (check, sleepers, units)
        for node in ast.walk(ast.parse(inspect.getsource(module)))
        if isinstance(node, ast.Constant) and "--" in str(node.value)
    ]
    assert texts and [text for text in texts if "--" in for_python(text)] == []


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(multiscan.InputError, match=r"pip install pandas$"):
        track(line(), plain_model()).to_pandas()


def test_draws_from_a_model_in_other_units_come_with_a_warning():
    detections = multiscan.simulate(plain_model(), scans=30)[0].with_columns(
        pl.col("x", "y") * 1000
    )
    with pytest.warns(multiscan.TrackingWarning, match="outside"):
        multiscan.sample(detections, plain_model(), draws=2)
