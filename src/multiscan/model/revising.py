"""Change the form of a model that is being fitted, in the light of some tracks."""

import math
from collections.abc import Sequence

import numpy as np

from multiscan.model.base import Role
from multiscan.model.draft import Draft, entries
from multiscan.model.evidence import Arrivals, Pace, Sightings
from multiscan.model.guessing import with_speeds
from multiscan.model.hot_spots import find_spots
from multiscan.model.model import space_of
from multiscan.model.motions.rivals import rival_motions
from multiscan.model.sensors import regions, updates

BUSIEST_SITE = 0.5
"""A site bears at most one object a scan, so a busier place becomes several sites."""


def rivals(draft: Draft, pace: Pace, is_early: bool) -> list[Draft]:
    """Other forms, to be judged by their likelihood."""
    space, motion, found = space_of(draft.model), draft.settings["motion"], []
    if all(key[0] != "motion" or key[1] == "survival_probability" for key in draft.fixed):
        needs_velocity = any(instrument.measures_velocity for instrument in space.instruments)
        for rival in rival_motions(motion, pace, needs_velocity, is_early):
            rival["survival_probability"] = motion["survival_probability"]
            found.append(with_speeds(draft.changed((), {"motion": rival}), pace, keeps=True))
    # Each axis may have its own standard deviations, as a microscope's z needs.
    per_axis = {
        key: [value] * space.axes
        for key, value, about in entries(draft.model)
        if about and about.role is Role.SIZE and isinstance(value, float) and key not in draft.fixed
    }
    if per_axis and space.axes > 1 and not is_early:
        found.append(draft.with_values(per_axis))
    return found


def with_updated_sensors(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        place, changes = ("sensor", number), regions.refined_region(own, found)
        taken = ("detection_probability", "occlusion_probability", "occlusion_duration")
        if len(seen) == 1 and not any(draft.gives(*place, name) for name in taken):
            changes |= updates.occlusion(own, found)
        draft = draft.changed(place, changes)
    return draft


def with_clutter_sources(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        if not any(
            draft.gives("sensor", number, key) for key in ("clutter_rate", "clutter_source")
        ):
            draft = draft.changed(("sensor", number), updates.clutter_sources(own, found))
    return draft


def can_gain_sites(draft: Draft) -> bool:
    space = space_of(draft.model)
    return space.chart.is_plain and not space.state_names and not draft.gives("birth")


def with_birth_sites(draft: Draft, arrivals: Arrivals) -> Draft:
    anywhere, widths = draft.settings["birth"][0], np.ptp(space_of(draft.model).bounds, axis=1)
    births, speeds = [anywhere], {key: anywhere[key] for key in anywhere if key.endswith("_std")}
    for spot in find_spots(arrivals.places, widths, arrivals.noise):
        rate = spot.size / arrivals.scan_count
        copies = math.ceil(rate / BUSIEST_SITE)
        site = {"kind": "site", "probability": rate / copies} | spot.place() | speeds
        births += [dict(site) for _ in range(copies)]
    return draft.changed((), {"birth": births})
