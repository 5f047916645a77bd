"""What holds for every model: the checks, the verdict, units, files and bad input."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from admmkit import Result, Status
from admmkit.penalties import L1, MCP, GroupL1, SmoothL1
from admmkit.problems import (
    CompressedModes,
    ConvexSparseSpectral,
    MatrixCompletion,
    RobustPCA,
    SparsePCA,
    SparseSpectral,
)
from admmkit.schedules import Constant
from admmkit.testing import check_problem
from tests.planted import corrupted, free_electron, incomplete, relative_error, spiked
from tests.toys import blob_graph

#: For each model: its data, its other arguments, its main output, and the power of the data's
#: unit in that output.
MODELS = {
    ConvexSparseSpectral: (blob_graph(24)[0].toarray(), (3,), "x", 0),
    SparsePCA: (spiked(30, 12, 2, 4)[0], (2,), "loadings", 0),
    CompressedModes: (free_electron(24).toarray() + np.diag(np.arange(24) / 200), (3,), "modes", 0),
    RobustPCA: (corrupted((20, 16), 2, 0.1, noise=0.1)[0], (), "low_rank", 1),
    MatrixCompletion: (incomplete((20, 16), 2, 0.7, noise=0.1)[0], (), "low_rank", 1),
}
every_model = pytest.mark.parametrize("model", MODELS)


def build(model, change=lambda data: data, **options):
    data, arguments, *_ = MODELS[model]
    return model(change(data), *arguments, **options)


def last_stage(result, column):
    return result.history[column][result.history["stage"] == result.history["stage"][-1]]


@every_model
def test_check_problem_passes(model):
    assert check_problem(build(model)) is None


def test_check_problem_passes_on_sparse_spectral():
    assert check_problem(SparseSpectral(blob_graph(24)[0], 3)) is None


@every_model
def test_the_objective_is_that_of_the_returned_point(model):
    problem = build(model)
    result = problem.solve()
    assert result.converged
    expected = problem.loss(result.x) + problem.penalty.value(problem.lift(result.x))
    assert_allclose(result.objective, expected, rtol=1e-12)


@every_model
@pytest.mark.parametrize("scale", [1e-8, 1e-4, 1e4, 1e8])
def test_defaults_scale_with_the_data(model, scale):
    name, power = MODELS[model][2:]
    plain, scaled = build(model).solve(), build(model, lambda data: scale * data).solve()
    assert scaled.converged
    assert relative_error(getattr(scaled, name) / scale**power, getattr(plain, name)) < 1e-3
    assert abs(scaled.n_iter - plain.n_iter) <= 0.2 * plain.n_iter


@every_model
def test_any_form_of_array_gives_the_same_answer_and_is_left_alone(model):
    data = np.asfortranarray(MODELS[model][0], dtype=np.float32)
    data.flags.writeable = False
    expected = build(model, lambda _: data.astype(float)).solve().objective
    for form in (data, data.tolist(), sparse.coo_matrix(data)):
        assert_allclose(build(model, lambda _, f=form: f).solve().objective, expected, rtol=1e-4)


@every_model
def test_a_resumed_run_ends_where_an_unbroken_one_does(model, tmp_path):
    path, whole = tmp_path / "run", build(model).solve(tol=1e-6)
    with pytest.warns(ConvergenceWarning, match="max_iter=4"):
        stopped = build(model).solve(tol=1e-6, max_iter=4, checkpoint=path)
    assert (stopped.status, len(last_stage(stopped, "mu"))) == (Status.MAX_ITER, 4)
    steps = []
    resumed = build(model).solve(tol=1e-6, checkpoint=path, callback=steps.append)
    assert (steps[0].iteration, resumed.n_iter) == (stopped.n_iter + 1, whole.n_iter)
    assert_array_equal(resumed.x, whole.x)
    with pytest.raises(ValueError, match="another problem"):
        build(model, lambda data: data + 0.1 * np.eye(*data.shape)).solve(checkpoint=path)


@every_model
def test_a_saved_result_keeps_every_output(model, tmp_path):
    result = build(model).solve()
    result.save(tmp_path / "result")
    loaded = Result.load(tmp_path / "result")
    assert (loaded.status, loaded.assumptions) == (result.status, result.assumptions)
    assert loaded.outputs.keys() == result.outputs.keys()
    for name in ("x", "z", "objective", *result.outputs):
        assert_array_equal(getattr(loaded, name), getattr(result, name))


@every_model
def test_one_problem_serves_several_solves_at_once(model):
    problem = build(model)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: problem.solve(), range(2))
    assert_array_equal(first.x, second.x)
    assert_array_equal(first.x, problem.solve().x)


@pytest.mark.parametrize("model", [ConvexSparseSpectral, SparsePCA, CompressedModes])
def test_a_non_smooth_penalty_is_outside_the_theorem(model):
    assumptions = build(model).solve().assumptions
    assert not assumptions.hold
    assert "does not cover this run: the penalty is not smooth (A2)" in str(assumptions)


@pytest.mark.parametrize("model", [RobustPCA, MatrixCompletion])
def test_the_theorem_covers_a_smooth_model_only_with_a_safe_mu_and_no_momentum(model):
    assert "below the bound of A3; momentum was used" in str(build(model).solve().assumptions)
    result = build(model).solve(schedule=Constant(), momentum=False)
    assert result.converged
    first = result.n_iter - len(last_stage(result, "mu")) + 1
    assert f"covers only the last stage, steps {first} to {result.n_iter} " in str(
        result.assumptions
    )
    assert np.diff(last_stage(result, "lagrangian")).max() <= 1e-9


def test_an_inexact_step_is_outside_the_theorem_whatever_the_penalty():
    problem = build(SparsePCA, penalty=SmoothL1(1.0, 0.1))
    verdict = str(problem.solve(schedule=Constant(), momentum=False).assumptions)
    assert verdict.endswith("does not cover this run: the steps were not exact ADMM steps.")


@pytest.mark.parametrize(
    ("model", "beta"),
    [
        (SparsePCA, 1e4),
        (CompressedModes, 1e3),
        (ConvexSparseSpectral, 10.0),
        (MatrixCompletion, 1e4),
        (RobustPCA, 1e-3),
    ],
)
def test_a_penalty_that_leaves_nothing_draws_a_warning_that_names_beta(model, beta):
    with pytest.warns(UserWarning, match="beta") as caught:
        build(model, beta=beta).solve()
    assert len(caught) == 1


def with_entry(value):
    def change(data):
        data = data.copy()
        data[2, 3] = value
        return data

    return change


@every_model
def test_bad_data_are_refused_with_the_place(model):
    for value in (np.inf,) if model in (MatrixCompletion, RobustPCA) else (np.inf, np.nan):
        with pytest.raises(ValueError, match=r"\(2, 3\)"):
            build(model, with_entry(value))
    for change in (lambda data: data[0], lambda data: data[:0], lambda data: data * 1j):
        with pytest.raises(ValueError, match=r"shape|real|empty|rows"):
            build(model, change)


@every_model
@pytest.mark.parametrize("beta", [-1.0, np.nan, "strong", None])
def test_a_bad_beta_is_refused(model, beta):
    with pytest.raises(ValueError, match="beta must be"):
        build(model, beta=beta)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: SparsePCA(np.eye(3), 4), "n_components=4 is more than the 3 features"),
        (lambda: SparsePCA(np.eye(3), 0), "n_components must be"),
        (lambda: SparsePCA(np.full((5, 3), 0.1), 1), "total variance of X is 0"),
        (lambda: SparsePCA(np.eye(1, 3), 1), "1 sample"),
        (lambda: SparsePCA(-np.eye(3), 1, covariance=True), "negative variance"),
        (lambda: SparsePCA(np.eye(4, 3), 1, covariance=True), "square"),
        (lambda: SparsePCA(np.eye(3), 1, beta=1, penalty=GroupL1(1)), "either penalty or beta"),
        (lambda: CompressedModes(np.eye(3), 4), "n_modes=4"),
        (lambda: CompressedModes(np.eye(3), 2, init=np.eye(3)), "init must have shape"),
        (lambda: CompressedModes(np.eye(3), 2, init=np.ones((3, 2))).solve(), "independent"),
        (lambda: RobustPCA([[np.nan]]), "Every entry of M is NaN"),
        (lambda: RobustPCA(np.eye(3), penalty=L1), "penalty must be an object"),
        (lambda: RobustPCA(np.eye(3), beta=1, penalty=L1(1)), "either penalty or beta"),
        (lambda: MatrixCompletion(np.full((2, 2), np.nan)), "Every entry of M is NaN"),
        (lambda: MatrixCompletion(np.eye(3), beta=1, rank_penalty=MCP(1)), "either rank_penalty"),
    ],
)
def test_other_bad_arguments_are_named(attempt, words):
    with pytest.raises(ValueError, match=words):
        attempt()
