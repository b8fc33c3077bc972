"""`.ci/run` repeats these under each tuned version of Numba, and under another."""

import gc

import numba
import numpy as np
from reference import TINY_SCENES
from support import track

import multiscan
from multiscan.kernels.compiler import jit
from multiscan.samplers.blocked.sweeps import run_chain


def test_numbas_internals_are_used_only_on_the_versions_that_are_tested():
    is_tested = numba.__version__.rpartition(".")[0] in jit.TUNED_FOR
    assert (run_chain.targetoptions.get("_nrt") is False) == is_tested


def test_the_compiled_sampler_gives_the_exact_marginals():
    tiny = TINY_SCENES["outliers"]
    model = multiscan.Model.model_validate(tiny.settings())
    result = track(tiny.table(), model, window="all", effort=30)
    real, counts = tiny.marginals()
    np.testing.assert_allclose(result.assignments["object_probability"], real, atol=0.015)
    np.testing.assert_allclose(result.counts["expected_count"], counts, atol=0.025)
    assert gc.isenabled()
