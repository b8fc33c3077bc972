"""`multiscan track`."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from multiscan.cli import options as shared
from multiscan.errors import InputError

if TYPE_CHECKING:
    from multiscan.jobs.track import TrackJob


def _file(help: str) -> object:
    return Option(metavar="FILE", parser=shared.as_file, help=help)


def _table(help: str, *flags: str) -> object:
    """Its value stays text, as a path would lose the slash that asks for a folder."""
    return Option(*flags, metavar="FILE", help=help)


def track(
    detections: Annotated[
        list[Path],
        Argument(metavar="DETECTIONS...", help="A file, several files, or - for a pipe."),
    ],
    model: Annotated[Path | None, _file("A model file. What it leaves out is fitted.")] = None,
    output: Annotated[
        str | None,
        _table(
            "The tracks: .csv, .tsv, .parquet, .jsonl or .xml. Or a folder/, as for many inputs.",
            "--output",
            "-o",
        ),
    ] = None,
    method: Annotated[
        str, Option(metavar="blocked|gibbs|filter", help="gibbs is the paper's sampler.")
    ] = "blocked",
    window: Annotated[
        str, Option(metavar="N|all", help="For how many scans associations are revised.")
    ] = "20",
    effort: Annotated[float, Option(metavar="X", help="Scales the sampling work.")] = 1.0,
    seed: shared.Seed = 0,
    threads: Annotated[
        int | None, Option(metavar="N", help="Threads, or local workers. By default one a core.")
    ] = None,
    assignments: Annotated[str | None, _table("Each detection's track and probability.")] = None,
    counts: Annotated[str | None, _table("The expected number of objects at each scan.")] = None,
    common_motion: Annotated[str | None, _table("The drift that all objects share.")] = None,
    current: Annotated[str | None, _table("The estimates at each scan, as it arrives.")] = None,
    report: Annotated[Path | None, _file("A page (.html) or figure (.png, .svg, .pdf).")] = None,
    checkpoint: Annotated[Path | None, _file("Save progress here, and resume from it.")] = None,
    format: shared.Format = None,
    column: shared.Columns = None,
    decimal: shared.Decimal = None,
    time_format: shared.TimeFormat = None,
    scan_period: shared.ScanPeriod = None,
    ignore: shared.Ignore = None,
    max_step: shared.MaxStep = None,
    max_gap: shared.MaxGap = None,
    divisions: shared.Divisions = False,
    hypotheses: Annotated[Path | None, _file("gibbs: the ranked hypotheses, as JSON.")] = None,
    keep: Annotated[int | None, Option(metavar="H", help="gibbs, filter: hypotheses kept.")] = None,
    chains: Annotated[int | None, Option(metavar="H-BAR", help="gibbs: chains a scan.")] = None,
    sweeps: Annotated[int | None, Option(metavar="T", help="gibbs: sweeps of a chain.")] = None,
    scheduler: shared.Scheduler = None,
    tiles: Annotated[
        int | None, Option(metavar="N", help="With --scheduler: tiles of a single scene.")
    ] = None,
) -> None:
    """Turn detections into tracks.

    \b
    Examples:
      multiscan track detections.csv -o tracks.csv --report report.html
      multiscan track detections.csv --model model.toml --window all --effort 4
      multiscan track det.txt --format mot -o result.txt
      sensor-feed | multiscan track - --model model.toml --current now.csv
      multiscan track day-*.csv --model model.toml -o tracks/ --scheduler local
    """
    from multiscan.io.readers import gathered
    from multiscan.jobs.track import TrackJob, run
    from multiscan.pipeline import Facts
    from multiscan.tracking.options import Options

    extra = {
        "assignments": assignments,
        "counts": counts,
        "current": current,
        "common_motion": common_motion,
    }
    names = {"tracks": output} | {table: name for table, name in extra.items() if name}
    scans = int(window) if window.isdecimal() else window
    settings = Options(
        method, scans, effort, seed, threads, bool(current), keep, chains, sweeps, bool(hypotheses)
    )
    reading = shared.read_options(format, column, decimal, time_format, scan_period, ignore)
    detections, reading = gathered(detections, reading)
    is_batch = len(detections) > 1 or bool(scheduler and tiles is None and shared.is_folder(output))
    paths = {table: Path(name) if name else None for table, name in names.items()}
    if not is_batch:
        paths |= _files_for(detections[0], names, reading.format)
    job = TrackJob(
        detections[0],
        model,
        {table: shared.file_or_stdout(path) for table, path in paths.items()},
        settings,
        reading,
        hypotheses,
        report,
        checkpoint,
        Facts(max_step, max_gap, divisions),
    )
    if tiles is not None and (scheduler is None or is_batch):
        raise InputError("--tiles is for one input, with --scheduler")
    if is_batch:
        _track_many(job, detections, scheduler)
    elif scheduler is None:
        shared.warn(run(job))
    else:
        from multiscan.cluster import tiled_run
        from multiscan.cluster.executors import executor_for

        tiled_run.check(job, tiles)
        with executor_for(scheduler, threads) as executor:
            shared.warn(tiled_run.track_in_tiles(job, executor, tiles))


def _files_for(source: Path, names: dict[str, str | None], format: str | None) -> dict[str, Path]:
    """In a folder, a table has the name that it would have if there were several inputs."""
    from multiscan.jobs.folders import file_in

    stem, files = "stdin" if str(source) == "-" else source.resolve().stem, {}
    for table, name in names.items():
        if not name or name == "-":
            continue
        is_bare = not Path(name).suffix and not Path(name).exists()
        if shared.is_folder(name) or (is_bare and shared.is_folder(names["tracks"])):
            files[table] = file_in(Path(name), stem, table, format)
        else:
            files[table] = shared.as_file(name)
    return files


def _track_many(template: "TrackJob", inputs: list[Path], scheduler: str | None) -> None:
    from multiscan.cluster.executors import executor_for
    from multiscan.cluster.files import jobs_for, track_files
    from multiscan.progress import with_progress

    jobs, failures = jobs_for(template, inputs), 0
    if scheduler:
        jobs = [replace(job, options=job.options._replace(threads=1)) for job in jobs]
    cluster = executor_for(scheduler, template.options.threads) if scheduler else nullcontext()
    with cluster as executor:
        outcomes = with_progress(track_files(jobs, executor), "Files", len(jobs))
        for outcome, path in zip(outcomes, inputs):
            shared.warn(outcome.warnings, f"{path}: ")
            if outcome.error:
                failures += 1
                error = outcome.error.removeprefix(f"{path.resolve()}: ")
                print(f"multiscan: {path}: {error}", file=sys.stderr)
    if failures:
        raise InputError(f"{failures} of {len(jobs)} files failed; the others were tracked")
