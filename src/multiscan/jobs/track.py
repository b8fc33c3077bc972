"""Track one input into its output files."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from multiscan.atomic import write_text
from multiscan.errors import InputError
from multiscan.io.chunk import ReadOptions
from multiscan.io.source import Source
from multiscan.jobs.outputs import Outputs, Paths, check_distinct
from multiscan.jobs.resuming import Checkpoints
from multiscan.model.model import Model
from multiscan.model.toml import load_model
from multiscan.pipeline import scans_of, with_delays
from multiscan.progress import with_progress
from multiscan.scans import Scan
from multiscan.tracking.options import checked_settings
from multiscan.tracking.result import Result, Tables
from multiscan.tracking.tracker import Tracker


@dataclass(frozen=True)
class TrackJob:
    detections: Path
    model: Path | None
    outputs: Paths
    options: dict[str, Any]  # of `Tracker`
    reading: ReadOptions = field(default_factory=ReadOptions)
    hypotheses: Path | None = None
    report: Path | None = None
    checkpoint: Path | None = None

    def check(self) -> None:
        checked_settings(**self.options, hypotheses=self.hypotheses is not None)
        written = [*self.outputs.values(), self.hypotheses, self.report, self.checkpoint]
        check_distinct([self.detections, self.model], written)
        if list(self.outputs.values()).count(None) > 1:
            raise InputError("only one table can go to standard output; give -o FILE")
        if self.checkpoint and (self.hypotheses or self.report):
            raise InputError("--checkpoint cannot be combined with --hypotheses or --report")
        if self.report:
            from multiscan.report.page import check_name

            check_name(self.report)

    def model_for(self, source: Source) -> Model:
        if self.model:
            return with_delays(source, load_model(self.model))
        from multiscan.learning import fit_source

        return fit_source(source, None, self.options["seed"])

    def tracker(self, model: Model) -> Tracker:
        wanted: dict[str, Any] = {
            "current": "current" in self.outputs,
            "hypotheses": self.hypotheses is not None,
        }
        return Tracker(model, **self.options | wanted)


def run(job: TrackJob, model: Model | None = None) -> list[str]:
    """Returns the warnings."""
    job.check()
    source, threads = Source(job.detections, job.reading), job.options.get("threads")
    saves = job.checkpoint and Checkpoints(job.checkpoint, source, job.outputs, threads)
    model = model or (saves and not job.model and saves.fitted_model()) or job.model_for(source)
    tracker, groups, sizes = job.tracker(model), scans_of(source, model), None
    if saves:
        tracker, sizes = saves.resume(tracker, job.model is None, groups)
    seen: list[Scan] = []
    finals: list[Tables] = []
    with Outputs(job.outputs, model, source.format, sizes) as outputs:
        outputs.keeps_partial_files = bool(saves) or source.is_live
        remaining = source.scan_count and source.scan_count - (saves.times if saves else 0)
        for scans in with_progress(groups, "Tracking", remaining):
            current, final = tracker._update(scans)
            if final._tables.stamps:
                outputs.write(final)
                finals += [final._tables] if job.report else []
            if "current" in job.outputs:
                outputs.write_frame("current", current._frame("tracks", times_as_text=True))
            seen += scans if job.report else []
            if saves:
                saves.note(scans)
                saves.save_if_due(tracker, outputs)
        rest = tracker._finish()
        rest.warnings[:0] = source.warnings()
        outputs.write(rest)
        if saves:
            saves.mark_finished(job.tracker(model))
        outputs.complete(source.is_in_row_order)
    if job.hypotheses:
        lines = ",\n".join(json.dumps(hypothesis) for hypothesis in rest.hypotheses or ())
        write_text(job.hypotheses, f"[\n{lines}\n]\n")
    if job.report:
        rest._tables = Tables.joined([*finals, rest._tables])
        _report(job.report, job.detections.name, rest, seen)
    return rest.warnings


def _report(path: Path, title: str, result: Result, scans: list[Scan]) -> None:
    from multiscan.report.page import Findings, write_report
    from multiscan.report.view import View
    from multiscan.tracking.points import drawn_detections

    view = View.of(result.to_polars(), drawn_detections(result.model, scans), None)
    write_report(path, view, Findings(title, result.warnings))
