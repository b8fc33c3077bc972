"""Write a simulated scene to a folder, and run the demonstration."""

from pathlib import Path

import polars as pl

from multiscan.io.writers import TableWriter, write_table
from multiscan.jobs.safety import check_distinct
from multiscan.model.toml import load_model, save_model
from multiscan.progress import with_progress
from multiscan.simulation.scenes import scan_by_scan

DEMO_CUTOFF = 100.0


def write_scene(
    folder: Path, scene: str | Path, scans: int | None, objects: int | None, seed: int
) -> None:
    given = scene if isinstance(scene, Path) else None
    model, frames = scan_by_scan(load_model(given) if given else str(scene), scans, objects, seed)
    folder.mkdir(parents=True, exist_ok=True)
    check_distinct(
        [given], [folder / name for name in ("detections.csv", "truth.csv", "model.toml")]
    )
    writers = [TableWriter(folder / name, "csv") for name in ("detections.csv", "truth.csv")]
    try:
        for pair in with_progress(frames, "Simulating", scans):
            for writer, frame in zip(writers, pair):
                writer.write(frame)
        for writer in writers:
            writer.finish()
        save_model(model, folder / "model.toml")
        for writer in writers:
            writer.publish()
    finally:
        for writer in writers:
            writer.abandon(keep_rows=False)


def run_demo(folder: Path) -> dict[str, float | None]:
    from multiscan.api import track
    from multiscan.io.chunk import ReadOptions
    from multiscan.jobs import report
    from multiscan.metrics.scores import score

    write_scene(folder, "paper", None, None, seed=0)
    result = track(folder / "detections.csv", folder / "model.toml")
    write_table(result.to_polars(), folder / "tracks.csv")
    truth = pl.read_csv(folder / "truth.csv")
    scores = score(truth, result, DEMO_CUTOFF, scans=folder / "detections.csv")
    result.plot(folder / "tracks.png", truth)
    inputs = folder / "detections.csv", folder / "model.toml", folder / "truth.csv"
    report.run(folder / "tracks.csv", folder / "report.html", *inputs, DEMO_CUTOFF, ReadOptions())
    return scores
