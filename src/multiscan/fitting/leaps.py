"""Find whether some objects leap further than the model allows, such as the few bees that fly.

Where there is no clutter to take them for, each of their detections is an object of its own. None
of those links is ever drawn, so the ladder settles on the small moves of the rest.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting.excerpt import Excerpt, as_seen_by
from multiscan.fitting.likelihood import Linked, draw_links
from multiscan.fitting.rivals import Form
from multiscan.model import revising
from multiscan.model.evidence import Pace
from multiscan.model.model import space_of
from multiscan.model.sensor_changes import NO_CLUTTER

LEAST_LONERS, LEAST_SHARE = 10, 0.2
"""Of objects that are seen only once: their number, and their share of all objects."""


def with_leaps(
    form: Form, excerpt: Excerpt, linked: Linked, pace: Pace, random: Array
) -> tuple[Form, Linked]:
    """Try a ladder with wilder jumps, and keep it if a draw then links most of those objects."""
    if any(own.clutter_rate > NO_CLUTTER for own in form.draft.model.sensor):
        return form, linked
    loners, objects = _count_objects(excerpt, linked)
    if loners < max(LEAST_LONERS, LEAST_SHARE * objects):
        return form, linked
    ladder = form.draft if form.keeps_motion else revising.as_a_ladder(form.draft, pace)
    if (trial := revising.with_wilder_jumps(ladder)).model == ladder.model:
        return form, linked
    regimes = linked.links.regimes
    if ladder is not form.draft:  # another motion's numbers mean nothing on it
        regimes = np.zeros_like(regimes)
    regimes = regimes - (regimes % len(space_of(trial.model).regimes) > 0)
    start = linked._replace(links=linked.links._replace(regimes=regimes))
    drawn = draw_links(trial.model, as_seen_by(trial.model, excerpt), start, True, random)
    is_better = _count_objects(excerpt, drawn)[1] < objects - loners / 2
    return (form.replaced(trial), drawn) if is_better else (form, linked)


def _count_objects(excerpt: Excerpt, linked: Linked) -> tuple[int, int]:
    """Those that are seen once, and all."""
    sizes = np.bincount(linked.links.tracks(len(excerpt.looks.owners)))
    return int((sizes == 1).sum()), int((sizes > 0).sum())
