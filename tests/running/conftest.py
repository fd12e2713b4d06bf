import numpy as np
import pytest

import bugsvs
from bugsvs.data import write_list

SELECTION = """model {
  for (i in 1:n) { y[i] ~ dnorm(a + inprod(x[i, ], effect[]), tau) }
  for (j in 1:3) {
    effect[j] <- g[j] * b[j]
    g[j] ~ dbern(0.5)
    b[j] ~ dnorm(0, 1)
  }
  a ~ dnorm(0, 0.01)
  tau ~ dgamma(1, 1)
}"""


@pytest.fixture
def files(tmp_path):
    """The paths of a small selection model and its data."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(20, 3))
    (tmp_path / "model.bug").write_text(SELECTION)
    (tmp_path / "data.txt").write_text(write_list({"n": 20, "x": x, "y": x @ [1, 0.4, 0] + rng.normal(size=20)}))
    return tmp_path / "model.bug", tmp_path / "data.txt"


@pytest.fixture
def model(files):
    return bugsvs.load(*files)


@pytest.fixture
def assert_same():
    def check(fit, other):
        np.testing.assert_equal(fit.run.nodes, other.run.nodes)
        figures = [each.to_json() | {"timing": None} for each in (fit, other)]
        assert figures[0] == figures[1]

    return check
