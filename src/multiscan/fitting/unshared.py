"""Find objects that only one of several sensors ever sees, such as aircraft with no transponder.

The others' silence counts against them, so they pass for clutter that lasts. But that sensor sees
them as steadily as any object, and they stay as long.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.clutter import improve_echoes
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.likelihood import Linked, Links, draw_links
from multiscan.fitting.rivals import Form
from multiscan.fitting.steadiness import in_steady_tracks
from multiscan.fitting.summaries import sightings
from multiscan.model.evidence import Pace
from multiscan.model.guessing import with_numbers
from multiscan.model.sensor_changes import with_echoes, with_hiding

FIRST_CHANCE, LEAST_DURATION = 0.1, 4.0
"""Of hiding; it lasts at least as long as the slowest sensor takes to see an object again."""
LEAST_SIZE = 10
LEAST_EXPLAINED = 2 / 3
"""The share of the clutter that lasts which must make such tracks."""


def with_unshared_objects(
    form: Form, excerpt: Excerpt, linked: Linked, pace: Pace, random: Array
) -> tuple[Form, Linked]:
    """With hiding in place of the clutter that lasts, if a trial then finds such tracks in it."""
    draft, sensors = form.draft, excerpt.looks.sensors[excerpt.looks.owners]
    if len(draft.model.sensor) == 1 or not (draft.model.hiding or with_hiding(draft)):
        return form, linked
    is_left = linked.links.track_sizes(len(sensors)) < LEAST_SIZE
    if is_left.sum() < LEAST_SIZE:
        return form, linked
    chances = [own.detection_probability for own in draft.model.sensor]
    hiding = {"probability": FIRST_CHANCE, "duration": max(1 / min(chances), LEAST_DURATION)}
    # Where the known objects all stay, births are so rare that no other track is worth starting.
    objects = _usual_count(excerpt, linked.links, ~is_left)
    trial = with_numbers(draft.changed((), {"hiding": hiding}), objects)
    for number, sensor in enumerate(draft.model.sensor):
        trial = with_echoes(trial, number, [None, None], sensor.clutter_rate)
    drawn = draw_links(trial.model, as_seen_by(trial.model, excerpt), linked, True, random)
    is_steady = in_steady_tracks(excerpt.looks, drawn.links, is_left, chances, LEAST_SIZE)
    lasting = [own.lasting_clutter.rate if own.lasting_clutter else 0 for own in draft.model.sensor]
    if is_steady.sum() <= LEAST_EXPLAINED * np.take(lasting, sensors[is_left]).sum():
        return form, linked
    seen = sightings(trial.model, excerpt, drawn.links)  # some clutter may last even so
    return form.replaced(improve_echoes(trial, excerpt, seen, pace)), drawn


def _usual_count(excerpt: Excerpt, links: Links, is_tracked: Array) -> float:
    """Of the objects in a scan, and at least one."""
    looks, count = excerpt.looks.owners, len(is_tracked)
    spans = looks[links.track_ends(count)] - looks[links.tracks(count)] + 1
    spanned = (spans / links.track_sizes(count))[is_tracked].sum()
    return max(float(spanned / len(excerpt.looks) / excerpt.share), 1.0)
