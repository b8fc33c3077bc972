"""Give a model that is being fitted the places where its tracks begin."""

import math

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
BUSIEST_SITE = 0.5
"""A site bears at most one object a scan, so a busier place becomes several sites."""


def can_gain_sites(draft: Draft) -> bool:
    space = space_of(draft.model)
    is_open = not (
        space.state_names
        or space.batch
        or draft.model.division
        or "border" in draft.settings["birth"][0]
        or draft.gives("birth")
    )
    return space.chart.is_plain and is_open


def with_birth_sites(draft: Draft, arrivals: Arrivals) -> Draft:
    anywhere, widths = draft.settings["birth"][0], np.ptp(space_of(draft.model).bounds, axis=1)
    anywhere = {key: value for key, value in anywhere.items() if key != "entrance"}
    births, speeds = [anywhere], {key: anywhere[key] for key in anywhere if key.endswith("_std")}
    for spot in find_spots(arrivals.places, widths, arrivals.noise):
        rate = spot.size / arrivals.scan_count
        copies = math.ceil(rate / BUSIEST_SITE)
        site = {"kind": "site", "probability": rate / copies} | spot.place() | speeds
        births += [dict(site) for _ in range(copies)]
    return draft.changed((), {"birth": births})


def with_entrances(draft: Draft, arrivals: Arrivals, has_spots: bool) -> Draft:
    """With a border if tracks begin there and, if it `has_spots`, with other such places."""
    space = space_of(draft.model)
    if draft.gives("birth") or space.state_names or space.sites:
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
