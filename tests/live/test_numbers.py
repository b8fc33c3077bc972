"""Live numbers: one for each row, steady, and announced when they change."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, quietly, scans_of

import multiscan
from multiscan import InputError, Tracker
from multiscan.tracking.numbering import CONFIRMATIONS, Numbering
from multiscan.tracking.steady import PATIENCE


def test_ids_follow_the_order_of_the_rows_and_leave_out_clutter():
    tracker = Tracker(plain_model())
    for time in range(8):
        points = np.array(
            [[time, 0.0], [-time, 30.0], [np.nan, 0], [-90 + 25 * time, -80 * (-1) ** time]]
        )
        order = np.random.default_rng(time).permutation(4)
        update = tracker.update(time, points[order])
    by_place = dict(zip(update.current.tracks["y"].round(), update.current.tracks["track"]))
    assert update.ids[np.argsort(order)].tolist() == [by_place[0], by_place[30], -1, -1]


def test_an_update_still_unpacks_as_two_results():
    current, final = Tracker(plain_model()).update(0, [[0, 0]])
    assert isinstance(current, multiscan.Result)
    assert len(final) == 0
    with pytest.raises(InputError, match="current=False"):
        _ = Tracker(plain_model(), current=False).update(0, [[0, 0]]).ids


def show(numbering, scan, keys):
    """Two objects, whose detections are the even and the odd numbers."""
    trails = (2 * (scan - np.arange(4)) + [[0], [1]]).clip(-1)
    numbers = numbering.current(np.array(keys), np.arange(2), trails, scan == 0)
    return numbers.tolist(), numbering.steady.changes


def test_a_passing_doubt_changes_no_number():
    numbering = Numbering(None, 0)
    keys = [[0, 1]] * 3 + [[1, 0]] * PATIENCE + [[0, 1]] + [[1, 0]] * PATIENCE
    assert [show(numbering, *own) for own in enumerate(keys)] == [([1, 2], {})] * len(keys)


def test_a_lasting_one_changes_them_once_and_says_so():
    numbering = Numbering(None, 0)
    shown = [show(numbering, *own) for own in enumerate([[0, 1]] + [[1, 0]] * (PATIENCE + 2))]
    assert shown[-3:] == [([1, 2], {}), ([2, 1], {1: 2, 2: 1}), ([2, 1], {})]


def test_numbers_that_may_not_change_never_do():
    numbering = Numbering(None, 0, renumbers=False)
    keys = [[0, 1]] + [[1, 0]] * 20
    assert [show(numbering, *own) for own in enumerate(keys)] == [([1, 2], {})] * len(keys)


def test_a_newcomer_waits_for_a_number_that_may_not_change():
    tracker, ids = Tracker(plain_model(), renumber=False), []
    for time in range(16):
        ids.append(tracker.update(time, [[time, 0], [time, 40]][: 1 + (time >= 10)]).ids[-1])
    assert ids[10:].index(2) == CONFIRMATIONS - 1
    assert ids[-1] == 2


def agreements_with_the_final_numbers(seed):
    """Of those first given, and of those that a consumer has after following the changes."""
    scene = multiscan.simulate("swarm", objects=40, scans=80, seed=seed)
    tracker, first, followed, finals = Tracker(scene.model, window=8), [], [], []
    for scan in scans_of(scene.detections):
        update = tracker.update(*scan)
        recent = followed[-PATIENCE - 2 :]
        followed[-PATIENCE - 2 :] = [[update.changes.get(n, n) for n in own] for own in recent]
        first.append(update.ids)
        followed.append(update.ids.tolist())
        finals.append(update.final.assignments)
        assert update.current.tracks["track"].is_unique().all()
    final = pl.concat([own for own in [*finals, quietly(tracker.finish).assignments] if len(own)])
    final = final.sort("detection")["track"].fill_null(-1).to_numpy()
    first, followed = np.concatenate(first), np.concatenate(followed)
    both = (first > 0) & (final > 0)
    return (first == final)[both].mean(), (followed == final)[both].mean()


def test_a_consumer_that_follows_the_changes_comes_nearer_the_final_numbers():
    first, followed = np.mean([agreements_with_the_final_numbers(own) for own in range(4)], axis=0)
    assert 0.8 < first < followed - 0.03


def test_a_prediction_is_the_kalman_filters():
    model = plain_model()
    tracker = Tracker(model)
    for scan in scans_of(line(12)):
        now = tracker.update(*scan).current
    mean, step = now.tracks.select("x", "y", "vx", "vy").to_numpy()[0], 2.5
    move = np.kron([[1, step], [0, 1]], np.eye(2))
    noise = np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(2))
    noise *= model.motion.acceleration_std**2
    ahead, back = tracker.predict(11 + step), tracker.predict(11 - step)
    assert ahead.tracks.select("track", "time", "detection").row(0) == (1, 13.5, None)
    np.testing.assert_allclose(ahead.tracks.select("x", "y", "vx", "vy").row(0), move @ mean)
    np.testing.assert_allclose(
        ahead.covariances[0], move @ now.covariances[0] @ move.T + noise, atol=1e-12
    )
    np.testing.assert_allclose(back.tracks.select("x", "y").row(0), mean[:2] - step * mean[2:])
    assert ahead.tracks["existence"][0] == pytest.approx(
        model.motion.survival_probability**step, abs=1e-3
    )
    assert tracker.predict(11).tracks.equals(now.tracks)


def test_a_learned_model_predicts_a_steady_course():
    tracker = Tracker()
    assert len(tracker.predict(0)) == 0
    for scan in scans_of(line(80, noise=0.05)):
        tracker.update(*scan)
    np.testing.assert_allclose(
        tracker.predict(89).tracks.select("x", "y").row(0), (89, 44.5), atol=1
    )


def test_a_scan_that_comes_after_a_later_one_gets_numbers():
    tracker = Tracker(plain_model(sensor=[{"name": "prompt"}, {"name": "late"}]))
    for time in range(1, 10):
        prompt = tracker.update(time, [[time, 0], [-time, 30]], "prompt").ids
        late = tracker.update(time - 0.5, [[time - 0.5, 0], [0.5 - time, 30]], "late").ids
    assert late.tolist() == prompt.tolist() and min(late) > 0


@pytest.mark.parametrize("times", [range(8), [datetime(2026, 1, 1, 0, 0, n) for n in range(8)]])
def test_the_tables_of_all_updates_can_be_joined(times):
    tracker = Tracker(plain_model(), window=2)
    parts = [tracker.update(time, [[n, 0]]).final.tracks for n, time in enumerate(times)]
    assert pl.concat([*parts, tracker.finish().tracks])["time"].to_list() == list(times)


@pytest.mark.parametrize("seed", range(3))
def test_parked_cars_keep_their_numbers_as_strangers_pass(seed):
    """Under this model a stranger is likelier to be a parked car's leap than a newcomer."""
    sizes = (2e-6, 2e-4), (8e-6, 1.4e-3), (0.019, 0.11)
    regimes = [
        {"kind": "constant-velocity", "acceleration_std": a, "step_std": s} for a, s in sizes
    ]
    changes = [[0.887, 0.112, 5e-4, 5e-4], [0.907, 0.087, 0.003, 0.003]]
    changes += [[0.57, 0.18, 0.125, 0.125]] * 2
    motion = {"kind": "switching", "regime": regimes, "transitions": changes}
    motion |= {"jump_scale": 8.0, "jump_kept": 0.25, "survival_probability": 0.9997}
    sensor = {"kind": "box", "region": [[0, 1900], [300, 900]], "noise_std": 0.004}
    sensor |= {"detection_probability": 0.9997, "clutter_rate": 0.003}
    sensor |= {"occlusion_probability": 3e-4, "occlusion_varies": True}
    model = plain_model(motion, sensor, {"rate": 0.003, "initial_count": 10, "velocity_std": 1e-5})
    tracker, random = Tracker(model, window=6, renumber=False), np.random.default_rng(seed)
    parked = random.uniform([0, 400, 100, 55], [1800, 800, 140, 75], (10, 4))
    entries = np.arange(12, 90, 6)
    starts = random.uniform([0, 200, 100, 55], [1800, 800, 140, 75], (len(entries), 4))
    numbers = []
    for time in range(90):
        ages = time - entries
        passing = (starts + np.outer(ages, [30, 0, 0, 0]))[(ages >= 0) & (ages < 12)]
        numbers.append(tracker.update(time, random.normal([*parked, *passing], 0.2)).ids[:10])
    assert (np.array(numbers) == numbers[0]).all()
