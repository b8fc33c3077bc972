"""How many rounds and reviews a fit gets."""

import pytest

from multiscan.fitting.schedule import first_schedule


def plan(detections, changed, is_breaking):
    schedule, agendas, averaged = first_schedule(detections, 100), [], []
    while (number := len(agendas)) < schedule.rounds:
        agendas.append(schedule.agenda(number, ()))
        schedule = schedule.after(number, changed, is_breaking)
        averaged += [number] * schedule.is_averaged(number)
    return agendas, averaged


@pytest.mark.parametrize(
    ("detections", "changed", "is_breaking", "rounds", "reviews"),
    [
        (9000, 0.0, False, 8, 2),
        (100, 0.0, False, 8, 2),
        (9000, 0.0, True, 12, 3),
        (9000, 0.03, False, 12, 3),
        (9000, 0.3, False, 12, 3),
        (100, 0.3, False, 38, 3),
    ],
)
def test_a_fit_is_short_only_if_its_links_are_still_and_whole(
    detections, changed, is_breaking, rounds, reviews
):
    agendas, averaged = plan(detections, changed, is_breaking)
    assert (len(agendas), sum(own.reviews for own in agendas)) == (rounds, reviews)
    assert all(own.draws for own in agendas if own.reviews or own.seeks_long_gaps)
    # Values can be averaged only over rounds in which the form cannot change.
    assert len(averaged) > 1 and all(agendas[number].is_late for number in averaged)
    assert not any(own.reviews or own.seeks_long_gaps for own in agendas if own.is_late)
