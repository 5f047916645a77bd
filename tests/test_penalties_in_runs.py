"""Sharp, huge and complex penalties inside whole runs."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

from admmkit import OrthogonalProblem, OrthogonalSparsePCA
from admmkit import penalties as P
from admmkit.problems import SparsePCA
from admmkit.testing import check_problem
from tests.planted import spiked
from tests.test_orthogonal import Eigenvectors, symmetric
from tests.test_testing import broken
from tests.toys import SIGNAL, Denoise, Quadratic

RAW = load_wine().data
WINE = scale(RAW)


def from_zero(signal, penalty):
    problem = broken(Denoise, np.array(signal), 0.0, initial_point=lambda self: 0 * self.signal)
    problem.penalty = penalty
    return problem.solve()


def test_a_sharp_penalty_does_not_freeze_the_start():
    result = from_zero([5, -4, 0.1], P.LogSum(0.1, epsilon=0.01))
    assert_allclose(result.z, [4.980, -3.975, 0], atol=1e-3)
    assert result.objective == pytest.approx(1.2255, abs=1e-4)
    assert_allclose(from_zero([0.9, 0.1], P.MCP(2.0, 0.01)).z, [0.9, 0], atol=1e-4)


@pytest.mark.parametrize("weight", [None, 1e12, np.inf])
def test_the_objective_is_that_of_the_sparse_solution(weight):
    A = np.random.default_rng(0).standard_normal((40, 10))
    y = A[:, :2] @ [3.0, -2] + 0.1 * SIGNAL[:40]
    penalty = P.L0(1) if weight is None else P.WeightedL1(1, [0, 0] + [weight] * 8)
    problem = Quadratic(penalty, 10, F=A, y=y)
    problem.convex = None
    result, least = problem.solve(), np.linalg.lstsq(A[:, :2], y)[1][0] / 2
    assert (result.converged, np.count_nonzero(result.z)) == (True, 2)
    assert result.objective == pytest.approx(least + 2 * (weight is None), rel=1e-4)


@pytest.mark.parametrize("weight", [1e8, np.inf])
def test_a_huge_weight_deletes_its_column(weight):
    weights = np.where(np.isin(range(13), [5, 6, 11]), weight, 0)[:, None]
    result = SparsePCA(WINE, 1, penalty=P.WeightedL1(1, weights)).solve()
    expected = np.linalg.eigvalsh(np.cov(np.delete(WINE, [5, 6, 11], 1).T))[-1]
    assert result.converged
    assert_allclose([result.explained_variance[0], -result.objective], expected, rtol=1e-6)


def test_a_cycle_of_two_steps_raises_mu():
    assert SparsePCA(spiked(100, 30, 1, 5, seed=3)[0], 1, penalty=P.LHalf(0.1)).solve().converged


def test_a_search_varies_a_penaltys_weight():
    model = OrthogonalSparsePCA(2, penalty=P.Smoothed(P.L1(0.1), 0.01))
    grid, score = {"penalty__penalty__beta": [0.9, 0.01]}, lambda m, X: m.explained_variance_.sum()
    search = GridSearchCV(model, grid, scoring=score, cv=2).fit(WINE)
    assert (search.best_estimator_.penalty.penalty.beta, model.penalty.penalty.beta) == (0.01, 0.1)
    with pytest.raises(ValueError, match="beta must be"):
        P.L1(1).set_params(beta=-1)


def test_a_raw_table_draws_a_warning_and_has_an_adjusted_share():
    with pytest.warns(UserWarning, match="units.*adjusted"):
        result = SparsePCA(RAW, 3).solve()
    R = np.linalg.qr((RAW - RAW.mean(axis=0)) @ result.loadings, mode="r")
    assert_allclose(result.adjusted_variance_ratio, R.diagonal() ** 2 / RAW.var(axis=0).sum() / 178)


def test_words_fit_the_penalty():
    assert repr(P.Smoothed(P.GroupL1(1), 0.5)) == "Smoothed(penalty=GroupL1(beta=1), sigma=0.5)"
    with pytest.warns(UserWarning, match="all zero. Check the signs.*NonNegative"):
        from_zero([-1.0, -2], P.NonNegative())
    with pytest.warns(ConvergenceWarning) as caught:
        Denoise(SIGNAL, 100.0).solve(max_iter=1)
    assert "beta" not in " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "penalty",
    [
        P.L1(0.7),
        P.MCP(0.7),
        P.L0(0.3),
        P.GroupL1(0.7),
        P.SingularValues(P.L1(0.7)),
        P.Smoothed(P.L1(0.7), 0.5),
        P.MaskedSquaredError([[1j, np.nan], [2, 1 - 1j]]),
    ],
    ids=repr,
)
@given(seed=st.integers(0, 1000))
def test_no_complex_point_beats_the_prox(penalty, seed):
    z, *moves = np.random.default_rng(seed).standard_normal((9, 2, 2, 2)) @ [1, 1j]
    p = penalty.prox(z, 0.8)
    costs = [
        0.8 * penalty.value(q) + norm(q - z) ** 2 / 2 for q in (p, z, *(p + 0.01 * np.array(moves)))
    ]
    assert costs[0] <= min(costs) + 1e-12


class Nearest(OrthogonalProblem):
    penalty = P.L1(0.0)

    def __init__(self, M, first):
        self.M, self.first = M, first

    def initial_point(self):
        return self.first

    def loss(self, U):
        return norm(U - self.M) ** 2

    def gradient(self, U):
        return 2 * (U - self.M)


def test_orthogonal_means_unitary_for_a_complex_start():
    M = (SIGNAL[:18] + 1j * SIGNAL[18:36]).reshape(6, 3)
    problem = Nearest(M, np.eye(6, 3, dtype=complex))
    assert_allclose(problem.solve().basis, scipy.linalg.polar(M)[0], atol=1e-5)
    problem.penalty = P.L1(1.0)
    U = problem.solve().basis
    assert_allclose(U.conj().T @ U, np.eye(3), atol=1e-12)
    assert (U == 0).any()
    assert check_problem(problem) is None


def test_a_square_u_of_the_wrong_determinant_is_warned_of():
    M = SIGNAL[:9].reshape(3, 3)
    best = scipy.linalg.polar(M)[0]
    right = np.diag([np.linalg.det(best), 1, 1])
    assert_allclose(Nearest(M, right).solve().basis, best, atol=1e-5)
    with pytest.warns(UserWarning, match=f"other sign.*{norm(best - M) ** 2:.4g}"[:-1]):
        Nearest(M, right * [-1, 1, 1]).solve()


@pytest.mark.parametrize("A", [symmetric(30), symmetric(30) @ symmetric(30)])
def test_a_metric_of_very_uneven_rows(A):
    B = np.diag(np.geomspace(1, 1e6, 30))
    result = Eigenvectors(A, 2, P.L1(0), B).solve()
    assert (result.converged, result.n_iter < 100) == (True, True)
    assert result.objective == pytest.approx(scipy.linalg.eigvalsh(A, B)[:2].sum(), rel=1e-6)


def test_a_noisy_hyperplane_ends_at_a_vertex():
    Y = np.random.default_rng(0).standard_normal((100, 3))
    Y[:60, 0] *= 0.01
    members = {"lift": lambda self, U: Y @ U, "adjoint": lambda self, Z: Y.T @ Z}
    members |= {"loss": lambda self, U: 0.0, "gradient": lambda self, U: 0 * U, "penalty": P.L1(1)}
    problem = broken(Nearest, None, np.ones((3, 1)), **members)
    result = problem.solve()
    # The minimum is at a normal to two of the points.
    normals = np.cross(Y[:, None], Y)[np.triu_indices(100, 1)]
    assert result.converged
    assert result.objective == pytest.approx(min(abs(normals @ Y.T).sum(1) / norm(normals, axis=1)))
