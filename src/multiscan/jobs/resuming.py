"""Checkpoints of a whole job: the tracker, and how much it has read and written."""

import dataclasses
import hashlib
import logging
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from multiscan.atomic import is_special
from multiscan.errors import InputError
from multiscan.io.source import Source
from multiscan.jobs.outputs import Outputs, Paths
from multiscan.live.learner import Learner, load
from multiscan.model.draft import Draft
from multiscan.model.model import Model
from multiscan.scans import Scan
from multiscan.tracking.checkpoint import Header
from multiscan.tracking.engine import Engine
from multiscan.tracking.options import Options

LEAST_SECONDS = 0.5
LARGEST_SHARE = 0.05
"""Of the running time that is spent saving."""
_CAUSES = {"input": "another input", "reading": "other options"}
_CAUSES |= {"outputs": "other outputs", "given": "another model"}


class Checkpoints:
    def __init__(
        self, path: Path, source: Source, known: Model | Draft, paths: Paths, options: Options
    ) -> None:
        if any(output is None or is_special(output) for output in paths.values()):
            raise InputError(
                "--checkpoint needs -o FILE, as rows already sent cannot be taken back"
            )
        self._path, self._due, self._is_fitted = path, 0.0, isinstance(known, Draft)
        reading = dataclasses.asdict(source.options)
        self._identity: Header = {
            "input": source.fingerprint(),
            "reading": {name: value for name, value in reading.items() if value},
            "outputs": {table: output and output.name for table, output in paths.items()},
            "given": known.settings if isinstance(known, Draft) and known.fixed else None,
        }
        self._digest, self.times = hashlib.sha256(), 0
        self._source, self._learns = source, False
        self._saved: Engine | Learner | None = None
        self._job: Header = {}
        if path.exists() and not (found := load(path, options.threads))[1].get("is_finished"):
            self._saved, self._job = found
            reading = {name: value for name, value in self._job.get("reading", {}).items() if value}
            for name, value in self._identity.items():
                if (self._job | {"reading": reading}).get(name) != value:
                    raise self._refusal(_CAUSES[name])

    @property
    def carries(self) -> bool:
        """A file that an older release began must not gain columns half way."""
        return not self._job or bool(self._job.get("carries"))

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._path} is from a run with {cause}; remove it to start again")

    def fitted_model(self) -> Model | None:
        """The model that the interrupted run learned, if it was not given a whole one."""
        was_fitted = self._is_fitted and self._job.get("is_fitted") and not self._job.get("learns")
        return self._saved.model if self._saved and was_fitted else None

    def resume(
        self, fresh: Engine | Learner, groups: Iterator[list[Scan]]
    ) -> tuple[Engine | Learner, dict[str, int] | None]:
        """The engine to go on with and the outputs' sizes. Skips the scans that it has had."""
        if self._saved is None:
            return fresh, None
        if not isinstance(fresh, Learner) and self._saved.model != fresh.model:
            raise self._refusal("another model")
        if self._saved.options != fresh.options:
            raise self._refusal("other options")
        for scans in islice(groups, self._job["times"]):
            self._note(scans)
        if self._digest.hexdigest() != self._job["digest"]:
            raise self._refusal("another input")
        logging.getLogger("multiscan").info("Resuming after %s scans.", f"{self.times:,}")
        return self._saved, self._job["sizes"]

    def take(self, scans: Sequence[Scan], engine: Engine | Learner, outputs: Outputs) -> None:
        """Save if it is due. At the end, note that a run killed after this must start again."""
        if self._source.is_cut_short:
            return  # an unbroken run would not come to this state
        self._learns = isinstance(engine, Learner)
        if not scans:
            self._save(Engine(engine.model, engine.options), {}, is_finished=True)
            return
        self._note(scans)
        if (started := time.monotonic()) >= self._due:
            self._save(engine, outputs.sizes(), is_finished=False)
            spent = time.monotonic() - started
            self._due = started + max(LEAST_SECONDS, spent / LARGEST_SHARE)

    def _note(self, scans: Sequence[Scan]) -> None:
        self.times += len({scan.stamp for scan in scans})
        for scan in scans:
            self._digest.update(f"{scan.stamp!r} {scan.sensor}".encode())
            self._digest.update(scan.values.tobytes())

    def _save(self, engine: Engine | Learner, sizes: dict[str, int], is_finished: bool) -> None:
        progress = {"times": self.times, "digest": self._digest.hexdigest(), "sizes": sizes}
        state = {"is_finished": is_finished, "is_fitted": self._is_fitted, "carries": self.carries}
        engine.save(self._path, self._identity | progress | state | {"learns": self._learns})
