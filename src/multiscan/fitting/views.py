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


def with_views(
    form: Form, excerpt: Excerpt, linked: Linked, seen: list[Sightings], random: Array
) -> tuple[Form, Linked]:
    """The first views are tried on a draw.

    They are not kept if few objects lie beyond them, and more clutter than objects: one sensor's
    silence is then what tells another's ghosts from objects.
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
    is_linked = np.isin(np.arange(len(places)), np.append(linked.links.heads, linked.links.tails))
    real, false = (is_linked & ~is_shared).sum(), (~is_linked & ~is_shared).sum()
    return bool(real > min(false, (is_linked & is_shared).sum() / 2))
