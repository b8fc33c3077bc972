"""Find objects that a detector is never sure of, and that therefore pass for clutter that lasts.

False detections that last mostly flicker, or else the detector says that they are false. An object
that is partly hidden is seen in nearly every scan, at about even odds or better.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked, draw_links
from multiscan.fitting.overlooked import LEAST_TRAIL
from multiscan.fitting.rivals import Form
from multiscan.fitting.steadiness import in_steady_tracks
from multiscan.fitting.summaries import sightings
from multiscan.model import sensor_changes
from multiscan.model.model import space_of
from multiscan.model.sensors.meanings import odds_at_their_word

LEAST_ODDS = -0.4
"""The mean log odds that the detector gives a steady track: a chance of 0.4."""
LEAST_STEADY = 1 / 3
"""The share of the clutter that must make such tracks."""


def with_unsure_objects(
    form: Form, excerpt: Excerpt, linked: Linked, random: Array
) -> tuple[Form, Linked]:
    """With what was learned of the clutter set aside, if a trial then finds steady tracks in it."""
    draft = form.draft
    sensor, *others = draft.model.sensor
    if others or draft.model.batch or not sensor.confidence_column:
        return form, linked
    is_given = draft.gives("sensor", 0, "lasting_clutter")
    if is_given or not sensor.lasting_clutter or sensor.lasting_clutter.rate < LEAST_STEADY:
        return form, linked
    (seen,) = sightings(draft.model, excerpt, linked.links)
    if (odds := odds_at_their_word(space_of(draft.model).instruments[0], seen)) is None:
        return form, linked
    trial = sensor_changes.with_plain_clutter(draft)
    drawn = draw_links(trial.model, excerpt, linked, True, random)
    is_left = ~seen.is_linked
    is_steady = in_steady_tracks(excerpt.looks, drawn.links, is_left, [1.0], LEAST_TRAIL)
    tracks = drawn.links.tracks(len(odds))
    is_steady &= np.bincount(tracks, odds - LEAST_ODDS)[tracks] >= 0
    is_better = is_steady.sum() > LEAST_STEADY * is_left.sum()
    return (form.replaced(trial), drawn) if is_better else (form, linked)
