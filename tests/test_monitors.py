import numpy as np
import pytest

from admmkit import Status
from admmkit.monitors import (
    DualBound,
    FiniteValues,
    Monitor,
    MonitorError,
    MonitorWarning,
    MonotoneLagrangian,
    SufficientDecrease,
)
from admmkit.penalties import SmoothL1
from admmkit.problems import SparseSpectral
from admmkit.schedules import Constant
from tests.toys import SIGNAL, Denoise, Regression, blob_graph

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


class Understated(SmoothL1):
    lipschitz = 1.0


def violated(monitor, **options):
    """Run with a μ that would be safe if the penalty were as smooth as it claims."""
    problem = Regression(Understated(1.0, 0.01))
    return problem.solve(schedule=Constant(), momentum=False, monitors=[monitor], **options)


@pytest.mark.parametrize("kind", [MonotoneLagrangian, SufficientDecrease, DualBound])
class TestClaims:
    def test_it_holds_under_the_papers_assumptions(self, kind):
        spectral = SparseSpectral(blob_graph()[0], 3, beta=0.01, sigma=0.01)
        for problem in (Regression(SmoothL1(1.0, 0.01)), spectral):
            result = problem.solve(preset="paper", monitors=[kind("raise")])
            assert result.assumptions.hold
            assert result.n_iter > 20
            assert not result.violations

    def test_a_violation_is_recorded_warned_once_or_raised(self, kind):
        first, second, *_ = violated(kind("record")).violations
        assert first.iteration < second.iteration
        words = f"{kind.__name__} at iteration {first.iteration}:.*{first.amount:.3g}"
        with pytest.warns(MonitorWarning, match=words) as caught:
            violated(kind("warn"))
        assert [w.category for w in caught].count(MonitorWarning) == 1
        with pytest.raises(MonitorError, match=words):
            violated(kind("raise"))


def test_the_amount_is_the_rise_in_the_history():
    result = violated(MonotoneLagrangian("record"))
    last = result.violations[-1]
    rises = np.diff(result.history["lagrangian"])
    assert last.amount == pytest.approx(rises[last.iteration - 2])


def test_lemma_2_fails_at_the_papers_first_step_which_is_passed_over():
    problem = Denoise(SIGNAL, 0.0)
    problem.penalty = SmoothL1(0.5, 0.5)
    result = problem.solve(preset="paper", monitors=[DualBound("raise")])
    assert result.history["y_change"][0] > 2 * result.history["z_change"][0]


def test_finite_values_counts_the_bad_entries():
    problem = Denoise(SIGNAL, 0.5)
    problem.minimize = lambda target, mu, x: np.where(np.arange(50) < 7, np.inf, x)
    with pytest.warns(MonitorWarning, match=r"iteration 1: .*amount 7\)"):
        assert problem.solve(monitors=[FiniteValues()]).status is Status.DIVERGED


def test_a_step_that_does_not_descend_is_reported_unasked():
    problem = Denoise(SIGNAL, 0.5)
    problem.minimize = lambda target, mu, x: x + 0.1
    with pytest.warns(MonitorWarning, match=r"iteration 2: minimize\(\) raised"):
        result = problem.solve(max_iter=5)
    assert not result.assumptions.exact_steps


def test_a_user_can_write_one():
    class Positive(Monitor):
        complaint = "x went negative"

        def violation(self, step):
            return -step.after.x.min()

    with pytest.raises(MonitorError, match="Positive at iteration 1: x went negative"):
        Denoise(SIGNAL, 0.5).solve(monitors=[Positive("raise")])


def test_a_lemma_that_could_not_fail_is_refused():
    with pytest.raises(ValueError, match="no Lipschitz gradient"):
        Denoise(SIGNAL, 0.5).solve(monitors=[DualBound()])
    with pytest.raises(ValueError, match="has none"):
        SparseSpectral(blob_graph()[0], 3).solve(method="pg", monitors=[DualBound()])
