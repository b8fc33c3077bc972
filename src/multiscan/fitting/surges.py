"""Let births rise and fall with the number of detections, as where a dye bleaches.

At one rate, the newcomers of a busy spell are too many, and pass for hidden objects coming back.
"""

import numpy as np

from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import Linked
from multiscan.model.birthplaces import FIRST_PERIODS
from multiscan.model.births import birth_factors
from multiscan.model.draft import Draft

LEAST_GAIN, LEAST_GAIN_EACH = 10.0, 0.1
"""In log likelihood: in all, and for each birth."""
LEAST_DETECTIONS = 5
"""Of a track whose birth counts. A burst of clutter makes many shorter ones by chance."""


def with_surges(draft: Draft, excerpt: Excerpt, linked: Linked) -> Draft:
    model, looks = draft.model, excerpt.looks
    if draft.gives("birth") or len(model.sensor) > 1 or model.batch or excerpt.share < 1:
        return draft
    heads, tails, _ = linked.links.between_detections()
    firsts = np.setdiff1d(heads, np.append(tails, linked.families[1:]))
    firsts = firsts[linked.links.track_sizes(len(looks.owners))[firsts] >= LEAST_DETECTIONS]
    index = np.arange(len(looks))
    is_late = index - np.maximum.accumulate(index * looks.restarts) > FIRST_PERIODS
    births = np.bincount(looks.owners[firsts], minlength=len(looks))[is_late]
    if not births.any():
        return draft
    usual = draft.settings["birth"][0].get("usual_count") or round(float(looks.sizes.mean()), 2)
    factors = birth_factors(looks.sizes[is_late], usual)
    gain = births @ np.log(factors / factors.mean())
    is_clear = gain > LEAST_GAIN + LEAST_GAIN_EACH * births.sum()
    return draft.changed(("birth", 0), {"usual_count": usual if is_clear else None})
