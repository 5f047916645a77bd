"""Several terms, named blocks, gradients, complex arrays, warm starts and stages."""

import copy
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from admmkit import ADMMProblem, Result, Status, plot
from admmkit.monitors import DualBound, FiniteValues, MonotoneLagrangian, SufficientDecrease
from admmkit.penalties import L1, NonNegative, SmoothL1
from admmkit.schedules import Adaptive, Constant, Schedule
from admmkit.testing import check_problem
from tests.test_testing import broken
from tests.toys import SIGNAL, Continuation, Denoise, Fused, Regression

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
Y, WAVE = SIGNAL[:12], SIGNAL[:12] + 1j * SIGNAL[12:24]


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


class ByGradient(ADMMProblem):
    """`Fused`, with the x-step left to the engine."""

    __init__, initial_point, loss, lift = (
        Fused.__init__,
        Fused.initial_point,
        Fused.loss,
        Fused.lift,
    )

    def gradient(self, x):
        return x - self.signal

    def adjoint(self, z):
        return z[0] + self.D.T @ z[1]


class Blocks(ADMMProblem):
    """½‖level + spikes − Y‖² + ½ level² + ½‖spikes‖₁."""

    convex, penalty = True, L1(0.5)

    def initial_point(self):
        return {"level": 0.0, "spikes": np.zeros(12)}

    def loss(self, x):
        return (norm(x["level"] + x["spikes"] - Y) ** 2 + x["level"] ** 2) / 2

    def lift(self, x):
        return x["spikes"]

    def minimize(self, target, mu, x):
        level = mu * np.sum(Y - target) / (1 + 13 * mu)
        return {"spikes": (Y - level + mu * target) / (1 + mu), "level": level}


class Complex(Denoise):
    def loss(self, x):
        return norm(x - self.signal) ** 2 / 2


MODELS = {
    "terms": lambda: Fused(Y),
    "convex terms": lambda: Fused(Y, convex=True),
    "gradient": lambda: ByGradient(Y, convex=True),
    "complex terms": lambda: Fused(WAVE, convex=True),
    "complex": lambda: Complex(WAVE, 0.5),
    "blocks": Blocks,
    "stages": lambda: Continuation(Y, 1.6),
}
every_model = pytest.mark.parametrize("name", MODELS)


@every_model
def test_check_problem_passes_and_the_run_is_a_table_and_a_plot(name):
    assert check_problem(MODELS[name]()) is None
    result = MODELS[name]().solve(monitors=[FiniteValues("raise")])
    assert result.converged
    assert len(pd.DataFrame(result.history)) == result.n_iter
    steps = [line for line in plot.convergence(result)[3].lines if "steps" in line.get_drawstyle()]
    assert len(steps) == (len(result.z) if isinstance(result.z, tuple) else 1)
    plt.close("all")


@every_model
def test_a_run_in_pieces_is_the_unbroken_one_and_its_files_open(name, tmp_path):
    path, whole = tmp_path / "run", MODELS[name]().solve()
    for stop in (1, 4, 7, whole.n_iter - 2):
        part = MODELS[name]().solve(checkpoint=path, callback=lambda s, at=stop: s.iteration >= at)
        opened = Result.load(path)
        assert (opened.status, opened.n_iter, opened.outputs) == (
            Status.INTERRUPTED,
            part.n_iter,
            {},
        )
        assert_equal((opened.x, opened.z, opened.y), (part.x, part.z, part.y))
    resumed = MODELS[name]().solve(checkpoint=path)
    assert_equal((resumed.x, resumed.n_iter), (whole.x, whole.n_iter))
    whole.save(tmp_path / "result")
    loaded = Result.load(tmp_path / "result")
    assert_equal(vars(loaded), vars(whole))
    assert type(loaded.z) is type(loaded.y) is type(whole.z)


@pytest.mark.parametrize("name", list(MODELS)[:-1])
def test_a_start_at_the_solution_stays_there(name):
    result = MODELS[name]().solve(tol=1e-8)
    again = MODELS[name]().solve(start=result)
    assert (again.converged, again.n_iter) == (True, 1)
    assert again.objective == pytest.approx(result.objective)


class TestTerms:
    def test_a_plain_step_is_the_textbook_one(self):
        class Uneven(Schedule):
            def bounds(self, problem):
                return (2 * problem.penalty.beta,) * 2

        problem, mu = Fused(Y), (0.6, 1.0)
        z, duals = [np.zeros(12), np.zeros(11)], [0, 0]
        for _ in range(5):
            h = problem.lift(problem.minimize([z[i] + duals[i] / mu[i] for i in (0, 1)], mu, None))
            z = [soft(h[i] - duals[i] / mu[i], 0.5) for i in (0, 1)]
            duals = [duals[i] + mu[i] * (z[i] - h[i]) for i in (0, 1)]
        result = problem.solve(schedule=Uneven(), momentum=False, max_iter=5)
        assert_allclose(np.concatenate(result.y), np.concatenate(duals))
        assert (result.history["mu"][-1], result.history["mu_1"][-1]) == mu
        gaps = [z[i] - h[i] for i in (0, 1)]
        lagrangian = problem.loss(h[0]) + 0.3 * abs(z[0]).sum() + 0.5 * abs(z[1]).sum()
        lagrangian += sum(duals[i] @ gaps[i] + mu[i] / 2 * gaps[i] @ gaps[i] for i in (0, 1))
        assert result.history["lagrangian"][-1] == pytest.approx(lagrangian)
        assert result.history["primal_residual_1"][-1] == pytest.approx(norm(gaps[1]))

    @pytest.mark.parametrize("kind", [Fused, ByGradient])
    @pytest.mark.parametrize("convex", [None, True])
    def test_the_fused_lasso_is_total_variation_and_then_a_threshold(self, kind, convex):
        variation = Fused(Y, convex=True)
        variation.penalty = (L1(0.0), L1(0.5))
        expected = soft(variation.solve().x, 0.3)
        assert_allclose(kind(Y, convex=convex).solve().z[0], expected, atol=1e-5)

    def test_a_users_schedule_sees_one_term_at_a_time(self):
        seen = set()

        class Watching(Adaptive):
            def advance(self, step, history):
                seen.add((type(step.mu), step.after.z.shape, len(history["mu"]) - step.iteration))
                return super().advance(step, history)

        assert Fused(Y).solve(schedule=Watching()).converged
        assert seen == {(float, (12,), -1), (float, (11,), -1)}

    def test_the_lemmas_hold_term_by_term(self):
        problem = Fused(Y)
        problem.penalty = (SmoothL1(0.3, 0.5), SmoothL1(0.5, 0.05))
        monitors = [kind("raise") for kind in (MonotoneLagrangian, SufficientDecrease, DualBound)]
        result = problem.solve(schedule=Constant(), momentum=False, monitors=monitors)
        assert result.converged
        assert result.assumptions.hold

    def test_without_a_lift_every_penalty_acts_on_x(self):
        problem = broken(Denoise, Y, 0.5, lift=ADMMProblem.lift)
        problem.penalty = (L1(0.5), NonNegative())
        problem.minimize = lambda t, mu, x: (Y + mu[0] * t[0] + mu[1] * t[1]) / (1 + sum(mu))
        assert_allclose(problem.solve().x, np.maximum(Y - 0.5, 0), atol=1e-5)

    def test_with_one_penalty_a_tuple_is_still_stacked(self):
        problem = Denoise(Y, 0.25)
        problem.lift = lambda x: (x, x)
        problem.minimize = lambda target, mu, x: (Y + mu * target.sum(axis=0)) / (1 + 2 * mu)
        assert_allclose(problem.solve().z, [soft(Y, 0.5)] * 2, atol=1e-5)


def test_blocks_meet_their_optimality_conditions():
    x = Blocks().solve().x
    assert_allclose(x["spikes"], soft(Y - x["level"], 0.5), atol=1e-6)
    assert_allclose(13 * x["level"], np.sum(Y - x["spikes"]), atol=1e-6)


def test_l1_shrinks_the_modulus():
    assert_allclose(Complex(WAVE, 0.5).solve().z, soft(WAVE, 0.5), atol=1e-5)


def test_a_gradient_on_badly_scaled_columns_and_a_loss_with_a_domain():
    class Poisson(ADMMProblem):
        convex, penalty = True, L1(1.0)
        counts, rates = np.arange(1.0, 7), np.geomspace(1e-2, 1e3, 6)

        def initial_point(self):
            return np.ones(6)

        def loss(self, x):
            return np.sum(self.rates * x - self.counts * np.log(x)) if x.min() > 0 else np.inf

        def gradient(self, x):
            return self.rates - self.counts / x

    result = Poisson().solve()
    assert (result.converged, result.assumptions.exact_steps) == (True, False)
    assert_allclose(result.x, Poisson.counts / (Poisson.rates + 1), rtol=1e-4)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (broken(Fused, Y, lift=lambda self, x: x), "tuple of 2 arrays"),
        (broken(Blocks, lift=ADMMProblem.lift), "named blocks"),
        (broken(Blocks, minimize=lambda self, t, mu, x: {"spikes": t}), "dict of the blocks"),
        (broken(Blocks, minimize=lambda s, t, mu, x: x | {"level": t}), "in 'level'.*shape"),
        (broken(Fused, Y, initial_mu=lambda self: (1, 2, 3)), "each of 2 penalties"),
    ],
)
def test_a_model_of_the_wrong_form_is_refused(problem, words):
    with pytest.raises(ValueError, match=words):
        problem.solve()


def test_a_model_needs_a_step_or_a_gradient_and_a_lift_then_needs_its_adjoint():
    members = {name: vars(Denoise)[name] for name in ("__init__", "initial_point", "loss", "lift")}
    with pytest.raises(TypeError, match="minimize"):
        broken(ADMMProblem, Y, 0.5, **members)
    with pytest.raises(ValueError, match="adjoint"):
        broken(ADMMProblem, Y, 0.5, gradient=lambda self, x: x - Y, **members).solve()


def on_sphere(self, target, mu, x):
    return (self.signal + mu * target) / norm(self.signal + mu * target)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (broken(ByGradient, Y, adjoint=lambda self, z: z[0]), "adjoint is wrong"),
        (broken(ByGradient, Y, gradient=lambda self, x: 2 * (x - Y)), "gradient is wrong"),
        (broken(ByGradient, WAVE, gradient=lambda s, x: (x - WAVE).conj()), "gradient is wrong"),
        (
            broken(Fused, Y, minimize=lambda s, t, mu, x: Fused.minimize(s, t, mu[::-1], x)),
            "does not minimise",
        ),
        (broken(Denoise, Y, 0.5, convex=True, minimize=on_sphere), "constraints.*not convex"),
        (
            broken(
                Denoise,
                Y,
                0.5,
                convex=True,
                initial_mu=lambda self: 2.0,
                loss=lambda self, x: -x @ x / 2,
                minimize=lambda self, t, mu, x: mu * t / (mu - 1),
            ),
            "loss is not convex",
        ),
    ],
)
def test_check_problem_catches(problem, words):
    with pytest.raises(AssertionError, match=words):
        check_problem(problem)


class TestStart:
    def test_other_weights_take_fewer_steps_to_the_same_answer(self):
        cold = Regression(L1(1.0)).solve()
        warm = Regression(L1(1.0)).solve(start=Regression(L1(1.01)).solve())
        assert warm.n_iter < 0.8 * cold.n_iter
        assert_allclose(warm.z, cold.z, atol=1e-4)

    def test_a_result_with_only_x_will_do(self):
        result = Denoise(Y, 0.5).solve(start=replace(Denoise(-Y, 0.1).solve(), z=None))
        assert_allclose(result.z, soft(Y, 0.5), atol=1e-5)

    @pytest.mark.parametrize("start", [Y[1:], "a", Denoise(SIGNAL, 0.5).solve(), Fused(Y).solve()])
    def test_one_that_does_not_fit_is_refused(self, start):
        with pytest.raises(ValueError, match="start"):
            Denoise(Y, 0.5).solve(start=start)

    def test_a_models_own_output_keeps_its_name(self):
        result = replace(Denoise(Y, 0.5).solve(), outputs={"y": 1, "direction": 2})
        assert (result.y, result.direction) == (1, 2)


class TestStages:
    def test_only_the_last_converges_and_the_problem_is_left_alone(self):
        problem = Continuation(Y, 1.6)
        result = problem.solve(tol=0.1)
        assert (result.converged, set(result.history["stage"])) == (True, {0, 1, 2})
        assert_allclose(problem.solve().z, soft(Y, 0.4), atol=1e-5)
        assert problem.penalty.beta == 1.6

    def test_a_model_may_change_itself(self):
        def next_stage(self, iterate):
            if self.penalty.beta > 0.4 and iterate.stationarity < 1e-3:
                self.penalty = L1(self.penalty.beta / 2)
                return True
            return False

        problem = broken(Denoise, Y, 1.6, next_stage=next_stage)
        assert_array_equal(problem.solve().x, Continuation(Y, 1.6).solve().x)
        assert problem.penalty.beta == 1.6

    @pytest.mark.parametrize("convex", [None, True])
    def test_changes_in_place_stay_in_the_run(self, convex, tmp_path):
        def next_stage(self, iterate):
            if not self.factors or iterate.stationarity > 1e-3:
                return self.factors and self
            self.penalty.beta *= self.factors.pop()
            self.signal *= 2
            return True

        problem = broken(Denoise, Y.copy(), 1.6, next_stage=next_stage, convex=convex)
        problem.factors, path = [0.5, 0.5], tmp_path / "run"
        whole = problem.solve()
        assert_allclose(whole.z, soft(4 * Y, 0.4), atol=1e-5)
        assert problem.solve(checkpoint=path, max_iter=1).history["stage"][-1] == 2
        assert_array_equal(problem.solve(checkpoint=path).x, whole.x)
        assert (problem.penalty.beta, problem.factors) == (1.6, [0.5, 0.5])

    def test_a_change_that_is_not_owned_up_to_is_refused(self):
        def next_stage(self, iterate):
            self.penalty = L1(self.penalty.beta / 2)
            return self

        with pytest.raises(ValueError, match=r"returned self.*Return True"):
            broken(Denoise, Y, 1.6, next_stage=next_stage).solve()

    def test_the_users_schedule_and_limit_belong_to_the_last(self):
        result = Continuation(Y, 1.6).solve(schedule=Constant(7.0), max_iter=3)
        last = result.history["stage"] == 2
        assert (result.status, result.history["mu"][last].tolist()) == (Status.MAX_ITER, [7] * 3)
        assert 7 not in result.history["mu"][~last]

    def test_an_early_end_has_no_certificate(self):
        with pytest.warns(UserWarning, match="stages still to come"):
            result = Continuation(Y, 1.6).solve(tol=1e9, callback=lambda step: True)
        assert result.stationarity == np.inf

    def test_a_stage_that_never_ends_is_named(self):
        problem = broken(Denoise, Y, 0.5, next_stage=lambda self, _: self, default_max_iter=60)
        assert "next_stage did not move on" in problem.solve().message

    def test_the_monitors_begin_again_and_the_assumptions_are_of_the_last(self):
        def next_stage(self, iterate):
            if self.penalty.beta > 1 or iterate.stationarity > 1e-3:
                return self if self.penalty.beta < 1 else None
            following = copy.copy(self)
            following.penalty = SmoothL1(2.0, 0.1)  # the Lagrangian jumps up
            return following

        problem = broken(Denoise, Y, 0.0, next_stage=next_stage)
        problem.penalty = SmoothL1(0.1, 0.1)
        monitors = [MonotoneLagrangian("raise"), DualBound("raise")]
        result = problem.solve(schedule=Constant(), momentum=False, monitors=monitors)
        assert (result.converged, result.assumptions.hold) == (True, True)
        assert np.diff(result.history["lagrangian"]).max() > 1
