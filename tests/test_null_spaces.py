"""An x that runs off where no term sees it is never certified, and our x-steps do not run off."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_iris

from admmkit import ADMMProblem, Status
from admmkit.operators import Difference
from admmkit.penalties import L1, Box, NonNegative
from admmkit.problems import Composite, Term

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::admmkit.monitors.MonitorWarning"
)


class Linear(ADMMProblem):
    """⟨q, x⟩ + g(Dx − d), where D takes differences and so does not see a constant."""

    def __init__(self, q, penalty, d=0.0, convex=None):
        self.q, self.penalty, self.d, self.convex = np.array(q), penalty, d, convex
        self.D = np.diff(np.eye(len(q)), axis=0)

    def initial_point(self):
        return np.zeros(len(self.q))

    def loss(self, x):
        return self.q @ x

    def lift(self, x):
        return self.D @ x - self.d


class ByGradient(Linear):
    def gradient(self, x):
        return self.q

    def adjoint(self, z):
        return self.D.T @ z


class ByRidge(Linear):
    def minimize(self, target, mu, x):
        matrix = self.D.T @ self.D + 1e-15 * np.eye(len(x))
        return np.linalg.solve(matrix, self.D.T @ (target + self.d) - self.q / mu)


class FarOff(Linear):
    """Its x-step is exact, and chooses a solution far along the null space."""

    far = 1e17

    def minimize(self, target, mu, x):
        return np.linalg.lstsq(self.D, target + self.d)[0] + self.far


@pytest.mark.parametrize("convex", [None, True])
@pytest.mark.parametrize("kind", [ByGradient, ByRidge])
@pytest.mark.parametrize("limits", [Box([0.9, 0.4], [1.9, 1.4]), NonNegative(), L1(5.0)], ids=repr)
def test_an_unbounded_subclass_is_not_certified(limits, kind, convex):
    result = kind([0.8, 0.3, -1.3], limits, convex=convex).solve(max_iter=200)
    assert result.status not in (Status.CONVERGED, Status.INFEASIBLE)


@pytest.mark.parametrize("convex", [None, True])
@pytest.mark.parametrize("far", [0.0, 1e2, 1e13, 1e17])
def test_rounding_that_grows_with_x_counts_against_a_subclass(far, convex):
    problem = FarOff(np.zeros(9), L1(1.0), np.sin(np.arange(8.0)), convex)
    problem.far = far
    assert problem.solve(max_iter=200).converged == (far < 1e3)


def test_an_exact_fit_whose_data_only_minimize_knows_is_certified():
    class Level(Linear):
        def minimize(self, target, mu, x):
            steps = np.linalg.lstsq(self.D, target)[0]
            return steps - steps.mean() + 3.3

    assert_allclose((result := Level(np.zeros(9), L1(1.0)).solve()).x, 3.3)
    assert result.converged


def test_the_x_step_on_a_gradient_has_one_solution():
    problem = ByGradient([0.8, 0.3, -1.3], NonNegative())
    assert np.abs(problem.minimize(np.zeros(2), 1.0, np.zeros(3))).max() < 1e14


@pytest.mark.parametrize("convex", [None, True])
def test_a_logistic_loss_of_separable_classes_is_not_unbounded(convex):
    X, kinds = load_iris(return_X_y=True)
    A = np.c_[X, np.ones(150)] * np.where(kinds == 0, 1, -1)[:, None]

    class Separable(ADMMProblem):
        penalty = ()

        def initial_point(self):
            return np.zeros(5)

        def loss(self, x):
            return np.logaddexp(0, -A @ x).sum()

        def gradient(self, x):
            return -A.T @ np.exp(-np.logaddexp(0, A @ x))

    Separable.convex = convex
    assert Separable().solve(max_iter=200).status is not Status.UNBOUNDED


@pytest.mark.parametrize("n", [14, 300])
@pytest.mark.parametrize("seed", range(3))
def test_complex_differences_are_summed_up(seed, n):
    b = np.random.default_rng(seed).standard_normal((n, 2)) @ [1, 1j]
    result = Composite(None, Term(L1(1), Difference(), b)).solve()
    assert result.converged
    assert_allclose(result.x - result.x[0], np.r_[0, b.cumsum()], atol=1e-8)
    assert abs(result.x.mean()) < 100


@pytest.mark.parametrize("form", [aslinearoperator, sparse.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_least_deviations_on_a_graph_reach_the_optimum(seed, form):
    rng, n, m = np.random.default_rng(seed), 60, 200
    ends = np.array([rng.choice(n, 2, replace=False) for _ in range(m)])
    A, b = np.eye(n)[ends[:, 0]] - np.eye(n)[ends[:, 1]], rng.standard_normal(m)
    bounds = [(None, None)] * n + [(0, None)] * (2 * m)
    slacks = np.c_[A, np.eye(m), -np.eye(m)]
    best = linprog(np.repeat([0, 1], [n, 2 * m]), A_eq=slacks, b_eq=b, bounds=bounds).fun
    result = Composite(None, Term(L1(1), form(A), b)).solve()
    assert result.converged
    assert np.abs(A @ result.x - b).sum() == pytest.approx(best, rel=1e-5)
    assert np.abs(result.x).max() < 100
