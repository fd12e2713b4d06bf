"""A chain that ends burn-in far out in a prior begins again, and keeps the mode with more mass."""

import pytest

from bugsvs.sampling.chain import Chain
from tests.sampling.checks import assert_means, fit_of

TWO_MODES = """for (k in 1:3) { m[k] ~ dnorm(0, 1)  gap[k] <- m[k] - 6 }
               one ~ dbern(exp(-50 * inprod(gap[], gap[])) + exp(-handicap - 50 * inprod(m[], m[])))"""


@pytest.mark.parametrize(("handicap", "mean"), [(1, 0), (110, 600 / 101)])
def test_a_mode_in_a_tail_of_the_prior_is_left_only_for_a_heavier_one(handicap, mean, monkeypatch):
    tune = Chain.tune

    def first_in_the_tail(chain, *arguments):
        if not hasattr(chain, "has_begun"):
            chain.has_begun = True
            chain.memory.values[chain.state_cells] = 6
            chain.memory.run(chain.plan.blankets.refresh)
        tune(chain, *arguments)

    monkeypatch.setattr(Chain, "tune", first_in_the_tail)
    fit = fit_of(TWO_MODES, {"one": 1, "handicap": handicap}, draws=1000, inits={"m": [0.1, 0, 0]})
    assert_means(fit, {"m[1]": mean})
