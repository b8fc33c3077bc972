"""The bare command on real recordings and on single departures from the model, beside peers.

Scores come from the scorers that come with the scenes. The sensors' peer is run here; the other
peers' figures are read from each folder's README.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import COMMAND, heading, row

PEER_COLUMNS = ("Peer", "laptrack", "trackpy", "ByteTrack", "OC-SORT")


class Choice(NamedTuple):
    only: list[str]  # patterns for the scenes' names
    seeds: int
    processes: int

    def has(self, name):
        return any(fnmatch(name, own) for own in self.only)

    def run(self, work, names):
        """Per chosen name, the outcome of `work(name, seed, scratch folder)` for each seed."""
        names = list(filter(self.has, names))

        def attempt(job):
            with tempfile.TemporaryDirectory() as scratch:
                return work(*job, Path(scratch))

        with ThreadPoolExecutor(self.processes) as pool:
            outcomes = pool.map(attempt, [(n, seed) for n in names for seed in range(self.seeds)])
            for name in names:
                yield name, np.array([next(outcomes) for _ in range(self.seeds)])


def listed_in(readme):
    """The cells of every table, by the row's name and the column's heading."""
    tables, columns = {}, []
    for line in readme.read_text().splitlines():
        cells = [cell.strip(" `") for cell in line.split("|")[1:-1]]
        if cells and columns:
            tables[cells[0]] = dict(zip(columns, cells))
        columns = cells and (columns or cells)
    return tables


def _best_peer(cells):
    figures = [
        (float(match[0]), column.split()[0].rstrip(","))
        for column, cell in cells.items()
        if column.startswith(PEER_COLUMNS) and (match := re.match(r"[\d.]+", cell))
    ]
    return "{:g} ({})".format(*max(figures)) if figures else ""


def _cpu_seconds(*command, may_repeat=True):
    """With whether it warned. A run that had to compile is made again."""
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    with process.stderr:
        messages = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise SystemExit(f"{' '.join(map(str, command))}\n{messages}")
    if "Compiling" in messages and may_repeat:
        return _cpu_seconds(*command, may_repeat=False)
    return usage.ru_utime + usage.ru_stime, "Warning" in messages


def _track(detections, seed, *options):
    return _cpu_seconds(*COMMAND, "track", detections, f"--seed={seed}", "--threads=1", *options)


def _score(folder, scorer, *arguments):
    command = [sys.executable, folder.parent / "tools" / scorer, *arguments]
    return json.loads(subprocess.check_output(command))


def _if_any(score):
    return "" if np.isnan(score) else f"{score:.3f}"


def _print(name, runs, *others):
    """`runs` has a score, a number of tracks, CPU seconds and whether it warned, for each seed."""
    score, tracks, seconds, warned = runs[:, :4].mean(axis=0)
    spread = f" ± {np.ptp(runs[:, 0]) / 2:.2g}" * (len(runs) > 1)
    row(name, f"{score:#.3g}{spread}", *others, round(tracks), seconds, "yes" * bool(warned))


def real(folder, choice):
    scenes = folder / "real"
    listed = listed_in(scenes / "README.md")

    def points(name, seed, scratch):
        own, links = scenes / name, scratch / "links.csv"
        options = [f"--model={known}" for known in own.glob("known.toml")]
        options += ["--divisions"] * ("/" in listed[name].get("laptrack (range, split range)", ""))
        outputs = ["-o", scratch / "tracks.csv", "--assignments", links]
        cost = _track(own / "detections.csv", seed, *options, *outputs)
        ours = _score(folder, "label_score.py", own / "labels.csv", links)
        theirs = np.nan, np.nan
        if (own / "peer.txt").exists() and not seed:
            peer = [sys.executable, folder.parent / "tools" / "gnn_peer.py", own / "detections.csv"]
            seconds, _ = _cpu_seconds(*peer, links, *(own / "peer.txt").read_text().split())
            theirs = _score(folder, "label_score.py", own / "labels.csv", links)["idf1"], seconds
        return (
            ours["idf1"],
            ours["tracks"],
            *cost,
            ours["objects"],
            *theirs,
            ours.get("division_f1", np.nan),
        )

    heading("Scene", "IDF1", "Tuned peer", "Division F1", "Objects", "Tracks", "CPU s", "Warned")
    for name, runs in choice.run(points, [n for n in listed if (scenes / n).is_dir()]):
        objects, score, seconds = runs[0, 4:7]
        peer = _best_peer(listed[name]) if np.isnan(score) else f"{score:.3f} ({seconds:.1f} s)"
        _print(name, runs, peer, _if_any(runs[:, 7].mean()), round(objects))

    def boxes(name, seed, scratch):
        costs, tracks = [], 0
        for own in sorted((scenes / "video").glob(f"{name}*")):
            result = scratch / f"{own.name}.txt"
            costs.append(_track(own / "det.txt", seed, "-o", result))
            tracks += len({line.split(",")[1] for line in result.read_text().splitlines()})
        scores = _score(folder, "mot_score.py", scenes / "video", scratch, f"--pattern={name}*")
        return scores["hota"], tracks, *np.sum(costs, axis=0), scores["mota"], scores["idf1"]

    print()
    heading("Video set", "HOTA", "Tuned peer", "MOTA", "IDF1", "Tracks", "CPU s", "Warned")
    for name, runs in choice.run(boxes, [n for n in listed if any(scenes.glob(f"video/{n}*"))]):
        _print(name, runs, _best_peer(listed[name]), *runs[:, 4:].mean(axis=0))


def departures(folder, choice):
    scenes = folder / "departures"
    listed = listed_in(scenes / "README.md")

    def points(name, seed, scratch):
        own, tracks = scenes / name, scratch / "tracks.csv"
        labels, links = own / "labels.csv", scratch / "links.csv"
        options = ["--divisions", "--assignments", links] * labels.exists()
        cost = _track(own / "detections.csv", seed, "-o", tracks, *options)
        numbers = {line.partition(",")[0] for line in tracks.read_text().splitlines()[1:]}
        scores = _score(folder, "score.py", own / "truth.csv", tracks, "--cutoff=5")
        scores |= _score(folder, "label_score.py", labels, links) if options else {}
        return scores["idf1"], len(numbers), *cost, scores.get("division_f1", np.nan)

    heading("Scene", "IDF1", "Tuned peer", "Target", "Division F1", "Tracks", "CPU s", "Warned")
    for name, runs in choice.run(points, [n for n in listed if (scenes / n).is_dir()]):
        _print(
            name, runs, _best_peer(listed[name]), listed[name]["Target"], _if_any(runs[:, 4].mean())
        )
