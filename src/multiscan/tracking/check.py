"""Compare what was found with what the model expects, and say so where they are far apart."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from multiscan.arrays import Array
from multiscan.model.model import Model, space_of
from multiscan.model.space import StateSpace
from multiscan.samplers.protocol import Daughters, Estimate, Rows
from multiscan.scans import Look
from multiscan.tracking.breaks import count_forks, find_breaks
from multiscan.tracking.residuals import Compared

FEW_STARTS, MOST_STARTS = 20, 300
"""That are examined for divisions, if there is no sign of any and if there is."""
LEAST_SCATTER = 0.4
"""About the tracks, as a share of what the model expects."""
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
    widest_share: float = 0.0  # of the region's width, that one commit's detections covered
    squared_residuals: float = 0.0  # in units of the noise
    expected_residuals: float = 0.0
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
            self.hasty_looks += int((steps < (model.batch or model.period or 0) / 5).sum())
            if any(len(look.rows) for look in own):
                self._compare(space_of(model), own, estimate)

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
        if instrument.pose_columns:
            self.widest_share = 1.0
        else:
            low, high = np.transpose(instrument.bounds())
            slack = 0.05 * (high - low)
            is_beyond = (seen.position < low - slack) | (seen.position > high + slack)
            self.outside += int(is_beyond.any(axis=1).sum())
            share = float((np.ptp(seen.position, axis=0) / (high - low)).max())
            self.widest_share = max(self.widest_share, share)
        # With delays the rows are for another time, and outliers are meant to be far from them.
        if instrument.delays(columns).any() or instrument.sensor.outlier_probability:
            return
        residuals = compared.residuals(estimate.rows)
        is_telling = (residuals.is_sure & (residuals.expected > 0)).all(axis=1)
        found, expected = residuals.squares[is_telling].sum(), residuals.expected[is_telling].sum()
        if found > LEAST_SCATTER**2 * expected or not residuals.often_repeat():
            self.squared_residuals += float(found)
            self.expected_residuals += float(expected)

    def warnings(self, model: Model) -> list[str]:
        """The likeliest cause first; a wrong unit explains all the rest, so it stands alone."""
        if not self.detections:
            return ["The input has no detections, so there are no tracks."]
        if unit_problem := self._unit_problem(model):
            return [self._far_side_problem(model) or unit_problem]
        problems = [
            self._far_side_problem(model),
            self._ghost_problem() or self._stale_problem(),
            self._stub_problem(model),
            self._clutter_problem() or self._trail_problem(model),
            self._fork_problem(model) or self._break_problem() or self._fragment_problem(model),
            self._noise_problem(),
            self._view_problem(model),
        ]
        found = [problem for problem in problems if problem] or self._detection_problems(model)
        if not self.tracks and not found:
            return ["No tracks were found: every detection looks like clutter."]
        return found

    def _unit_problem(self, model: Model) -> str | None:
        if self.hasty_looks > max(0.5 * self.looks, 10):
            return (
                f"Most scans are far less than the period of {model.period:g} apart. If each row "
                "has a time of its own, give the model a batch or use --scan-period; if not, check "
                "the time unit."
            )
        if self.repeats > max(0.3 * self.compared, 10):
            return "Many detections are exact repeats. Each counts, so tracks may be doubled."
        if self.off_scale > 0.15 * self.compared:
            return (
                f"{self.off_scale / self.compared:.0%} of the detections have a bearing of over "
                "two turns, or an altitude beyond their range. Check that the model and the data "
                "have the same units, angles included: see angle_unit and altitude_scale."
            )
        if self.outside > 0.75 * self.compared:
            return (
                f"{self.outside / self.compared:.0%} of the detections lie outside the sensor's "
                "region. Check that the model and the data have the same units, angles included, "
                "and the same column order."
            )
        if self.widest_share < 0.02 and self.expected_clutter > 20:
            return (
                f"The detections cover only {self.widest_share:.2%} of the sensor's "
                "region. Check that the model and the data have the same units."
            )
        most_filled = 0.75 if self.expected_clutter > self.looks or not self.tracks else 0.995
        if not model.batch and self.filled_looks > max(most_filled * self.looks, 20):
            return (
                f"A period of {model.period:g} implies that {self.filled_looks / self.looks:.0%} "
                "of the scans saw nothing at all. Check that it is in the same unit as the times."
            )
        return None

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

    def _ghost_problem(self) -> str | None:
        if self.ghostly <= self.detected_rows:
            return None
        return (
            f"{self.ghostly / (self.ghostly + self.detected_rows):.0%} of the linked detections "
            "are in tracks whose confidence is always low, and were left out as false. If these "
            "are objects, give the model a lower convincing_confidence, or --ignore the column."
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

    def _fragment_problem(self, model: Model) -> str | None:
        space = space_of(model)
        periods = self.scans / space.looks_per_period
        expected = periods * sum(site.probability for site in space.sites)
        if birth := space.anywhere:
            expected += periods * birth.rate + (birth.initial_count or 0)
        if model.division:
            expected += 2 * model.division.rate * self.rows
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
