"""The command as a process of its own, which leaves without Python's teardown."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("arguments", "status", "stream", "text"),
    [(["--help"], 0, "stdout", "bayes-factor"), (["examples", "sedes"], 2, "stderr", "no example sedes")],
)
def test_its_status_and_its_output_survive(arguments, status, stream, text):
    done = subprocess.run([sys.executable, "-m", "bugsvs", *arguments], capture_output=True, text=True)
    assert done.returncode == status
    assert text in getattr(done, stream)


def test_a_batch_of_the_first_release_is_not_sampled_again(bugsvs, tmp_path):
    model = "model { for (i in 1:N) { y[i] ~ dnorm(mu, tau) }\n mu ~ dnorm(0, 0.001); tau ~ dgamma(0.1, 0.1) }"
    (tmp_path / "tiny.bug").write_text(model)
    (tmp_path / "tiny.txt").write_text("list(N = 5, y = c(1, 2, 3, 2.5, 1.2))")
    assert bugsvs("batch tiny.bug tiny.txt --seed 1 --out study").status == 0
    released_digest = b"aadf1d420e719083cc95b8619f69cb612b4d8bb5ff0edaa7ce7ba60fb7364968"
    assert released_digest in (tmp_path / "study" / "tiny" / "draws.nc").read_bytes()


def test_a_postponed_library_is_whole_when_it_is_needed():
    program = """
import sys
from bugsvs import process
process.take_over()
import numpy.testing, scipy.special
assert not {"numpy.testing._private", "scipy.linalg.lapack"} & set(sys.modules)
from scipy.linalg.lapack import dpotrf
from numpy.testing import *
assert_equal(scipy.linalg.det([[2.0]]), 2)
assert not hasattr(numpy.testing, "nothing")
"""
    subprocess.run([sys.executable, "-c", program], check=True)
