"""The blocked sampler: rounds of work over the window, for final rows and current ones."""

from collections.abc import Sequence

import numpy as np

from multiscan.samplers.blocked.round import Round
from multiscan.samplers.physics import Physics
from multiscan.samplers.protocol import Estimate, Settings, State
from multiscan.samplers.saving import restored, saved
from multiscan.samplers.summary import Span
from multiscan.samplers.window import Window
from multiscan.scans import Look

LIVE_NODES = 400
"""Current estimates revise as many looks as hold about this many nodes, and at least LIVE_LOOKS."""
LIVE_LOOKS = 4


class BlockedSampler:
    """Does its work when looks are committed, so each look is sampled in about two rounds."""

    def __init__(self, physics: Physics, settings: Settings) -> None:
        self._settings = settings
        self._window = Window(physics)
        self._added: list[Look] = []  # the open looks that follow the window's
        self._linked = 0  # open looks that an earlier round has linked
        self._begun: Round | None = None  # on a window of its own, so that it can be dropped
        self._live: Window | None = None  # a copy that runs ahead for current estimates
        self._unseen_live: list[Look] = []

    @property
    def _open_looks(self) -> int:
        return self._window.open_looks + len(self._added)

    def add(self, looks: Sequence[Look]) -> None:
        self._added += looks
        if self._live is not None:
            self._unseen_live += looks

    def rewind(self, count: int) -> None:
        live, dropped = self._live, self._open_looks - count
        del self._added[max(count - self._window.open_looks, 0) :]
        if count < self._window.open_looks:
            self._window.rewind(count)
        self._linked = min(self._linked, count)
        if self._begun and count < self._begun.window.open_looks:
            self._begun = None
        if live and not self._unseen_live and dropped < live.open_looks:
            live.rewind(live.open_looks - dropped)
        else:
            self._live, self._unseen_live = None, []

    def work_ahead(self, count: int, open_looks: int, share: float) -> None:
        """Do this share of a `commit(count)` that will find only the first `open_looks` open."""
        self._begun = self._begun or self._round(count, open_looks)
        self._begun.advance(share)

    def commit(self, count: int) -> Estimate:
        begun = self._begun or self._round(count, self._open_looks)
        self._window, self._added, self._begun = begun.window, [], None
        self._live, self._unseen_live = None, []
        estimate = begun.finish()
        self._linked = self._window.open_looks
        return estimate

    def _round(self, count: int, open_looks: int) -> Round:
        window = self._window.through(open_looks, self._added)
        end = window.first_open + count
        return Round(window, self._linked, Span(window.first_open, end, end), self._settings)

    def current(self) -> Estimate:
        if self._live is None:
            self._live, linked = self._window.through(self._open_looks, self._added), self._linked
        else:
            linked = self._live.open_looks
            self._live.append(self._unseen_live)
        live, self._unseen_live, settings = self._live, [], self._settings
        end = len(live.looks)
        per_look = (len(live.nodes.rows) - live.first_node(live.first_open)) / live.open_looks
        depth = max(round(LIVE_NODES / max(per_look, 1)), LIVE_LOOKS)
        frozen = max(end - min(depth, settings.window or depth), live.first_open)
        span = Span(end - 1, end, frozen, True)
        return Round(live, linked, span, settings._replace(effort=settings.effort / 4)).finish()

    def state(self) -> State:
        """Without the work done ahead, which would come out the same again."""
        self._window.append(self._added)
        self._added = []
        state = saved(self._window) | {"linked_looks": np.array(self._linked)}
        live = saved(self._live) if self._live and not self._unseen_live else {}
        return state | {f"live_{name}": array for name, array in live.items()}

    def restore(self, state: State, looks: Sequence[Look]) -> None:
        self._window = restored(self._window.physics, state, looks)
        self._linked = int(state["linked_looks"])
        if live := {name[5:]: array for name, array in state.items() if name.startswith("live_")}:
            self._live = restored(self._window.physics, live, looks)
