import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bugsvs.algebra import ops
from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import Store
from bugsvs.interpreter.memory import Memory
from bugsvs.interpreter.programs import Compiler

STRUCTURED = Op.LOG_SERIES, Op.LOG_DET, Op.VECTOR, Op.MATRIX_ROW, Op.GATED_LOG_DET
"""Their arguments are no plain numbers. They are tested with the sums and with the matrices."""
COMPUTING = [op for op in Op if Op.UNKNOWN < op < Op.DRAW_UNIFORM and op not in STRUCTURED]


def arity(op):
    return 1 if op < Op.ADD else 2 if op < Op.WHERE else 3 if op < Op.NORMAL else 4


def run(op, arguments):
    """The interpreter's values of one operation, and their derivatives."""
    store = Store()
    inputs = store.unknowns(arguments.size).reshape(arguments.shape)
    outputs = store.operations(op, len(arguments), arguments.shape[1], inputs)
    compiler = Compiler(store, outputs)
    program, memory = compiler.one(outputs), Memory(store, np.random.default_rng(1))
    memory.values[inputs] = arguments
    memory.run(program)
    if op >= Op.DRAW_UNIFORM:
        return memory.values[outputs], None
    return memory.values[outputs], memory.gradient(program, memory.slopes_for(compiler.needed), inputs)


@pytest.mark.parametrize("rows", [3, 300])
@pytest.mark.parametrize("op", COMPUTING, ids=lambda op: op.name)
def test_values_and_derivatives_match_numpy(op, rows):
    x = np.random.default_rng(op).uniform(0.1, 0.9, (rows, arity(op)))
    x[:, 0] += op in (Op.ACOSH, Op.SELECT, Op.KTH)
    values, slopes = run(op, x)
    np.testing.assert_allclose(values, ops.evaluate(op, x), rtol=1e-13, atol=1e-15)
    for position, step in enumerate(1e-7 * np.eye(arity(op))):
        quotient = (ops.evaluate(op, x + step) - ops.evaluate(op, x - step)) / 2e-7
        np.testing.assert_allclose(slopes[:, position], quotient, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("op", [Op.EXP, Op.LOG, Op.LOG1P, Op.SOFTPLUS, Op.ILOGIT, Op.LOG_PHI], ids=lambda op: op.name)
@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.floats() | st.floats(-800, 800), min_size=20, max_size=20))
def test_any_number_is_handled_as_numpy_does(op, numbers):
    x = np.array(numbers)[:, None]
    np.testing.assert_allclose(run(op, x)[0], ops.evaluate(op, x), rtol=1e-12, atol=1e-305)


def test_zero_hides_what_it_multiplies():
    assert run(Op.MUL, np.array([[0, np.nan], [np.inf, 0]]))[0].tolist() == [0, 0]
    assert run(Op.DOT, np.array([[0, np.nan, 2, 3]]))[0].tolist() == [6]


@pytest.mark.parametrize(
    ("op", "parameters", "distribution"),
    [
        (Op.DRAW_BINOMIAL, [0.3, 7], stats.binom(7, 0.3)),
        (Op.DRAW_BINOMIAL, [0.02, 500], stats.binom(500, 0.02)),
        (Op.DRAW_POISSON, [40], stats.poisson(40)),
        (Op.DRAW_GAMMA, [0.4], stats.gamma(0.4)),
    ],
)
def test_random_draws_follow_their_distributions(op, parameters, distribution):
    draws = run(op, np.tile(np.array(parameters, float), (40_000, 1)))[0]
    for point in distribution.ppf([0.1, 0.5, 0.9]):
        assert abs((draws <= point).mean() - distribution.cdf(point)) < 4 * 0.5 / np.sqrt(len(draws))


@pytest.mark.parametrize(("op", "width"), [(Op.LOG_ADD_EXP, 2), (Op.LOG_SUM_EXP, 3), (Op.LOG_SUM_EXP, 300)])
def test_a_sum_on_the_log_scale_leaves_out_impossible_entries(op, width):
    rng = np.random.default_rng(0)
    x = rng.normal(-5000, 3, (200, width))
    impossible = rng.random(x.shape) < 0.3
    given = np.where(impossible, rng.choice([np.nan, np.inf, -np.inf], x.shape), x)
    values, slopes = run(op, given)
    shares = np.exp(x + 5000) * ~impossible
    some = shares.any(axis=1)
    np.testing.assert_allclose(values[some], np.log(shares[some].sum(axis=1)) - 5000, rtol=1e-14)
    assert (values[~some] == -np.inf).all()
    np.testing.assert_allclose(slopes[some], shares[some] / shares[some].sum(axis=1, keepdims=True), atol=1e-10)


@pytest.mark.parametrize("rate", [1e-30, 0.3, 40.0, 900.0])
def test_the_exponential_series_and_draws_of_its_powers(rate):
    row = np.r_[np.log(rate), 1 / np.arange(1, 1400)]
    values, slopes = run(Op.LOG_SERIES, row[None])
    np.testing.assert_allclose([values[0], ops.evaluate(Op.LOG_SERIES, row)], rate, rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(slopes[0, 0], rate, rtol=1e-12)
    draws = run(Op.DRAW_POWER, np.tile(row, (1000, 1)))[0]
    assert abs(draws.mean() - rate) < 4 * np.sqrt(rate / len(draws))


def test_a_category_is_drawn_from_the_chosen_row():
    chances = np.array([[1, 1, 1, 1], [0.2, 0, 0.7, 0.1]])
    with np.errstate(divide="ignore"):
        table = np.log(np.c_[chances.sum(axis=1), chances]) - 2000
    draws = run(Op.DRAW_CATEGORY, np.tile(np.r_[1, 4, table.ravel()], (20_000, 1)))[0]
    np.testing.assert_allclose(np.bincount(draws.astype(int)) / len(draws), chances[1], atol=0.013)
    assert not (draws == 1).any()
