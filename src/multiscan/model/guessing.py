"""Complete a partial model: first with placeholders, then with each part's first guess."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.errors import InputError
from multiscan.model import unknowns
from multiscan.model.base import Settings
from multiscan.model.births import BIRTHS, FIRST_TURNOVER, Origin
from multiscan.model.division import first_division
from multiscan.model.draft import Draft, Key
from multiscan.model.evidence import Pace, Sightings, Timing
from multiscan.model.kinds import kind_of
from multiscan.model.likeness import with_likenesses
from multiscan.model.model import DELAY, space_of
from multiscan.model.motions.base import MOTIONS, dynamics_of, guess_motion
from multiscan.model.sensors import codes, meanings, regions
from multiscan.model.sensors.base import LEAST_DETECTION
from multiscan.model.sensors.geographic import polar_origin
from multiscan.model.sensors.instrument import SENSORS, Instrument
from multiscan.model.sensors.repeats import least_among_copies, least_noise
from multiscan.model.sensors.reported import first_sizes, least_reported_noise, reports_among

FIRST_DETECTION = 0.7


class Extras(NamedTuple):
    """A table's columns of evidence."""

    confidence: str | None = None
    label: str | None = None
    sizes: tuple[str, ...] = ()
    altitude: str | None = None
    motion: tuple[str, ...] = ()  # two columns
    has_course: bool = False

    def without(self, names: set[str]) -> "Extras":
        confidence, label = (None if name in names else name for name in self[:2])
        return Extras(
            confidence,
            label,
            tuple(name for name in self.sizes if name not in names),
            None if self.altitude in names else self.altitude,
            () if names.issuperset(self.motion) else self.motion,
            self.has_course,
        )

    def settings(self, kind: type[Instrument], columns: Sequence[str]) -> Settings:
        """For a sensor of this kind, which measures these columns."""
        features = [name for name in (*self.sizes, self.altitude) if name and name not in columns]
        form = "degrees-from-north" if self.has_course else "components"
        has_motion = self.motion and kind.takes_reported_motion and len(columns) > 1
        found = {
            "confidence_column": self.confidence,
            "class_label": self.label and {"column": self.label},
            "feature": [{"column": name, "noise_std": 1.0, "spread": 1.0} for name in features],
            "reported_motion": has_motion and {"columns": list(self.motion), "form": form},
        }
        return {key: value for key, value in found.items() if value}


NO_EXTRAS = Extras()


def _usual_columns() -> dict[str | None, list[str]]:
    return {
        kind_of(part): list(part.model_fields["columns"].default)
        for part, instrument in SENSORS.behaviours.items()
        if instrument.has_usual_columns
    }


def names_sensors(draft: Draft) -> bool:
    return bool(draft.settings["sensor"])


def needs_coordinates(draft: Draft) -> bool:
    """Whether the table itself must show what the sensor measures."""
    sensors, usual = draft.settings["sensor"] or [{}], list(_usual_columns())
    return any("columns" not in own and own.get("kind") not in usual for own in sensors)


def with_placeholders(
    draft: Draft,
    coordinates: Sequence[str],
    names: Sequence[str] = (),
    is_grouped: bool = False,
    extras: Extras = NO_EXTRAS,
) -> Draft:
    """Valid settings, good enough to read the data with. `names` are the table's sensors."""
    usual, sensors = _usual_columns(), []
    for own in draft.settings["sensor"] or [{"name": name} for name in names] or [{}]:
        columns = own.get("columns", usual.get(str(own.get("kind")), list(coordinates)))
        kind = next((kind for kind in usual if usual[kind] == columns), "position")
        own = (
            {"kind": kind, "columns": columns}
            | ({"delay_column": DELAY} if is_grouped else {})
            | own
        )
        if isinstance(columns, list):
            instrument = SENSORS.named(own["kind"]) or Instrument
            own = instrument.placeholders(own) | extras.settings(instrument, columns) | own
        if isinstance(own.get("reported_motion"), dict):
            own["reported_motion"] = {"scale": 0.0} | own["reported_motion"]  # until it is learned
        sensors.append({"detection_probability": FIRST_DETECTION, "clutter_rate": 1.0} | own)
    motion = draft.settings["motion"]
    implied = (
        "random-walk"
        if motion.keys() & {"step_std", "acceleration_std"} == {"step_std"}
        else "constant-velocity"
    )
    motion = {"kind": implied, "survival_probability": 1 - FIRST_TURNOVER} | motion
    births = [{"kind": "anywhere"} | own for own in draft.settings["birth"] or [{}]]
    draft = draft.changed((), {"sensor": sensors, "motion": motion, "birth": births})
    if isinstance(division := draft.settings.get("division"), dict):
        draft = draft.changed((), {"division": first_division(np.zeros(0), 1.0) | division})
    return with_numbers(with_pace(draft, Pace(1.0, 1.0, 1.0)), 1.0)


def with_pace(draft: Draft, pace: Pace) -> Draft:
    motion: Settings = draft.settings["motion"]
    regimes = [
        {
            name: own[name]
            for name in own
            if name == "kind" or draft.gives("motion", "regime", n, name)
        }
        for n, own in enumerate(motion["regime"] if draft.gives("motion", "regime", 0) else ())
    ]
    guess = guess_motion({"kind": motion["kind"]} | ({"regime": regimes} if regimes else {}), pace)
    if isinstance(draft.settings.get("common_motion"), dict):
        draft = draft.changed(("common_motion",), {"scatter": max(pace.step, pace.surprise)})
    return with_speeds(draft.changed(("motion",), guess), pace, keeps=False)


def with_speeds(draft: Draft, pace: Pace, keeps: bool) -> Draft:
    """Give the births just those keys that the motion needs. `keeps` the values that they have."""
    try:
        regimes = dynamics_of(MOTIONS(draft.settings["motion"])).regimes()  # type: ignore[arg-type]
    except ValueError:
        return draft  # validating the whole names the cause
    derivatives = 0 if regimes[0].state_names else max(own.derivatives for own in regimes)
    for number, birth in enumerate(draft.settings["birth"]):
        speeds = (BIRTHS.named(birth["kind"]) or Origin).speeds_for(pace, derivatives)
        kept = {name: birth[name] for name in speeds if keeps and speeds[name] and name in birth}
        draft = draft.changed(("birth", number), speeds | kept)
    return draft


def with_numbers(draft: Draft, objects: float) -> Draft:
    for number, birth in enumerate(draft.settings["birth"]):
        numbers = (BIRTHS.named(birth["kind"]) or Origin).numbers_for(objects)
        draft = draft.changed(("birth", number), numbers)
    return draft


def with_timing(draft: Draft, timing: Timing) -> Draft:
    changes = {"period": timing.period, "fill_gaps": None if timing.could_be_empty else False}
    # A camera keeps better time than the clock that stamps its frames.
    is_filmed = timing.is_jittered and space_of(draft.model).chart.is_exclusive
    changes["steady"] = timing.is_rounded or is_filmed or None
    return draft if draft.gives("period") or draft.model.batch else draft.changed((), changes)


def can_have_own_times(draft: Draft) -> bool:
    """Whether the user has left it open how the rows fall into scans."""
    return takes_own_times(draft) and not key_for_scans(draft)


def takes_own_times(draft: Draft) -> bool:
    """Whether the rows' times are read as they are, and a model could give them a batch."""
    is_grouped = draft.gives("batch") or any(sensor.delay_column for sensor in draft.model.sensor)
    return not (is_grouped or draft.model.division)


def key_for_scans(draft: Draft) -> str | None:
    """As the user gave it, if its value says that the rows are scans."""
    if draft.gives("fill_gaps") and not draft.model.fill_gaps:
        return "fill_gaps = false"
    return "steady = true" if draft.gives("steady") and draft.model.steady else None


def with_confidence_scales(draft: Draft, detections: Sequence[Array]) -> Draft:
    """`detections` has each sensor's input columns."""
    for number, (own, values) in enumerate(zip(space_of(draft.model).instruments, detections)):
        column = own.sensor.confidence_column
        if column and not draft.gives("sensor", number, "neutral_confidence"):
            for code in codes.confidence_codes(own.named(values)[column]):
                draft = unknowns.with_code(draft, number, [column], code)
            named = space_of(draft.model).instruments[number].named(values)
            scale = meanings.scale_of(named[column])
            draft = draft.changed(("sensor", number), {"confidence_scale": scale})
    return draft


def with_first_meanings(draft: Draft, seen: Sequence[Sightings]) -> tuple[Draft, list[Array]]:
    """Also returns, for each sensor, which detections look real."""
    looks_real = [np.ones(len(own.values), bool) for own in seen]
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        if own.sensor.confidence_column:
            meaning, looks_real[number] = meanings.first_meaning(own, found)
            draft = draft.changed(("sensor", number), meaning)
        motion = own.sensor.reported_motion
        if motion and motion.scale and "noise_std" not in motion.model_fields_set:
            sizes = first_sizes(motion, reports_among(motion, own.named(found.values)))
            draft = draft.changed(("sensor", number, "reported_motion"), sizes)
    return with_likenesses(draft, seen), looks_real


def with_regions(draft: Draft, detections: Sequence[Array], is_whole: bool = True) -> Draft:
    """`detections` has each sensor's input columns. Unless they are all that there will be, a
    sensor that has none is taken to see what another of its kind does."""
    sensors = draft.model.sensor
    for number, own in enumerate(space_of(draft.model).instruments):
        alike = [at for at, other in enumerate(sensors) if other.columns == own.sensor.columns]
        measured = next((detections[at] for at in [number, *alike] if len(detections[at])), None)
        if draft.gives("sensor", number, "region"):
            continue
        if is_whole and not len(detections[number]):
            raise InputError(f"sensor[{number + 1}] has no detections to find its region from")
        if measured is not None:
            region = regions.region_of(own, measured[:, : len(own.sensor.columns)])
            draft = draft.changed(("sensor", number), region)
    return draft.changed((), {"origin": draft.model.origin or polar_origin(draft.model.sensor)})


def with_filled_shares(draft: Draft, seen: Sequence[Sightings]) -> Draft:
    for number, (own, found) in enumerate(zip(space_of(draft.model).instruments, seen)):
        # A given rate and region make a density. A region alone may be a generous one.
        has_rate = draft.gives("sensor", number, "clutter_rate") or draft.gives("birth")
        has_density = has_rate and draft.gives("sensor", number, "region")
        if not (has_density or draft.gives("sensor", number, "filled_share")):
            draft = draft.changed(("sensor", number), regions.filled_share(own, found))
    return draft


def with_wider_regions(draft: Draft, factor: float) -> Draft:
    """The room that they gain is never found to be empty."""
    for number, own in enumerate(space_of(draft.model).instruments):
        draft = draft.changed(("sensor", number), regions.widened_region(own, factor))
        draft = draft.without("sensor", number, "filled_share")
    return draft


def _tempos(draft: Draft, seen: Sequence[Sightings]) -> dict[int, float]:
    """Of the sensors that report less than the busiest, at their own times, as shares of its rate.

    Such a sensor looks at an object in few of the batches, so its detection probability is low.
    """
    counts = [len(own.values) for own in seen] if draft.model.batch else []
    return {n: count / max(counts) for n, count in enumerate(counts) if 0 < count < max(counts)}


def with_first_guess(draft: Draft, pace: Pace, real: float, seen: Sequence[Sightings]) -> Draft:
    """`real` is the share of the detections that objects made."""
    crowds = [(len(own.values) + 1) / max(own.look_count, 1) / own.share for own in seen]
    tempos = _tempos(draft, seen)
    for number, own in enumerate(space_of(draft.model).instruments):
        noise = own.sensor.noise_std and own.noise_for(pace.surprise / 1.5, pace.period)
        changes = {"clutter_rate": (1 - real) * crowds[number], "noise_std": noise}
        if number in tempos:
            changes["detection_probability"] = FIRST_DETECTION * tempos[number]
        draft = draft.changed(("sensor", number), changes)
    objects = real * max(crowds) * space_of(draft.model).looks_per_period / FIRST_DETECTION
    return with_numbers(with_pace(draft, pace), objects)


def without_objects(draft: Draft, seen: Sequence[Sightings]) -> Draft | None:
    """The draft that calls every detection false, unless the user's values rule that out."""
    if any(
        key[-1] in ("rate", "probability", "initial_count", "clutter_rate") for key in draft.fixed
    ):
        return None
    for number, (sensor, own) in enumerate(zip(draft.model.sensor, seen)):
        rate = len(own.values) / max(own.look_count, 1) / own.share
        rate -= sum(source.rate for source in sensor.clutter_source)
        draft = draft.changed(
            ("sensor", number),
            {"clutter_rate": max(rate, 0.0), "lasting_clutter": None, "gathered_clutter": None},
        )
    return with_numbers(draft, 0.0)


def floors(draft: Draft, seen: Sequence[Sightings]) -> dict[Key, Array]:
    """The least values that these data allow."""
    least, space = dict[Key, Array](), space_of(draft.model)
    for number, (own, found) in enumerate(zip(space.instruments, seen)):
        noise = least_noise(own, found, space.looks_per_period)
        if draft.model.batch:
            noise = np.maximum(noise, least_among_copies(own, found, seen))
        least["sensor", number, "noise_std"] = noise
        if reported := own.sensor.reported_motion:
            order = found.track_order()
            columns = reports_among(reported, own.named(found.values[order]))
            noise = np.full(
                np.size(reported.noise_std),
                least_reported_noise(reported, columns, found.tracks[order]),
            )
            least["sensor", number, "reported_motion", "noise_std"] = noise
    for number, tempo in _tempos(draft, seen).items():
        least["sensor", number, "detection_probability"] = np.array([LEAST_DETECTION * tempo])
    return least


def speed_floors(draft: Draft, fast: Pace) -> dict[Key, Array]:
    """For objects that are so few that the others would narrow the births' speeds past theirs."""
    space = space_of(draft.model)
    is_spatial = np.arange(space.axes) < space.chart.spatial_axes
    return {("birth", 0, "velocity_std"): is_spatial * fast.step / fast.period / 2}
