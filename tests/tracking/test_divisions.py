"""Objects that divide, and the formats that hold their lineages."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from unittest import mock
from xml.etree import ElementTree

import geff
import numpy as np
import polars as pl
import pytest
from geff.convert import from_trackmate_xml_to_geff
from geff.validate.data import ValidationConfig
from reference import joint_gaussian
from scipy.stats import lognorm, multivariate_t, norm
from support import SHARED, needs_shared, plain_model, run, track

import multiscan
from multiscan.cluster import tiled_run
from multiscan.io.lineages import graph_of
from multiscan.jobs.track import TrackJob
from multiscan.samplers.blocked import blocks
from multiscan.tracking.breaks import count_forks
from multiscan.tracking.options import Options

DIVISION = {"rate": 0.4, "distance": 1.5, "distance_spread": 0.5, "centre_std": 0.8}


def test_links_and_divisions_have_the_probabilities_of_enumeration():
    times = np.array([0, 0, 1, 1, 1, 2, 2, 2])
    places = np.array(
        [[0, 0], [2, 0.5], [-0.6, 0.2], [0.9, 0], [2.4, 1], [-1, 0.9], [0.3, -0.4], [1.9, 0.6]]
    )
    motion = {"kind": "random-walk", "step_std": 0.8, "survival_probability": 0.8}
    sensor = {"detection_probability": 0.7, "clutter_rate": 0.6, "region": [[-4, 4]] * 2}
    birth = {"rate": 0.4, "initial_count": 2.0, "velocity_std": None}
    model, ratio = plain_model(motion, sensor, birth, division=DIVISION), 0.7 / (0.6 / 64)
    unseen, ends = [2.0, 0.88, 0.6112], [0.2 + 0.24 * 0.44, 0.44, 1.0]

    def life(rows):
        steps = [(np.eye(2), 0.64 * gap * np.eye(2)) for gap in np.diff(times[rows])]
        views = [(n, np.eye(2), 0.25 * np.eye(2), places[row]) for n, row in enumerate(rows)][1:]
        span, later = np.ptp(times[rows]), len(rows) - 1
        fit = np.exp(joint_gaussian(places[rows[0]], 0.25 * np.eye(2), steps, views)[0])
        return fit * 0.8**span * 0.3 ** (span - later) * ratio**later

    def division(mother, one, other):
        length = np.linalg.norm(places[one] - places[other])
        centre = multivariate_t.pdf(places[[one, other]].mean(axis=0), places[mother], 0.64, 4)
        return (
            0.8
            * 0.4
            * centre
            * 2
            * lognorm.pdf(length, 0.5, scale=1.5)
            / (2 * np.pi * length)
            * ratio**2
        )

    total, false, divided = 0.0, np.zeros(8), {}
    for heads in itertools.product(*([-1, *np.flatnonzero(times < time)] for time in times)):
        tails = {head: [n for n in range(8) if heads[n] == head] for head in range(8)}
        families = [(head, *own) for head, own in tails.items() if len(own) > 1]
        if any(
            len(own) > 3 or (times[list(own[1:])] != times[own[0]] + 1).any() for own in families
        ):
            continue
        weight, clutter = np.prod([division(*own) for own in families]), np.zeros(8)
        for first in (n for n in range(8) if heads[n] < 0 or len(tails[heads[n]]) == 2):
            rows = [first]
            while len(tails[rows[-1]]) == 1:
                rows += tails[rows[-1]]
            own = life(rows) * (1 if tails[rows[-1]] else ends[times[rows[-1]]])
            own *= unseen[times[first]] / 64 * ratio if heads[first] < 0 else 1
            if heads[first] < 0 and not tails[first]:
                own, clutter[first] = own + 1, 1 / (own + 1)
            weight *= own
        total, false = total + weight, false + weight * clutter
        divided |= {own: divided.get(own, 0) + weight for own in families}

    table = {"time": times, "x": places[:, 0], "y": places[:, 1]}
    real = track(table, model, window="all", effort=30).assignments["object_probability"]
    np.testing.assert_allclose(real, 1 - false / total, atol=0.01)
    draws = multiscan.sample(table, model, draws=2500).drop_nulls("detection")
    lasts = draws.group_by("draw", parent="track").agg(mother=pl.last("detection"))
    firsts = draws.group_by("draw", "track").first().join(lasts, ["draw", "parent"])
    found = firsts.group_by("draw", "mother").agg(pl.col("detection").sort()).rows()
    found = [(mother, *daughters) for _, mother, daughters in found]
    assert max(divided.values()) / total > 0.2
    for family, weight in divided.items():
        assert found.count(family) / 2500 == pytest.approx(weight / total, abs=0.03)


def colony(axes=2, founders=6, frames=34, seed=0):
    """Cells divide after about ten frames into two of half the area; and each row's cell."""
    random, rows = np.random.default_rng(seed), []
    starts = 90.0 * np.column_stack(np.divmod(np.arange(founders), 8))
    cells = [(np.pad(place, (0, axes - 2)), 0, None) for place in starts]
    for number, (place, born, parent) in enumerate(cells):
        end = born + int(random.integers(9, 13))
        for frame in range(born, min(end, frames)):
            place = place + random.normal(0, 0.5, axes)
            rows.append(
                (
                    frame,
                    *place,
                    100 * 2 ** ((frame - born) / 10) * random.normal(1, 0.02),
                    number,
                    parent,
                )
            )
        way = random.normal(size=axes)
        way *= random.normal(5, 0.4) / np.linalg.norm(way)
        cells += [(place + side * way, end, number) for side in (1, -1) if end < frames]
    names = ["frame", *"xyz"[:axes], "area", "cell", "mother"]
    table = pl.DataFrame(rows, names, orient="row", infer_schema_length=None).sort("frame")
    return table.drop("cell", "mother"), table.select("cell", "mother")


def assert_same_lineage(assignments, truth):
    both = truth.with_columns(assignments["track", "parent"]).unique()
    assert both.height == truth["cell"].n_unique() == both["track"].n_unique()
    tracks = dict(both.select("cell", "track").rows())
    assert [tracks.get(own) for own in both["mother"]] == both["parent"].to_list()


@pytest.fixture(scope="module")
def divided():
    detections, truth = colony()
    return multiscan.track(detections, divisions=True), detections, truth


def test_a_size_that_is_only_noise_does_not_weigh_divisions():
    detections, truth = colony()
    junk = np.random.default_rng(0).uniform(20, 500, detections.height)
    result = track(detections.with_columns(area=junk), divisions=True)
    assert result.model.division.size_ratio is None
    assert_same_lineage(result.assignments, truth)


def test_lineages_and_how_cells_divide_are_learned(divided):
    result, detections, truth = divided
    assert_same_lineage(result.assignments, truth)
    found = result.model.division
    assert (found.distance, found.size_ratio, found.cycle) == pytest.approx(
        (10, 0.52, 10.5), rel=0.1
    )
    assert result.tracks["division_probability"].drop_nulls().mean() > 0.95
    with pytest.warns(multiscan.TrackingWarning, match="give divisions=True; if"):
        assert "parent" not in multiscan.track(detections).tracks.columns
    with pytest.raises(multiscan.InputError, match="filter cannot use divisions"):
        track(detections, result.model, method="filter")


@pytest.mark.parametrize("start", ["beside", "instead", "anywhere"])
@pytest.mark.parametrize("count", [50, 5000])  # of which only one neighbourhood is examined
def test_only_two_objects_in_the_place_of_one_look_like_a_division(start, count):
    random, side = np.random.default_rng(0), 100 * (count / 50) ** 0.5
    homes, rows = random.uniform(0, side, (count, 2)), []
    for number, home in enumerate(homes):
        way = random.normal(0, 1, 2)
        places = {
            "beside": home + np.outer([1, 2, 3], way),
            "instead": [home] * 3,
            "anywhere": random.normal(random.uniform(0, side, 2), 1, (3, 2)),
        }
        rows += [(number, scan, *home) for scan in range(3 if start == "instead" else 6)]
        rows += [(count + number, 3 + age, *place) for age, place in enumerate(places[start])]
    rows = np.array(rows)
    starts, forks = count_forks(rows[:, 0], rows[:, 1], rows[:, 2:])
    assert starts == 50 if count == 50 else 100 < starts <= 150
    assert forks > 0.6 * starts if start == "beside" else forks < 0.3 * starts


@needs_shared
@pytest.mark.slow
def test_a_daughter_gets_no_second_past_however_well_it_would_fit():
    """Quiet cells with rare leaps, where one link can outweigh another by a thousand log units."""
    cells = SHARED / "scenes/real/cells-yeast/detections.csv"
    parents = track(cells, divisions=True).tracks.unique("track")["parent"].drop_nulls()
    assert set(parents.unique_counts()) == {2}


def test_divisions_in_three_dimensions_with_the_rest_of_the_model_given():
    detections, truth = colony(3, seed=1)
    sensor = {"columns": list("xyz"), "region": [[-50, 550]] * 3, "noise_std": 0.1}
    sensor |= {"clutter_rate": 0.01, "detection_probability": 0.999}
    model = plain_model({"kind": "random-walk", "step_std": 0.5}, sensor, {"velocity_std": None})
    result = track(detections, model, divisions=True)
    assert_same_lineage(result.assignments, truth)
    assert result.model.motion == model.motion


def test_lineages_cross_windows_checkpoints_and_blocks(divided, tmp_path, monkeypatch):
    result, detections, truth = divided
    tracker, parts = multiscan.Tracker(result.model, window=3), []
    for (frame,), scan in detections.group_by("frame", maintain_order=True):
        parts.append(tracker.update(frame, scan).final)
        tracker.save(tmp_path / "state")
        tracker = multiscan.Tracker.load(tmp_path / "state")
    parts = [own.assignments for own in (*parts, tracker.finish()) if len(own)]
    assert_same_lineage(pl.concat(parts), truth)
    monkeypatch.setattr(blocks, "BLOCK_DETECTIONS", 3)
    parents = track(detections, result.model, window=3).assignments["parent"]
    assert (parents.is_null() == truth["mother"].is_null()).mean() > 0.99  # borders cost a few


def test_sizes_weigh_a_division_as_their_densities_do():
    table = {"time": [0, 1, 1], "x": [0.0, -1.5, 1.5], "y": [0.0] * 3, "area": [10.0, 5.5, 4.0]}
    sensor = {
        "feature": [{"column": "area", "noise_std": 50.0, "spread": 1e-3}],
        "clutter_rate": 900,
    }
    sizes = {"size_ratio": 0.5, "size_spread": 0.3, "size_range": 0.8}
    odds = []
    for division in (DIVISION, DIVISION | sizes):
        model = plain_model(
            sensor=sensor, birth={"initial_count": 4000}, division=division | {"rate": 4}
        )
        share = multiscan.sample(table, model, draws=3000)["parent"].count() / 2 / 3000
        odds.append(share / (1 - share))
    evidence = norm.pdf(np.log([1.1, 0.8]), 0, 0.3) / norm.pdf(0, 0, 0.8)
    assert odds[1] / odds[0] == pytest.approx(evidence.prod(), rel=0.2)


def edges_of(tracks):
    """As pairs of (time, x)."""
    by_track = tracks.sort("time").partition_by("track", as_dict=True)
    found = set()
    for own in by_track.values():
        mother = by_track.get((own["parent"][0],), own[:0])
        rows = pl.concat([mother[-1:], own]).select("time", "x").rows()
        found |= set(itertools.pairwise(rows))
    return found


def test_geff_and_trackmate_files_open_in_the_geff_library(divided, tmp_path):
    result = divided[0]
    for _ in range(2):  # the second replaces the first
        result.export(tmp_path / "a.geff")
    result.export(tmp_path / "b.xml")
    from_trackmate_xml_to_geff(tmp_path / "b.xml", tmp_path / "b.geff")
    checks = ValidationConfig(graph=True, tracklet=True, lineage=True)
    graph, _ = geff.read(tmp_path / "a.geff", data_validation=checks)
    other, _ = geff.read(tmp_path / "b.geff")
    for own, names in ((graph, ("t", "x")), (other, ("FRAME", "POSITION_X"))):
        edges = {
            tuple(tuple(own.nodes[n][name] for name in names) for n in pair) for pair in own.edges
        }
        assert edges == edges_of(result.tracks)
    assert sorted(own["area"] for own in graph.nodes.values()) == sorted(divided[1]["area"])
    assert len(ElementTree.parse(tmp_path / "b.xml").findall("*/FilteredTracks/TrackID")) == 6
    (tmp_path / "mine.geff").mkdir()
    with pytest.raises(multiscan.InputError, match="not a GEFF graph"):
        result.export(tmp_path / "mine.geff")


def test_the_napari_graph_names_each_daughters_mother(divided):
    result = divided[0]
    graph, data = result.to_napari_graph(), result.to_napari()
    assert len(graph) == divided[2].drop_nulls().n_unique()
    for daughter, (mother,) in graph.items():
        assert data[data[:, 0] == daughter, 1].min() == data[data[:, 0] == mother, 1].max() + 1


def test_the_challenges_table_splits_tracks_at_gaps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [(1, 0, None), (1, 1, None), (1, 4, None), (2, 5, 1), (3, 5, 1), (3, 6, 1)]
    table = pl.DataFrame(rows, ["track", "time", "parent"], orient="row")
    table.with_columns(x=1.0, y=2.0).write_csv("tracks.csv")
    assert run("export tracks.csv -o res_track.txt").code == 0
    assert (tmp_path / "res_track.txt").read_text() == "1 0 1 0\n4 4 4 1\n2 5 5 4\n3 5 6 4\n"
    assert "use .geff" in run("export tracks.csv -o out.json").err


def test_the_challenges_table_counts_frames_where_times_are_further_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = {"track": [1, 1, 1, 2, 2], "time": [0, 5, 10, 10, 15], "x": 1.0, "y": 2.0}
    pl.DataFrame(rows).write_csv("tracks.csv")
    assert run("export tracks.csv -o res_track.txt").code == 0
    assert (tmp_path / "res_track.txt").read_text() == "1 0 2 0\n2 2 3 0\n"


@pytest.mark.parametrize("source", ["in.csv", "-"])
def test_other_columns_go_with_their_detections(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = np.delete(np.arange(70), 9)
    table = pl.DataFrame({"frame": times, "x": 1.0 * times, "y": 0.0, "glow": times + 0.5})
    table = table.with_columns(note=pl.lit("=1+1"), track=7, z=0)
    table.write_csv("in.csv")
    multiscan.save_model(plain_model(), "model.toml")
    assert (
        run(f"track {source} --model model.toml -o out.csv", table.write_csv().encode()).code == 0
    )
    tracks = pl.read_csv("out.csv")
    assert tracks.columns[-3:] == ["detection", "glow", "note"]
    assert tracks["glow"].to_list() == [None if n == 9 else n + 0.5 for n in range(70)]
    assert set(tracks["note"]) == {"'=1+1", None} and set(tracks["track"]) == {1}
    assert track("in.csv", "model.toml").tracks["glow"].equals(tracks["glow"])


def test_lineages_cross_tiles(divided, tmp_path):
    result, detections, truth = divided
    detections.write_csv(tmp_path / "in.csv")
    multiscan.save_model(result.model, tmp_path / "model.toml")
    outputs = {name: tmp_path / f"{name}.csv" for name in ("tracks", "assignments")}
    job = TrackJob(tmp_path / "in.csv", tmp_path / "model.toml", outputs, Options())
    with ThreadPoolExecutor(1) as executor, mock.patch.object(tiled_run.track, "run") as whole:
        tiled_run.track_in_tiles(job, executor, 4)
    assert not whole.called
    tracks, assignments = (pl.read_csv(path, infer_schema_length=None) for path in outputs.values())
    assert_same_lineage(assignments, truth)
    assert tracks.select("track", "parent").unique().height == truth["cell"].n_unique()


def test_an_export_does_not_pass_off_one_of_two_axes_as_the_place():
    tracks = pl.DataFrame({"track": [1], "time": 0, "range": 1.0, "y": 2.0})
    with pytest.raises(multiscan.InputError, match="x, y and z"):
        graph_of(tracks)
