"""The base class for orthonormal columns."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from admmkit import OrthogonalProblem, Status
from admmkit.linalg.frames import retract, tangent, with_same_zeros
from admmkit.penalties import L0, L1, MCP, GroupL1, NonNegative, SmoothL1
from admmkit.testing import check_problem


def symmetric(n, seed=0):
    A = np.random.default_rng(seed).standard_normal((n, n))
    return (A + A.T) / 2


def mass_matrix(n):
    return (4 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1)) / 6


class Eigenvectors(OrthogonalProblem):
    def __init__(self, A, k, penalty, metric=None):
        self.A, self.k, self.penalty, self.metric = A, k, penalty, metric

    def initial_point(self):
        return np.random.default_rng(1).standard_normal((len(self.A), self.k))

    def loss(self, U):
        return np.vdot(U, self.A @ U)

    def gradient(self, U):
        return 2 * self.A @ U


METRICS = {
    "none": None,
    "dense": mass_matrix(20),
    "sparse": sparse.csr_array(mass_matrix(20)),
    "list": mass_matrix(20).tolist(),
    "uneven": np.diag(np.geomspace(1, 100, 20)),
    "huge": 1e6 * mass_matrix(20),
    "tiny": 1e-6 * mass_matrix(20),
}


def dense(metric):
    return np.eye(20) if metric is None else sparse.csr_array(metric).toarray()


@pytest.mark.parametrize("name", METRICS)
def test_without_a_penalty_it_finds_the_generalised_eigenvectors(name):
    A, B = symmetric(20), dense(METRICS[name])
    result = Eigenvectors(A, 3, L1(0.0), METRICS[name]).solve()
    assert result.converged
    assert_allclose(result.objective, scipy.linalg.eigvalsh(A, B)[:3].sum(), rtol=1e-8)
    assert_allclose(result.x.T @ B @ result.x, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("name", ["none", "dense", "sparse", "uneven"])
def test_the_basis_is_feasible_sparse_and_meets_the_first_order_conditions(name):
    A, B, beta = symmetric(20), dense(METRICS[name]), 0.3
    result = Eigenvectors(A, 3, L1(beta), METRICS[name]).solve()
    U = result.basis
    assert result.converged
    assert_allclose(U.T @ B @ U, np.eye(3), atol=1e-12)
    assert np.count_nonzero(U == 0) >= 6
    # Some symmetric S makes 2AU − BUS equal to −β sign(U) on the support, and at most β off it.
    units = [np.outer(a, b) + np.outer(b, a) for a in np.eye(3) for b in np.eye(3)]
    normals = np.array([B @ U @ S for S in units])
    S = np.linalg.lstsq(normals[:, U != 0].T, (2 * A @ U + beta * np.sign(U))[U != 0])[0]
    slopes = 2 * A @ U - np.tensordot(S, normals, 1)
    assert_allclose(slopes[U != 0], -beta * np.sign(U[U != 0]), atol=1e-4)
    assert np.abs(slopes).max() <= beta + 1e-4


def test_a_loss_that_is_not_quadratic_finds_its_closed_form():
    M = np.random.default_rng(0).standard_normal((9, 3))

    class Nearest(Eigenvectors):
        def loss(self, U):
            return np.log(1 + norm(U - M) ** 2)

        def gradient(self, U):
            return 2 * (U - M) / (1 + norm(U - M) ** 2)

    assert_allclose(Nearest(M, 3, L1(0)).solve().basis, scipy.linalg.polar(M)[0], atol=1e-5)


@pytest.mark.parametrize(
    "penalty", [SmoothL1(0.3, 0.1), MCP(0.5, 1.0), GroupL1(1.0), L0(0.05), NonNegative()], ids=repr
)
def test_other_penalties_converge(penalty):
    result = Eigenvectors(symmetric(20), 2, penalty).solve()
    assert result.converged
    assert_allclose(result.basis.T @ result.basis, np.eye(2), atol=1e-12)
    assert_allclose(result.basis, result.x, atol=1e-5)
    assert np.isfinite(penalty.value(result.basis))


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_units_of_the_objective_do_not_matter(scale):
    plain = Eigenvectors(symmetric(20), 3, L1(0.3)).solve()
    scaled = Eigenvectors(scale * symmetric(20), 3, L1(scale * 0.3)).solve()
    assert_allclose(scaled.basis, plain.basis, atol=1e-4)


@pytest.mark.parametrize("metric", [None, mass_matrix(6)])
def test_check_problem_passes(metric):
    assert check_problem(Eigenvectors(symmetric(6), 2, L1(0.3), metric)) is None


def test_a_gradient_that_turns_to_nan_ends_as_diverged():
    problem, calls = Eigenvectors(symmetric(20), 3, L1(0.3)), iter(range(10**6))
    problem.gradient = lambda U: 2 * problem.A @ U * (1 if next(calls) < 30 else np.nan)
    with pytest.warns(ConvergenceWarning, match="NaN"):
        result = problem.solve()
    assert result.status is Status.DIVERGED
    assert np.isfinite(result.basis).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"metric": np.eye(3)}, r"metric must have shape \(6, 6\)"),
        ({"metric": -np.eye(6)}, "positive definite"),
        ({"metric": np.tri(6)}, "not symmetric"),
        ({"initial_point": lambda: np.ones((6, 2))}, "linearly independent"),
        ({"initial_point": lambda: np.ones(6)}, "must be a matrix"),
        ({"gradient": lambda U: U.T}, "gradient returned an array of shape"),
    ],
)
def test_a_bad_model_is_refused(changes, words):
    problem = Eigenvectors(symmetric(6), 2, L1(0.1))
    vars(problem).update(changes)
    with pytest.raises(ValueError, match=words):
        problem.solve()


def test_a_lift_is_refused():
    lifted = type("Lifted", (Eigenvectors,), {"lift": lambda self, U: U @ U.T})
    with pytest.raises(ValueError, match="Lifted replaces lift"):
        lifted(symmetric(6), 2, L1(0.1)).solve()


@given(seed=st.integers(0, 1000), k=st.integers(1, 4), weighted=st.booleans())
def test_the_geometry(seed, k, weighted):
    rng, metric = np.random.default_rng(seed), mass_matrix(20) if weighted else None
    B, X, G = dense(metric), *rng.standard_normal((2, 20, k))
    U = retract(X, metric)
    assert_allclose(U, X @ np.linalg.inv(scipy.linalg.sqrtm(X.T @ B @ X)), atol=1e-10)
    D = tangent(U, G, metric)
    assert_allclose(U.T @ B @ D, -D.T @ B @ U, atol=1e-10)
    assert abs(np.vdot(D, G - D)) < 1e-10
    Z = U * (abs(U) > 0.03)
    V = with_same_zeros(Z, metric)
    assert_allclose(V.T @ B @ V, np.eye(k), atol=1e-12)
    assert np.array_equal(V == 0, Z == 0)
    assert norm(V - Z) <= 2 * norm(U - Z) + 1e-12


def test_dust_in_one_row_does_not_cost_its_large_entry():
    Z = np.kron(np.eye(3), np.full((4, 1), 0.5))
    Z[0, 1:] = 1e-7, 3e-7
    V = with_same_zeros(Z)
    assert_allclose(V.T @ V, np.eye(3), atol=1e-12)
    assert_allclose(V, Z, atol=1e-6)
