import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import plain_model, track

import multiscan

probabilities = st.sampled_from([0.0, 0.3, 0.7, 0.95, 1.0])


@st.composite
def models(draw):
    axes = draw(st.integers(1, 3))
    straight = {"kind": "constant-velocity", "acceleration_std": 0.5}
    walk = {"kind": "random-walk", "step_std": 1}
    motion = draw(
        st.sampled_from([straight, walk, {"kind": "switching", "regime": [straight, walk]}])
    )
    sensor = {"columns": list("xyz"[:axes]), "region": [[-15, 15]] * axes}
    sensors = [
        sensor
        | {
            "name": name,
            "detection_probability": draw(probabilities),
            "clutter_rate": draw(st.sampled_from([0, 1, 4])),
        }
        | ({"field_of_view": [[-5, 15]] * axes} if draw(st.booleans()) else {})
        for name in "ab"[: draw(st.integers(1, 2))]
    ]
    site = {
        "kind": "site",
        "probability": draw(probabilities),
        "position": [0] * axes,
        "position_std": 2,
        "velocity_std": 1,
    }
    anywhere = {"kind": "anywhere", "rate": 0.4, "initial_count": 3, "velocity_std": 1}
    births = draw(st.sampled_from([[site], [anywhere], [site, anywhere]]))
    return plain_model(motion | {"survival_probability": draw(probabilities)}, sensors, births)


@settings(max_examples=120)
@given(
    models(),
    st.sampled_from(["blocked", "gibbs", "filter"]),
    st.sampled_from([1, 3, "all"]),
    st.integers(0, 99),
)
def test_what_every_result_promises(model, method, window, seed):
    detections = multiscan.simulate(model, scans=12, seed=seed).detections
    result = track(detections, model, method=method, window=window, effort=0.05, seed=seed)
    tracks, assignments = result.tracks, result.assignments
    assert tracks["detection"].drop_nulls().is_unique().all()
    assert tracks.select((pl.col("time").diff().over("track") == 1).all()).item()
    assert assignments["detection"].to_list() == list(range(detections.height))
    assert (
        tracks.drop_nulls().join(assignments, ["detection", "track", "time"]).height
        == tracks["detection"].count()
    )
    assert tracks["existence"].is_between(0, 1).all()
    assert assignments["object_probability"].is_between(0, 1).all()
    assert result.counts["expected_count"].is_between(0, 1000).all()
    assert (np.linalg.eigvalsh(result.covariances) > 0).all()


@pytest.mark.parametrize("method", ["blocked", "gibbs", "filter"])
@pytest.mark.parametrize(("length", "duration", "shift"), [(1e-3, 1, 0), (1, 1000, 0), (1, 1, 5e6)])
def test_results_follow_shifts_and_changes_of_unit(method, length, duration, shift):
    def scaled_model(length, duration, shift):
        motion = {"kind": "constant-velocity", "acceleration_std": 0.3 * length / duration**1.5}
        sensor = {
            "noise_std": 0.5 * length,
            "region": [[shift - 30 * length, shift + 30 * length]] * 2,
        }
        return plain_model(
            motion, sensor, {"velocity_std": 2 * length / duration, "rate": 0.5}, period=duration
        )

    detections = multiscan.simulate(scaled_model(1, 1, 0), scans=20).detections
    moved = detections.with_columns(pl.col("x", "y") * length + shift, pl.col("time") * duration)
    options = {"method": method, "window": 4, "effort": 0.2}
    expected = track(detections, scaled_model(1, 1, 0), **options).tracks
    found = track(moved, scaled_model(length, duration, shift), **options).tracks.with_columns(
        (pl.col("x", "y") - shift) / length,
        pl.col("x_std", "y_std") / length,
        pl.col("^v.*$") * duration / length,
        pl.col("time") // duration,
    )
    assert expected.height > 50
    assert_frame_equal(found, expected, abs_tol=1e-5)


def test_probabilities_and_regions_are_calibrated():
    model = multiscan.simulate("swarm", objects=400, scans=1).model
    detections, truth, _ = multiscan.simulate(model, scans=40)
    result = track(detections, model)
    found = result.assignments.with_columns(
        is_real=pl.col("detection").is_in(truth["detection"].drop_nulls().implode())
    )
    thirds = found.group_by(
        (pl.col("object_probability") * 3).floor().clip(0, 2).alias("third")
    ).mean()
    np.testing.assert_allclose(thirds["is_real"], thirds["object_probability"], atol=0.05)
    pairs = result.tracks.with_row_index().join(truth, "detection")
    errors = pairs.select(
        pl.col("x") - pl.col("x_right"), pl.col("y") - pl.col("y_right")
    ).to_numpy()
    precisions = np.linalg.inv(result.covariances[pairs["index"], :2, :2])
    assert 0.92 < (np.einsum("ni,nij,nj->n", errors, precisions, errors) < 5.991).mean() < 0.98
