"""A start that is a point, and several starts."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from admmkit import ADMMProblem, Result, Status
from admmkit.losses import LeastSquares, Quadratic
from admmkit.manifolds import Stiefel
from admmkit.penalties import L1, Box, OneOf
from admmkit.problems import Composite, MatrixCompletion, RobustPCA, SparsePCA, SparseSpectral
from tests.test_manifolds import model, normal, with_blocks
from tests.toys import blob_graph


def wells(**members):
    """Return a model with a minimum near 1, where it starts, and a lower one near −1."""
    loss, gradient = lambda x: np.sum((x * x - 1) ** 2 + x / 2), lambda x: 4 * x * (x * x - 1) + 0.5
    return model(np.ones(1), loss, gradient, Box(-2, 2), ADMMProblem, **members)


def components():
    return SparsePCA(normal(20, 40), 4, beta=0.8)


def test_a_point_is_a_start():
    assert wells().solve().x > 0 > wells().solve(start=[-0.5]).x
    M, problem = with_blocks()
    assert problem.solve(start=M).n_iter < problem.solve().n_iter
    spectral = SparseSpectral(blob_graph(30, 2)[0], 2)
    assert spectral.solve(start=(first := spectral.solve()).x).n_iter < first.n_iter


def test_a_start_at_a_maximum_is_not_certified():
    problem = Composite(Quadratic(np.diag([1.0, 2, 3])), manifold=Stiefel(), init=np.ones((3, 1)))
    assert problem.solve(start=np.eye(3)[:, 2:]).objective == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": np.zeros((40, 4))}, "linearly independent"),
        ({"start": np.ones((4, 40))}, "start does not fit"),
        ({"start": np.full((40, 4), np.nan)}, "start has NaN"),
        ({"n_starts": 0}, "n_starts"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        components().solve(**options)


def test_the_best_start_is_returned_and_the_first_is_the_usual_one(tmp_path):
    one, best = wells().solve(), wells().solve(n_starts=8)
    assert best.start_objectives[0] == one.objective == one.start_objectives.item()
    assert (best.converged, len(best.start_objectives), best.x < 0) == (True, 8, True)
    assert best.objective == pytest.approx(best.start_objectives.min(), rel=1e-8)
    best.save(tmp_path / "best.npz")
    assert_array_equal(Result.load(tmp_path / "best.npz").start_objectives, best.start_objectives)


def test_a_certified_answer_beats_a_lower_one_that_is_not():
    with pytest.warns(ConvergenceWarning, match="ended lower, .* but has no certificate"):
        result = wells().solve(start=wells().solve(), n_starts=8, max_iter=3)
    assert result.converged
    assert result.objective > result.start_objectives.min() + 0.1
    assert f"Start {result.start_objectives.argmin() + 1} ended lower" in result.message


def test_a_run_that_is_only_a_little_lower_is_named_without_a_warning():
    problem = wells()
    problem.loss = lambda x: wells().loss(x) + 1000
    assert "no certificate" in problem.solve(start=problem.solve(), n_starts=8, max_iter=3).message
    assert "no certificate" not in problem.solve(n_starts=8).message


def test_the_seed_decides_and_the_threads_do_not():
    with threadpool_limits(1):
        serial = components().solve(n_starts=4)
    with threadpool_limits(2):
        assert_array_equal(components().solve(n_starts=4).loadings, serial.loadings)
    other = components().solve(n_starts=4, random_state=1).start_objectives
    assert other[0] == serial.start_objectives[0]
    assert (other[1:] != serial.start_objectives[1:]).all()


def test_all_starts_share_the_time_and_the_bar(capsys):
    began = time.perf_counter()
    result = wells().solve(n_starts=10**6, max_time=0.5, progress=True)
    assert time.perf_counter() - began < 20
    assert "before all 1000000 had run" in result.message
    assert "of 1000000, iteration" in capsys.readouterr().err


def test_a_checkpoint_carries_on_within_a_later_start(tmp_path):
    whole, path, begun = components().solve(n_starts=5), tmp_path / "run.npz", []

    def in_the_third(step):
        begun.extend([1] * (step.iteration == 1))
        return len(begun) == 3 and step.iteration == 7

    stopped = components().solve(n_starts=5, checkpoint=path, callback=in_the_third)
    assert (stopped.status, len(stopped.start_objectives)) == (Status.INTERRUPTED, 3)
    assert stopped.stationarity <= stopped.tol
    assert len(Result.load(path).start_objectives) == 3
    for _ in range(2):
        resumed = components().solve(n_starts=5, checkpoint=path, random_state=None)
        assert_array_equal(resumed.start_objectives, whole.start_objectives)
        assert_array_equal(resumed.loadings, whole.loadings)


def test_an_infeasible_model_is_not_started_again():
    with pytest.warns(ConvergenceWarning, match="infeasible"):
        result = Composite(None, [Box(0, 1), Box(2, 3)], init=np.zeros(2)).solve(n_starts=5)
    assert (result.status, len(result.start_objectives)) == (Status.INFEASIBLE, 1)


def test_a_random_start_keeps_the_constraints_that_minimize_hides():
    seen = []

    def minimize(target, mu, x):
        seen.append(np.linalg.norm(x))
        return (v := mu * target + [3.0, 1.0, 0.1]) / np.linalg.norm(v)

    loss = lambda x: -x @ [3.0, 1.0, 0.1]  # noqa: E731
    result = model(np.eye(3)[0], loss, None, L1(0.5), ADMMProblem, minimize=minimize).solve(
        n_starts=3
    )
    assert_allclose(result.start_objectives, -np.hypot(2.5, 0.5), rtol=1e-5)
    assert_allclose(seen, 1, atol=1e-3)


L = normal(20, 2) @ normal(2, 15, seed=1)
SEEN = np.random.default_rng(0).random(L.shape) < 0.7
SHIPPED = {
    "spectral": lambda: SparseSpectral(blob_graph(30, 2)[0], 2),
    "robust": lambda: RobustPCA(L + 20 * (normal(20, 15, seed=2) > 2)),
    "completion": lambda: MatrixCompletion(np.where(SEEN, L, np.nan)),
    "factors": lambda: MatrixCompletion(sparse.coo_array((L[SEEN], SEEN.nonzero()), L.shape)),
}


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_model_takes_several_starts(name, tmp_path):
    one, options = SHIPPED[name]().solve(), {"n_starts": 2, "max_iter": 300}
    for _ in range(2):  # the second time, from the finished checkpoint
        best = SHIPPED[name]().solve(checkpoint=tmp_path / "run.npz", **options)
        assert (best.converged, len(best.start_objectives)) == (True, 2)
        assert best.objective <= one.objective + 1e-9 * abs(one.objective)
        assert best.outputs.keys() == one.outputs.keys()


def test_twenty_starts_solve_boolean_least_squares():
    solved = 0
    for seed in range(10):
        A, signs = normal(20, 14, seed=seed), np.sign(normal(14, seed=seed + 10))
        result = Composite(LeastSquares(A, A @ signs), OneOf([-1, 1])).solve(n_starts=20)
        solved += result.converged and np.array_equal(result.z, signs)
    assert solved >= 9
