"""Forks, damaged caches and dying workers end in a result or in one clear line."""

import os
import subprocess
import sys

import pytest
from support import COMMAND

from multiscan.cluster import executors

pytestmark = pytest.mark.slow

FORKING = """
import multiprocessing, warnings, multiscan
def work(seed):
    detections, truth, model = multiscan.simulate("swarm", objects=20, scans=12, seed=seed)
    result, tracker = multiscan.track(detections, model), multiscan.Tracker(model)
    now = tracker.update(1, [[0, 0], [9, 9]]).current.tracks
    tables = result.tracks, result.assignments, result.counts, now, tracker.finish().assignments
    try:
        multiscan.track("missing.csv")
    except multiscan.InputError as error:
        return [table.rows() for table in tables], multiscan.score(truth, result, 5), str(error)
warnings.simplefilter("ignore")
expected = [work(1), work(2)]
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map(work, [1, 2]) == expected
"""
ONE_KERNEL = """
import numpy as np
from multiscan.samplers.blocked.blocks import _follow_tracks
_follow_tracks(np.array([1, -1]), 0, block := np.array([7, 0]))
print(block.tolist(), sum(_follow_tracks.stats.cache_hits.values()))
"""


def python(program, **variables):
    environment = os.environ | variables
    options = {"env": environment, "capture_output": True, "text": True, "timeout": 400}
    done = subprocess.run([sys.executable, "-c", program], check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_worker_gives_its_parents_results():
    python(FORKING)


def test_a_damaged_cache_is_rebuilt_and_an_unwritable_one_is_bypassed(tmp_path):
    def hits():
        return python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))

    assert [hits(), hits()] == ["[7, 7] 0", "[7, 7] 1"]
    (index,), (code,) = (list(tmp_path.rglob(f"*.{suffix}")) for suffix in ("nbi", "nbc"))
    data = code.read_bytes()
    code.write_bytes(data[:900] + bytes(8 * [255]) + data[908:])
    assert hits() == "[7, 7] 0"
    index.write_bytes(b"")
    assert [hits(), hits()] == ["[7, 7] 0", "[7, 7] 1"]
    index.unlink()
    index.mkdir()
    assert hits() == "[7, 7] 0"


def test_running_uncompiled_is_refused_in_one_line(swarm_files):
    done = subprocess.run(
        [*COMMAND, "track", "detections.csv"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "unset NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.parametrize("scheduler", [None, "local"])
def test_work_that_kills_every_worker_ends_in_one_error(scheduler):
    with (
        pytest.raises(OSError, match="keep dying"),
        executors.executor_for(scheduler, 1) as executor,
    ):
        executor.submit(os._exit, 1).result()


def test_work_is_given_up_when_no_worker_is_left(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(executors, "WORKER_SECONDS", 2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, processes=False, **options) as cluster,
        pytest.raises(OSError, match="have gone"),
        executors.executor_for(cluster.scheduler_address, None) as executor,
    ):
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        executor.submit(abs, 1).result(timeout=60)
