"""Learn how objects divide."""

import numpy as np
from scipy.spatial import KDTree

from multiscan.fitting.excerpt import Excerpt, positions
from multiscan.fitting.likelihood import Linked
from multiscan.fitting.summaries import places_and_times
from multiscan.model.base import Settings
from multiscan.model.division import first_division, improved_division
from multiscan.model.draft import Draft
from multiscan.model.evidence import Pace
from multiscan.model.likeness import is_silent
from multiscan.model.model import space_of, warps_of

PLACE = ("division",)


def with_first_division(draft: Draft, excerpt: Excerpt, pace: Pace) -> Draft:
    if not draft.model.division:
        return draft
    scans = [positions(draft.model, look) for look in excerpt.looks if len(look.rows)]
    nearest = np.concatenate([KDTree(own).query(own, [2])[0][:, 0] for own in scans])
    return draft.changed(PLACE, first_division(nearest, pace.step))


def improve_division(draft: Draft, excerpt: Excerpt, linked: Linked) -> Draft:
    model, families = draft.model, linked.families
    if not model.division:
        return draft
    (places, times), instrument = places_and_times(model, excerpt), space_of(model).instruments[0]
    sizes, found = np.zeros((3, 0)), Settings()
    if (features := instrument.sensor.feature) and not is_silent(features[0]):
        values = np.concatenate([look.values for look in excerpt.looks])
        column = instrument.named(values)[features[0].column]
        if (column > 0).any():
            sizes = np.where(column > 0, column, np.nan)[families]
            found["size_range"] = round(
                max(float(np.log(column[column > 0]).std() * 2**0.5), 0.1), 3
            )
    births = linked.links.tracks(len(times))[families[0]]
    cycles = (times[families[0]] + 1 - times[births])[np.isin(births, families[1:])]
    places, links = places[families], len(linked.links.heads)
    if (warps := warps_of(model)) and linked.warps is not None:
        own = linked.warps[excerpt.looks.owners[families[1]]]
        places[0] += warps.pushes(places[0], own) + warps.flow_at(places[0])
    return draft.changed(
        PLACE, found | improved_division(model.division, places, sizes, cycles, links)
    )
