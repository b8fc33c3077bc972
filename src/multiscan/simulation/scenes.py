"""The built-in scenes, and scenes drawn from any model."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from multiscan.arrays import Array, concatenate, take
from multiscan.errors import InputError
from multiscan.forking import fork_safe
from multiscan.model.births import AnywhereBirth, SiteBirth
from multiscan.model.model import Model
from multiscan.model.motions.kinematic import ConstantVelocity
from multiscan.model.sensors.position import PositionSensor
from multiscan.simulation.world import Objects, World

SCENES = ("paper", "crossing", "swarm")
MOST_OBJECTS = 20_000_000
MEETING_SCAN = 40


class Simulation(NamedTuple):
    detections: pl.DataFrame
    truth: pl.DataFrame
    model: Model


@fork_safe
def simulate(
    scene: str | Model = "paper",
    *,
    scans: int | None = None,
    objects: int | None = None,
    seed: int = 0,
) -> Simulation:
    """Draw a scene. Returns its detections, its truth and its model.

    Args:
        scene: "paper", "crossing", "swarm", or a model to draw from.
        scans: By default 100 for the paper's scene or a model, 80 for crossing, 60 for a swarm.
        objects: How many cross (6 by default) or swarm (500).
    """
    model, frames = scan_by_scan(scene, scans, objects, seed)
    detections, truths = zip(*frames)
    return Simulation(pl.concat(detections), pl.concat(truths), model)


def scan_by_scan(
    scene: str | Model, scans: int | None, objects: int | None, seed: int
) -> tuple[Model, Iterator[tuple[pl.DataFrame, pl.DataFrame]]]:
    if (scans is not None and scans < 1) or seed < 0:
        raise InputError("scans must be at least 1, and seed at least 0")
    if objects is not None and scene not in ("crossing", "swarm"):
        raise InputError("objects can only be set for the scenes crossing and swarm")
    most = 100 if scene == "crossing" else MOST_OBJECTS
    if objects is not None and not 1 <= objects <= most:
        raise InputError(f"objects must be from 1 to {most:,}, not {objects:,}")
    random = np.random.default_rng(seed)
    if isinstance(scene, Model):
        world = World(scene, random)
        lives = world.lives(scans or 100, is_confined=False)
    elif scene == "swarm":
        world = World(_swarm_model(objects or 500), random)
        lives = world.lives(scans or 60, is_confined=True)
    elif scene == "paper":
        world = World(_paper_model(), random)
        lives = _scripted(world, _paper_paths(world), scans or 100)
    elif scene == "crossing":
        world, paths = _crossing(objects or 6, random)
        lives = _scripted(world, paths, scans or 80)
    else:
        raise InputError(f"the scene must be {', '.join(SCENES)} or a model, not {scene!r}")
    return world.model, world.observe(lives)


def _square_sensor(
    half_side: float, noise: float, detection: float, clutter: float
) -> PositionSensor:
    region = ((-half_side, half_side),) * 2
    return PositionSensor(
        noise_std=noise, detection_probability=detection, clutter_rate=clutter, region=region
    )


def _swarm_model(objects: int) -> Model:
    """One object for each 500 square units, at any size."""
    side = math.sqrt(500 * objects)
    leaving = 4 * 2.5 / math.sqrt(2 * math.pi) / side  # the share that crosses the border each scan
    birth = AnywhereBirth(
        rate=round(objects * (0.03 + min(leaving, 0.5)), 2), initial_count=objects, velocity_std=2
    )
    motion = ConstantVelocity(acceleration_std=0.3, survival_probability=0.97)
    sensor = _square_sensor(round(side / 2, 1), 0.7, 0.7, objects / 2)
    return Model(period=1, motion=motion, sensor=(sensor,), birth=(birth,))


def _paper_model() -> Model:
    corners = (500, 500), (-500, 500), (-500, -500), (500, -500)
    sites = tuple(
        SiteBirth(probability=0.03, position=corner, position_std=15, velocity_std=15)
        for corner in corners
    )
    motion = ConstantVelocity(noise="discrete", acceleration_std=1, survival_probability=0.95)
    return Model(period=1, motion=motion, sensor=(_square_sensor(1000, 30, 0.3, 3),), birth=sites)


Path = tuple[int, Array]
"""The scan of an object's birth, from 1, and its states from then on."""


def _wander(world: World, start: Array, scans: int) -> Array:
    one = Objects(np.zeros(1), start[None], np.zeros(1, int), np.zeros(1), np.zeros(1))
    states = [start]
    for _ in range(scans - 1):
        one = world.move(one)
        states.append(one.state[0])
    return np.array(states)


def _paper_paths(world: World) -> list[Path]:
    """The paper fixes the births and deaths; the paths are draws that stay in the region."""
    paths = []
    for born, last in ((1, 10), (20, 40), (50, 90)):
        for prior in world.space.site_priors:
            states = np.full((1, 4), np.inf)
            while np.abs(states[:, :2]).max() > 1000:
                states = _wander(world, world.from_prior(prior, 1)[0], last - born + 1)
            paths.append((born, states))
    return paths


def _crossing(objects: int, random: np.random.Generator) -> tuple[World, list[Path]]:
    """Paths grow both ways from a meeting near the origin, and each start becomes a birth site."""
    motion = ConstantVelocity(acceleration_std=0.3, survival_probability=0.98)
    sensor = _square_sensor(200, 1, 0.7, 30)
    anywhere = AnywhereBirth(rate=0, velocity_std=2)
    world = World(Model(period=1, motion=motion, sensor=(sensor,), birth=(anywhere,)), random)
    backwards, paths = np.array([1, 1, -1, -1]), []
    for number in range(objects):
        born, meeting = 1 + 10 * (number % 3), random.normal([0, 0, 2, 1.5], [3, 3, 0.7, 0.7])
        before = _wander(world, meeting * backwards, MEETING_SCAN - born + 1)[:0:-1] * backwards
        paths.append((born, np.concatenate([before, _wander(world, meeting, 60 - len(before))])))
    starts = np.rint([states[0] for _, states in paths]).tolist()
    sites = tuple(
        SiteBirth(
            probability=0.01, position=at[:2], position_std=2, velocity=at[2:], velocity_std=2
        )
        for at in starts
    )
    return World(Model(period=1, motion=motion, sensor=(sensor,), birth=sites), random), paths


def _scripted(world: World, paths: Sequence[Path], scans: int) -> Iterator[Objects]:
    everyone = concatenate([world.create(states[:1]) for _, states in paths])
    for scan in range(1, scans + 1):
        alive = [n for n, (born, states) in enumerate(paths) if born <= scan < born + len(states)]
        states = np.reshape([paths[n][1][scan - paths[n][0]] for n in alive], (-1, 4))
        yield take(everyone, np.array(alive, int))._replace(state=states)
