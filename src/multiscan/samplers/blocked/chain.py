"""How much work a scene gets, and one run of the chain over it."""

import math
from typing import NamedTuple

import numpy as np

from multiscan.arrays import Array
from multiscan.kernels.estimation.consensus import Draws
from multiscan.kernels.estimation.records import NEVER, NONE, Chain, Scene, new_chain, set_mothers
from multiscan.model.model import Model
from multiscan.samplers.blocked.candidates import new_candidates
from multiscan.samplers.blocked.repainting import new_histories
from multiscan.samplers.blocked.seeding import PATH, Search
from multiscan.samplers.blocked.sweeps import Schedule, run_chain
from multiscan.samplers.nodes import Nodes
from multiscan.samplers.physics import Physics

LEAST_SWEEPS = 12
LEAST_MIXING = 40
"""Sweeps, however costly the regimes: links change slowly, as the regimes around them must too."""
VISITS_PER_LOOK = 2600
"""A look with few nodes is swept more often, up to this many visits to its nodes.
A visit with many regimes counts as several."""
MOST_SWEEPS = 500
LONGEST_REST = 48
"""Sweeps between those that make every move. The others cost little where nothing is in doubt."""
LEAST_VISITS = 40_000
"""Per run, so that a handful of detections still gets accurate probabilities."""
MOST_DRAWS = 48
REPAINTS = 8
"""In a run. More gain nothing that can be measured."""
LEAST_START = -5.0
"""Stands in where detections cannot start tracks, as with births only at sites, or most can hardly.
It is lowered to what the likeliest tenth can do, or a sure detector's tracks would never begin."""
HIDDEN_START = 3.0
"""By how much it is lowered where objects hide."""


class Work(NamedTuple):
    """How thoroughly one scene is sampled."""

    sweeps: int
    draws: int
    width: int  # of the candidate lists
    least_odds: float  # of a link worth listing
    seeds: bool = True  # whether the burn-in searches for tracks
    is_hurried: bool = False  # it links greedily at first, and draws from just the tracks that pay


def plan_work(
    nodes: int,
    looks: float,
    effort: float,
    regimes: int,
    rounds: float = 1,
    least_sweeps: int = LEAST_SWEEPS,
) -> Work:
    """`rounds` is for how many of the usual rounds this one stands."""
    per_look, cost = max(nodes / looks, 1), max(regimes**2 / 4, 1)
    plain = min(VISITS_PER_LOOK / per_look, MOST_SWEEPS)
    sweeps = rounds * max(plain / cost, min(plain, LEAST_MIXING), least_sweeps)
    sweeps = max(round(effort * max(sweeps, LEAST_VISITS / cost / max(nodes, 16))), 2)
    draws = min(round(0.7 * sweeps), round(MOST_DRAWS * max(effort, 1) ** 0.5))
    draws = max(draws, min(sweeps // 2, LEAST_VISITS // max(nodes, 16)))
    return Work(sweeps, draws, 8 if sweeps < 40 else 16, min(1.5 / sweeps, 0.15))


def _usual_start(scene: Scene, model: Model) -> float:
    """The log odds of a typical new track, which links must compete with.

    Among several sensors, one with no clutter could outvote another whose tracks start far lower.
    A track that only one of them sees must also pay for hiding, before its velocity is known.
    """
    nodes = scene.nodes[scene.looks["first_node"][scene.first_open] :]
    nodes = nodes[:: len(nodes) // 100 + 1]
    starts = nodes["log_start"][(nodes["site"] == NONE) & (nodes["log_start"] > NEVER)]
    if not len(starts):
        return LEAST_START
    ends = np.quantile(starts, [0.5 if len(model.sensor) == 1 else 0.0, 0.9])
    return float(np.clip(LEAST_START, *ends)) - (HIDDEN_START if model.hiding else 0.0)


def _has_lasting_motions(physics: Physics) -> bool:
    """A ladder's change often enough to be drawn link by link."""
    return len(physics.space.regimes) > 1 and physics.space.transitions is None


def sample_scene(
    scene: Scene,
    nodes: Nodes,
    physics: Physics,
    first_new: int,
    work: Work,
    random: Array,
    last_reported: int | None = None,
) -> tuple[Chain, Draws]:
    """Run a chain from the nodes' links. Looks from `first_new` on have none yet."""
    count, usual_start = len(scene.nodes), _usual_start(scene, physics.model)
    log_death = math.log(max(1 - physics.survival, 1e-3))
    log_floor = math.log(work.least_odds) + usual_start
    candidates = new_candidates(count, work.width, log_floor, log_death, usual_start)
    per_draw = max(int(0.75 * work.sweeps / max(work.draws, 1)), 1)
    burn_in = max(work.sweeps - per_draw * work.draws, 0)
    schedule = Schedule(
        first_new,
        len(scene.looks) if last_reported is None else last_reported + scene.max_gap * 2 // 3,
        burn_in,
        per_draw,
        least_doubt=1 / max(work.sweeps, 1),
        full_every=min(max(work.sweeps // 2 + 1, LEAST_SWEEPS), LONGEST_REST),
        seed_every=max(burn_in // 8, 4) * work.seeds,
        repaint_every=max(work.sweeps // REPAINTS, 4) * _has_lasting_motions(physics),
        is_hurried=work.is_hurried,
    )
    draws = Draws(
        np.full((work.draws, count), NONE, np.int32),
        np.zeros((work.draws, count), np.int8),
        np.full(work.draws, 1 / max(work.draws, 1)),
        np.zeros(count),
        np.zeros((work.draws * len(scene.division), count, 2), np.int32),
    )
    chain = new_chain(scene, nodes.successors, nodes.regimes, random)
    set_mothers(scene, chain, nodes.mothers)
    search = Search(
        np.zeros(count, PATH), np.empty_like(scene.priors), np.empty_like(scene.group_priors)
    )
    histories = new_histories(scene, count if schedule.repaint_every else 0)
    run_chain(scene, chain, candidates, search, histories, schedule, draws)
    if len(scene.division):
        nodes.mothers[:] = chain.kin["mother"]
    return chain, draws
