"""Linear algebra keeps to one thread during a call, and the user's setting comes back."""

from support import line, plain_model, track
from threadpoolctl import threadpool_info, threadpool_limits

import multiscan
from multiscan.blas import one_blas_thread
from multiscan.tracking.engine import Engine


def threads():
    return min(own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas")


def test_calls_hold_blas_to_one_thread_and_then_let_go(monkeypatch):
    seen, step = [], Engine.step
    monkeypatch.setattr(Engine, "step", lambda self: (seen.append(threads()), step(self))[1])
    with threadpool_limits(2, "blas"):
        track(line(5), plain_model())
        count = len(seen)
        multiscan.Tracker(plain_model()).update(0, [[0.0, 0.0]])
        assert threads() == 2
    assert 0 < count < len(seen) and set(seen) == {1}


def test_the_limit_lasts_until_the_last_of_overlapping_calls_ends():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == 1
        second.__exit__(None, None, None)
        assert threads() == 2
