"""One scene in tiles, on a real scheduler and worker processes on the loopback address."""

import logging
import os
import resource
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import multiscan
from benchmarks.common import COMMAND, Scene, heading, row

OBJECTS, SCANS = 30_000, 40
SHARE_OBJECTS = 20_000
TRACK = [*COMMAND, "track", "in.csv", "--model", "model.toml"]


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


def _saved_scene(folder, objects):
    scene = Scene(*multiscan.simulate("swarm", objects=objects, scans=SCANS), 5)
    scene.detections.write_csv(folder / "in.csv")
    multiscan.save_model(scene.model, folder / "model.toml")
    return scene


def _cpu_seconds(cluster):
    """Those of our children that have ended, which are the clients, and those of the workers."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    with cluster.get_client() as client:
        return np.array([ended.ru_utime + ended.ru_stime, sum(client.run(_own_seconds).values())])


def _own_seconds():
    return time.process_time()


def clients_share(_):
    """Of the CPU time, with the client's start-up and without the scheduler."""
    with tempfile.TemporaryDirectory() as name, _cluster(2) as cluster:
        _saved_scene(Path(name), SHARE_OBJECTS)
        heading("Output", "Client, CPU s", "Workers, CPU s", "Client's share, %")
        for output in ("out.csv", "out.parquet"):
            before = _cpu_seconds(cluster)
            joining = "--scheduler", cluster.scheduler_address, "--tiles", "4"
            subprocess.run([*TRACK, "-o", output, *joining], cwd=name, check=True)
            client, workers = _cpu_seconds(cluster) - before
            row(output, client, workers, 100 * client / (client + workers))


def against_the_whole(_):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene = _saved_scene(folder, OBJECTS)

        def run(label, *arguments, meanwhile=lambda: None):
            command = [*TRACK, "-o", "out.csv", *arguments]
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
