import numpy as np
import pytest
from scipy import special

from bugsvs.algebra import linear, ops, scalar
from bugsvs.algebra.cells import Cells, apply
from bugsvs.algebra.evaluate import evaluate
from bugsvs.algebra.ops import Op
from bugsvs.algebra.store import AT_MOST_ONE, NONNEGATIVE, Store, distinct_rows
from tests.graph.building import unfolded

RNG = np.random.default_rng(0)
ROOTS = RNG.normal(size=(3, 5, 5))
MATRICES, VECTORS = ROOTS @ np.swapaxes(ROOTS, 1, 2) + np.eye(5), RNG.normal(size=(3, 5))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (linear.cholesky, np.linalg.cholesky),
        (linear.inverse, np.linalg.inv),
        (linear.logdet, lambda a: np.linalg.slogdet(a)[1]),
        (linear.eigenvalues, np.linalg.eigvalsh),
        (linear.sort, np.sort),
        (linear.running_total, lambda a: np.cumsum(a, axis=-1)),
        (lambda a: linear.matmul(a[:, :2], a), lambda a: a[:, :2] @ a),
    ],
)
def test_matrix_algebra_on_unknowns(ours, theirs):
    np.testing.assert_allclose(unfolded(ours, MATRICES), theirs(MATRICES), atol=1e-10)


def test_triangular_solves():
    found = unfolded(
        lambda f, v: linear.solve_upper(f, linear.solve_lower(f, v)), np.linalg.cholesky(MATRICES), VECTORS
    )
    np.testing.assert_allclose(found, np.linalg.solve(MATRICES, VECTORS[..., None])[..., 0])


def test_logarithms_see_through_inverse_links():
    x = np.array([-500.0, 0.3, 500])
    np.testing.assert_allclose(unfolded(lambda x: scalar.logit(scalar.ilogit(x)), x), x)
    np.testing.assert_allclose(unfolded(lambda x: scalar.log1m(scalar.phi(x)), x), special.log_ndtr(-x))
    np.testing.assert_allclose(unfolded(lambda x: scalar.log1m(scalar.icloglog(x)), x), -np.exp(x))


@pytest.mark.parametrize("seed", range(5))
def test_shortcuts_and_signs_hold_in_random_expressions(seed):
    """Builds on a pool of cells whose values are also worked out directly."""
    rng, store = np.random.default_rng(seed), Store()
    unknowns = store.unknowns(3, np.array([0, NONNEGATIVE, NONNEGATIVE | AT_MOST_ONE]))
    constants, state = np.array([0, 1, -1, 2, 0.5]), np.array([-1.3, 2.2, 0.4])
    cells, values = np.r_[unknowns, store.constants(constants)], np.r_[state, constants]
    arities = {Op.WHERE: 3, **dict.fromkeys((Op.ILOGIT, Op.SQUARE, Op.SIN, Op.FLOOR), 1)}
    for op in rng.permutation(3 * [*arities, Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW, Op.MIN, Op.MAX, Op.LESS, Op.DOT]):
        chosen = (rng.random((arities.get(op, 6 if op == Op.DOT else 2), 60)) ** 3 * len(cells)).astype(int)
        operands = Cells(store, cells[chosen])
        if op == Op.DOT:
            new = linear.dot(operands[0::2].transposed(), operands[1::2].transposed())
        else:
            new = apply(Op(op), *(operands[k] for k in range(len(chosen))))
        expected = ops.evaluate(Op(op), values[chosen].T)
        usable = np.abs(expected) < 1e3
        cells, values = np.r_[cells, new.ids[usable]], np.r_[values, expected[usable]]
    np.testing.assert_allclose(evaluate(store, cells, unknowns, state[None])[0], values, 1e-7, 1e-9)
    assert (values[Cells(store, cells).has(NONNEGATIVE)] >= 0).all()
    assert (values[Cells(store, cells).has(AT_MOST_ONE)] <= 1).all()


@pytest.mark.parametrize("spread", [1, 10**6])
def test_distinct_rows(spread):
    rows = spread * RNG.integers(3, size=(200, 3))
    chosen, kind = distinct_rows(rows)
    assert len(chosen) == len(np.unique(rows, axis=0))
    assert np.array_equal(rows[chosen][kind], rows)
    assert distinct_rows(np.unique(rows, axis=0)[::-1]) is None
