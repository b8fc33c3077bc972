"""What a fitted model gains before it tracks. The rounds of a fit go on without these."""

import math

from multiscan.model.draft import Draft
from multiscan.model.model import space_of
from multiscan.model.revising import has_long_tails


def after_a_fit(draft: Draft) -> Draft:
    return following(_with_lasting_errors(_without_plain_units(draft)))


def _without_plain_units(draft: Draft) -> Draft:
    """A model with no unit for its range rates refuses headings that name two."""
    for number, own in enumerate(space_of(draft.model).instruments):
        if own.has_range_rate and own.range_rate_unit == 1:
            draft = draft.changed(("sensor", number), {"range_rate_scale": None})
    return draft


def _with_lasting_errors(draft: Draft) -> Draft:
    """A ladder takes most of an error that lasts for steps, and would then trust each detection.

    The noise is widened as much as such errors widen the mean of many.
    """
    for number, own in enumerate(space_of(draft.model).instruments):
        key, kept = ("sensor", number, "noise_std"), own.error_correlation
        if kept and own.sensor.noise_std and has_long_tails(draft) and not draft.gives(*key):
            wider = own.widened(math.sqrt((1 + kept) / (1 - kept)))
            draft = draft.with_values({key: wider.noise_std})
    return draft


def following(draft: Draft) -> Draft:
    """Set to follow changes in the values that were fitted, where tracks show those plainly."""
    model = draft.model
    for number, own in enumerate(space_of(model).instruments):
        sensor, place = own.sensor, ("sensor", number)
        # Following would lose the objects that are seldom seen. Where clutter lasts or gathers,
        # tracks like theirs are often false.
        has_faint_objects = model.visibility and not own.echoes()
        can_hide = model.hiding or sensor.occlusion_probability
        is_plain = {
            "noise_std": sensor.noise_std and not (has_long_tails(draft) or own.is_late),
            "detection_probability": not (
                model.batch or has_faint_objects or own.has_view or can_hide
            ),
            "clutter_rate": not own.echoes(),
        }
        keys = [key for key in is_plain if is_plain[key] and not draft.gives(*place, key)]
        draft = draft.changed(place, {"follows": keys or None})
    return draft
