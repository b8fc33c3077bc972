"""Give a model that is being fitted the places where its tracks begin.

They are entrances and not sites. A site bears one object a scan at most, so a second newcomer could
only be read as an old object coming back.
"""

import numpy as np

from multiscan.model.draft import Draft
from multiscan.model.entrances import find_border
from multiscan.model.evidence import Arrivals
from multiscan.model.hot_spots import find_spots
from multiscan.model.model import space_of

LEAST_ARRIVALS = 4
"""Fewer tracks that begin at one place may be the pieces of one."""
MOST_IN_SPOTS = 0.9
"""If more of the tracks than this begin in a few spots, there is no border."""
FIRST_PERIODS = 3
"""Tracks that begin so soon were there already."""


def with_entrances(draft: Draft, arrivals: Arrivals, has_spots: bool) -> Draft:
    """With a border if tracks begin there and, if it `has_spots`, with other such places."""
    space = space_of(draft.model)
    if draft.gives("birth") or space.state_names:
        return draft
    axes = space.chart.spatial_axes
    places, entrances, border = arrivals.places[arrivals.periods > FIRST_PERIODS, :axes], [], None
    if space.instruments[0].sees_a_picture:
        border = find_border(places, arrivals.extent[:axes])
    widths = np.ptp(space.bounds, axis=1)[:axes]
    spots = find_spots(places, widths, arrivals.noise[:axes]) if has_spots or border else []
    # The outermost of several colonies lie at the border too.
    if border and sum(spot.size for spot in spots) > MOST_IN_SPOTS * len(places):
        border = None
    for spot in spots if has_spots and not border else ():
        if spot.size >= LEAST_ARRIVALS:
            centre, std = space.chart.as_site(spot.centre, spot.std)
            share = round(spot.size / (len(places) + LEAST_ARRIVALS), 6)
            entrances.append({"share": share} | spot._replace(centre=centre, std=std).place())
    return draft.changed(("birth", 0), {"entrance": entrances or None, "border": border})
