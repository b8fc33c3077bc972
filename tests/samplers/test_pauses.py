"""Times at which no sensor looks."""

import numpy as np
import pytest
from reference import TinyScene

import multiscan
from multiscan.samplers.physics import Physics
from multiscan.samplers.window import Window
from multiscan.scans import Look


@pytest.mark.parametrize("pause", [1, 3, 1000])
def test_only_some_of_the_objects_born_in_a_pause_last_until_it_ends(pause):
    tiny = TinyScene([], rate=2.0)
    window = Window(Physics(multiscan.Model.model_validate(tiny.settings() | {"fill_gaps": False})))
    nothing = np.zeros((0, 1)), np.zeros(0, int), np.zeros(0)
    window.append([Look(time, time, 0, *nothing) for time in (0, pause)])
    unseen = tiny.rate * (1 - tiny.detection)
    for _ in range(pause):
        unseen = unseen * tiny.survival + tiny.rate
    assert window.looks["undetected"][1] == pytest.approx(unseen)
