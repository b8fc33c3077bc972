"""Link leftover detections by the motion that they report, before its form or unit is known.

Each is paired with the nearest later one that lies on its course and reports much the same. Where
those are one object, the distances are all the same multiple of the reported speed.
"""

import numpy as np

from multiscan.arrays import Array
from multiscan.fitting import summaries
from multiscan.fitting.closeness import INTERVALS
from multiscan.fitting.excerpt import Excerpt
from multiscan.fitting.likelihood import NO_LINKS, Links
from multiscan.model.model import Model, space_of
from multiscan.model.sensors.reported import LEAST_LINKS, readings, reports_among

MOST_HEADS, MOST_CANDIDATES = 400, 2000
TOLERANCE = 0.15
"""Of a course in radians, and of a speed as a share."""
LEAST_SHARE = 0.5
"""Of the pairs, that must agree on the unit. A fifth do by chance."""


def reckoned_links(model: Model, excerpt: Excerpt, links: Links) -> Links:
    """Among the detections that these links leave over, for the sensor and form that give most."""
    space, looks, found = space_of(model), excerpt.looks, NO_LINKS
    if not any(sensor.reported_motion for sensor in model.sensor):
        return found
    places, times = summaries.places_and_times(model, excerpt)
    times = times + 2 * INTERVALS[1] * looks.restarts.cumsum()[looks.owners]  # keeps runs apart
    is_alone = links.track_sizes(len(times)) == 1
    for number, stack in looks.stacks.items():
        instrument = space.instruments[number]
        if not (reported := instrument.sensor.reported_motion):
            continue
        is_left = is_alone[stack.rows]
        rows, values = stack.rows[is_left], instrument.named(stack.values[is_left])
        turns, stretches = space.chart.north_turn(places[rows]), space.chart.stretch(places[rows])
        for _, vectors in readings(reported, reports_among(reported, values), turns):
            motions = vectors @ [1, 1j] * stretches
            heads, tails = _pairs(times[rows], places[rows, :2] @ [1, 1j], motions)
            if len(heads) > len(found.heads):
                found = Links(rows[heads], rows[tails], np.zeros_like(heads))
    return found


def _pairs(times: Array, places: Array, motions: Array) -> Array:
    """(2, pairs), or none if they agree on no unit. Places and motions are complex."""
    speeds, none = np.nan_to_num(np.abs(motions)), np.zeros((2, 0), int)
    if np.count_nonzero(speeds) < LEAST_LINKS:
        return none
    movers = np.flatnonzero(speeds >= speeds.mean())
    movers = movers[np.argsort(times[movers], kind="stable")]
    in_order, pairs, units = times[movers], [], []
    for head in movers[:: len(movers) // MOST_HEADS + 1]:
        low, high = np.searchsorted(in_order, times[head] + np.array(INTERVALS))
        tails = movers[low:high][:MOST_CANDIDATES]
        tails = tails[np.abs(motions[tails] - motions[head]) < 2 * TOLERANCE * speeds[head]]
        steps = places[tails] - places[head]
        ratios = 2 * steps / (times[tails] - times[head]) / (motions[tails] + motions[head])
        if (is_ahead := np.abs(ratios.imag) < TOLERANCE * ratios.real).any():
            nearest = np.where(is_ahead, np.abs(steps), np.inf).argmin()
            pairs.append((head, tails[nearest]))
            units.append(ratios[nearest].real)
    agrees = np.abs(np.log(np.divide(units, np.median(units or 1.0)))) < TOLERANCE
    is_sure = agrees.sum() >= max(LEAST_SHARE * len(pairs), LEAST_LINKS)
    return np.transpose(pairs)[:, agrees] if is_sure else none
