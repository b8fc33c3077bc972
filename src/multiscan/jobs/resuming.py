"""Checkpoints of a whole job: the tracker, and how much it has read and written."""

import dataclasses
import hashlib
import logging
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from multiscan.atomic import is_special
from multiscan.errors import InputError
from multiscan.io.source import Source
from multiscan.jobs.outputs import Outputs, Paths
from multiscan.model.model import Model
from multiscan.scans import Scan
from multiscan.tracking.tracker import Tracker

LEAST_SECONDS = 0.5
LARGEST_SHARE = 0.05
"""Of the running time that is spent saving."""


class Checkpoints:
    def __init__(self, path: Path, source: Source, paths: Paths, threads: int | None) -> None:
        if any(output is None or is_special(output) for output in paths.values()):
            raise InputError(
                "--checkpoint needs -o FILE, as rows already sent cannot be taken back"
            )
        self._path, self._due = path, 0.0
        self._identity: dict[str, Any] = {
            "input": source.fingerprint(),
            "reading": dataclasses.asdict(source.options),
            "outputs": {table: output and output.name for table, output in paths.items()},
        }
        self._digest, self.times = hashlib.sha256(), 0
        self._saved: Tracker | None = None
        self._job: dict[str, Any] = {}
        if path.exists():
            self._saved, self._job = Tracker._load(path, threads)
            for name, value in self._identity.items():
                if self._job.get(name) != value:
                    raise self._refusal(
                        {"input": "another input", "reading": "other options"}.get(
                            name, "other outputs"
                        )
                    )

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._path} is from a run with {cause}; remove it to start again")

    def fitted_model(self) -> Model | None:
        """The model that the interrupted run learned, if it was given none."""
        return self._saved.model if self._saved and self._job["is_fitted"] else None

    def resume(
        self, fresh: Tracker, is_fitted: bool, groups: Iterator[list[Scan]]
    ) -> tuple[Tracker, dict[str, int] | None]:
        """The tracker to go on with and the outputs' sizes. Skips the scans that it has had."""
        self._identity["is_fitted"] = is_fitted
        if self._saved is None:
            return fresh, None
        if self._saved.model != fresh.model:
            raise self._refusal("another model")
        if self._saved._options != fresh._options:
            raise self._refusal("other options")
        if self._job["is_finished"]:
            return fresh, None
        for scans in islice(groups, self._job["times"]):
            self.note(scans)
        if self._digest.hexdigest() != self._job["digest"]:
            raise self._refusal("another input")
        logging.getLogger("multiscan").info("Resuming after %s scans.", f"{self.times:,}")
        return self._saved, self._job["sizes"]

    def note(self, scans: Sequence[Scan]) -> None:
        self.times += 1
        for scan in scans:
            self._digest.update(f"{scan.stamp!r} {scan.sensor}".encode())
            self._digest.update(scan.values.tobytes())

    def save_if_due(self, tracker: Tracker, outputs: Outputs) -> None:
        if (started := time.monotonic()) >= self._due:
            self._save(tracker, outputs.sizes(), is_finished=False)
            spent = time.monotonic() - started
            self._due = started + max(LEAST_SECONDS, spent / LARGEST_SHARE)

    def mark_finished(self, fresh: Tracker) -> None:
        """Before the outputs take their names: a run killed after this starts again."""
        self._save(fresh, {}, is_finished=True)

    def _save(self, tracker: Tracker, sizes: dict[str, int], is_finished: bool) -> None:
        progress = {"times": self.times, "digest": self._digest.hexdigest(), "sizes": sizes}
        tracker._save(self._path, self._identity | progress | {"is_finished": is_finished})
