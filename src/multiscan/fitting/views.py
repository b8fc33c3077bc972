"""Find where each of several sensors can see.

Or else an object beyond one's reach would count as missed by it, and be taken for clutter.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting import summaries
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.likelihood import Linked, draw_links
from multiscan.fitting.rivals import Form
from multiscan.model import sensor_changes
from multiscan.model.evidence import Sightings
from multiscan.model.model import Model, space_of

SHORT_TRACK, MOSTLY_LONG = 10, 0.8
"""Detections; and the share of the linked ones that must be in longer tracks."""


def with_views(
    form: Form, excerpt: Excerpt, linked: Linked, seen: list[Sightings], random: Array
) -> tuple[Form, Linked]:
    """The first views are tried on a draw.

    They are not kept if the tracks beyond them are few, often short, and among more clutter: one
    sensor's silence is then what tells another's ghosts from objects.
    """
    if with_views in form.beaten:
        return form, linked
    trial = sensor_changes.with_views(form.draft, seen)
    if _has_views(form.draft.model) or not _has_views(trial.model):
        return form._replace(draft=trial), linked
    under = as_seen_by(trial.model, excerpt)
    drawn = draw_links(trial.model, under, linked, True, random)
    if _is_worthwhile(trial.model, excerpt, drawn):
        return form._replace(draft=trial), drawn
    return form._replace(beaten=form.beaten | {with_views}), linked


def _has_views(model: Model) -> bool:
    return any(own.has_view for own in space_of(model).instruments)


def _is_worthwhile(model: Model, excerpt: Excerpt, linked: Linked) -> bool:
    places, _ = summaries.places_and_times(model, excerpt)
    views = [own.view({}) for own in space_of(model).instruments]
    is_shared = np.all([view.holds(places) for view in views if view], axis=0)
    sizes = linked.links.track_sizes(len(places))
    beyond, within = sizes[~is_shared], sizes[is_shared]
    real, false = (beyond > 1).sum(), (beyond == 1).sum()
    are_long = (beyond > SHORT_TRACK).sum() > MOSTLY_LONG * real
    return bool(are_long or real > min(false, (within > 1).sum() / 2))
