import numpy as np
import pytest
from scipy import stats

from bugsvs.errors import BugsError
from bugsvs.graph.target import find_target
from tests.graph.building import at, graph_of, log_joint, value_of

NA = np.nan


def names(graph, marked):
    return sorted(graph.names(graph.unknowns.cell[marked]))


def test_a_recursion_through_two_arrays_in_any_order():
    body = "for (t in 2:4) { e[t] <- y[t] - m[t]  m[t] <- a * e[t - 1] }  e[1] <- y[1]  a ~ dflat()"
    assert value_of(graph_of(body, y=[1, 2, 3, 4]), "e", a=[0.5]).tolist() == [[1, 1.5, 2.25, 2.875]]


def test_ragged_ranges_from_offsets_that_a_recursion_computes():
    body = "s[1] <- 0  for (k in 1:3) { s[k + 1] <- s[k] + n[k]  m[k] <- sum(x[(s[k] + 1):s[k + 1]]) }"
    assert value_of(graph_of(body, n=[2, 1, 3], x=np.arange(1, 7)), "m").tolist() == [[3, 3, 15]]


def test_unknown_subscripts_on_two_axes():
    body = "a ~ dcat(c(1, 1))  b ~ dcat(c(1, 1, 1))  one <- x[a, b]  column <- x[, b]"
    graph, state = graph_of(body, x=[[1, 2, 3], [4, 5, 6]]), {"a": [2, 1], "b": [1, 3]}
    assert value_of(graph, "one", **state).tolist() == [4, 3]
    assert value_of(graph, "column", **state).tolist() == [[1, 4], [3, 6]]


def test_a_branch_that_is_switched_off_leaks_nothing():
    graph = graph_of("g ~ dbern(0.5)  x ~ dflat()  z <- 1 + g * log(x) + ifelse(g, sqrt(x), 2)")
    assert value_of(graph, "z", g=[0], x=[-1]) == [3]


def test_what_has_no_path_to_the_data_is_left_out_of_the_chain():
    body = "m ~ dnorm(0, 1)  g ~ dbern(1)  for (i in 1:2) { y[i] ~ dnorm(g * m, 1) }  t ~ dexp(exp(m)) C(2, )"
    graph = graph_of(body, "openbugs", y=[1, NA])
    target = find_target(graph, np.zeros(0, np.int32))
    assert [names(graph, kind) for kind in (target.sampled, target.pinned, target.forward)] == [["m"], ["g"], ["y[2]"]]
    expected = stats.norm.logpdf([0.3, 0.7]).sum() - 2 * np.exp(0.3)
    assert at(graph, target.terms, m=[0.3], g=[1]).sum() == pytest.approx(expected)


def test_an_interval_that_is_not_observed_follows_its_parent():
    graph = graph_of("for (i in 1:2) { x[i] ~ dnorm(0, 1)  k[i] ~ dinterval(x[i], 0) }", k=[1, NA])
    assert names(graph, slice(None)) == ["x[1]", "x[2]"]
    assert graph.bounds()[0].tolist() == [0, -np.inf]
    assert value_of(graph, "k", x=[[1, -1], [1, 1]]).tolist() == [[1, 0], [1, 1]]


def test_a_wishart_has_no_density_with_too_few_degrees_of_freedom():
    graph = graph_of("W ~ dwish(R, k)  k ~ dflat()", R=np.eye(2), W=np.eye(2))
    assert np.isfinite(log_joint(graph, k=[0.7, 1.2])).tolist() == [False, True]


def test_a_dirichlet_with_one_category_is_fixed():
    assert np.array(graph_of("p ~ ddirch(c(0, 2))").bounds()).tolist() == [[0, 1], [0, 1]]


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        ("y ~ dnorm(g * log(x[1]), 1)", "multiplied by a constant that is infinite"),
        ("e[1] <- g  e[2] <- g  y ~ dnorm(inprod(log(x), e), 1)", "multiplied by a constant that is infinite"),
        ("m[1] <- 0  m[3] <- 1  k ~ dcat(c(1, 1, 1))  y ~ dnorm(m[k], 1)", "NA or never defined"),
        ("m[1] <- 0  m[3] <- 1  k ~ dcat(c(1, 0, 1))  y ~ dnorm(m[k], 1)", None),
        ("y ~ dnorm(ifelse(x[1] > 0, g * log(x[1]), 0), 1)", None),
        ("y ~ dpois(exp(log(x[1]) + g + 2 * g))", None),
    ],
)
def test_states_that_would_be_dropped_unannounced_are_warned_of(body, warning):
    found = graph_of(f"g ~ dbern(0.5)  {body}", x=[0, 1], y=0).warnings
    assert [warning in text for text in found] == [True] if warning else not found


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("r ~ dunif(0, 1)  B <- inverse(R + r * A)", "inverse needs a symmetric matrix"),
        ("e <- eigen.vals(A)", "must be symmetric"),
        ("A ~ dwish(R, 3)", "observed matrix must be symmetric"),
        ("y ~ dnormmix(c(1, 2), c(1, 1, 1), c(1, 1))", "must have the same size"),
        ("y <- interp.lin(1, c(2, 1), c(1, 2))", "ascending order"),
        ("x ~ dnorm(0, 1)  y ~ dinterval(x, c(1, 0))", "ascending order"),
        ("k ~ dcat(c(0, 0))", "are all 0"),
        ("b ~ dexp(1)  y ~ dflat() T(0, b)", "write dunif"),
        ("b ~ dexp(1)  y ~ dtrap(0, 0, b, b) T(1, )", "no distribution function"),
    ],
)
def test_arguments_that_would_give_a_wrong_answer_are_refused(body, message):
    with pytest.raises(BugsError, match=message):
        graph_of(body, A=[[2, 1], [0, 2]], R=np.eye(2))


@pytest.mark.parametrize(
    ("body", "openbugs", "jags"), [("z <- sum(x[2:3-1])", 20, 30), ("z <- exp(logfact(1.5))", 1, 0.75 * np.pi**0.5)]
)
def test_a_difference_between_dialects_is_never_guessed(body, openbugs, jags):
    found = [value_of(graph_of(body, dialect, x=[10, 20, 30]), "z")[0] for dialect in ("openbugs", "jags")]
    assert found == pytest.approx([openbugs, jags])
    with pytest.raises(BugsError, match="differently"):
        graph_of(body, None, x=[10, 20, 30])
