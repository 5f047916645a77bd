"""A verdict is of the point that is returned, whatever the steps that led to it."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.sparse.linalg import cg
from scipy.special import softmax
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from admmkit import ADMMProblem, OrthogonalProblem, Status
from admmkit.penalties import L0, L1, Box, NonNegative
from admmkit.problems import SparsePCA
from admmkit.schedules import Constant, Geometric
from admmkit.testing import check_problem
from tests.invariance import case
from tests.test_testing import broken
from tests.toys import SIGNAL, Denoise, Quadratic, Regression

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
WINE, CULTIVAR = (a - a.mean(axis=0) for a in load_wine(return_X_y=True))


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), power=st.integers(0, 6))
def test_what_should_not_matter_gives_the_same_answer_or_no_verdict(seed, power):
    planted = case(seed, 10.0**power, large=False)
    assert not planted.is_false(planted.problem.solve(max_iter=60))


@pytest.mark.parametrize("seed", [3, 23, 27])
def test_it_is_the_same_rule_on_hundreds_of_unknowns(seed):
    planted = case(seed, 10.0)
    result = planted.problem.solve()
    assert result.converged
    assert result.x.size > 200
    assert not planted.is_false(result)
    assert planted.is_false(planted.problem.solve(tol=0.3))  # the judge can convict


class InnerSolver(ADMMProblem):
    """The lasso on wine, by conjugate gradients."""

    penalty = L1(0.1)

    def __init__(self, warm=True, **limits):
        self.warm, self.limits = warm, limits

    def initial_point(self):
        return np.zeros(13)

    def loss(self, x):
        return norm(WINE @ x - CULTIVAR) ** 2 / 2

    def minimize(self, target, mu, x):
        matrix, right = WINE.T @ WINE + mu * np.eye(13), WINE.T @ CULTIVAR + mu * target
        return cg(matrix, right, x0=x * self.warm, **self.limits)[0]


@pytest.mark.filterwarnings("ignore::admmkit.monitors.MonitorWarning")
class TestLooseSteps:
    BEST = (
        Lasso(0.1 / 178, fit_intercept=False, tol=1e-14, max_iter=10**6).fit(WINE, CULTIVAR).coef_
    )

    @pytest.mark.parametrize(
        "claims",
        [
            {},
            {"convex": True},
            {"exact_steps": False},
            {"gradient": lambda x: WINE.T @ (WINE @ x - CULTIVAR)},
        ],
    )
    def test_a_loose_inner_solver_is_named(self, claims):
        problem = InnerSolver()
        vars(problem).update(claims)
        result = problem.solve()
        assert norm(result.z - self.BEST) > 0.01 * norm(self.BEST)
        assert not result.converged
        assert "minimize() does not solve" in result.message

    @pytest.mark.parametrize("warm", [True, False])
    def test_a_tight_one_is_certified(self, warm):
        problem = InnerSolver(warm, rtol=1e-14)
        problem.convex = True
        result = problem.solve()
        assert result.converged
        assert_allclose(result.z, self.BEST, atol=1e-6)

    @pytest.mark.parametrize("warm", [True, False])
    def test_check_problem_catches_it(self, warm):
        with pytest.raises(AssertionError, match="minimize does not minimise"):
            check_problem(InnerSolver(warm))
        assert check_problem(InnerSolver(warm, rtol=1e-14)) is None

    @pytest.mark.parametrize("good_calls", [0, 2])
    def test_a_step_that_hands_its_start_back_is_named(self, good_calls):
        calls = itertools.count()

        def gives_up(self, target, mu, x):
            return Regression.minimize(self, target, mu, x) if next(calls) < good_calls else x

        result = broken(Regression, L1(1.0), minimize=gives_up).solve()
        assert not result.converged
        assert "minimize() does not solve" in result.message

    def test_a_step_that_only_descends_is_certified(self):
        def linearised(self, target, mu, x):
            gradient = self.A.T @ (self.A @ x - self.b) + mu * (x - target)
            return x - gradient / (norm(self.A, 2) ** 2 + mu)

        result = broken(Regression, L1(1.0), minimize=linearised, exact_steps=False).solve()
        assert result.converged
        assert_allclose(result.z, Regression(L1(1.0)).solve().z, atol=1e-4)

    def test_an_inner_solver_will_do_where_no_limit_is_met(self):
        def by_cg(self, target, mu, x):
            right = self.A.T @ self.b + mu * target
            return cg(self.A.T @ self.A + mu * np.eye(25), right, x0=x, rtol=1e-10)[0]

        problem = broken(Regression, Box(-100, 100), minimize=by_cg)
        result = problem.solve()
        assert result.converged
        assert_allclose(result.z, np.linalg.lstsq(problem.A, problem.b)[0], atol=1e-6)

    @pytest.mark.parametrize("rtol", [1e-8, 1e-15])
    def test_an_exact_fit_with_many_zeros_is_certified_once_the_advice_is_taken(self, rtol):
        def by_cg(self, target, mu, x):
            right = self.A.T @ self.b + mu * target
            return cg(self.A.T @ self.A + mu * np.eye(25), right, x0=x, rtol=rtol)[0]

        problem, truth = broken(Regression, Box(-5, 5), minimize=by_cg), np.eye(25)[[2, 9]].sum(0)
        problem.b = problem.A @ truth
        result = problem.solve()
        assert_allclose(result.z, truth, atol=1e-6)
        assert result.converged or (rtol > 1e-15 and "Tighten" in result.message)

    @pytest.mark.parametrize("schedule", [Constant(2.0), Geometric(2.0, rho=1)])
    def test_a_model_that_knows_one_mu_is_asked_at_no_other(self, schedule):
        def at_two(self, target, mu, x):
            return Regression.minimize(self, target, 2.0, x)

        assert broken(Regression, L1(1.0), minimize=at_two).solve(schedule=schedule).converged

    def test_a_certificate_of_the_models_own_sees_it_too(self):
        problem = InnerSolver()
        problem.stationarity = lambda it: max(it.primal_residual, it.dual_residual)
        assert not problem.solve().converged


class Entropy(ADMMProblem):
    """⟨c, x⟩ + weight·Σ x log x subject to Ax = b."""

    convex = True

    def __init__(self, c, A, b, weight=1.0):
        self.c, self.A, self.weight, self.penalty = c, A, weight, Box(b, b)

    def initial_point(self):
        return np.full(len(self.c), 1 / len(self.c))

    def loss(self, x):
        return self.c @ x + self.weight * x @ np.log(x) if x.min() > 0 else np.inf

    def gradient(self, x):
        return self.c + self.weight * (np.log(x) + 1)

    def lift(self, x):
        return self.A @ x

    def adjoint(self, z):
        return self.A.T @ z


@pytest.mark.parametrize(("n", "spread"), [(5, 1), (5, 10), (30, 3), (200, 1), (200, 5)])
def test_entropy_gives_the_softmax(n, spread):
    c = spread * np.random.default_rng(n).standard_normal(n)
    result = Entropy(c, np.ones((1, n)), np.ones(1)).solve(max_iter=300)
    assert result.converged
    assert_allclose(result.x, softmax(-c), atol=1e-6)


@pytest.mark.parametrize("weight", [1.0, 0.1, 0.03])
def test_entropic_transport_gives_sinkhorns_plan(weight):
    C, (a, b) = (
        np.random.default_rng(1).random((8, 8)),
        np.random.default_rng(2).dirichlet([5] * 8, 2),
    )
    sums = np.vstack([np.kron(np.eye(8), np.ones(8)), np.kron(np.ones(8), np.eye(8))])
    result = Entropy(C.ravel(), sums, np.r_[a, b], weight).solve(max_iter=300)
    plan = np.exp(-C / weight)
    for _ in range(3000):
        plan *= (a / plan.sum(axis=1))[:, None]
        plan *= b / plan.sum(axis=0)
    assert result.converged
    assert_allclose(result.x, plan.ravel(), atol=1e-6)


@pytest.mark.parametrize("exact", [True, False])
def test_a_ray_is_found_beside_entries_that_stay(exact):
    A, c = np.array([[1.0, -2, 0, 0], [0, 0, 1, 1]]), np.array([-1.0, 0, 1, 2])
    problem = Quadratic(NonNegative(), 4, c=c, A=A, b=np.ones(2))
    if exact:
        inverse = np.linalg.pinv(A)
        problem.minimize = lambda t, mu, x: (v := t - c / mu) - inverse @ (A @ v - 1)
    result = problem.solve()
    assert result.status is Status.UNBOUNDED
    assert_allclose(result.direction, np.array([2, 1, 0, 0]) / 5**0.5, atol=1e-6)


@pytest.mark.parametrize("shift", [1e6, -1e6])
def test_a_far_origin_in_the_limits_hides_nothing(shift):
    F, H = np.random.default_rng(3).standard_normal((2, 12, 6)) * np.array([30.0, 1])[:, None, None]
    origin, y = np.full(6, shift), 50 * np.sin(np.arange(12))
    near = Quadratic(Box(-1, 1), 6, F=F, y=y, H=H).solve()
    far = Quadratic(Box(H @ origin - 1, H @ origin + 1), 6, F=F, y=y + F @ origin, H=H).solve()
    assert far.converged
    assert_allclose(far.x - origin, near.x, atol=1e-4)


def test_a_prox_that_bisects_to_a_fixed_tolerance_is_asked_only_where_it_ends():
    class Ball:
        def value(self, z):
            return 0.0 if norm(z, 1) <= 1 + 1e-9 else np.inf

        def prox(self, v, step):
            low, high = 0.0, np.abs(v).max()
            while high - low > 1e-11:
                middle = (low + high) / 2
                if middle in (low, high):
                    pytest.fail("The search would never end.")
                outside = norm(L1(1.0).prox(v, middle), 1) > 1
                low, high = (middle, high) if outside else (low, middle)
            return L1(1.0).prox(v, high)

    assert Regression(Ball()).solve().converged


@pytest.mark.parametrize("convex", [None, True])
def test_a_prox_that_iterates_from_its_last_answer_is_certified(convex):
    class TotalVariation:
        dual = np.zeros(24)

        def value(self, z):
            return np.abs(np.diff(z)).sum()

        def prox(self, v, step):
            for _ in range(40):
                self.dual = np.clip(self.dual + D @ (v - D.T @ self.dual) / 4, -step, step)
            return v - D.T @ self.dual

    D, problem = np.diff(np.eye(25), axis=0), broken(Regression, TotalVariation(), convex=convex)
    result = problem.solve(max_iter=300)
    assert result.converged
    exact = Quadratic(L1(1.0), 25, F=problem.A, y=problem.b, H=D).solve()
    assert_allclose(result.z, exact.x, atol=1e-5)


def test_what_minimize_keeps_on_the_model_is_of_the_answer():
    def keeping(self, target, mu, x):
        self.last = mu, Regression.minimize(self, target, mu, x)
        return self.last[1]

    result = (problem := broken(Regression, L1(1.0), minimize=keeping)).solve()
    assert problem.last[0] == result.history["mu"][-1]
    assert_allclose(problem.last[1], result.x, atol=1e-5)


def test_an_exact_fit_by_gradient_is_certified_under_a_tiny_penalty():
    A = np.random.default_rng(0).standard_normal((40, 15)) * np.geomspace(0.2, 1, 15)
    truth = np.eye(15)[2] + 2 * np.eye(15)[9]

    class Fit(ADMMProblem):
        penalty = L1(1e-7)

        def initial_point(self):
            return np.ones(15)

        def loss(self, x):
            return norm(A @ x - A @ truth) ** 2 / 2

        def gradient(self, x):
            return A.T @ (A @ x - A @ truth)

    result = Fit().solve()
    assert result.converged
    assert_allclose(result.z, truth, atol=1e-7)


@pytest.mark.parametrize("triangle", ["L", "U"])
def test_a_dual_may_stray_in_the_triangle_that_eigh_does_not_read(triangle):
    S = np.corrcoef(WINE.T)

    class GraphicalLasso(ADMMProblem):
        penalty = L1(0.2)

        def initial_point(self):
            return np.eye(13)

        def loss(self, X):
            return np.vdot(S, X) - np.linalg.slogdet(X).logabsdet

        def minimize(self, target, mu, X):
            values, V = np.linalg.eigh(mu * target - S, triangle)
            return V * ((values + np.sqrt(values**2 + 4 * mu)) / (2 * mu)) @ V.T

    first = GraphicalLasso().solve()
    unread = (np.triu if triangle == "L" else np.tril)(first.z == 0)
    first.y[unread] *= np.random.default_rng(0).uniform(0, 1, unread.sum())
    result = GraphicalLasso().solve(start=first, max_iter=100)
    assert result.converged
    assert np.abs(np.linalg.inv(result.x) - S).max() == pytest.approx(0.2, rel=1e-4)
    assert_allclose(result.z, first.z, atol=1e-4)


def test_rows_without_limits_lend_a_far_origin_no_scale():
    F, A = np.random.default_rng(5).standard_normal((2, 10, 10))
    H, origin, free = (
        np.vstack([A[:8], np.eye(10)]),
        np.full(10, 1e6),
        np.repeat([0, np.inf], [8, 10]),
    )
    limits = Box(H @ origin + 1 - free, H @ origin + 1 + free)
    result = Quadratic(limits, 10, F=F, y=F @ origin, H=H).solve(max_iter=200)
    assert result.converged
    assert_allclose(A[:8] @ (result.x - origin), 1, atol=1e-4)


def test_a_start_at_a_maximum_is_nudged():
    class Example(OrthogonalProblem):
        penalty = L1(0.5)

        def initial_point(self):
            return np.ones((24, 1))

        def loss(self, U):
            return -np.vdot(U, U)

        def gradient(self, U):
            return -2 * U

    with pytest.warns(UserWarning, match="single entry"):
        result = Example().solve()
    assert (result.converged, result.objective) == (True, pytest.approx(-0.5))


def test_a_start_at_a_minimum_is_kept():
    result = Denoise(SIGNAL, 0.0).solve()
    assert (result.converged, result.n_iter) == (True, 1)


class Indefinite(ADMMProblem):
    penalty = Box(-1, 1)

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        W, self.first = rng.standard_normal((20, 20)), rng.uniform(-1, 1, 20)
        self.W = W + W.T

    def initial_point(self):
        return self.first

    def loss(self, x):
        return x @ self.W @ x

    def gradient(self, x):
        return 2 * self.W @ x


class IndefiniteByFormula(Indefinite):
    def minimize(self, target, mu, x):
        return np.linalg.solve(2 * self.W + mu * np.eye(20), mu * target)


@pytest.mark.filterwarnings("ignore::admmkit.monitors.MonitorWarning")
@pytest.mark.parametrize("kind", [Indefinite, IndefiniteByFormula])
@pytest.mark.parametrize("seed", range(5))
def test_mu_rises_past_the_negative_curvature(kind, seed):
    problem = kind(seed)
    result = problem.solve()
    assert result.converged
    assert_allclose(result.z, np.clip(result.z - problem.W @ result.z, -1, 1), atol=1e-4)


def test_advice_names_only_what_the_user_wrote():
    problem, calls = Indefinite(0), itertools.count()
    problem.gradient = lambda x: 2 * problem.W @ x * (1 if next(calls) < 50 else np.nan)
    result = problem.solve()
    assert result.status is Status.DIVERGED
    assert "gradient()" in result.message
    assert "minimize" not in result.message


def test_an_exact_fit_of_deviations_draws_no_warning():
    H = np.random.default_rng(4).standard_normal((30, 4))
    with warnings.catch_warnings(action="error"):
        assert Quadratic(L1(1.0), 4, H=H, d=H.sum(axis=1)).solve().converged


def test_a_lift_that_is_not_affine_is_refused_beside_an_adjoint():
    members = {"lift": lambda self, x: x * x, "adjoint": lambda self, z: z}
    with pytest.raises(ValueError, match="lift is not affine"):
        broken(Indefinite, 0, **members).solve()


def deblurring(penalty):
    blur = np.exp(-(np.subtract.outer(np.arange(60), np.arange(60)) ** 2) / 8) / 5
    y = blur @ np.repeat([0, 1, 0.3, 0.8], 15) + 0.01 * np.sin(np.arange(60) ** 2)
    return Quadratic(penalty, 60, F=blur, y=y, H=np.diff(np.eye(60), axis=0))


class TestObjective:
    @pytest.mark.parametrize("penalty", [L1(0.01), L0(0.01), Box(-0.1, 0.1)], ids=repr)
    @pytest.mark.parametrize("steps", [1, 2, 5])
    def test_an_early_stop_has_that_of_x(self, penalty, steps):
        problem = deblurring(penalty)
        result = problem.solve(max_iter=steps)
        assert result.objective == pytest.approx(
            problem.loss(result.x) + penalty.value(problem.lift(result.x))
        )

    @pytest.mark.parametrize("steps", [1, 3, None])
    def test_under_a_limit_on_x_it_is_that_of_z(self, steps):
        problem = Regression(NonNegative())
        result = problem.solve(max_iter=steps)
        assert result.x.min() < 0 <= result.z.min()
        assert result.objective == pytest.approx(problem.loss(result.z), rel=1e-13)

    @pytest.mark.parametrize("make", [lambda: deblurring(L1(0.01)), lambda: Regression(L0(0.2))])
    def test_ctrl_c_returns_the_best_by_it(self, make):
        problem, seen = make(), []

        def press(step):
            points = [step.after.x, *[step.after.z] * (step.after.z.shape == step.after.x.shape)]
            seen.append(
                min(problem.loss(x) + problem.penalty.value(problem.lift(x)) for x in points)
            )
            if step.iteration == 25:
                raise KeyboardInterrupt

        assert problem.solve(callback=press).objective == pytest.approx(min(seen), rel=1e-12)


class TestResuming:
    @pytest.mark.parametrize(
        ("first", "second"),
        [
            (lambda: Regression(Box(0, 10)), lambda: Regression(Box(-10, 10))),
            (
                lambda: Regression(Box(0, np.full(25, 9.0))),
                lambda: Regression(Box(0, np.full(25, 10.0))),
            ),
            (lambda: SparsePCA(WINE, 2, penalty=NonNegative()), lambda: SparsePCA(WINE, 2, beta=0)),
        ],
    )
    @pytest.mark.filterwarnings("ignore:Each component")
    def test_other_parameters_are_another_problem(self, tmp_path, first, second):
        first().solve(checkpoint=tmp_path / "run", max_iter=200)
        with pytest.raises(ValueError, match="another problem"):
            second().solve(checkpoint=tmp_path / "run")

    def test_a_finished_run_earns_its_verdict_anew(self, tmp_path):
        class Hidden:
            """A limit that is no argument of the constructor, and that no test point meets."""

            lower = 0.0
            value = lambda self, z: 0.0  # noqa: E731
            prox = lambda self, z, step: np.maximum(z, self.lower)  # noqa: E731

        problem = Regression(Hidden())
        problem.fingerprint = lambda x: {}
        old = problem.solve(checkpoint=tmp_path / "run")
        problem.penalty.lower = -100.0
        with warnings.catch_warnings(action="error", category=ConvergenceWarning):
            resumed = problem.solve(checkpoint=tmp_path / "run")
        assert resumed.n_iter > old.n_iter
        assert_allclose(resumed.z, np.linalg.lstsq(problem.A, problem.b)[0], atol=1e-3)
