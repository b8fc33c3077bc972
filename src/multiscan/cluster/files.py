"""Track many files, each on its own. One bad file does not stop the others."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from multiscan.errors import InputError
from multiscan.jobs.folders import file_in
from multiscan.jobs.safety import check_distinct
from multiscan.jobs.track import TrackJob, run
from multiscan.pipeline import read_model


class Outcome(NamedTuple):
    warnings: list[str]
    error: str | None = None


def jobs_for(template: TrackJob, inputs: Sequence[Path]) -> list[TrackJob]:
    """One job for each input. Every output of the template is a folder, which is made here."""
    folders = dict(template.outputs)
    if None in folders.values() or "-" in map(str, inputs):
        raise InputError("several inputs must be files, and need -o FOLDER")
    if template.checkpoint or template.hypotheses or template.report or "current" in folders:
        raise InputError("--checkpoint, --current, --hypotheses and --report are for one input")
    template.options.checked()
    model = template.model and template.model.resolve()
    sources = [path.resolve() for path in inputs]
    if model:
        read_model(model)
    for folder in filter(None, folders.values()):
        if folder.is_file():
            raise InputError(f"with several inputs each output is a folder, but {folder} is a file")
        if folder.suffix[1:].isalpha() and not folder.exists():
            logging.getLogger("multiscan").info(
                "%s will be a folder, with a file for each input.", folder
            )
    jobs = []
    for source, name in zip(sources, _names(sources)):
        paths = {
            table: file_in(folder, name, table, template.reading.format)
            for table, folder in folders.items()
            if folder
        }
        jobs.append(replace(template, detections=source, model=model, outputs=paths))
    check_distinct([*sources, model], [path for job in jobs for path in job.outputs.values()])
    return jobs


def _names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem or, if those repeat, the parts of its path in which it differs."""
    if len({path.stem for path in paths}) == len(paths):
        return [path.stem for path in paths]
    common = set.intersection(*(set(path.parts) for path in paths))
    return [
        "-".join(part for part in path.parts if part not in common) or path.stem for path in paths
    ]


def _attempt(job: TrackJob) -> Outcome:
    try:
        return Outcome(run(job))
    except (InputError, OSError) as error:
        return Outcome([], str(error))


def track_files(jobs: Sequence[TrackJob], executor: Executor | None) -> Iterator[Outcome]:
    if executor is None:
        yield from map(_attempt, jobs)
        return
    for future in [executor.submit(_attempt, job) for job in jobs]:
        # A file that kills every worker that takes it ends up here.
        error = future.exception()
        yield future.result() if error is None else Outcome([], f"its worker failed: {error!r}")
