"""Change the motion and the spreads of a model that is being fitted, for some tracks."""

from collections.abc import Callable, Sequence

import numpy as np

from multiscan.arrays import Array
from multiscan.model.base import Role, Settings
from multiscan.model.draft import Draft, Key, entries
from multiscan.model.evidence import Pace, Pauses
from multiscan.model.guessing import with_speeds
from multiscan.model.likeness import with_loose_features
from multiscan.model.model import can_have_rhythm, space_of
from multiscan.model.motions.base import dynamics_of
from multiscan.model.motions.rivals import (
    MOST_REGIMES,
    STRAIGHT,
    WALK,
    form_of,
    is_ladder,
    ladder,
    raised,
    raised_without,
    revived,
    simple_motions,
    with_faster_regime,
    with_other_damping,
    with_regime,
)
from multiscan.model.motions.switching import JUMP_KEPT
from multiscan.model.parameters import SPREADS
from multiscan.model.rhythm import rhythm_of
from multiscan.model.sensor_changes import with_hiding, with_outliers
from multiscan.model.sensors import updates
from multiscan.model.visibility import visibility_of


def _gives_motion(draft: Draft) -> bool:
    return any(key[0] == "motion" and key[1] != "survival_probability" for key in draft.fixed)


def with_faster_objects(draft: Draft, pace: Pace, is_straight: bool) -> Draft:
    """In which some can wander at this pace, or else are born at it and can go straight on."""
    faster = _with_faster_motion(draft, pace, is_straight)
    return draft if faster.model == draft.model else with_loose_features(faster)


def _with_faster_motion(draft: Draft, pace: Pace, is_straight: bool) -> Draft:
    if not _gives_motion(draft) and (is_straight or _can_walk(draft)):
        motion = with_faster_regime(draft.settings["motion"], pace, is_straight)
        draft = draft.changed((), {"motion": motion})
    if not is_straight:
        return draft
    draft = with_speeds(draft, pace, keeps=False)
    space = space_of(draft.model)
    sizes = space.axes - space.chart.spatial_axes
    if not (sizes and "velocity_std" in draft.settings["birth"][0]):
        return draft
    # A box that moves fast does not grow as fast.
    steps = np.repeat([pace.step, pace.surprise], [space.chart.spatial_axes, sizes])
    return draft.changed(("birth", 0), {"velocity_std": (steps / pace.period).tolist()})


def with_faster_walk(draft: Draft) -> Draft | None:
    """If the fit chose a motion of walks alone, and it has room for one more."""
    motion = draft.settings["motion"]
    walks = motion.get("regime", [motion])
    if _gives_motion(draft) or set(form_of(motion)) != {WALK} or len(walks) >= MOST_REGIMES:
        return None
    step = 2 * np.array(max((own["step_std"] for own in walks), key=np.mean))
    faster = {"kind": WALK, "step_std": step.tolist()}
    return draft.changed((), {"motion": with_regime(motion, faster)})


def _can_walk(draft: Draft) -> bool:
    space = space_of(draft.model)
    return not any(
        own.measures_velocity or (own.is_late if space.ticks == 1 else own.sensor.latency)
        for own in space.instruments
    )


def motion_rivals(draft: Draft, pace: Pace, is_early: bool, is_breaking: bool) -> list[Draft]:
    """Other forms, to be judged by their likelihood. If tracks break, only looser ones will do."""
    motion = draft.settings["motion"]
    if _gives_motion(draft):
        return []
    # A jump that changes no speed would be a cheap stand-in for a division.
    forms = [ladder(pace) | ({} if draft.model.division else {"jump_kept": JUMP_KEPT})]
    simple = simple_motions(pace, _can_walk(draft), is_early)
    walks = [own for own in simple if own["kind"] == WALK and not is_ladder(motion)]
    # Objects that stop and start break a ladder's tracks, as its jumps never keep a whole step.
    stops = [own for own in simple if form_of(own) == [WALK, STRAIGHT]]
    forms += walks + stops if is_breaking else simple
    is_per_axis = any(isinstance(value, tuple) for value in _sizes(draft, "motion").values())
    found = []
    for form in (form for form in forms if form_of(form) != form_of(motion)):
        rival = draft.changed(
            (), {"motion": form | {"survival_probability": motion["survival_probability"]}}
        )
        rival = with_speeds(rival, pace, keeps=True)
        rival = with_outliers(rival) if is_ladder(form) else rival
        found.append(with_own_axes(rival) if is_per_axis else rival)
    return found


def _with_ladder(draft: Draft, change: Callable[[Settings, float], Settings]) -> Draft:
    """Only one that the fit chose is changed."""
    if not has_long_tails(draft) or draft.gives("motion", "kind"):
        return draft
    motion, period = draft.settings["motion"], space_of(draft.model).layout.period
    return draft.changed(("motion",), change(motion, period))


def with_damping_changed(draft: Draft) -> Draft:
    return _with_ladder(draft, with_other_damping)


def with_ladder_raised(draft: Draft) -> Draft:
    return _with_ladder(draft, raised)


def with_wilder_jumps(draft: Draft) -> Draft:
    """However rare its own are. Each regime moves one down the ladder, and the quietest goes."""
    return _with_ladder(draft, lambda motion, period: raised_without(motion, period, 0))


def with_livelier_velocities(draft: Draft) -> Draft:
    return _with_ladder(draft, revived)


def has_long_tails(draft: Draft) -> bool:
    return is_ladder(draft.settings["motion"])


def _sizes(draft: Draft, *place: str) -> dict[Key, object]:
    return {
        key: value
        for key, value, about in entries(draft.model)
        if about and about.role is Role.SIZE and key[: len(place)] == place
    }


def with_motion_scaled(draft: Draft, factor: float) -> Draft:
    sizes = _sizes(draft, "motion")
    sizes |= {key: own for key, own in _sizes(draft, "birth").items() if "velocity_std" in key}
    return draft.with_values({key: (factor * np.array(own)).tolist() for key, own in sizes.items()})


def with_own_axes(draft: Draft) -> Draft:
    """With its own standard deviations for each axis, as a microscope's z and a box's size need."""
    axes = space_of(draft.model).axes
    shared = {
        key: value
        for key, value in _sizes(draft).items()
        if isinstance(value, float) and "reported_motion" not in key
    }
    return draft.with_values({key: [value] * axes for key, value in shared.items() if axes > 1})


def with_shared_axes(draft: Draft) -> Draft:
    """The reverse, for a simple motion: own axes may have been won by an earlier form."""
    own = {key: value for key, value in _sizes(draft).items() if isinstance(value, tuple)}
    shared = {key: float(np.exp(np.log(value).mean())) for key, value in own.items() if min(value)}
    return draft if has_long_tails(draft) else draft.with_values(shared)


def first_guesses(
    draft: Draft, earlier: Draft | None, guesses: dict[Key, float]
) -> dict[Key, float]:
    """Of each standard deviation: as in `guesses` if `earlier` had its value, or else that."""
    had = (
        {key: np.mean(value) for key, value, _ in entries(earlier.model) if key in guesses}
        if earlier
        else {}
    )
    return {
        key: guesses[key] if np.mean(value) == had.get(key) else float(np.mean(value))
        for key, value, about in entries(draft.model)
        if about and about.role in SPREADS
    }


def regime_values(draft: Draft, changes: Array, levels: Sequence[Array]) -> dict[Key, object]:
    """`levels` has each sensor's numbers of usual errors and of outliers."""
    values: dict[Key, object] = {
        ("motion", key): value
        for key, value in dynamics_of(draft.model.motion).update(changes).items()
    }
    for number, (sensor, counts) in enumerate(zip(draft.model.sensor, levels)):
        if sensor.outlier_probability:
            values["sensor", number, "outlier_probability"] = updates.outlier_share(counts)
    return values


def with_rhythm(draft: Draft, intervals: Array) -> Draft:
    if draft.gives("rhythm") or not len(intervals) or not can_have_rhythm(draft.model):
        return draft
    return draft.changed((), {"rhythm": rhythm_of(intervals, space_of(draft.model).tick)})


def with_visibility(draft: Draft, pauses: Pauses) -> Draft:
    given = [("sensor", n, "detection_probability") for n in range(len(draft.model.sensor))]
    if any(draft.gives(*key) for key in [("visibility",), *given]):
        return draft
    # An exact sensor misses nothing in view. Its stray detections would pass for faint objects.
    is_exact = all(own.is_exact for own in space_of(draft.model).instruments)
    return draft.changed((), {"visibility": None if is_exact else visibility_of(pauses)})


def as_a_ladder(draft: Draft, pace: Pace) -> Draft:
    """Unless it is one, or its motion was given."""
    rivals = motion_rivals(draft, pace, is_early=True, is_breaking=True)
    return next(filter(has_long_tails, rivals), draft)


def ready_for_anything(draft: Draft, pace: Pace) -> Draft:
    """With long tails and long gaps, for when there is no time to find which parts are needed."""
    draft = as_a_ladder(draft, pace)
    # With several sensors, hiding would let in one's ghosts before they could be told apart.
    return draft if len(draft.model.sensor) > 1 else with_hiding(draft) or draft


def on_a_fixed_map(draft: Draft) -> Draft:
    """So that estimates keep their meaning while its regions change."""
    if origin := space_of(draft.model).chart.origin:
        draft = draft.changed((), {"origin": list(origin)})
    return draft.without("sensor", 0, "region") if draft.model.common_motion else draft


def with_ladder_sorted(draft: Draft) -> tuple[Draft, Array]:
    """With its regimes from the quietest up, as its jumps rest on the last; and where each went."""
    space, motion = space_of(draft.model), draft.settings["motion"]
    order = np.arange(len(space.regimes))
    if has_long_tails(draft) and not draft.gives("motion", "regime"):
        count, axes = len(motion["regime"]), space.chart.spatial_axes
        noises = space.step_matrices(np.array([2 * space.layout.period]))[1][0, :count]
        order[:count] = np.argsort(np.einsum("rii->r", noises[:, :axes, :axes]), kind="stable")
    if (np.diff(order) > 0).all():
        return draft, order
    changes = {
        "regime": [motion["regime"][at] for at in order[: len(motion["regime"])]],
        "transitions": np.array(motion["transitions"])[np.ix_(order, order)].tolist(),
    }
    return draft.changed(("motion",), changes), np.argsort(order)
