"""How the cost of reports at their own times grows with their number."""

import os
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import COMMAND, heading, row


def ten_times(folder):
    """The AIS recording, and ten copies of it one after another or side by side."""
    ships = pd.read_csv(folder / "real" / "ais" / "detections.csv", parse_dates=["Time"])
    span = ships.Time.max() - ships.Time.min()
    copies = {
        "The recording": [ships],
        "Ten times as long": [ships.assign(Time=ships.Time + n * span) for n in range(10)],
        "Ten times as many ships": [
            ships.assign(
                Time=ships.Time + pd.Timedelta(milliseconds=n),
                Longitude_degrees=ships.Longitude_degrees + 0.4 * n,
            )
            for n in range(10)
        ],
    }
    heading("Input", "Reports", "Tracks", "CPU s", "Peak MiB")
    for name, parts in copies.items():
        with tempfile.TemporaryDirectory() as scratch:
            source, tracks = Path(scratch, "in.csv"), Path(scratch, "out.csv")
            pd.concat(parts).sort_values("Time", kind="stable").to_csv(source, index=False)
            process = subprocess.Popen(
                [*COMMAND, "track", source, "-o", tracks, "--threads=1"], stderr=subprocess.DEVNULL
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
            count = pd.read_csv(tracks).track.nunique()
        row(
            name,
            sum(map(len, parts)),
            count,
            usage.ru_utime + usage.ru_stime,
            usage.ru_maxrss // 1024,
        )
