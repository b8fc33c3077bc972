"""Whole methods against enumeration."""

import json
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from reference import FAINT_SCENES, GROUPED_SCENES, HIDING_SCENES, TINY_SCENES, TinyScene
from support import SHARED, needs_shared, track

import multiscan
from multiscan.samplers.glmb.hypotheses import Hypotheses
from multiscan.samplers.glmb.multiscan_gibbs import run_chains
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Look


def model_of(tiny):
    return multiscan.Model.model_validate(tiny.settings())


def as_listed(tiny, history):
    """A history as the hypotheses file has it."""
    firsts = np.cumsum([0] + [len(scan) for scan in tiny.scans])
    tracks = []
    for label, rows, last, _ in history:
        taken = {
            tiny.detections()[row][0]: row - firsts[tiny.detections()[row][0]] + 1 for row in rows
        }
        born, site = (
            (label[0], label[1] + 1) if label else (min(taken), len(tiny.sites) + taken[min(taken)])
        )
        tracks.append((born + 1, site, *(taken.get(scan, 0) for scan in range(born, last + 1))))
    return frozenset(tracks)


def key_of(hypothesis):
    return frozenset((*own["label"], *own["associations"]) for own in hypothesis["tracks"])


@pytest.mark.parametrize("name", ["sites", "anywhere", "both"])
def test_gibbs_finds_the_best_hypotheses_with_exact_weights(name):
    tiny = TINY_SCENES[name]
    exact = {as_listed(tiny, history): p for history, p in tiny.hypotheses().items()}
    options = {"method": "gibbs", "window": "all", "effort": 10, "hypotheses": True}
    found = track(tiny.table(), model_of(tiny), **options).hypotheses
    weights = np.array([hypothesis["weight"] for hypothesis in found])
    truth = np.array([exact[key_of(hypothesis)] for hypothesis in found])
    np.testing.assert_allclose(weights / weights[0], truth / truth[0], rtol=1e-9)
    np.testing.assert_allclose(truth[:50], sorted(exact.values(), reverse=True)[:50], rtol=1e-9)
    assert len({key_of(hypothesis) for hypothesis in found}) == len(found)
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "tiny",
    [
        TinyScene([[0.3], [1.1, 2.4], [1.7]], sites=[(0.4, 0.5)]),
        TinyScene([[0.3], [1.1, 2.4], [1.7]], rate=1.5, accelerations=(0.2, 3.0)),
    ],
)
def test_the_multiscan_sampler_visits_histories_with_their_posterior_frequencies(tiny):
    window, first = Window(Physics(model_of(tiny))), 0
    for time, values in enumerate(tiny.scans):
        rows, first = first + np.arange(len(values)), first + len(values)
        window.append([Look(time, time, 0, np.array(values)[:, None], rows, np.zeros(1))])
    scene, nodes, _ = window.scene()
    sweeps = 100_000
    visited = run_chains(scene, Hypotheses.nothing(), 0, sweeps, np.array([7], np.uint64))

    steps = visited.steps.tolist()
    rows = nodes.rows.tolist()
    places = scene.nodes[["look", "site"]].tolist()
    tracks = []
    for start, length, until in visited.tracks.tolist():
        own, regimes = zip(*steps[start : start + length])
        label = places[own[0]] if rows[own[0]] < 0 else None
        tracks.append(
            (label, tuple(rows[node] for node in own if rows[node] >= 0), until, regimes[1:])
        )
    ends = np.cumsum(visited.sizes)
    counts = Counter(frozenset(tracks[end - size : end]) for end, size in zip(ends, visited.sizes))
    exact = tiny.hypotheses()
    assert set(counts) <= set(exact)
    assert sum(abs(counts[history] / sweeps - p) for history, p in exact.items()) / 2 < 0.04
    assert max(abs(counts[history] / sweeps - p) for history, p in exact.items()) < 0.005


def checked_marginals(tiny, method="blocked"):
    """Those of the enumeration, once the smoother has been found to give the same."""
    real, counts = tiny.marginals()
    result = track(tiny.table(), model_of(tiny), method=method, window="all", effort=30)
    np.testing.assert_allclose(result.assignments["object_probability"], real, atol=0.015)
    np.testing.assert_allclose(result.counts["expected_count"], counts, atol=0.025)
    return real, counts


@pytest.mark.parametrize("method", ["blocked", "gibbs"])
@pytest.mark.parametrize("name", TINY_SCENES)
def test_smoothers_give_the_exact_marginals(name, method):
    checked_marginals(TINY_SCENES[name], method)


@pytest.mark.parametrize("name", GROUPED_SCENES)
def test_groups_of_visibility_give_the_exact_marginals(name):
    tiny = GROUPED_SCENES[name]
    real, _ = checked_marginals(tiny)
    assert np.abs(replace(tiny, groups=()).marginals()[0] - real).max() > 0.03


@pytest.mark.parametrize("name", FAINT_SCENES)
def test_lapses_beside_faint_detections_give_the_exact_marginals(name):
    tiny = FAINT_SCENES[name]
    real, _ = checked_marginals(tiny)
    assert np.abs(replace(tiny, faint=()).marginals()[0] - real).max() > 0.03


@pytest.mark.parametrize("name", HIDING_SCENES)
def test_hiding_gives_the_exact_marginals(name):
    tiny = HIDING_SCENES[name]
    _, counts = checked_marginals(tiny)
    assert np.abs(replace(tiny, hiding=()).marginals()[1] - counts).max() > 0.06
    with pytest.warns(multiscan.TrackingWarning, match="gibbs cannot use the model's hiding"):
        multiscan.track(tiny.table(), model_of(tiny), method="gibbs")


@pytest.mark.parametrize("method", ["gibbs", "filter"])
def test_the_papers_methods_say_that_they_leave_lapses_out(method):
    tiny = FAINT_SCENES["at sites"]
    with pytest.warns(multiscan.TrackingWarning, match=f"{method} cannot use the model's lapses"):
        multiscan.track(tiny.table(), model_of(tiny), method=method)


@pytest.mark.parametrize("method", ["gibbs", "filter"])
def test_the_papers_methods_say_that_they_leave_visibility_out(method):
    tiny = GROUPED_SCENES["groups at sites"]
    with pytest.warns(multiscan.TrackingWarning, match=f"{method} cannot use the model's visib"):
        result = multiscan.track(tiny.table(), model_of(tiny), method=method)
    plain = track(tiny.table(), model_of(replace(tiny, groups=())), method=method)
    assert result.assignments.equals(plain.assignments)


@pytest.mark.parametrize("name", TINY_SCENES)
def test_the_filter_gives_the_exact_marginals_of_the_last_scan(name):
    tiny = TINY_SCENES[name]
    (real, counts), last = tiny.marginals(), len(tiny.scans[-1])
    result = track(tiny.table(), model_of(tiny), method="filter", keep=1_000_000)
    np.testing.assert_allclose(
        result.assignments["object_probability"][-last:], real[-last:], atol=0.01
    )
    assert result.counts["expected_count"][-1] == pytest.approx(counts[-1], abs=0.02)


def test_drawn_trajectories_have_the_exact_links_and_counts():
    tiny, draws = TINY_SCENES["sites"], 1500
    table = multiscan.sample(tiny.table(), model_of(tiny), draws=draws)
    exact = defaultdict(float)
    for history, probability in tiny.hypotheses().items():
        for _, rows, _, _ in history:
            exact[rows] += probability
    drawn = table.drop_nulls().group_by("draw", "track", maintain_order=True).agg("detection")
    counts = Counter(map(tuple, drawn["detection"].to_list()))
    assert max(abs(counts[rows] / draws - p) for rows, p in exact.items() if rows) < 0.04
    np.testing.assert_allclose(np.bincount(table["time"]) / draws, tiny.marginals()[1], atol=0.08)


@needs_shared
@pytest.mark.parametrize("scene", ["00", "01", "02"])
def test_the_shared_tiny_scenes(scene):
    folder = SHARED / "scenes" / "tiny" / scene
    exact = json.loads((folder / "posterior.json").read_text())
    inputs = (folder / "detections.csv", folder / "model.toml")
    options = {"window": "all", "effort": 20}
    result = track(*inputs, **options)
    np.testing.assert_allclose(
        result.assignments["object_probability"], exact["object_probability"], atol=0.02
    )
    np.testing.assert_allclose(result.counts["expected_count"], exact["expected_count"], atol=0.03)
    found = track(*inputs, method="gibbs", hypotheses=True, **options).hypotheses
    weights = {
        key_of(hypothesis): hypothesis["weight"] / found[0]["weight"] for hypothesis in found
    }
    for rank, best in enumerate(exact["best"]):
        ratio = best["weight"] / exact["best"][0]["weight"]
        assert weights[key_of(best)] == pytest.approx(ratio, rel=1e-6)
        assert weights[key_of(found[rank])] == pytest.approx(ratio, rel=1e-6)
