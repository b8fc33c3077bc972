"""Change the sensors of a model that is being fitted, in the light of what they saw."""

from collections.abc import Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.model import unknowns
from multiscan.model.draft import Draft
from multiscan.model.evidence import Sightings
from multiscan.model.guessing import with_filled_shares, with_regions
from multiscan.model.likeness import with_likenesses
from multiscan.model.model import Model, space_of
from multiscan.model.sensors import meanings, regions, updates
from multiscan.model.sensors.base import Echo
from multiscan.model.sensors.reported import meaning_of, motion_codes, reports_among

NO_CLUTTER = 1e-4
"""A scan. A rate cannot be zero."""


def with_outliers(draft: Draft) -> Draft:
    for number, sensor in enumerate(draft.model.sensor):
        if not sensor.outlier_probability:
            draft = draft.changed(("sensor", number), updates.FIRST_OUTLIERS)
    return draft


def without_outliers(draft: Draft) -> Draft:
    for number in range(len(draft.model.sensor)):
        if not any(draft.gives("sensor", number, key) for key in updates.FIRST_OUTLIERS):
            draft = draft.changed(("sensor", number), dict.fromkeys(updates.FIRST_OUTLIERS))
    return draft


def with_evidence(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    """With what the confidences, classes and features have turned out to mean."""
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        draft = draft.changed(("sensor", number), meanings.confidence(own, found))
    return with_likenesses(unknowns.with_feature_codes(draft, seen), seen)


def with_updated_sensors(draft: Draft, seen: Sequence[Sightings], is_breaking: bool) -> Draft:
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        place, changes = ("sensor", number), regions.refined_region(own, found)
        if _can_hide(draft) and _sees_all_alone(draft.model):
            changes |= updates.occlusion(own, found, is_breaking or bool(draft.model.max_gap))
        draft = draft.changed(place, changes)
    return with_filled_shares(draft, seen)


def with_views(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    """For each sensor whose detections leave out much of the others'."""
    space = space_of(draft.model)
    if len(seen) < 2 or seen[0].share < 1:
        return draft
    places = [space.observe(number, own.values).position for number, own in enumerate(seen)]
    for number, (own, found) in enumerate(zip(space.instruments, seen)):
        if not (own.pose_columns or draft.gives("sensor", number, "field_of_view")):
            others = np.concatenate(places[:number] + places[number + 1 :])
            draft = draft.changed(("sensor", number), regions.own_view(own, found, others))
    return draft


def _can_hide(draft: Draft) -> bool:
    model, taken = (
        draft.model,
        ("detection_probability", "occlusion_probability", "occlusion_duration"),
    )
    is_given = any(draft.gives("sensor", n, key) for n in range(len(model.sensor)) for key in taken)
    return not (is_given or model.hiding or model.rhythm or model.max_gap == 0)


def _sees_all_alone(model: Model) -> bool:
    """So that hiding is a matter of that sensor's runs of misses."""
    return len(model.sensor) == 1 and not space_of(model).instruments[0].has_view


def with_hiding(draft: Draft, chance: float = 0.01) -> Draft | None:
    """In which objects hide for long with this chance, unless they do already or cannot."""
    if not _can_hide(draft) or draft.model.sensor[0].occlusion_probability:
        return None
    scans = max((draft.model.max_gap or 2 * updates.LONG_HIDING) / 2, 2.0)
    if not _sees_all_alone(draft.model):
        if any(sensor.ghosts for sensor in draft.model.sensor):
            return None  # only the others' silence tells those from objects
        return draft.changed((), {"hiding": {"probability": chance, "duration": scans}})
    keys = {"occlusion_probability": chance, "occlusion_duration": scans, "occlusion_varies": True}
    return draft.changed(("sensor", 0), keys)


def with_echoes(draft: Draft, sensor: int, echoes: Sequence[Echo | None], steady: float) -> Draft:
    """`echoes` are the lasting and the gathered clutter, and `steady` the rate of the rest."""
    place = ("sensor", sensor)
    for name, echo in zip(("lasting_clutter", "gathered_clutter"), echoes):
        if not draft.gives(*place, name):
            draft = draft.changed(place, {name: echo and echo.model_dump(mode="json")})
    return draft.changed(place, {"clutter_rate": steady})


def with_plain_clutter(draft: Draft) -> Draft:
    """That neither lasts, nor gathers, nor has sources, nor shows by its confidence."""
    for number, sensor in enumerate(draft.model.sensor):
        draft = with_echoes(draft, number, [None, None], sensor.clutter_rate)
        draft = draft.changed(("sensor", number), {"clutter_source": None})
        if sensor.confidence_column:
            plain = {"confidence_weight": 0.0, "convincing_confidence": None}
            draft = draft.changed(("sensor", number), plain)
    return draft


def can_gain_echoes(draft: Draft, sensor: int) -> bool:
    return not any(
        draft.gives("sensor", sensor, key)
        for key in ("clutter_rate", "lasting_clutter", "gathered_clutter")
    )


def with_clutter_sources(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        is_given = any(
            draft.gives("sensor", number, key) for key in ("clutter_rate", "clutter_source")
        )
        if not (is_given or own.echoes()):
            sources = updates.clutter_sources(own, found, bool(draft.model.rhythm))
            draft = draft.changed(("sensor", number), sources)
    return draft


def can_gain_returns(draft: Draft, sensor: int) -> bool:
    is_given = any(draft.gives("sensor", sensor, key) for key in ("returns", "clutter_source"))
    return not (is_given or draft.model.division)


def can_gain_offset(draft: Draft, sensor: int) -> bool:
    is_alone = len(draft.model.sensor) == 1 or space_of(draft.model).chart.is_exclusive
    return not (is_alone or draft.gives("sensor", sensor, "offset"))


def can_gain_latencies(draft: Draft) -> bool:
    count = len(draft.model.sensor)
    is_given = any(draft.gives("sensor", number, "latency") for number in range(count))
    return count > 1 and space_of(draft.model).keeps_velocity and not is_given


def with_latencies(draft: Draft, latencies: Array) -> Draft:
    for number, own in enumerate(latencies.tolist()):
        draft = draft.changed(("sensor", number), {"latency": own or None})
    return draft


def with_offset(draft: Draft, sensor: int, offset: Array | None) -> Draft:
    """`offset` is for the columns that give the position."""
    size = len(draft.model.sensor[sensor].columns)
    whole = None if offset is None else np.pad(offset, (0, size - len(offset))).tolist()
    return draft.changed(("sensor", sensor), {"offset": whole})


def with_reported_motion(draft: Draft, seen: Sequence[Sightings], moves: Sequence[Array]) -> Draft:
    """`moves` has each sensor's velocities as its positions show them, or NaN."""
    space = space_of(draft.model)
    for number, (own, found) in enumerate(zip(space.instruments, seen)):
        place, reported = ("sensor", number, "reported_motion"), own.sensor.reported_motion
        if not reported or not space.derivatives or draft.gives(*place, "scale"):
            continue
        values = own.named(found.values)
        turns = own.chart.north_turn(own.observe(values).position)
        for name, code in motion_codes(reported, values, turns, moves[number]):
            draft = unknowns.with_code(draft, number, [name], code)
        values = space_of(draft.model).instruments[number].named(found.values)
        meaning = meaning_of(reported, reports_among(reported, values), turns, moves[number])
        if reported.scale:
            meaning.pop("noise_std", None)  # it is being fitted with the other spreads
        draft = draft.changed(place, meaning)
    return draft


def with_certainty(draft: Draft) -> Draft:
    """For confidences that are all 1. Detections that prove to be exact are all real, too."""
    for number, own in enumerate(space_of(draft.model).instruments):
        place = ("sensor", number)
        draft = draft.changed(place, own.when_certain())
        if space_of(draft.model).instruments[number].is_exact and can_gain_echoes(draft, number):
            draft = with_echoes(draft, number, [None, None], NO_CLUTTER)
            draft = draft.changed(place, {"clutter_source": None}).without(*place, "clutter_rate")
    return draft


def without_unused_motion(draft: Draft) -> Draft:
    for number, sensor in enumerate(draft.model.sensor):
        place = ("sensor", number, "reported_motion")
        if sensor.reported_motion and not (sensor.reported_motion.scale or draft.gives(*place)):
            draft = draft.with_values({place: None})
    return draft


def with_regions_grown(draft: Draft, detections: Sequence[Array]) -> Draft:
    """To hold these detections too."""
    fresh = with_regions(draft, detections, is_whole=False).model.sensor
    for number, (own, new) in enumerate(zip(space_of(draft.model).instruments, fresh)):
        draft = draft.changed(("sensor", number), regions.joined_region(own, new.region))
    return draft
