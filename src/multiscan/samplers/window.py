"""The nodes of the open looks, and the frozen ends of the tracks that lead into them."""

import copy
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from multiscan.arrays import Array, concatenate, drained, join, take
from multiscan.kernels.estimation.carrying import Currents, fill_carries
from multiscan.kernels.estimation.gating import sort_for_gating
from multiscan.kernels.estimation.records import (
    FAINT,
    LOG_NO_SURVIVOR,
    LOOK,
    NEVER,
    NONE,
    PLACE,
    Scene,
)
from multiscan.kernels.estimation.unseen import count_unseen
from multiscan.model.base import inside_unit
from multiscan.model.births import birth_factors
from multiscan.model.sensors.observation import FieldOfView
from multiscan.samplers.nodes import Nodes, blank_nodes, detection_nodes, places_of, site_nodes
from multiscan.samplers.physics import Physics, Spans
from multiscan.samplers.registration import first_warp
from multiscan.scans import Look, Looks


class Window:
    """Nodes stay sorted by look, sites first, and otherwise as they were given."""

    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self.nodes = blank_nodes(physics, 0)
        self.looks = np.zeros(0, LOOK)
        self.unseen = np.zeros((0, len(physics.model.sensor)))
        """Per look and sensor: the mean number of objects born anywhere and still not detected."""
        self.warps = np.zeros((0, len(physics.warps.stds) if physics.warps else 0))
        """Per look, the common motion since the one before."""
        self.first_open = 0
        self.looks_dropped = 0

    @property
    def open_looks(self) -> int:
        return len(self.looks) - self.first_open

    def first_node(self, look: int) -> int:
        return int(np.searchsorted(self.nodes.records["look"], np.int32(look)))

    def through(self, open_looks: int, later: Sequence[Look]) -> "Window":
        """A copy with so many open looks, which go on with the `later` ones."""
        other = copy.copy(self)  # both ways give it nodes of its own
        if open_looks > self.open_looks:
            other.append(later[: open_looks - self.open_looks])
        else:
            other.rewind(open_looks)
        return other

    def append(self, looks: Sequence[Look], warps: Array | None = None) -> None:
        if not looks:
            return
        physics, first, looks = self.physics, len(self.looks), Looks.of(looks)
        times = looks.times
        before = self.looks["time"][-1] if first else times[0]
        scans = physics.scans_in(physics.steps_between(np.append(before, times)))
        scans[0] = scans[0] if first else physics.periods_in(1)
        records = self._look_records(looks, scans)
        self._count_undetected(looks, records, scans)

        if len(self.nodes.rows):
            pairs = list(zip(self.nodes, self._nodes_of(looks, records, scans)))
            self.nodes = Nodes(*map(join, drained(pairs)))
        else:
            self.nodes = self._nodes_of(looks, records, scans)
        self.looks = join([self.looks, records])
        self.warps = np.concatenate(
            [self.warps, self._first_warps(first) if warps is None else warps]
        )

    def _nodes_of(self, looks: Looks, records: Array, scans: Array) -> Nodes:
        """Of the looks that come next."""
        physics, first, parts = self.physics, len(self.looks), []
        if physics.space.sites:
            begins = np.flatnonzero(scans)
            parts.append(site_nodes(physics, first + begins, scans[begins], self.looks_dropped))
        for number, stack in looks.stacks.items():
            instrument = physics.space.instruments[number]
            parts.append(detection_nodes(physics, instrument, stack, looks.conditions, records))
            parts[-1].records["look"] += first
        new = concatenate(parts)
        return take(new, np.argsort(new.records["look"], kind="stable")) if len(parts) > 1 else new

    def _first_warps(self, first: int) -> Array:
        """Of the looks from this one on, each against the last that had detections."""
        found, warps = np.zeros((len(self.looks) - first, self.warps.shape[1])), self.physics.warps
        if warps is None or not warps.stds.any():
            return found
        records = self.nodes.records[self.first_node(first - self.physics.max_gap) :]
        records = records[records["site"] == NONE]
        scans = np.split(records, np.flatnonzero(np.diff(records["look"])) + 1)
        # Smooth tracks break at shifts that are far below the scatter, and so cannot settle them.
        is_smooth = self.physics.space.derivatives and self.physics.regimes == 1
        for before, after in pairwise(scans):
            start, end = before["look"][0], after["look"][0]
            if (
                end >= first
                and self.looks["log_survive"][start + 1 : end + 1].min() > LOG_NO_SURVIVOR
            ):
                places = places_of(before, warps.axes)
                places += warps.flow_at(places) * self.periods()[start + 1 : end + 1].sum()
                scales, later = np.sqrt(before["scale"]), places_of(after, warps.axes)
                found[end - first] = first_warp(warps, places, scales, later, not is_smooth)[0]
        return found

    def periods(self) -> Array:
        """Per look, how many have passed since the one before."""
        times = self.looks["time"]
        return self.physics.scans_in(self.physics.steps_between(np.append(times[:1], times)))

    def _carries(self, records: Array, reaches: Array | None) -> Array:
        warps, shape = self.physics.warps, (self.physics.max_gap + 1, self.physics.space.axes)
        carries = np.zeros((len(records) if warps else 0, *shape), np.float32)
        if warps:
            fields = warps.fields(self.warps, self.periods())
            currents = Currents(self.warps, fields, warps.centre, warps.low.copy(), warps.widths)
            everywhere = np.full(len(records), self.physics.max_gap)
            fill_carries(records, everywhere if reaches is None else reaches, currents, carries)
        return carries

    def _look_records(self, looks: Looks, scans: Array) -> Array:
        physics, sensors = self.physics, self.physics.model.sensor
        records = np.zeros(len(looks), LOOK)
        misses = np.array([1 - inside_unit(sensor.detection_probability) for sensor in sensors])
        records["time"], records["miss"] = looks.times, misses[looks.sensors]
        if looks.conditions is not None:
            _, factors, _ = looks.conditions.T
            records["miss"] *= factors / (1 + records["miss"] * (factors - 1))
        records["log_survive"] = np.where(
            looks.restarts, LOG_NO_SURVIVOR, scans * np.log(physics.survival)
        )
        records["survive"] = np.exp(records["log_survive"])
        records["log_miss"] = np.log(records["miss"])
        records["least_spread"], records["log_peak"] = np.inf, NEVER
        for field, value in FieldOfView()._asdict().items():
            records[field] = value
        for number, instrument in enumerate(physics.space.instruments if physics.has_views else ()):
            own = np.flatnonzero(looks.sensors == number)
            # The looks of a fixed sensor all have one view.
            for alike in own[:, None] if instrument.pose_columns else [own] * bool(len(own)):
                view = instrument.view(instrument.named(looks[alike[0]].pose)) or FieldOfView()
                for field, value in view._asdict().items():
                    records[field][alike] = value
        return records

    def _count_undetected(self, looks: Looks, records: Array, scans: Array) -> None:
        """Sum out when an object born anywhere appeared."""
        birth, sensors = self.physics.space.anywhere, self.unseen.shape[1]
        after = np.zeros((len(looks) + 1, sensors))
        if birth is not None:
            # Of those born during a pause, only some last until it ends.
            log_survive = np.log(self.physics.survival)
            born = birth.rate * np.minimum(
                scans, np.expm1(scans * log_survive) / np.expm1(log_survive)
            )
            if birth.usual_count is not None:
                born *= birth_factors(looks.sizes, birth.usual_count)
            if birth.initial_count is not None:
                is_first = looks.restarts.copy()
                is_first[0] |= not len(self.unseen)
                born[is_first] = birth.initial_count
            after[0] = self.unseen[-1] if len(self.unseen) else 0.0
            count_unseen(records, looks.sensors, born, self.physics.has_views, after)
            undetected = records["undetected"]
            records["carried"] = (undetected - born) / np.where(undetected > 0, undetected, 1.0)
        self.unseen = np.concatenate([self.unseen, after[1:]])

    def never_detected(self) -> Array:
        """Per look, the mean number of objects born anywhere that no look detects."""
        survive, miss = self.looks["survive"].tolist(), self.looks["miss"].tolist()
        stays_unseen = [1.0] * len(miss)
        for look in range(len(miss) - 1, 0, -1):
            stays_unseen[look - 1] = 1 - survive[look] * (1 - miss[look] * stays_unseen[look])
        return self.looks["undetected"] * self.looks["miss"] * stays_unseen

    def rewind(self, open_looks: int) -> None:
        end = self.first_open + open_looks
        self.keep(np.arange(self.first_node(end)))
        self.looks, self.unseen, self.warps = self.looks[:end], self.unseen[:end], self.warps[:end]

    def keep(self, indices: Array) -> Array:
        """Drop all other nodes, and links to them. Returns each old node's new index, or NONE."""
        renumbered = np.full(len(self.nodes.rows) + 1, NONE, np.int32)  # NONE maps to itself
        columns = list(self.nodes)
        del self.nodes
        self.nodes = _subset(drained(columns), indices, renumbered)
        return renumbered

    def freeze(self, count: int) -> Array:
        """Close the first open looks, keeping only nodes that could still gain a successor.

        Their priors must already hold their tracks' beliefs. Returns what `keep` does.
        """
        self.first_open += count
        stale = max(self.first_open - self.physics.max_gap, 0)
        renumbered = self.keep(self._still_needed(stale))
        self.drop_looks(stale)
        return renumbered

    def _still_needed(self, stale: int) -> Array:
        first = self.first_node(self.first_open)
        records, successors = self.nodes.records[:first], self.nodes.successors[:first]
        is_end = (successors == NONE) | (successors >= first)
        is_end[self.nodes.mothers[:first][self.nodes.mothers[:first] != NONE]] = False
        is_old = records["look"] < self.first_open - self.physics.faint_gap
        is_lapsed = is_old & (successors == NONE) & (records["site"] == NONE)
        is_end &= records["log_start"] > np.where(is_lapsed, FAINT, NEVER)
        ends = np.flatnonzero(is_end & (records["look"] >= stale))
        return np.concatenate([ends, np.arange(first, len(self.nodes.rows))])

    def drop_looks(self, count: int) -> None:
        self.nodes.records["look"] -= count
        self.looks, self.unseen = self.looks[count:], self.unseen[count:]
        self.warps = self.warps[count:]
        self.first_open -= count
        self.looks_dropped += count

    def scene(self, indices: Array | None = None) -> tuple[Scene, Nodes, Array]:
        """Some whole tracks, or all, in gating order: as a scene, a table and indices here."""
        records = self.nodes.records if indices is None else self.nodes.records.take(indices)
        order, *strips = sort_for_gating(records, len(self.looks), self.physics.space.axes)
        indices = order if indices is None else indices[order]
        # Left unfilled, so that a small block of a huge window touches little of it.
        renumbered = np.empty(len(self.nodes.rows) + 1, np.int32)
        renumbered[NONE] = NONE
        nodes = _subset(self.nodes, indices, renumbered)
        return self._as_scene(nodes, *strips), nodes, indices

    def unsorted_scene(self) -> Scene:
        """All nodes as they stand, for weighing their own links. It cannot be used for gating."""
        records = self.nodes.records
        cells = 2 * records["look"].astype(np.int64) + (records["site"] == NONE)
        starts = np.cumsum(np.bincount(cells, minlength=2 * len(self.looks))).reshape(-1, 2)
        heads = np.flatnonzero(self.nodes.successors != NONE)
        moments = self._instants()[records["look"]] * self.physics.space.ticks + records["tick"]
        lengths = np.zeros(len(records), int)
        lengths[heads] = moments[self.nodes.successors[heads]] - moments[heads]
        return self._as_scene(self.nodes, np.zeros(0), starts, lengths)

    def _instants(self) -> Array:
        times = self.looks["time"]
        return np.append(0, times[1:] != times[:-1]).cumsum()

    def _as_scene(
        self, nodes: Nodes, strip_edges: Array, strip_starts: Array, lengths: Array | None = None
    ) -> Scene:
        physics, looks = self.physics, self.looks.copy()
        instants = self._instants()
        links = None if lengths is None else Spans(instants[nodes.records["look"]], lengths)
        moves, log_switch, looks["first_move"], looks["instant"] = physics.remembered(
            "moves", lambda: physics.moves(looks["time"], instants, links)
        )
        looks["first_detection"], looks["end_node"] = strip_starts[:, 0], strip_starts[:, -1]
        looks["first_node"][0], looks["first_node"][1:] = 0, strip_starts[:-1, -1]
        looks["log_lived"] = np.cumsum(looks["log_survive"])
        looks["log_unseen"] = np.cumsum(looks["log_survive"] + looks["log_miss"])
        if physics.has_views:
            sees_all = np.isinf(looks["low"][:, 0]) & np.isinf(looks["farthest"])
            sure = looks["log_survive"] + sees_all * looks["log_miss"]
            looks["log_surely_unseen"] = np.cumsum(sure)
        return Scene(
            nodes.records,
            looks,
            nodes.priors,
            nodes.measurements.reshape(-1, *nodes.measurements.shape[2:]),
            nodes.traits,
            physics.trait_rules,
            physics.streaks,
            physics.spells,
            physics.rhythm,
            physics.groups.pause_odds,
            physics.groups.shares,
            physics.groups.silences,
            nodes.group_priors,
            physics.division,
            nodes.log_real,
            nodes.born,
            self._carries(nodes.records, lengths),
            moves,
            log_switch,
            physics.space.readout,
            np.column_stack([nodes.records["x"], nodes.records["y"]]).view(PLACE)[:, 0].copy(),
            strip_edges,
            strip_starts,
            log_peak=float(looks["log_peak"][self.first_open :].max()),
            least_spread=float(looks["least_spread"][self.first_open :].min()),
            max_step=physics.model.max_step or 0.0,
            period=physics.space.layout.period,
            regrouping=1 / visibility.duration if (visibility := physics.model.visibility) else 0.0,
            dimensions=physics.space.axes,
            regimes=physics.regimes,
            motions=len(physics.space.regimes),
            levels=physics.levels,
            ticks=physics.space.ticks,
            max_gap=physics.max_gap,
            usual_gap=physics.usual_gap,
            faint_gap=physics.faint_gap,
            first_open=self.first_open,
            has_views=physics.has_views,
            is_stretched=physics.space.chart.is_stretched,
        )


def _subset(columns: Iterable[Array], indices: Array, renumbered: Array) -> Nodes:
    renumbered[indices] = np.arange(len(indices))
    nodes = Nodes(*(column.take(indices, axis=0) for column in columns))
    return nodes._replace(
        successors=renumbered[nodes.successors], mothers=renumbered[nodes.mothers]
    )
