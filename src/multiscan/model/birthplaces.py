"""Give a model that is being fitted the places where its tracks begin.

They are entrances and not sites. A site bears one object a scan at most, so a second newcomer could
only be read as an old object coming back.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.model.draft import Draft
from multiscan.model.entrances import find_border
from multiscan.model.evidence import Arrivals
from multiscan.model.hot_spots import Spot, find_spots
from multiscan.model.model import space_of
from multiscan.model.patches import LEAST_POINTS, with_patches
from multiscan.model.sensors.regions import filled_widths

LEAST_ARRIVALS = 4
"""Fewer tracks that begin at one place may be the pieces of one."""
FIRST_PERIODS = 3
"""Tracks that begin so soon were there already."""
LEAST_COMPANY = 2
"""The other tracks that a newcomer finds in a colony."""
NARROWEST = 0.01
"""Of the region's width. One still object is there at the start of every run of scans."""
REACH = 4.0
"""Of a spot, in standard deviations."""


def can_gain_entrances(draft: Draft) -> bool:
    return not (draft.gives("birth") or space_of(draft.model).state_names)


def with_entrances(draft: Draft, arrivals: Arrivals) -> Draft:
    """With the spots where tracks begin, and a border or broad patches for the others."""
    space = space_of(draft.model)
    axes, is_new = space.chart.spatial_axes, arrivals.periods > FIRST_PERIODS
    places, last_places = arrivals.places[is_new, :axes], arrivals.last_places[is_new, :axes]
    filled = max(sensor.filled_share for sensor in draft.model.sensor)
    widths = filled_widths(np.ptp(space.bounds, axis=1)[:axes], filled)
    noise = arrivals.noise[:axes]
    spots, border = list[Spot](), None
    is_in_spot, is_piece = np.zeros((2, len(places)), bool)
    for spot in find_spots(places, widths, noise):
        if spot.size >= LEAST_ARRIVALS:
            are_pieces = _are_pieces(spot, last_places, arrivals.spans[is_new])
            is_in_spot[spot.members], is_piece[spot.members] = True, are_pieces
            spots += [] if are_pieces else [spot]
    if space.instruments[0].sees_a_picture and filled == 1:
        border = find_border(places[~is_in_spot], arrivals.extent[:axes])
    if not border:
        spots = with_patches(spots, places[~is_piece], widths, noise)
    # Spots that overlap can count a track twice.
    total = max(int((~is_piece).sum()), sum(spot.size for spot in spots)) + LEAST_ARRIVALS
    shares, entrances = [round(spot.size / total, 6) for spot in spots], []
    if not border and (~is_piece).sum() < LEAST_POINTS:
        # Too few arrive to show any patch. But objects appear broadly where objects already are.
        others = np.vstack([places[~is_in_spot], arrivals.places[~is_new, :axes]])
        patches = with_patches([], others, widths, np.maximum(noise, NARROWEST * widths))
        each = (1 - sum(shares)) / (len(others) + LEAST_ARRIVALS)
        spots, shares = spots + patches, shares + [round(each * own.size, 6) for own in patches]
    for spot, share in zip(spots, shares):
        centre, std = space.chart.as_site(spot.centre, spot.std)
        entrances.append({"share": share} | spot._replace(centre=centre, std=std).place())
    if border:
        border["share"] = round(border["share"] * (1 - sum(shares)), 6)
    return draft.changed(("birth", 0), {"entrance": entrances or None, "border": border})


def _are_pieces(spot: Spot, last_places: Array, spans: Array) -> bool:
    """Whether most of its tracks stay in it with little company, as those of a still object would.

    An entrance there would make the next break cheaper.
    """
    starts, ends = spans[spot.members].T
    company = np.searchsorted(np.sort(starts), starts) - np.searchsorted(np.sort(ends), starts)
    stays = (np.abs(last_places[spot.members] - spot.centre) < REACH * spot.std).all(axis=1)
    return bool(2 * (stays & (company < LEAST_COMPANY)).sum() > len(stays))
