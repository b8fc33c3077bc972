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
from multiscan.model.patches import with_patches

LEAST_ARRIVALS = 4
"""Fewer tracks that begin at one place may be the pieces of one."""
FIRST_PERIODS = 3
"""Tracks that begin so soon were there already."""


def with_entrances(draft: Draft, arrivals: Arrivals) -> Draft:
    """With the spots where tracks begin, and a border or broad patches for the others."""
    space = space_of(draft.model)
    if draft.gives("birth") or space.state_names:
        return draft
    axes = space.chart.spatial_axes
    places, entrances, border = arrivals.places[arrivals.periods > FIRST_PERIODS, :axes], [], None
    widths, is_left = np.ptp(space.bounds, axis=1)[:axes], np.ones(len(places), bool)
    spots = find_spots(places, widths, arrivals.noise[:axes])
    spots = [spot for spot in spots if spot.size >= LEAST_ARRIVALS]
    for spot in spots:
        is_left[spot.members] = False
    if space.instruments[0].sees_a_picture:
        border = find_border(places[is_left], arrivals.extent[:axes])
    if not border:
        spots = with_patches(spots, places, widths, arrivals.noise[:axes])
    shares = [round(spot.size / (len(places) + LEAST_ARRIVALS), 6) for spot in spots]
    for spot, share in zip(spots, shares):
        centre, std = space.chart.as_site(spot.centre, spot.std)
        entrances.append({"share": share} | spot._replace(centre=centre, std=std).place())
    if border:
        border["share"] = round(border["share"] * (1 - sum(shares)), 6)
    return draft.changed(("birth", 0), {"entrance": entrances or None, "border": border})
