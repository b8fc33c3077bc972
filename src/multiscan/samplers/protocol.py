"""What the tracker asks of a sampler, and what it gets back."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from multiscan.arrays import Array
from multiscan.scans import Look

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
State = dict[str, Array]


class Settings(NamedTuple):
    window: int | None  # in scans; None is the whole history
    effort: float
    seed: int
    threads: int
    keep: int | None = None  # the paper's H
    chains: int | None = None  # H-bar
    sweeps: int | None = None  # T
    keep_history: bool = False


class Rows(NamedTuple):
    """Estimated objects. Looks count from the first that is not yet final."""

    look: Array
    key: Array  # the same along a track, and different between tracks
    detection: Array  # as in `Look.rows`, or -1
    existence: Array
    mean: Array
    covariance: Array


class Daughters(NamedTuple):
    """Detections that begin a track by division."""

    detection: Array  # as in `Look.rows`
    mother: Array  # her last detection
    probability: Array  # of that division


NO_DAUGHTERS = Daughters(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


TRAIL = 4
NO_TRAILS = np.zeros((0, TRAIL), np.int64)


class Estimate(NamedTuple):
    """Everything reported about some looks."""

    rows: Rows
    counts: Array  # per look
    detections: Array  # as in `Look.rows`
    object_probability: Array  # per entry of `detections`
    warps: Array | None = None  # per look
    daughters: Daughters = NO_DAUGHTERS
    trails: Array = NO_TRAILS  # per current row: its track's last detections, newest first, or -1
    ghost_probability: Array | float = 0.0  # per entry of `detections`

    @property
    def clutter_probability(self) -> Array:
        """Of being in no track, not even a ghost's."""
        return 1 - self.object_probability - self.ghost_probability


def no_rows(size: int) -> Rows:
    integers = np.zeros(0, np.int64)
    return Rows(
        integers, integers, integers, np.zeros(0), np.zeros((0, size)), np.zeros((0, size, size))
    )


class Sampler(Protocol):
    """Holds the posterior over the looks that are not yet final, the *open* ones."""

    def add(self, looks: Sequence[Look]) -> None:
        """Open more looks. The work may be put off until a result is asked for."""

    def rewind(self, count: int) -> None:
        """Forget all but the first `count` open looks."""

    def commit(self, count: int) -> Estimate:
        """Make the first `count` open looks final."""

    def current(self) -> Estimate:
        """The objects at the latest look. Asking does not change any final result."""

    def state(self) -> State:
        """All that `restore` needs to carry on exactly, apart from the open looks."""

    def restore(self, state: State, looks: Sequence[Look]) -> None:
        """Take up a state, whose open looks were these."""


def on_threads(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> list[Outcome]:
    """The outcomes, in the order of the items."""
    items = list(items)
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
