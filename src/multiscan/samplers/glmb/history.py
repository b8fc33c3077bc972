"""Whole association histories, for `--hypotheses`. Kept only on request, as they grow for ever."""

from typing import TypedDict

from multiscan.arrays import Array
from multiscan.kernels.estimation.records import NONE
from multiscan.samplers.glmb.hypotheses import Hypotheses
from multiscan.samplers.window import Window
from multiscan.scans import Look

Track = tuple[list[int], int]
"""The numbers of its nodes, as in `Nodes.rows`, and the last look at which it exists."""


class Hypothesis(TypedDict):
    weight: float
    tracks: list[dict[str, list[int]]]  # each with a `label` and `associations`


class History:
    def __init__(self, sites: int) -> None:
        self._sites = sites
        self._places: dict[int, tuple[int, int]] = {}  # detection: its look, and its number there
        self._pasts: dict[int, list[int]] = {}  # frozen node: the nodes before it
        self._finished: list[Track] = []

    def note(self, look: Look, index: int) -> None:
        for number, row in enumerate(sorted(look.rows.tolist()), 1):
            self._places[row] = index, number

    def tracks(self, window: Window, hypotheses: Hypotheses) -> list[Track]:
        rows, tracks = window.nodes.rows[hypotheses.steps["node"]].tolist(), []
        for first, length, until in hypotheses.tracks.tolist():
            nodes = self._pasts.get(rows[first], []) + rows[first : first + length]
            tracks.append((nodes, until + window.looks_dropped))
        return tracks

    def settle(self, best: list[Track], remaining: Array) -> None:
        """Remember the parts of the best hypothesis whose nodes the window has dropped."""
        kept = set(remaining.tolist())
        for nodes, until in best:
            dropped = [node for node in nodes if node not in kept]
            if len(dropped) == len(nodes):
                self._finished.append((nodes, until))
            elif dropped:
                self._pasts[nodes[len(dropped)]] = dropped

    def describe(self, window: Window, hypotheses: Hypotheses, weights: Array) -> list[Hypothesis]:
        tracks = [self._describe_track(*track) for track in self.tracks(window, hypotheses)]
        finished = [self._describe_track(*track) for track in self._finished]
        members, described = iter(hypotheses.members.tolist()), list[Hypothesis]()
        for size, weight in zip(hypotheses.sizes.tolist(), weights.tolist()):
            own = finished + [tracks[next(members)] for _ in range(size)]
            described.append({"weight": weight, "tracks": sorted(own, key=lambda t: t["label"])})
        return described

    def _describe_track(self, nodes: list[int], until: int) -> dict[str, list[int]]:
        if nodes[0] < NONE:
            born, site = divmod(NONE - 1 - nodes[0], self._sites)
            site += 1
        else:
            born, number = self._places[nodes[0]]
            site = self._sites + number
        taken = dict(self._places[node] for node in nodes if node >= 0)
        associations = [taken.get(look, 0) for look in range(born, until + 1)]
        return {"label": [born + 1, site], "associations": associations}
