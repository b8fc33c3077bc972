"""Live tracking with no model: its numbers beside the peers', and the cost of an update."""

import contextlib
import importlib
import io
import re
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import multiscan
from benchmarks.common import heading, row, timed
from benchmarks.recordings import listed_in

BOXES, FRAMES, WARM_UP = 50, 3000, 60
SCANS = 100_000
LEAST_CONFIDENCE = 0.1
"""The peers were tuned without fainter boxes."""


def _tool(folder, name):
    sys.path.append(str(folder.parent / "tools"))
    return importlib.import_module(name)


def _frames(path, least=-np.inf):
    import supervision as sv

    rows = np.loadtxt(path, delimiter=",")
    for frame in range(1, int(rows[:, 0].max()) + 1):
        own = rows[(rows[:, 0] == frame) & (rows[:, 6] >= least)]
        corners = np.hstack([own[:, 2:4], own[:, 2:4] + own[:, 4:6]])
        yield sv.Detections(corners, confidence=own[:, 6])


def _peers(cells):
    """Each with the settings that were tuned for this set."""
    import trackers

    for column, cell in cells.items():
        kind = {"ByteTrack": trackers.ByteTrackTracker, "OC-SORT": trackers.OCSORTTracker}
        if (name := column.split(",")[0]) in kind:
            confidence, overlap = map(float, re.search(r"\((.*), (.*)\)", cell).groups())
            settings = {"high_conf_det_threshold": confidence, "minimum_iou_threshold": overlap}
            yield name, lambda kind=kind[name], settings=settings: kind(**settings)


def _video_sets(folder):
    for name, cells in listed_in(folder / "real" / "README.md").items():
        if sequences := sorted(folder.glob(f"real/video/{name}*")):
            yield name, sequences, dict(_peers(cells))


def _hota_and_switches(scorer, sequences, make, least):
    import trackeval

    metric, found, switches = trackeval.metrics.HOTA(), {}, 0
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(io.StringIO()):
        for sequence in sequences:
            tracker, lines = make(), []
            for frame, detections in enumerate(_frames(sequence / "det.txt", least), 1):
                tracked = tracker.update(detections)
                lines += [
                    f"{frame},{number + 1},{left},{top},{right - left},{bottom - top},1,-1,-1,-1\n"
                    for (left, top, right, bottom), number in zip(tracked.xyxy, tracked.tracker_id)
                    if number >= 0
                ]
            Path(scratch, f"{sequence.name}.txt").write_text("".join(lines))
            data = scorer.prepare(sequence / "gt.txt", Path(scratch))
            found[sequence.name] = metric.eval_sequence(data)
            switches += int(trackeval.metrics.CLEAR().eval_sequence(data)["IDSW"])
    return 100 * metric.combine_sequences(found)["HOTA"].mean(), switches


def on_video(folder, choice):
    from multiscan.supervision import MultiscanTracker

    scorer = _tool(folder, "mot_score")
    heading("Video set", "HOTA", "Switches", "Better tuned peer", "Its HOTA", "Its switches")
    for name, sequences, peers in _video_sets(folder):
        if not choice.has(name):
            continue
        theirs = {
            peer: _hota_and_switches(scorer, sequences, make, LEAST_CONFIDENCE)
            for peer, make in peers.items()
        }
        better = max(theirs, key=theirs.get)
        makers = (partial(MultiscanTracker, seed=seed) for seed in range(choice.seeds))
        ours = np.mean([_hota_and_switches(scorer, sequences, own, -np.inf) for own in makers], 0)
        row(name, ours[0], round(ours[1]), better, *theirs[better])


def whole_videos(folder):
    """Not live: `track` with no model in a warm process, beside OC-SORT's loop."""
    heading("Video set", "Fit, CPU s", "Track, CPU s", "OC-SORT, CPU s", "Ratio")
    multiscan.track(next(folder.glob("real/video/BEE*/det.txt")), threads=1)
    for name, sequences, peers in _video_sets(folder):
        seconds = np.zeros(3)
        for path in (sequence / "det.txt" for sequence in sequences):
            model, fitting = timed(multiscan.fit, path)
            tracker, frames = peers["OC-SORT"](), list(_frames(path, LEAST_CONFIDENCE))
            theirs = sum(timed(tracker.update, own)[1] for own in frames)
            seconds += fitting, timed(multiscan.track, path, model, threads=1)[1], theirs
        row(name, *seconds, seconds[:2].sum() / seconds[2])


def on_sensors(folder, choice):
    """Each time's reports are one update."""
    scorer, scenes = _tool(folder, "label_score"), folder / "real"

    def work(name, seed, _):
        table = pd.read_csv(scenes / name / "detections.csv")
        clock, keys = table.columns[0], [table.columns[0], *table.columns.intersection(["sensor"])]
        if not pd.api.types.is_numeric_dtype(table[clock]):
            table[clock] = pd.to_datetime(table[clock])
        known = next((scenes / name).glob("known.toml"), None)
        tracker, updates, order = multiscan.Tracker(known, seed=seed, threads=1), [], []
        for (stamp, *sensor), scan in table.groupby(keys):
            update = tracker.update(stamp, scan.drop(columns=keys), *sensor)
            updates.append((update.ids, len(update.changes), len(update.final) and update.final))
            order += list(scan.index)
        ids, changes, finals = zip(*updates)
        live, final = np.full((2, len(table)), np.nan)
        live[order] = np.where(np.concatenate(ids) < 0, np.nan, np.concatenate(ids))
        for found in (part.assignments for part in [*filter(None, finals), tracker.finish()]):
            final[np.take(order, found["detection"])] = found["track"].to_numpy()
        labels = pd.read_csv(scenes / name / "labels.csv", skip_blank_lines=False)
        tables = (pd.DataFrame({"detection": table.index, "track": own}) for own in (live, final))
        return *(scorer.score(labels, own)["idf1"] for own in tables), sum(changes)

    heading("Scene", "Live IDF1", "Final IDF1", "Changes")
    for name, runs in choice.run(
        work, sorted(own.parent.name for own in scenes.glob("*/peer.txt"))
    ):
        row(name, *runs[:, :2].mean(axis=0), round(runs[:, 2].mean()))


def _crowd():
    """People who wander in a full-HD picture, and are missed now and then."""
    import supervision as sv

    random = np.random.default_rng(0)
    places, speeds = random.uniform(0, (1920, 1080), (BOXES, 2)), random.normal(0, 2, (BOXES, 2))
    sides = random.uniform(60, 160, (BOXES, 1)) * [0.4, 1]
    for _ in range(FRAMES):
        speeds = 0.99 * speeds + random.normal(0, 0.2, speeds.shape)
        speeds += 0.05 * (places.clip(0, (1920, 1080)) > places) - 0.05 * (places > (1920, 1080))
        places = places + speeds
        corners = np.hstack([places, places + sides]) + random.normal(0, 1, (BOXES, 4))
        seen = corners[random.random(BOXES) < 0.97]
        yield sv.Detections(seen, confidence=random.uniform(0.65, 0.95, len(seen)))


def update_times(_):
    """The trackers take each frame in turn, so that they share the machine's changes of speed."""
    import trackers

    from multiscan.supervision import MultiscanTracker

    frames, warm = list(_crowd()), MultiscanTracker()
    for frame in frames[:WARM_UP]:
        warm.update(frame)
    tracker, clock = multiscan.Tracker(threads=1), iter(range(FRAMES))
    updates = {
        "OC-SORT": trackers.OCSORTTracker().update,
        "`MultiscanTracker()`": MultiscanTracker().update,
        "`Tracker()`": lambda frame: tracker.update(next(clock), frame),
    }
    times = 1e3 * np.array([[timed(own, frame)[1] for own in updates.values()] for frame in frames])
    heading("Tracker", "Median, ms", "Mean", "Slowest in 1,000", "Over the median", "Slowest")
    for name, own in zip(updates, times.T):
        rare = np.quantile(own, 0.999)
        row(name, np.median(own), own.mean(), rare, rare / np.median(own), own.max())


def endless(_):
    """Five objects that circle, with misses and clutter."""
    tracker, random = multiscan.Tracker(threads=1), np.random.default_rng(0)
    centres, numbers = np.column_stack([np.arange(5) * 150.0, np.zeros(5)]), set()
    heading("Scans", "ms an update", "Peak MiB", "Numbers shown so far")
    for part in np.array_split(np.arange(SCANS), 5):
        started = time.process_time()
        for scan in part.tolist():
            places = centres + 50 * np.array([np.cos(scan / 50), np.sin(scan / 50)])
            seen = random.normal(places, 0.5)[random.random(5) < 0.9]
            false = random.uniform((-60, -60), (660, 60), (random.poisson(1), 2))
            numbers.update(tracker.update(scan, np.vstack([seen, false])).ids.tolist())
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        spent = 1e3 * (time.process_time() - started) / len(part)
        row(f"{part[-1] + 1:,}", spent, peak, len(numbers - {-1}))
