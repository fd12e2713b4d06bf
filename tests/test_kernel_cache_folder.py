"""Chains run in threads, and each may be the first to need a kernel."""

import time
from concurrent.futures import ThreadPoolExecutor

import numba

from bugsvs import jit
from bugsvs.sampling.steps.trajectory import _tune


def test_threads_agree_on_where_a_kernel_is_cached(monkeypatch, tmp_path):
    def folder_after_a_pause(_):
        time.sleep(0.01)
        return numba.config.CACHE_DIR

    monkeypatch.setenv("BUGSVS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(jit, "_ForgivingCache", folder_after_a_pause)
    functions = [_tune.py_func, jit.kernel] * 8
    alone = [jit._cache_for(function) for function in functions[:2]]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(jit._cache_for, functions)) == alone * 8
    assert numba.config.CACHE_DIR == ""
