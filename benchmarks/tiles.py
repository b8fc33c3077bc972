"""One scene in tiles, on a real scheduler and worker processes on the loopback address."""

import logging
import os
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import multiscan
from benchmarks.common import COMMAND, Scene, heading, row

OBJECTS, SCANS = 30_000, 40


def _cluster(workers):
    from distributed import LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, **local)
    with cluster.get_client() as client:
        client.run(_warm_up)
    return cluster


def _warm_up():
    """As on a standing cluster, whose workers have loaded their code."""
    detections, _, model = multiscan.simulate("swarm", objects=2000, scans=3)
    multiscan.track(detections, model)


def _kill_a_busy_worker(cluster):
    with cluster.get_client() as client:
        processes = client.run(os.getpid)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            time.sleep(0.1)
        time.sleep(2)
        os.kill(processes[busy[0]], signal.SIGKILL)


def against_the_whole(_):
    scene = Scene(*multiscan.simulate("swarm", objects=OBJECTS, scans=SCANS), 5)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene.detections.write_csv(folder / "in.csv")
        multiscan.save_model(scene.model, folder / "model.toml")

        def run(label, *arguments, meanwhile=lambda: None):
            command = [
                *COMMAND,
                "track",
                "in.csv",
                "--model",
                "model.toml",
                "-o",
                "out.csv",
                *arguments,
            ]
            started = time.perf_counter()
            with subprocess.Popen(
                command, cwd=folder, stderr=subprocess.PIPE, text=True
            ) as process:
                meanwhile()
                said = process.stderr.read().strip()
            seconds = time.perf_counter() - started
            if process.returncode:
                return row(label, seconds, "", "", "", said)
            scores = scene.score(folder / "out.csv")
            row(
                label,
                seconds,
                1e6 * seconds / scene.detections.height,
                scores["gospa"],
                scores["idf1"],
                said,
            )
            return (folder / "out.csv").read_bytes()

        heading("Run", "s", "us a detection", "GOSPA", "IDF1", "Said")
        run("whole, one thread", "--threads", "1")
        with _cluster(1) as cluster:
            outputs = [run("one worker", "--scheduler", cluster.scheduler_address)]
        with _cluster(2) as cluster:
            joining = "--scheduler", cluster.scheduler_address
            outputs.append(run("two workers", *joining))
            outputs.append(
                run("two, one killed", *joining, meanwhile=lambda: _kill_a_busy_worker(cluster))
            )
        with socket.socket() as ours:
            ours.bind(("127.0.0.1", 0))
            run("no scheduler", "--scheduler", f"127.0.0.1:{ours.getsockname()[1]}")
        print(f"\nIdentical outputs: {outputs[0] is not None and len(set(outputs)) == 1}")
