"""Models stated from parts, against CVXPY, planted answers and their optimality conditions."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

from admmkit import Status
from admmkit.losses import LeastSquares, Logistic, Quadratic, Smooth
from admmkit.operators import Convolution, Difference
from admmkit.penalties import (
    L1,
    MCP,
    Ball,
    Box,
    Cardinality,
    GroupL1,
    Max,
    NonNegative,
    OneOf,
    Quantile,
    RowNorms,
    Semidefinite,
    Simplex,
    SingularValues,
    WeightedL1,
)
from admmkit.problems import Composite, Term
from admmkit.testing import check_problem
from tests.convex import KINDS, planted

normal = np.random.default_rng(0).standard_normal
A, b, B, G, q = normal((30, 12)), normal(30), normal((30, 3)), normal((20, 12)), 9 * normal(12)
KERNEL, IMAGE = np.abs(normal((3, 3))) / 7, np.kron(normal((3, 3)), np.ones((5, 5)))
MASK, S, C = normal((15, 15)) < 0, normal((5, 5)), A + 1j * normal((30, 12))
LOSS = LeastSquares(A, b)


def squares(residual):
    return cp.sum_squares(residual) / 2


def variation(X, periodic):
    D = np.roll(np.eye(15), 1, axis=1) - np.eye(15)
    D[-1] *= periodic
    return cp.sum(cp.norm(cp.vstack([cp.vec(D @ X, "C"), cp.vec(X @ D.T, "C")]), axis=0))


def blurred(X):
    pixels = np.eye(225).reshape(-1, 15, 15)
    matrix = np.column_stack([ndimage.convolve(p, KERNEL, mode="wrap").ravel() for p in pixels])
    return squares(matrix @ cp.vec(X, "C") - IMAGE.ravel())


#: The arguments of a model, and the same in CVXPY: its objective, and then any constraints.
CONVEX = {
    "lasso": ((LOSS, L1(1.0)), lambda x: [squares(A @ x - b) + cp.norm1(x)]),
    "fused": (
        (LOSS, [L1(1.0), Term(L1(2.0), Difference()), NonNegative()]),
        lambda x: [squares(A @ x - b) + cp.norm1(x) + 2 * cp.norm1(cp.diff(x)), x >= 0],
    ),
    "deblurring": (
        (LeastSquares(Convolution(KERNEL), IMAGE), Term(GroupL1(0.01), Difference(periodic=True))),
        lambda X: [blurred(X) + 0.01 * variation(X, True)],
    ),
    "QP": (
        (Quadratic(A.T @ A, q), Term(Box(-np.ones(20), 0.5), G)),
        lambda x: [squares(A @ x) + q @ x, G @ x >= -1, G @ x <= 0.5],
    ),
    "least deviations": ((None, Term(L1(1.0), A, b)), lambda x: [cp.norm1(A @ x - b)]),
    "denoising": (
        (LeastSquares(None, IMAGE), Term(GroupL1(0.1), Difference())),
        lambda X: [squares(X - IMAGE) + 0.1 * variation(X, False)],
    ),
    "inpainting": (
        (LeastSquares(None, np.where(MASK, IMAGE, np.nan), MASK), Term(GroupL1(0.1), Difference())),
        lambda X: [squares(cp.multiply(MASK, X - IMAGE)) + 0.1 * variation(X, False)],
    ),
    "several columns": (
        (LeastSquares(A, B, np.arange(30)), [GroupL1(40.0), Term(Ball(2.0, 1), G)]),
        lambda X: [
            squares(np.diag(np.arange(30) ** 0.5) @ (A @ X - B)) + 40 * cp.sum(cp.norm(X, axis=1)),
            cp.sum(cp.abs(G @ X)) <= 2,
        ],
    ),
    "worst case on a simplex": (
        (None, [Term(Max(1.0), A), Simplex(2.0)]),
        lambda x: [cp.max(A @ x), x >= 0, cp.sum(x) == 2],
    ),
    "quantile, by an operator": (
        (None, Term(Quantile(1.0, 0.25), aslinearoperator(A), b)),
        lambda x: [cp.sum(cp.maximum(0.25 * (A @ x - b), 0.75 * (b - A @ x)))],
    ),
    "nearest correlations": (
        (LeastSquares(None, S), [Semidefinite(), Box(2 * np.eye(5) - 1, 1)]),
        lambda X: [squares(X - S), X >> 0, X == X.T, cp.diag(X) == 1],
    ),
    "nuclear norm": (
        (LeastSquares(A, B), SingularValues(L1(4.0))),
        lambda X: [squares(A @ X - B) + 4 * cp.normNuc(X)],
    ),
    "logistic": (
        (Logistic(A, b > 0), [L1(0.5), Term(L1(0.5), Difference())]),
        lambda x: [
            cp.sum(cp.logistic(-np.diag(np.sign(b)) @ A @ x))
            + (cp.norm1(x) + cp.norm1(cp.diff(x))) / 2
        ],
    ),
    "logistic, by an operator": (
        (Logistic(aslinearoperator(A), b > 0), Ball(1.0)),
        lambda x: [cp.sum(cp.logistic(-np.diag(np.sign(b)) @ A @ x)), cp.norm(x) <= 1],
    ),
    "smooth": (
        (Smooth(lambda x: np.exp(x).sum(), np.exp, convex=True), Term(L1(0.3), A, b)),
        lambda x: [cp.sum(cp.exp(x)) + 0.3 * cp.norm1(A @ x - b)],
    ),
    "complex": ((LeastSquares(C, b), L1(3.0)), lambda x: [squares(C @ x - b) + 3 * cp.norm1(x)]),
    "no terms": ((LOSS,), lambda x: [squares(A @ x - b)]),
}


@pytest.mark.parametrize("name", CONVEX)
def test_it_agrees_with_cvxpy(name):
    problem, stated = Composite(*CONVEX[name][0]), CONVEX[name][1]
    result = problem.solve()
    x = cp.Variable(result.x.shape, complex=name == "complex")
    objective, *constraints = stated(x)
    best = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
    assert problem.convex is True
    assert (result.status, result.method) == (Status.CONVERGED, "admm")
    assert result.objective == pytest.approx(best, rel=2e-5)
    if name != "inpainting":  # whose optimum is not unique
        assert_allclose(result.x, x.value, atol=2e-3)
    assert isinstance(result.z, tuple) == isinstance(problem.penalty, tuple)


@pytest.mark.parametrize("name", ["fused", "deblurring", "logistic", "smooth"])
def test_check_problem_passes(name):
    check_problem(Composite(*CONVEX[name][0]))


def from_parts(model):
    terms = [Term(model.penalty, model.H, model.d)]
    terms += [Term(Box(model.b, model.b), model.A)] if len(model.A) else []
    loss = Quadratic(model.F.T @ model.F, model.c - model.F.T @ model.y)
    return Composite(loss, terms, init=model.start_at)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_planted_answers_and_proofs_that_there_is_none():
    decided = []
    for seed in range(2 * len(KINDS)):
        case = planted(seed, 1e3)
        result = from_parts(case.problem).solve(max_iter=3000)
        assert result.status in (case.status, Status.MAX_ITER)
        assert not result.converged or case.error(result.x) < 1e-3
        decided += [case.status] * (result.status is case.status)
    assert len(decided) >= 20
    assert len(set(decided)) == 3


@given(seed=st.integers(0, 1000), size=st.floats(-8, 8))
def test_the_steps_do_not_depend_on_units(seed, size):
    rng = np.random.default_rng(seed)
    rows, columns, unit = 10 ** rng.uniform(-5, 5, 20), 10 ** rng.uniform(-5, 5, 12), 10**size

    def after_some_steps(rows, columns, unit):
        terms = [WeightedL1(unit, columns), Term(Box(-rows, rows), rows[:, None] * G * columns)]
        problem = Composite(LeastSquares(A * columns, 5 * b, np.full(30, unit)), terms)
        return problem.solve(callback=lambda step: step.iteration == 15, tol=0).x * columns

    with pytest.warns(match="certificate|stationarity|stopped"):
        pair = after_some_steps(rows, columns, unit), after_some_steps(np.ones(20), np.ones(12), 1)
    assert_allclose(*pair, atol=1e-6)


@pytest.mark.parametrize(
    "penalty", [MCP(6.0, 0.3), Cardinality(3), RowNorms(MCP(6.0, 0.3))], ids=repr
)
def test_nonconvex_terms_find_a_planted_support_and_do_not_shrink_it(penalty):
    support = [1, 5, 8]
    response = A[:, support] @ [3, -4, 5] + 0.1 * b
    problem = Composite(LeastSquares(A, response), penalty)
    result = problem.solve()
    assert (problem.convex, result.converged) == (False, True)
    assert np.flatnonzero(result.z).tolist() == support
    assert_allclose(result.z[support], np.linalg.lstsq(A[:, support], response)[0], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("rows", [G[:5], np.eye(12)[1:]])
def test_a_fall_that_no_term_sees_is_unbounded(rows):
    result = Composite(Quadratic(None, q), Term(Box(1, 2), rows)).solve()
    assert result.status is Status.UNBOUNDED
    assert norm(rows @ result.direction) < 1e-12 < -q @ result.direction
    seen = Composite(Quadratic(None, rows.T @ q[: len(rows)]), Term(Box(1, 2), rows)).solve()
    assert seen.converged


def test_an_exact_fit_is_certified():
    result = Composite(None, Term(L1(1.0), A, A @ q)).solve()
    assert result.converged
    assert_allclose(result.x, q)


def test_signs_are_recovered():
    signs = np.sign(q)
    assert_allclose(Composite(LeastSquares(A, A @ signs), OneOf([-1, 1])).solve().z, signs)


@pytest.mark.parametrize(
    ("form", "other"), [(np.array, False), (np.array, True), (aslinearoperator, False)]
)
def test_an_indefinite_loss_in_a_box_ends_at_a_local_minimum(form, other):
    class Plain:  # which the kernel cannot take
        value, prox = Box(-1, 1).value, Box(-1, 1).prox

    P = 50 * (G[:12] + G[:12].T)
    problem = Composite(Quadratic(form(P), q), Plain() if other else Box(-1, 1))
    result = problem.solve()
    z, free = result.z, abs(result.z) < 1
    assert (problem.convex, result.converged) == (False, True)
    assert_allclose(np.clip(z - (P @ z + q) / 100, -1, 1), z, atol=1e-4)
    assert np.all(np.linalg.eigvalsh(P[free][:, free]) > 0)


@pytest.mark.parametrize("n", [40, 400])
def test_a_concave_loss_on_a_ball_leaves_zero_for_the_top_eigenvector(n):
    W = sparse.random_array((n, n), density=3 / n, rng=np.random.default_rng(0))
    result = Composite(Quadratic(-2 * (W + W.T)), Ball(1.0)).solve()
    assert result.converged
    assert result.objective == pytest.approx(-np.linalg.eigvalsh((W + W.T).toarray())[-1], 1e-5)


def test_the_shape_comes_from_any_data():
    shapes = {
        (12, 3): [(LeastSquares(A, B), L1(1)), (Quadratic(A.T @ A), Term(L1(1), A, B))],
        (12,): [
            (None, Box(q, np.inf)),
            (None, Term(L1(1), Difference(), q[1:])),
            (Quadratic(None, q),),
        ],
    }
    for shape, cases in shapes.items():
        assert {Composite(*case).initial_point().shape for case in cases} == {shape}


def test_a_subclass_is_taken_at_its_word_and_all_of_it_pickles():
    class Shifted(Composite):
        def loss(self, x):
            return super().loss(x) + q @ x

        def gradient(self, x):
            return super().gradient(x) + q

    plain = Composite(Quadratic(A.T @ A, q - A.T @ b), L1(1.0))
    result = plain.solve()
    assert_allclose(Shifted(LOSS, L1(1.0)).solve().x, result.x, atol=1e-4)
    plain, result = pickle.loads(pickle.dumps((plain, result)))
    assert norm(plain.solve(start=result).x - result.x) < 1e-5


def replaced(penalty):
    problem = Composite(LOSS, L1(1.0))
    problem.penalty = penalty
    return problem


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Composite(L1(1.0), LOSS), "value and prox"),
        (lambda: Composite(np.sum, L1(1.0)), "Smooth"),
        (lambda: Composite(None, L1(1.0)), "init"),
        (lambda: Composite(LOSS, L1(1.0), init=np.zeros(5)), "12 columns"),
        (lambda: Composite(LOSS, L1(1.0), init=np.full(12, np.nan)), "init has NaN"),
        (lambda: Composite(LOSS, [L1(1.0), Term(L1(1.0), G.T)]), "Term 1 does not fit"),
        (lambda: Composite(LOSS, Term(L1(1.0), A, b[:, None])), "offset of term 0"),
        (lambda: Composite(LOSS, Term(Box(q, np.inf), G)), "penalty of term 0"),
        (lambda: Composite(LOSS, Term(L1(1.0), None, np.nan)), "offset has NaN"),
        (lambda: Composite(LOSS, Semidefinite()), "square"),
        (lambda: Composite(Quadratic(-np.eye(2)), Term(Box(0, 1), [1, 0])), "no term sees"),
        (lambda: Composite(LeastSquares(1e200 * A, b), L1(1.0)), "overflow"),
        (lambda: replaced((L1(1.0), L1(1.0))), "2 items"),
        (lambda: replaced(WeightedL1(1.0, np.ones(5))), "does not fit"),
    ],
)
def test_what_does_not_fit_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make().solve()


def test_one_target_may_have_one_weight():
    result = Composite(LeastSquares(None, 3.0, weights=2.0), L1(1.0), init=np.zeros(4)).solve()
    assert np.allclose(result.z, 2.5)  # the minimiser of (x − 3)² + |x|
