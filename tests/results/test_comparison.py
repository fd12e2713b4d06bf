import numpy as np
import pytest

import bugsvs
from bugsvs.errors import BugsError
from bugsvs.results import compare
from bugsvs.results.fit import Fit
from bugsvs.results.node_statistics import format_statistics, node_statistics
from bugsvs.results.run import Indicator, Run
from tests.results.builders import OUTPUTS, autoregression, needs_outputs, selection_run, sticky_indicator


def awkward_fit(seed):
    rng = np.random.default_rng(seed)
    nodes = {f"b[{j}]": autoregression(rng, r) for j, r in enumerate(np.linspace(-0.3, 0.95, 12), 1)}
    nodes |= {"heavy": rng.standard_cauchy((2, 1000)), "skewed": np.exp(2 * autoregression(rng, 0.7))}
    return Fit(Run(nodes, [Indicator(f"g{p}", sticky_indicator(rng, p, 0.3, (2, 1000))) for p in (0.02, 0.5)]))


def false_alarms(pairs):
    return sum(not compare(awkward_fit(2 * pair), awkward_fit(2 * pair + 1)).agree for pair in range(pairs))


def test_false_alarms_are_rare():
    assert false_alarms(40) <= 2


@pytest.mark.slow
def test_the_false_alarm_rate_is_as_stated():
    alarms = false_alarms(1000)
    print(f"{alarms} false alarms in 1,000")
    assert alarms <= 20


@pytest.mark.parametrize(("change", "kind"), [(lambda x: x + 0.3, "mean"), (lambda x: x * 2, "spread")])
def test_one_changed_node_is_found(change, kind):
    other = awkward_fit(1)
    other.run.nodes["b[4]"] = change(other.run.nodes["b[4]"])
    comparison = compare(awkward_fit(0), other)
    assert comparison.nodes.query("differs != ''")["differs"].to_dict() == {"b[4]": kind}
    assert "disagree about b[4]" in comparison.verdict


def test_models_can_differ_where_no_term_does():
    g, h = (sticky_indicator(np.random.default_rng(seed), 0.5, 1) for seed in (1, 2))
    comparison = compare(*(Fit(Run({}, [Indicator("g", g), Indicator("h", second)])) for second in (h, 1 - g)))
    assert (comparison.nodes["differs"] == "").all()
    assert not comparison.agree
    assert comparison.models.loc["g + h", "probability_b"] == 0


def test_a_fit_agrees_with_its_own_files(tmp_path):
    fit = Fit(selection_run())
    fit.run.nodes |= {"year": 1987.3 + fit.run.nodes["b[1]"] / 100, "pi": np.full((2, 500), np.pi)}
    (tmp_path / "log.txt").write_text(format_statistics(node_statistics(fit.run.nodes)))
    for stored in fit.save(tmp_path / "result"), fit.write_coda(tmp_path)[0], tmp_path / "log.txt":
        comparison = compare(fit, stored)
        assert comparison.agree
        assert comparison.nodes["gap"].abs().max() < 0.01
    assert comparison.only_a == ["g[2]", "g[3]", "L"]


def test_no_common_node_is_an_error():
    with pytest.raises(BugsError, match="no node in common"):
        compare(Fit(Run({"a": np.ones((1, 9))})), Fit(Run({"b": np.ones((1, 9))})))


@needs_outputs
@pytest.mark.parametrize("openbugs", ["openbugs-log.txt", "openbugs-CODAindex.txt"])
def test_openbugs_and_jags_agree(openbugs):
    comparison = compare(OUTPUTS / openbugs, OUTPUTS / "jags-CODAindex.txt")
    assert comparison.agree
    assert len(comparison.nodes) == 5


@pytest.mark.slow
def test_pairs_of_real_runs_seldom_raise_an_alarm_and_a_shift_always_does():
    text = "model { for (i in 1:5) { y[i] ~ dnorm(a + g * b * i, t) }"
    text += " a ~ dnorm(0, 0.1)  b ~ dnorm(0, 1)  g ~ dbern(0.5)  t ~ dgamma(2, 1) }"
    model, alarms = bugsvs.loads(text, {"y": [0.3, 1.9, 1.2, 2.8, 2.1]}), 0
    for pair in range(40):
        a, b = (model.sample(1000, chains=2, seed=2 * pair + side) for side in (0, 1))
        alarms += not compare(a, b).agree
        assert not compare(a, Fit(Run(b.run.nodes | {"t": b.run.nodes["t"] + b.run.nodes["t"].std()}))).agree
    print(f"{alarms} false alarms in 40")
    assert alarms <= 2
