"""python -m benchmarks [NAME ...] --scenes FOLDER"""

import argparse
import logging
import os
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    accuracy,
    cells,
    fitting,
    live,
    picture,
    recordings,
    reports,
    scale,
    sensors,
    speed,
    streams,
    tiles,
)

BY_SCENE = {
    "real": recordings.real,
    "departures": recordings.departures,
    "live-sensors": live.on_sensors,
    "live-video": live.on_video,
}
BENCHMARKS = {
    **BY_SCENE,
    "live-speed": live.update_times,
    "live-endless": live.endless,
    "video-speed": live.whole_videos,
    "reports": reports.ten_times,
    "cells": cells.against_laptrack,
    "accuracy": accuracy.on_scenes,
    "paper": accuracy.papers_methods,
    "settings": accuracy.effort_and_window,
    "calibration": accuracy.calibration,
    "trackpy": speed.against_trackpy,
    "peers": speed.against_peers,
    "start": speed.start_up,
    "models": sensors.against_stone_soup,
    "video": sensors.video,
    "fit": fitting.on_scenes,
    "grid": fitting.over_a_grid,
    "scale": scale.three_sizes,
    "million": scale.million,
    "endless": streams.endless,
    "kills": streams.kills,
    "tiles": tiles.against_the_whole,
    "tiles-client": tiles.clients_share,
    "picture": picture.before_and_after,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--scenes", type=Path, required=True, help="the folder of test scenes")
    chosen = parser.add_argument_group(", ".join(BY_SCENE))
    chosen.add_argument("--only", nargs="+", default=["*"], metavar="SCENE", help="names or globs")
    chosen.add_argument("--seeds", type=int, default=1, help="how many to average over")
    chosen.add_argument("--processes", type=int, default=1, help="how many runs at once")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    warnings.simplefilter("ignore")
    logging.getLogger("multiscan").setLevel(logging.ERROR)
    for name in arguments.names or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        choice = recordings.Choice(arguments.only, arguments.seeds, arguments.processes)
        BENCHMARKS[name](arguments.scenes, *[choice] * (name in BY_SCENE))
