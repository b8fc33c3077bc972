"""Track one input into its output files."""

import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from multiscan import pipeline
from multiscan.atomic import write_text
from multiscan.errors import InputError
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.io.writers import format_for
from multiscan.jobs.outputs import Outputs, Paths
from multiscan.jobs.safety import check_distinct
from multiscan.jobs.stopping import stopping_gently
from multiscan.model.draft import Draft
from multiscan.model.model import Model
from multiscan.progress import with_progress
from multiscan.scans import Scan
from multiscan.tracking.check import problems
from multiscan.tracking.engine import Engine
from multiscan.tracking.options import Options
from multiscan.tracking.points import drawn_detections

if TYPE_CHECKING:
    from multiscan.jobs.resuming import Checkpoints
    from multiscan.live.learner import Learner

MOST_LATE = 0.1
"""Scans left out for each one that was tracked, in a pipe that passes for sorted."""
UNSORTED = (
    "The rows are not in order of time, and a pipe cannot be sorted, so many were lost. Sort them "
    "first, or name the file instead of piping it. If they are only delayed, raise --window."
)


@dataclass(frozen=True)
class TrackJob:
    detections: Path
    model: Path | None
    outputs: Paths
    options: Options
    reading: ReadOptions = field(default_factory=ReadOptions)
    hypotheses: Path | None = None
    report: Path | None = None
    checkpoint: Path | None = None
    facts: pipeline.Facts = pipeline.NO_FACTS

    def check(self) -> None:
        self.options.checked()
        written = [*self.outputs.values(), self.hypotheses, self.report, self.checkpoint]
        read = [self.detections, *map(Path, self.reading.files), self.model]
        check_distinct(read, written, None in self.outputs.values())
        for path in self.outputs.values():
            format_for(path)  # which may refuse it, and should before a long fit
        if list(self.outputs.values()).count(None) > 1:
            raise InputError("only one table can go to standard output; give -o FILE")
        if self.checkpoint and (self.hypotheses or self.report):
            raise InputError("--checkpoint cannot be combined with --hypotheses or --report")
        if self.report:
            from multiscan.report.page import check_name

            check_name(self.report)


def _start(
    job: TrackJob, source: Source, known: Model | Draft
) -> tuple["Engine | Learner", Iterator[list[Scan]]]:
    """A file's model is fitted first. A pipe's is learned as it goes."""
    if isinstance(known, Draft) and source.is_live and job.options.method == "blocked":
        from multiscan.live.learner import learner_for  # which is slow to import

        return learner_for(source, known, job.options)
    model = pipeline.model_for(source, known, job.options.seed, job.options.method)
    return Engine(model, job.options), pipeline.scans_of(source, model)


def _with_true_cause(warnings: Sequence[str], machine: "Engine | Learner") -> Sequence[str]:
    """The holes that many late scans leave would be blamed on the model."""
    engine = machine if isinstance(machine, Engine) else machine.engine
    tally = engine.tally
    if engine.timeline.late_scans <= MOST_LATE * (tally.looks - tally.filled_looks):
        return warnings
    blames = problems(tally, engine.model)
    return [UNSORTED, *(warning for warning in warnings if warning not in blames)]


def run(job: TrackJob, model: Model | None = None) -> list[str]:
    """Returns the warnings."""
    job.check()
    source, known = Source(job.detections, job.reading), pipeline.read_model(job.model, job.facts)
    saves = None
    if job.checkpoint:
        from multiscan.jobs.resuming import Checkpoints

        saves = Checkpoints(job.checkpoint, source, known, job.outputs, job.options)
    with stopping_gently(source):
        return _track(job, source, model or (saves and saves.fitted_model()) or known, saves)


def _track(
    job: TrackJob, source: Source, known: Model | Draft, saves: "Checkpoints | None"
) -> list[str]:
    engine, groups = _start(job, source, known)
    model, sizes = engine.model, None
    if saves:
        engine, sizes = saves.resume(engine, groups)
    if not isinstance(engine, Engine):
        groups = engine.by_batch(groups)
    whole = pipeline.Collector()
    with Outputs(job.outputs, model, source, sizes) as outputs:
        outputs.keeps_partial_files = bool(saves) or source.is_live
        outputs.learns = not isinstance(engine, Engine)
        outputs.carries &= not saves or saves.carries
        sinks: list[pipeline.Sink] = [outputs.take, *[whole] * bool(job.report)]
        if saves:
            sinks.append(lambda scans, _: saves.take(scans, engine, outputs))
        remaining = source.scan_count and source.scan_count - (saves.times if saves else 0)
        outcome = pipeline.run(engine, with_progress(groups, "Tracking", remaining), sinks, source)
        warnings = [*source.warnings(), *_with_true_cause(outcome.warnings, engine)]
        if not (saves and source.is_cut_short):  # a resumed run needs the bytes as they are
            outputs.finish(source.is_in_row_order and not engine.left_out.is_out_of_order)
        if source.is_cut_short:
            for warning in warnings * outputs.has_scans:
                logging.getLogger("multiscan").warning("Warning: %s", warning)
            return []
        if job.report:
            from multiscan.report.page import Findings, write_report
            from multiscan.report.view import View

            scans = whole.scans if isinstance(engine, Engine) else engine.as_tracked(whole.scans)
            points = drawn_detections(engine.model, scans)
            view = View.of(whole.tables().frame("tracks"), points, None)
            write_report(job.report, view, Findings(job.detections.name, warnings))
        if job.hypotheses:
            lines = ",\n".join(json.dumps(hypothesis) for hypothesis in outcome.hypotheses or ())
            write_text(job.hypotheses, f"[\n{lines}\n]\n")
        outputs.publish()
    return warnings
