"""The numbers that a learning tracker gives before it is sure of a stream's timing."""

import numpy as np
import pytest

from multiscan import Tracker


def numbers_by_round(offsets, rounds=6, seed=0):
    """Each object reports once a minute, at its own offset."""
    random, tracker = np.random.default_rng(seed), Tracker()
    places = random.uniform(0, 1000, (len(offsets), 2))
    velocities = random.normal(0, 0.05, places.shape)
    return np.array(
        [
            [
                tracker.update(time, [random.normal(place + time * velocity, 0.3)]).ids[0]
                for time, place, velocity in zip(60 * turn + offsets, places, velocities)
            ]
            for turn in range(rounds)
        ]
    )


@pytest.mark.parametrize("count", [8, 30])
@pytest.mark.parametrize("seed", range(3))
def test_objects_that_report_in_turn_have_their_own_numbers_from_the_second_round(count, seed):
    offsets = np.sort(np.random.default_rng(seed).uniform(0, 60, count))
    numbers = numbers_by_round(offsets, seed=seed)
    assert len(set(numbers[-1]) - {-1}) == count
    assert (numbers[1:] == numbers[-1]).mean() > 0.85


@pytest.mark.parametrize("count", [7, 17])
def test_a_burst_of_reports_gives_no_batch_that_is_too_short_for_the_silence_after(count):
    numbers = numbers_by_round(np.sort(np.random.default_rng(0).uniform(0, 1e-5, count)))
    assert len(set(numbers[-1]) - {-1}) == count
    assert (numbers[2:] == numbers[-1]).all()


@pytest.mark.parametrize("speed, settled", [(3.0, 8), (0.0, 150)])
def test_one_object_at_random_times_settles_on_one_number(speed, settled):
    random, tracker = np.random.default_rng(0), Tracker()
    times = random.exponential(1.0, settled + 30).cumsum()
    ids = [tracker.update(time, [random.normal([speed * time, 0], 0.2)]).ids[0] for time in times]
    assert set(ids[settled:]) == {max(ids[-1], 1)}
