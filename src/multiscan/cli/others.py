"""The subcommands other than `track`."""

import json
import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from multiscan.cli import options as shared

Cutoff = Option(metavar="C", help="Points further apart than this do not match.")
_logger = logging.getLogger("multiscan")


def fit(
    detections: Annotated[Path, Argument(metavar="DETECTIONS", help="A file, or - for a pipe.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The model file to write.")
    ] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="A partial model, whose values stay fixed.")
    ] = None,
    seed: shared.Seed = 0,
    format: shared.Format = None,
    column: shared.Columns = None,
    decimal: shared.Decimal = None,
    time_format: shared.TimeFormat = None,
    scan_period: shared.ScanPeriod = None,
) -> None:
    """Learn a model from unlabelled detections.

    \b
    Examples:
      multiscan fit detections.csv -o model.toml
      multiscan fit radar.csv --model known.toml -o model.toml
    """
    from multiscan.io.source import Source
    from multiscan.jobs.outputs import check_distinct
    from multiscan.learning import fit_source
    from multiscan.model.toml import save_model, to_toml

    output = shared.file_or_stdout(output)
    check_distinct([detections, model], [output])
    source = Source(
        detections, shared.read_options(format, column, decimal, time_format, scan_period)
    )
    fitted = fit_source(source, model, seed)
    if output:
        save_model(fitted, output)
    else:
        print(to_toml(fitted), end="", flush=True)


def report(
    tracks: Annotated[Path, Argument(metavar="TRACKS", help="A tracks file.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A .html, .png, .svg or .pdf file.")
    ] = Path("report.html"),
    detections: Annotated[
        Path | None, Option(metavar="FILE", help="To draw under the tracks.")
    ] = None,
    model: Annotated[Path | None, Option(metavar="FILE", help="To check against the data.")] = None,
    truth: Annotated[Path | None, Option(metavar="FILE", help="To draw and score against.")] = None,
    cutoff: Annotated[float | None, Cutoff] = None,
    format: shared.Format = None,
    column: shared.Columns = None,
    decimal: shared.Decimal = None,
    time_format: shared.TimeFormat = None,
    scan_period: shared.ScanPeriod = None,
) -> None:
    """Show tracks as an interactive page or a figure.

    \b
    Examples:
      multiscan report tracks.csv --detections detections.csv --model model.toml
      multiscan report tracks.csv --truth truth.csv --cutoff 100 -o tracks.pdf
    """
    from multiscan.jobs.report import run

    reading = shared.read_options(format, column, decimal, time_format, scan_period)
    run(tracks, output, detections, model, truth, cutoff, reading)
    _logger.info("Wrote %s.", output)


def score(
    truth: Annotated[Path, Argument(metavar="TRUTH", help="With track, time and positions.")],
    tracks: Annotated[Path, Argument(metavar="TRACKS", help="With the same columns.")],
    cutoff: Annotated[float, Cutoff],
    order: Annotated[float, Option(metavar="P", help="The power of the distances.")] = 1.0,
    switch_cost: Annotated[
        float | None, Option(metavar="G", help="In trajectory GOSPA. By default half the cutoff.")
    ] = None,
    scans: Annotated[
        Path | None, Option(metavar="FILE", help="A file with the time of every scan.")
    ] = None,
) -> None:
    """Score tracks against a truth, as JSON.

    \b
    Example:
      multiscan score truth.csv tracks.csv --cutoff 100 --scans detections.csv
    """
    from multiscan.metrics import scores

    found = scores.score(truth, tracks, cutoff, order=order, switch_cost=switch_cost, scans=scans)
    print(json.dumps(found, indent=2), flush=True)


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
    from multiscan.jobs.scenes import write_scene
    from multiscan.model.toml import load_model

    is_file = Path(scene).is_file() or scene.endswith(".toml")
    write_scene(output, load_model(scene) if is_file else scene, scans, objects, seed)
    _logger.info("Wrote detections.csv, truth.csv and model.toml in %s.", output)


def demo(output: shared.Folder = Path("multiscan-demo")) -> None:
    """Simulate the paper's scene, track it and score it.

    \b
    Example:
      multiscan demo -o demo
    """
    from multiscan.jobs import scenes

    for name, value in scenes.demo(output).items():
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
