"""Kernels that wait to be compiled until a run needs it."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import FunctionType

import numba
import numpy as np
import pytest

import bugsvs
from bugsvs import jit
from bugsvs.compiling import ahead, helper, uncompiled
from bugsvs.compiling.on_demand import stand_in
from bugsvs.resources import shipped

SIGNATURE = numba.float64(numba.int64, numba.float64, numba.int64)
C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_double, ctypes.c_int64)
MIXED = C_FUNCTION(lambda a, x, b: a * x - b)


def address_of_mixed():
    return ctypes.cast(MIXED, ctypes.c_void_p).value


def test_a_kernel_is_made_once_by_the_first_of_many_calls():
    made = []

    def make():
        made.append(time.sleep(0.05))
        return address_of_mixed()

    function = C_FUNCTION(stand_in(SIGNATURE, make))
    assert not made
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda a: function(a, 1.5, 2), range(4))) == [-2, -0.5, 1, 2.5]
    assert len(made) == 1


@pytest.mark.skipif(os.name == "nt", reason="the signal would end the process")
def test_ctrl_c_waits_for_the_compilation_and_is_not_lost():
    def make():
        time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.05)
        return address_of_mixed()

    results = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        results.append(C_FUNCTION(stand_in(SIGNATURE, make))(2, 1.5, 1))
        for _ in range(500):
            time.sleep(0.01)
    signal.signal(signal.SIGINT, previous)
    assert results == [2]


def assert_same(ours, theirs):
    if isinstance(theirs, tuple):
        for own, other in zip(ours, theirs, strict=True):
            assert_same(own, other)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def copied(value):
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def compare_both_ways(monkeypatch):
    """Makes every kernel of arrays run as Python too. Returns the names of those that have."""
    compared = set()

    def both_ways(kernel):
        def call(*arguments):
            own = copied(arguments)
            result = kernel(*arguments)
            try:
                assert_same((uncompiled.run_as_python(kernel.__wrapped__, own),), (result,))
                assert_same(own, arguments)
            except ArithmeticError:
                pass
            compared.add(kernel.__name__)
            return result

        return call

    for module in [module for name, module in sys.modules.items() if name.startswith("bugsvs.")]:
        for name, value in vars(module).items():
            if isinstance(value, FunctionType) and value.__code__.co_qualname.startswith("compiled_when_worthwhile."):
                monkeypatch.setattr(module, name, both_ways(value))
    return compared


def test_kernels_of_arrays_mean_the_same_as_python(monkeypatch):
    model = bugsvs.loads(ahead._EXERCISE, ahead._DATA)
    compared = compare_both_ways(monkeypatch)
    model.sample(1, chains=1, burn_in=0, seed=1)
    assert len(compared) >= 10


def overflowing(values):
    values[0] += 1
    return values[1] * 2**62


def test_a_kernel_that_overflows_in_python_is_compiled_and_acts_once(monkeypatch, tmp_path):
    monkeypatch.setenv("BUGSVS_CACHE_DIR", str(tmp_path))
    kernel, values = jit.allocating_kernel(overflowing), np.array([0, 1], np.int32)
    with helper.noting_compilation(None, on_demand=True):
        assert kernel(values) == 2**62
        assert not list(tmp_path.iterdir())
        values[1] = 4
        assert kernel(values) == 0
    assert values[0] == 2


@pytest.mark.slow
def test_the_examples_mean_the_same_as_python(monkeypatch):
    compare_both_ways(monkeypatch)
    for path in shipped("models").glob("*/*.bug"):
        if path.stem == path.parent.name:
            bugsvs.load(path, path.with_suffix(".data.txt")).sample(1, chains=1, burn_in=0, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["stackloss-gvs", "seeds-vague"])
def test_a_first_run_gives_the_draws_of_any_other(example, tmp_path):
    def printed(*options, **settings):
        command = [sys.executable, "-m", "bugsvs", "examples", example, "--seed", "1", "--draws", "300", *options]
        return subprocess.run(command, env=os.environ | settings, capture_output=True, check=True).stdout

    # With a time limit, everything is compiled beforehand.
    assert printed(BUGSVS_CACHE_DIR=str(tmp_path)) == printed("--max-seconds", "600")
