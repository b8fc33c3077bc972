"""Compare what was found with what the model expects, and say so where they are far apart."""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of
from multiscan.model.space import StateSpace
from multiscan.samplers.protocol import Daughters, Estimate, Rows
from multiscan.scans import Look
from multiscan.tracking import units
from multiscan.tracking.breaks import count_forks, find_breaks
from multiscan.tracking.residuals import Compared

FEW_STARTS, MOST_STARTS = 20, 300
"""That are examined for divisions, if there is no sign of any and if there is."""
LEAST_SCATTER = 0.4
"""About the tracks, as a share of what the model expects."""
SWAYING = 0.53
"""The share of detections on the same side of their track as the last. Independent errors give at
most a half, as a track follows its detections."""
BY_CHANCE, CHANCE_TRACK = 0.01, 20
"""The share of the detections that stray tracks in clutter can hold, and the number in each."""
ADVICE = "If you gave the model, `multiscan fit` can estimate it from the data."


def _is_same(one: Array, other: Array) -> bool:
    """In any order of the rows."""
    return one.shape == other.shape and np.array_equal(np.sort(one, 0), np.sort(other, 0))


@dataclass
class Tally:
    """Running totals over a whole stream."""

    scans: int = 0
    looks: int = 0
    filled_looks: int = 0
    hasty_looks: int = 0  # far sooner after the sensor's last than the period
    slow_looks: int = 0  # far later
    repeats: int = 0  # detections equal to another of their scan
    stale: int = 0  # detections of scans that are equal to the sensor's last
    detections: int = 0
    clutter: float = 0.0
    expected_clutter: float = 0.0
    tracks: int = 0
    rows: int = 0
    detected_rows: int = 0
    compared: int = 0
    outside: int = 0
    off_scale: int = 0
    far_side: int = 0  # detections nearly opposite the centre of the map
    corners: dict[str, list] = field(default_factory=dict)  # of each sensor's detections
    widest_share: float = 0.0  # of a region's width, that lies between them
    examined: int = 0  # for neighbours, while the units are in doubt
    crowded: int = 0
    squared_residuals: float = 0.0  # in units of the noise
    expected_residuals: float = 0.0
    sides: int = 0  # coordinates that follow another of their track
    same_sides: int = 0  # and lie on the same side of it
    ends: int = 0
    breaks: int = 0  # ends with a birth beside them, beyond what chance would give
    starts: int = 0
    forks: int = 0  # starts that look like divisions, beyond what chance would give
    ghostly: float = 0.0  # detections of tracks that were left out as ghosts

    def add(self, model: Model, looks: list[Look], estimate: Estimate) -> None:
        self.looks += len(looks)
        self.filled_looks += sum(look.filled for look in looks)
        self.detections += len(estimate.detections)
        self.clutter += float(estimate.clutter_probability.sum())
        self.ghostly += float(np.sum(estimate.ghost_probability))
        self.rows += len(estimate.rows.key)
        self.detected_rows += int((estimate.rows.detection >= 0).sum())
        for number, sensor in enumerate(model.sensor):
            own = [look for look in looks if look.sensor == number]
            sources = sum(source.rate for source in sensor.clutter_source)
            self.expected_clutter += sum(look.conditions.clutter for look in own) * (
                sensor.clutter_rate + sources
            )
            instrument = space_of(model).instruments[number]
            for echo, lasts in instrument.echoes() if own else ():
                values = instrument.named(np.concatenate([look.values for look in own]))
                self.expected_clutter += echo.rate * instrument.parent_weights(values, lasts).sum()
            self.stale += sum(
                len(now.rows) for last, now in pairwise(own) if _is_same(last.values, now.values)
            )
            steps = np.diff([look.time for look in own])
            if period := model.batch or model.period:
                self.hasty_looks += int((steps < period / units.FAR_FROM_PERIOD).sum())
                self.slow_looks += int((steps > period * units.FAR_FROM_PERIOD).sum())
            if any(len(look.rows) for look in own):
                self._compare(space_of(model), own, estimate)
                if units.unit_doubt(self, model):
                    examined, crowded = units.count_crowded(space_of(model), own)
                    self.examined, self.crowded = self.examined + examined, self.crowded + crowded

    def cover(self, space: StateSpace, sensor: int, positions: Array) -> None:
        """Widen the box around a sensor's detections."""
        key, own = str(sensor), space.instruments[sensor]  # a checkpoint's keys are text
        points = np.vstack([*self.corners.get(key, ()), positions])
        self.corners[key] = [points.min(axis=0).tolist(), points.max(axis=0).tolist()]
        shares = np.ptp(points, axis=0) / np.ptp(own.bounds(), axis=1)
        self.widest_share = max(self.widest_share, 1.0 if own.pose_columns else float(shares.max()))

    def add_breaks(self, space: StateSpace, rows: Rows, scans: Array, born: Daughters) -> None:
        places = rows.mean[:, : space.chart.spatial_axes]
        kin = np.isin(rows.detection, born.mother), np.isin(rows.detection, born.detection)
        found = find_breaks(rows.key, scans, places, space.birth_map.log_crowding(places), kin)
        self.ends, self.breaks = self.ends + len(found.chances), self.breaks + found.beyond(0.02)
        is_settled = self.starts > (MOST_STARTS if self.forks > self.starts / 10 else FEW_STARTS)
        if not (space.chart.is_exclusive or space.batch or is_settled):
            starts, forks = count_forks(rows.key, scans, places)
            self.starts, self.forks = self.starts + starts, self.forks + forks

    def _compare(self, space: StateSpace, looks: list[Look], estimate: Estimate) -> None:
        compared, instrument = Compared.of(space, looks), space.instruments[looks[0].sensor]
        values, seen, scans = compared.values, compared.seen, compared.looks
        self.compared += len(values)
        self.repeats += int(((values[1:] == values[:-1]).all(axis=1) & (np.diff(scans) == 0)).sum())
        columns = instrument.named(values)
        self.off_scale += int(instrument.is_off_scale(columns).sum())
        self.far_side += int(space.chart.is_far_side(seen.position).sum())
        self.cover(space, looks[0].sensor, seen.position)
        if not instrument.pose_columns:
            low, high = np.transpose(instrument.bounds())
            slack = 0.05 * (high - low)
            is_beyond = (seen.position < low - slack) | (seen.position > high + slack)
            self.outside += int(is_beyond.any(axis=1).sum())
        # With delays the rows are for another time, and outliers are meant to be far from them.
        sensor = instrument.sensor
        if instrument.delays(columns).any() or sensor.latency or sensor.outlier_probability:
            return
        residuals = compared.residuals(estimate.rows)
        if not (space.chart.is_exclusive or residuals.often_repeat()):
            same = residuals.same_sides()
            self.sides, self.same_sides = self.sides + len(same), self.same_sides + int(same.sum())
        is_telling = (residuals.is_sure & (residuals.expected > 0)).all(axis=1)
        found, expected = residuals.squares[is_telling].sum(), residuals.expected[is_telling].sum()
        if found > LEAST_SCATTER**2 * expected or not residuals.often_repeat():
            self.squared_residuals += float(found)
            self.expected_residuals += float(expected)

    def warnings(self, model: Model) -> list[str]:
        """The likeliest cause first; a wrong unit explains all the rest, so it stands alone."""
        if not self.detections:
            return ["The input has no detections, so there are no tracks."]
        if unit_problem := units.unit_problem(self, model):
            return [self._far_side_problem(model) or unit_problem]
        misfits = [
            self._stub_problem(model),
            self._clutter_problem() or self._trail_problem(model) or self._dearth_problem(model),
            self._fork_problem(model) or self._break_problem() or self._fragment_problem(model),
            self._noise_problem(),
        ]
        problems = [
            self._far_side_problem(model),
            self._ghost_problem(model) or self._stale_problem(),
            *misfits,
            self._view_problem(model),
            None if any(misfits) else self._sway_problem(),
        ]
        found = [problem for problem in problems if problem] or self._detection_problems(model)
        found = found or self._emptiness_problems()
        if (any(misfits) or not self.tracks) and (doubt := units.unit_doubt(self, model)):
            found[-1] += f" {doubt}"
        return found

    def _emptiness_problems(self) -> list[str]:
        if not self.tracks:
            return ["No tracks were found: every detection looks like clutter."]
        if self.detected_rows >= min(BY_CHANCE * self.detections, CHANCE_TRACK * self.tracks):
            return []
        return [
            f"Only {self.detected_rows:,} of the {self.detections:,} detections are in tracks, "
            "and those are short: nearly everything looks like clutter."
        ]

    def _far_side_problem(self, model: Model) -> str | None:
        if self.far_side < 3:
            return None
        cure = "Give the model a pole as its origin, such as [90, 0]."
        if model.origin and abs(model.origin[0]) == 90:
            cure = "Track what is near each pole in a run of its own."
        return (
            "Some detections are nearly opposite the centre of the map, where tracks may be "
            f"misplaced or wrongly joined. {cure}"
        )

    def _ghost_problem(self, model: Model) -> str | None:
        share, kinds, cures = self.ghostly / max(self.ghostly + self.detected_rows, 1), [], []
        # Another sensor's silence is weaker evidence than a low confidence, so it warns sooner.
        if share > 0.25 and any(own.ghosts for own in model.sensor):
            kinds.append("that no other sensor confirms")
            cures.append("set detections = 1 in the sensor's ghosts")
        is_scored = any(own.convincing_confidence is not None for own in model.sensor)
        if is_scored and (kinds or share > 0.5):
            kinds.append("whose confidence is always low")
            cures.append("give the model a lower convincing_confidence, or --ignore the column")
        if not kinds:
            return None
        return (
            f"{share:.0%} of the linked detections are in tracks {' or '.join(kinds)}, and were "
            f"left out as false. If these are objects, {'; or '.join(cures)}."
        )

    def _stale_problem(self) -> str | None:
        """Slow objects on a coarse grid repeat too, but their detections are all in tracks."""
        if min(self.stale, 2 * self.clutter) < max(0.3 * self.detections, 20):
            return None
        return (
            f"{self.stale / self.detections:.0%} of the detections are in scans that repeat the "
            "one before exactly, and many were called clutter. If a detector's output was held "
            "between its runs, leave those scans out."
        )

    def _stub_problem(self, model: Model) -> str | None:
        """A model fitted to data that it cannot follow agrees with them in every other way."""
        if self.tracks < 10 or self.scans < 20 or self.detected_rows > 2 * self.tracks:
            return None
        has_confidences = any(sensor.confidence_column for sensor in model.sensor)
        return (
            f"Tracks have only {self.detected_rows / self.tracks:.1f} detections each. If objects "
            f"last longer, check {'--max-step, ' * bool(model.max_step)}the columns and their "
            "units, and the order of the scans."
            + " A higher confidence must be better; if not, --ignore it."
            * has_confidences
        )

    def _clutter_problem(self) -> str | None:
        excess = self.clutter - 1.5 * self.expected_clutter - 4 * math.sqrt(self.expected_clutter)
        if excess < 10 or self.clutter < 0.15 * self.detections:
            return None
        return (
            f"{self.clutter / self.detections:.0%} of the detections were called clutter: "
            f"{self.clutter / self.looks:.3g} a scan, where the model expects "
            f"{self.expected_clutter / self.looks:.3g}. If these are objects, noise_std or the "
            f"motion's standard deviations are too small; if not, raise clutter_rate. {ADVICE}"
        )

    def _trail_problem(self, model: Model) -> str | None:
        """Clutter of which each detection gives rise to another is much like objects."""
        echoes = [echo for own in space_of(model).instruments for echo, _ in own.echoes()]
        if sum(echo.rate for echo in echoes) < 0.8 or self.clutter < 0.9 * self.detections:
            return None
        return (
            f"{self.clutter / self.detections:.0%} of the detections were called clutter, though "
            "most follow on from earlier ones. If these are objects, give a model with a "
            "clutter_rate, and a motion that is loose enough for them."
        )

    def _fork_problem(self, model: Model) -> str | None:
        if model.division or self.forks < max(0.15 * self.starts + 2 * math.sqrt(self.starts), 4):
            return None
        return (
            f"About {self.forks / self.starts:.0%} of the new tracks begin as an object parts in "
            "two. If these objects divide, give --divisions (divisions=True); if they bud, do not."
        )

    def _break_problem(self) -> str | None:
        if self.breaks < max(0.25 * self.ends, 1.5 * math.sqrt(self.ends), 4):
            return None
        return (
            f"About {self.breaks / self.ends:.0%} of the tracks that end are followed at once "
            "by a new one at the same place, so objects are probably being cut into pieces. They "
            "may move more suddenly or stay unseen for longer than the model allows, or divide."
        )

    def _expected_tracks(self, model: Model) -> float:
        space = space_of(model)
        periods = self.scans / space.looks_per_period
        expected = periods * sum(site.probability for site in space.sites)
        if birth := space.anywhere:
            expected += periods * birth.rate + (birth.initial_count or 0)
        if model.division:
            expected += 2 * model.division.rate * self.rows
        return expected

    def _dearth_problem(self, model: Model) -> str | None:
        """Where much clutter is expected, lost objects add too little to it to show."""
        expected = self._expected_tracks(model)
        if not 0 < self.tracks < expected / 4 - 1 or self.clutter < 0.5 * self.detections:
            return None
        if self.detected_rows / self.tracks > 0.2 * self.scans / space_of(model).looks_per_period:
            return None  # a few objects, followed for much of the run
        return (
            f"{self.clutter / self.detections:.0%} of the detections were called clutter, and the "
            f"tracks number {self.tracks:,}, where the model expects about {expected:,.0f}. If "
            f"objects are missing, check the units of length and time. {ADVICE}"
        )

    def _fragment_problem(self, model: Model) -> str | None:
        expected = self._expected_tracks(model)
        if self.tracks < 3 * expected + 20:
            return None
        return (
            f"{self.tracks:,} tracks began, where the model expects about {expected:,.0f}. If "
            "objects are being cut into pieces, noise_std or the motion's standard deviations are "
            f"too small, or detection_probability is too high; if not, raise the births. {ADVICE}"
        )

    def _noise_problem(self) -> str | None:
        if self.expected_residuals < 50:
            return None
        ratio = math.sqrt(self.squared_residuals / self.expected_residuals)
        if LEAST_SCATTER < ratio < 1.5 or ratio < 1e-3:  # the last is data with no noise at all
            return None
        return (
            f"Detections scatter about their tracks {ratio:.2g} times as much as the model "
            f"expects: noise_std is probably too {'small' if ratio > 1 else 'large'}. {ADVICE}"
        )

    def _sway_problem(self) -> str | None:
        if self.same_sides <= SWAYING * self.sides + 2 * math.sqrt(self.sides):
            return None
        return (
            f"{self.same_sides / self.sides:.0%} of the detections lie on the same side of their "
            "track as the one before. Either errors last, or objects sway about a place or course "
            "and the tracks leave that out. Their standard deviations are then too small, and "
            "steps or diffusion should be measured on the detections."
        )

    def _view_problem(self, model: Model) -> str | None:
        fixed = [own for own in space_of(model).instruments if not own.pose_columns]
        if len(fixed) < 2 or self.clutter < 0.15 * self.detections:
            return None
        widest = max(fixed, key=lambda own: own.log_volume())
        for own in fixed:
            if not own.has_view and own.log_volume() < widest.log_volume() - math.log(4):
                return (
                    f"Sensor {own.sensor.name} covers far less than {widest.sensor.name}, so "
                    "objects beyond its reach may be lost or called clutter. To follow them, "
                    "give it a field_of_view."
                )
        return None

    def _detection_problems(self, model: Model) -> list[str]:
        sensor, share = model.sensor[0], self.detected_rows / max(self.rows, 1)
        is_plain = len(model.sensor) == 1 and not space_of(model).instruments[0].has_view
        if not is_plain or model.batch or sensor.occlusion_probability or self.rows < 200:
            return []
        if abs(share - sensor.detection_probability) < 0.25:
            return []
        hint = " Or noise_std is too small." if share < sensor.detection_probability else ""
        return [
            f"Tracked objects were detected in {share:.0%} of scans, but detection_probability is "
            f"{sensor.detection_probability:g}.{hint} {ADVICE}"
        ]
