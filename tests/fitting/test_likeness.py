"""Classes and sizes of any distribution help the tracks, or leave them as they were."""

import numpy as np
import polars as pl
import pytest
from support import track

import multiscan
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.guessing import Extras, with_placeholders
from multiscan.model.likeness import with_likenesses
from multiscan.model.model import space_of

OBJECTS, SCANS = 40, 50


def lasting(random, shape, share):
    """True for about this share of the time, in runs of four scans."""
    return (random.random((shape[0] // 4 + 1, shape[1])) < share).repeat(4, axis=0)[: shape[0]]


def column_of(kind, random, natures):
    """For (scans, detections) of standard normal numbers, which are constant for an object."""
    noise = random.normal(size=natures.shape)
    return {
        "skewed": np.exp(2 * natures + 0.1 * noise + (random.random(natures.shape) < 0.05)),
        "few values": np.rint(np.exp(0.5 + 0.5 * natures + 0.1 * noise)),
        "noise": np.exp(noise),
        "one common class": 1.0 * (natures > 1),
        "lasting errors": (np.floor(natures) + lasting(random, natures.shape, 0.2)) % 3,
    }[kind]


KINDS = {"skewed": "area", "few values": "area", "noise": "area"}
KINDS |= {"one common class": "class", "lasting errors": "class"}


def learned(kind):
    """From the true links. Also gives the (scans, objects) of values."""
    random = np.random.default_rng(0)
    values = column_of(kind, random, np.tile(random.normal(size=OBJECTS), (SCANS, 1)))
    extras = Extras(label="class") if KINDS[kind] == "class" else Extras(sizes=("area",))
    order = random.permuted(np.tile(np.arange(OBJECTS), (SCANS, 1)), axis=1)
    rows = np.column_stack(
        [np.zeros((values.size, 2)), np.take_along_axis(values, order, 1).ravel()]
    )
    looks, ones = np.arange(SCANS).repeat(OBJECTS), np.ones(values.size, int)
    seen = Sightings(rows, looks, SCANS, 1.0, ones, ones > 0, order.ravel())
    draft = with_placeholders(Draft.given({}), ("x", "y"), extras=extras)
    return with_likenesses(draft, [seen]).model, values, (draft, seen)


@pytest.mark.parametrize("kind", KINDS)
def test_unrelated_pairs_gain_nothing_and_true_ones_do(kind):
    model, values, _ = learned(kind)
    ((peak, curvature, floor, is_relative),) = space_of(model).instruments[0].trait_rules().values()
    values = np.log(values) if is_relative else values
    evidence = np.maximum(floor, peak - curvature * (values[1:, :, None] - values[:-1, None]) ** 2)
    is_true = np.eye(OBJECTS, dtype=bool)
    assert np.exp(evidence[:, ~is_true]).mean() == pytest.approx(1, abs=0.15)
    assert evidence[:, is_true].mean() > (-0.02 if kind == "noise" else 0.1)


def test_sizes_that_err_in_proportion_are_compared_by_ratio_unless_the_user_gave_their_noise():
    model, _, (draft, seen) = learned("skewed")
    (feature,) = model.sensor[0].feature
    assert feature.relative
    assert feature.noise_std == pytest.approx(0.1, rel=0.3)
    assert 0.05 < feature.change_probability < 0.15  # into a wild value, and out of it
    given = draft.without("sensor", 0, "feature", 0, "noise_std")
    assert not with_likenesses(given, [seen]).model.sensor[0].feature[0].relative


def test_errors_of_class_that_last_are_counted():
    model, values, _ = learned("lasting errors")
    changes = (values[1:] != values[:-1]).mean()
    assert 1 - model.sensor[0].class_label.accuracy ** 2 == pytest.approx(changes, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_such_a_column_does_no_harm_in_clutter(kind):
    random, count = np.random.default_rng(1), 12
    walks = random.uniform(0, 100, (count, 2)) + random.normal(0, 0.8, (SCANS, count, 2)).cumsum(0)
    places = np.hstack([walks, random.uniform(0, 100, (SCANS, 2 * count, 2))])
    natures = random.normal(size=(SCANS, 3 * count))
    natures[:, :count] = natures[0, :count]
    table = pl.DataFrame(places.reshape(-1, 2), ["x", "y"]).with_columns(
        pl.Series(KINDS[kind], column_of(kind, random, natures).ravel()),
        time=np.arange(SCANS).repeat(3 * count),
    )
    truth = table.with_columns(track=np.tile(np.arange(3 * count), SCANS))
    truth = truth.filter(pl.col("track") < count).select("track", "time", "x", "y")
    assert multiscan.score(truth, track(table).tracks, 5)["idf1"] > 0.95
