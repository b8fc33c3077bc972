"""The options of a run, and their checks."""

import math
import numbers
import os
from typing import Literal, NamedTuple

from multiscan.errors import InputError
from multiscan.samplers import METHODS
from multiscan.samplers.protocol import Settings

Method = Literal["blocked", "gibbs", "filter"]
MOST_EFFORT = 1000.0
MOST_HYPOTHESES = 1_000_000


class Options(NamedTuple):
    """The arguments of `Tracker`, as the user gave them."""

    method: str = "blocked"
    window: int | str = 20
    effort: float = 1.0
    seed: int = 0
    threads: int | None = None
    current: bool = False
    keep: int | None = None
    chains: int | None = None
    sweeps: int | None = None
    hypotheses: bool = False
    renumber: bool = True

    def checked(self) -> Settings:
        method, window, effort, seed, threads, _, keep, chains, sweeps, hypotheses, _ = self
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if not (isinstance(effort, numbers.Real) and 0 < effort <= MOST_EFFORT):
            raise InputError(f"effort must be above 0 and at most {MOST_EFFORT:g}, not {effort!r}")
        if method != "gibbs" and (hypotheses or chains is not None or sweeps is not None):
            raise InputError("hypotheses, chains and sweeps are for the method gibbs only")
        if method == "blocked" and keep is not None:
            raise InputError("keep is for the methods gibbs and filter only")
        return Settings(
            window=None if window == "all" else _whole("window", window, 1, math.inf, ' or "all"'),
            effort=float(effort),
            seed=_whole("seed", seed, 0, math.inf),
            threads=usable_cores() if threads is None else _whole("threads", threads, 1, 1024),
            keep=None if keep is None else _whole("keep", keep, 1, MOST_HYPOTHESES),
            chains=None if chains is None else _whole("chains", chains, 1, MOST_HYPOTHESES),
            sweeps=None if sweeps is None else _whole("sweeps", sweeps, 1, 10_000),
            keep_history=hypotheses,
        )


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _whole(name: str, value: object, least: int, most: float, alternative: str = "") -> int:
    if isinstance(value, numbers.Integral) and least <= int(value) <= most:
        return int(value)
    allowed = f"from {least} " + ("up" if most == math.inf else f"to {most:,}")
    raise InputError(f"{name} must be a whole number {allowed}{alternative}, not {value!r}")
