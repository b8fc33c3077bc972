"""`multiscan simulate`, `demo` and `reproduce`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from multiscan.cli import options as shared

_logger = logging.getLogger("multiscan")


def simulate(
    scene: Annotated[
        str, Argument(metavar="SCENE", help="paper, crossing, swarm, or a model file.")
    ] = "paper",
    output: shared.Folder = Path("scene"),
    scans: Annotated[int | None, Option(metavar="N", help="By default the scene's own.")] = None,
    objects: Annotated[int | None, Option(metavar="N", help="For crossing and swarm.")] = None,
    seed: shared.Seed = 0,
) -> None:
    """Write a scene's detections, truth and model.

    \b
    Examples:
      multiscan simulate swarm --objects 5000 -o swarm
      multiscan simulate model.toml --scans 200 -o mine
    """
    from multiscan.jobs.simulate import write_scene

    is_file = Path(scene).is_file() or scene.endswith(".toml")
    write_scene(output, Path(scene) if is_file else scene, scans, objects, seed)
    _logger.info("Wrote detections.csv, truth.csv and model.toml in %s.", output)


def demo(output: shared.Folder = Path("multiscan-demo")) -> None:
    """Simulate the paper's scene, track it and score it.

    \b
    Example:
      multiscan demo -o demo
    """
    from multiscan.jobs.simulate import run_demo

    for name, value in run_demo(output).items():
        print(f"{name:20}{value:8.3f}", flush=True)
    _logger.info("Wrote the scene and its tracks in %s: see tracks.png or report.html.", output)


def reproduce(
    output: shared.Folder = Path("reproduction"),
    runs: Annotated[int, Option(min=1, max=100_000, metavar="N", help="Monte Carlo runs.")] = 100,
    seed: shared.Seed = 0,
    threads: Annotated[
        int | None, Option(min=1, max=1024, metavar="N", help="Processes. By default one a core.")
    ] = None,
    scheduler: shared.Scheduler = None,
) -> None:
    """Repeat the paper's experiment: five figures and a table.

    \b
    Example:
      multiscan reproduce -o reproduction --runs 100
    """
    from multiscan.cluster.executors import executor_for
    from multiscan.jobs.reproduce import run

    with executor_for(scheduler, threads) as executor:
        print(run(output, runs, seed, executor), end="", flush=True)
    _logger.info("Wrote the figures and the table in %s.", output)
