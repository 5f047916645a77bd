import io
import itertools
import os
import signal
import sys
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from admmkit import Status
from admmkit.engine.solve import terminal
from admmkit.monitors import MonitorWarning
from admmkit.penalties import L1, SmoothL1
from admmkit.schedules import Adaptive, Constant, Geometric, Schedule, safe_mu
from tests.toys import SIGNAL, Denoise, Regression

unconverged = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@given(st.floats(0, 4), st.integers(0, 1000))
@pytest.mark.filterwarnings("ignore:The penalty is so strong")
def test_denoise_reaches_the_soft_threshold(beta, seed):
    signal = np.random.default_rng(seed).standard_normal(20)
    result = Denoise(signal, beta).solve()
    expected = np.sign(signal) * np.maximum(np.abs(signal) - beta, 0)
    assert result.status is Status.CONVERGED
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    value = 0.5 * np.sum((result.x - signal) ** 2) + beta * np.abs(result.x).sum()
    assert result.objective == pytest.approx(value)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_the_default_schedule_does_not_mind_the_units(scale):
    plain = Regression(L1(1.0))
    expected = Lasso(1 / 40, fit_intercept=False, tol=1e-12).fit(plain.A, plain.b).coef_
    result = Regression(L1(scale), scale).solve()
    np.testing.assert_allclose(result.z, expected, atol=1e-4)
    assert result.n_iter == plain.solve().n_iter


def test_a_plain_step_is_the_textbook_one():
    problem, mu = Regression(L1(1.0)), 3.0
    z, Y = np.ones(25), np.zeros(25)
    for _ in range(7):
        x = problem.minimize(z + Y / mu, mu, None)
        z = np.sign(x - Y / mu) * np.maximum(np.abs(x - Y / mu) - 1 / mu, 0)
        Y = Y + mu * (z - x)
    with pytest.warns(ConvergenceWarning, match="max_iter=7.*Raise max_iter"):
        result = problem.solve(schedule=Constant(mu), momentum=False, max_iter=7)
    assert (result.status, result.n_iter, result.converged) == (Status.MAX_ITER, 7, False)
    np.testing.assert_allclose(result.x, x)
    lagrangian = problem.loss(x) + np.abs(z).sum() + Y @ (z - x) + mu / 2 * np.sum((z - x) ** 2)
    assert result.history["lagrangian"][-1] == pytest.approx(lagrangian)


def test_momentum_saves_iterations_and_restarts():
    problem = Regression(SmoothL1(1.0, 0.02))
    fast, slow = (problem.solve(schedule=Constant(), momentum=on) for on in (True, False))
    assert fast.n_iter + fast.n_rejected < slow.n_iter / 2
    assert fast.n_rejected > 0
    assert np.diff(fast.history["lagrangian"]).max() < 1e-9
    np.testing.assert_allclose(fast.x, slow.x, atol=1e-3)


class TestSchedules:
    def test_safe_mu_is_the_bound_of_a3(self):
        class Curved(SmoothL1):
            weak_convexity = 3.0

        mu = safe_mu(Curved(1.0, 0.1), rho=1.5) / 1.01
        assert mu * (mu - 3.0) == pytest.approx(10**2 * 2.5)
        with pytest.raises(ValueError, match="A3"):
            safe_mu(L1(1.0))

    @unconverged
    def test_geometric_grows_up_to_its_bound(self):
        schedule = Geometric(1.0, rho=2, mu_max=10)
        mu = Regression(L1(1.0)).solve(schedule=schedule, max_iter=6).history["mu"]
        assert mu.tolist() == [1, 2, 4, 8, 10, 10]

    def test_adaptive_doubles_until_the_lagrangian_falls(self):
        penalty = SmoothL1(1.0, 0.1)
        result = Regression(penalty).solve(schedule=Adaptive(1e-3))
        mu, lagrangian = result.history["mu"], result.history["lagrangian"]
        assert 1e-3 < mu[-1] <= safe_mu(penalty, 2)
        assert (np.diff(mu) >= 0).all()
        assert np.diff(lagrangian)[np.diff(mu) == 0].max() < 1e-9

    @unconverged
    def test_a_users_schedule_is_held_to_increasing_and_bounded(self):
        class Wild(Schedule):
            def bounds(self, problem):
                return 2.0, 5.0

            def advance(self, step, history):
                return [1.0, 3.0, 0.5, 99.0][step.iteration % 4]

        mu = Regression(L1(1.0)).solve(schedule=Wild(), max_iter=6).history["mu"]
        assert mu.tolist() == [2, 3, 3, 5, 5, 5]

    @pytest.mark.parametrize(
        "make", [lambda: Constant(0), lambda: Geometric(rho=0.9), lambda: Adaptive(5, mu_max=1)]
    )
    def test_bad_schedules_are_refused(self, make):
        with pytest.raises(ValueError, match=r"mu|rho"):
            make()


class TestEndings:
    def test_frozen_iterates_are_stalled_not_converged(self):
        with pytest.warns(ConvergenceWarning, match="stopped moving.*keeps mu smaller"):
            result = Regression(L1(1.0)).solve(schedule=Geometric(1e3, rho=3, mu_max=1e30))
        assert result.status is Status.STALLED

    def test_max_time(self):
        with pytest.warns(ConvergenceWarning, match="Raise max_time"):
            result = Regression(L1(1.0)).solve(max_time=0.05, callback=lambda _: time.sleep(0.06))
        assert result.status is Status.MAX_TIME

    @unconverged
    def test_a_callback_sees_each_step_and_can_stop(self):
        seen = []
        result = Regression(L1(1.0)).solve(
            callback=lambda step: seen.append(step.after.objective) or step.iteration == 4
        )
        assert result.status is Status.INTERRUPTED
        assert seen == result.history["objective"].tolist()
        assert len(seen) == 4

    @pytest.mark.parametrize("real_signal", [True, False])
    def test_ctrl_c_returns_the_best_iterate(self, real_signal):
        class Worsening(Denoise):
            calls = 0

            def minimize(self, target, mu, x):
                self.calls += 1
                if self.calls == 6:
                    os.kill(
                        os.getpid(), signal.SIGINT
                    ) if real_signal else signal.default_int_handler(0, None)
                return super().minimize(target, mu, x) + (self.calls > 3)

        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.warns(MonitorWarning), pytest.warns(ConvergenceWarning, match="Interrupted"):
            result = Worsening(SIGNAL, 0.5).solve(momentum=False)
        assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
        assert result.status is Status.INTERRUPTED
        assert (
            result.objective == result.history["objective"].min() < result.history["objective"][-1]
        )

    @unconverged
    def test_nan_gives_diverged_and_the_last_good_iterate(self):
        class Failing(Denoise):
            calls = itertools.count(1)

            def minimize(self, target, mu, x):
                return super().minimize(target, mu, x) * (np.nan if next(self.calls) > 3 else 1)

        with pytest.warns(ConvergenceWarning, match="Iteration 4 gave NaN"):
            result = Failing(SIGNAL, 0.5).solve(momentum=False)
        assert result.status is Status.DIVERGED
        good = Denoise(SIGNAL, 0.5).solve(momentum=False, max_iter=3)
        np.testing.assert_array_equal(result.x, good.x)

    @pytest.mark.parametrize("wrong", [np.zeros(3), None, SIGNAL * 1j])
    def test_a_wrong_return_value_names_the_method(self, wrong):
        problem = Denoise(SIGNAL, 0.5)
        problem.minimize = lambda target, mu, x: wrong
        with pytest.raises(ValueError, match="minimize"):
            problem.solve()

    @pytest.mark.parametrize(
        "option",
        [
            {"preset": "fast"},
            {"schedule": 1.0},
            {"monitors": ["lagrangian"]},
            {"tol": -1},
            {"max_iter": 2.5},
            {"max_time": float("nan")},
            {"callback": 3},
            {"progress": "yes"},
        ],
    )
    def test_bad_options_are_named(self, option):
        with pytest.raises(ValueError, match=next(iter(option))):
            Denoise(SIGNAL, 0.5).solve(**option)


class TestResult:
    def test_history_is_a_table_and_repr_is_short(self):
        result = Denoise(SIGNAL, 0.5).solve()
        table = pd.DataFrame(result.history)
        assert len(table) == result.n_iter
        assert table["stationarity"].iloc[-1] == result.stationarity
        assert repr(result).startswith(f"Result(CONVERGED after {result.n_iter} iterations")
        assert len(repr(result)) < 120

    @pytest.mark.parametrize(
        ("penalty", "options", "gap"),
        [
            (SmoothL1(1.0, 0.5), {"schedule": Constant(), "momentum": False}, None),
            (SmoothL1(1.0, 0.5), {"schedule": Constant()}, "momentum"),
            (SmoothL1(1.0, 0.5), {"schedule": Constant(2.5), "momentum": False}, "A3"),
            (L1(1.0), {"momentum": False}, "A2"),
        ],
    )
    def test_it_says_whether_the_theorem_covers_the_run(self, penalty, options, gap):
        assumptions = Regression(penalty).solve(**options).assumptions
        assert assumptions.hold == (gap is None)
        assert (gap or "covers this run") in str(assumptions)


@pytest.mark.parametrize(
    ("is_terminal", "patience", "progress", "shown"),
    [
        (True, 1e-9, "auto", True),
        (True, 60, "auto", False),
        (False, 1e-9, "auto", False),
        (False, 60, True, True),
        (True, 1e-9, False, False),
    ],
)
def test_the_progress_bar_shows_on_long_runs_in_a_terminal(
    monkeypatch, is_terminal, patience, progress, shown
):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(terminal, "_PATIENCE", patience)
    slow_start = lambda step: time.sleep(0.11 * (step.iteration == 1))  # noqa: E731
    Denoise(SIGNAL, 0.5).solve(progress=progress, callback=slow_start)
    assert ("stationarity" in stream.getvalue()) if shown else not stream.getvalue()


def test_a_penalty_that_zeroes_everything_is_named():
    with pytest.warns(UserWarning, match="all zero. Lower beta in L1"):
        assert Denoise(SIGNAL, 100.0).solve().converged
    assert not Denoise(0 * SIGNAL, 1.0).solve().z.any()  # no fault of the penalty's, so no warning
