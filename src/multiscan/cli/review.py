"""`multiscan report` and `multiscan score`."""

import json
import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from multiscan.cli import options as shared

Cutoff = Option(metavar="C", help="Points further apart than this do not match.")
_logger = logging.getLogger("multiscan")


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
    image: Annotated[
        Path | None, Option(metavar="FILE", help="A picture to draw over, in the tracks' pixels.")
    ] = None,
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
    run(tracks, output, detections, model, truth, cutoff, reading, image)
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
    time_format: shared.TimeFormat = None,
) -> None:
    """Score tracks against a truth, as JSON.

    \b
    Example:
      multiscan score truth.csv tracks.csv --cutoff 100 --scans detections.csv
    """
    from multiscan.jobs.safety import check_distinct
    from multiscan.metrics import scores

    check_distinct([truth, tracks, scans], [], prints=True)
    found = scores.score(
        truth,
        tracks,
        cutoff,
        order=order,
        switch_cost=switch_cost,
        scans=scans,
        time_format=time_format,
    )
    print(json.dumps(found, indent=2), flush=True)


def export(
    tracks: Annotated[Path, Argument(metavar="TRACKS", help="A file that `track` wrote.")],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".geff, .xml for TrackMate, or .txt for the Cell Tracking Challenge.",
        ),
    ],
) -> None:
    """Write tracks and their lineages for tools of microscopy.

    \b
    Example:
      multiscan export tracks.csv -o tracks.geff
    """
    from multiscan.io import lineages
    from multiscan.io.track_tables import read_table
    from multiscan.jobs.safety import check_distinct

    check_distinct([tracks], [] if output.is_dir() else [output])
    lineages.export(read_table(tracks, "the tracks"), output)
    _logger.info("Wrote %s.", output)
