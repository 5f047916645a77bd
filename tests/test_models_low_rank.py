"""Robust PCA and matrix completion."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from admmkit.penalties import L1, SCAD, SmoothL1
from admmkit.problems import MatrixCompletion, RobustPCA
from tests.planted import corrupted, incomplete, relative_error


def pursuit(M):
    return RobustPCA(M, rank_penalty=L1(1), penalty=L1(max(M.shape) ** -0.5))


def test_robust_pca_recovers_rank_10_in_200_by_200_with_a_tenth_corrupted():
    M, L, S = corrupted((200, 200), 10, 0.1)
    result = RobustPCA(M).solve()
    assert (result.converged, result.rank) == (True, 10)
    assert relative_error(result.low_rank, L) < 1e-5
    assert relative_error(result.sparse, S) < 1e-5
    assert not result.sparse[S == 0].any()


@pytest.mark.parametrize(
    ("shape", "rank", "share", "options"),
    [
        ((120, 30), 3, 0.1, {}),
        ((30, 120), 3, 0.1, {"size": 1e6}),
        ((50, 50), 3, 0.1, {"size": 1.0}),
        ((50, 50), 1, 0.3, {}),
        ((50, 50), 5, 0.1, {"condition": 100}),
        ((50, 50), 4, 0.0, {}),
    ],
)
def test_robust_pca_on_other_shapes_and_errors(shape, rank, share, options):
    M, L, _ = corrupted(shape, rank, share, **options)
    result = RobustPCA(M).solve()
    assert (result.converged, result.rank) == (True, rank)
    assert relative_error(result.low_rank, L) < 1e-5


@pytest.mark.parametrize("noise", [1e-3, 0.2])
@pytest.mark.parametrize(("rank", "share"), [(1, 0.3), (4, 0.1), (14, 0.05)])
def test_robust_pca_keeps_dense_noise_out_of_both_parts(rank, share, noise):
    M, L, S = corrupted((50, 50), rank, share, noise=noise)
    result = RobustPCA(M).solve()
    assert (result.converged, result.rank) == (True, rank)
    assert result.n_iter < 300
    # Least squares with the errors known would keep the noise in r(m + n − r) directions.
    oracle = noise * np.sqrt(rank * (100 - rank) / (1 - share))
    assert np.linalg.norm(result.low_rank - L) < 1.4 * oracle
    assert np.mean(result.sparse[S == 0] != 0) < 0.01


@pytest.mark.parametrize(("rank", "share"), [(15, 0.1), (6, 0.3)])
def test_robust_pca_recovers_what_the_nuclear_norm_does_not(rank, share):
    M, L, _ = corrupted((50, 50), rank, share)
    assert relative_error(RobustPCA(M).solve().low_rank, L) < 1e-5
    convex = pursuit(M).solve()
    assert convex.converged
    assert relative_error(convex.low_rank, L) > 0.01


def test_principal_component_pursuit_with_gaps_reaches_the_optimum_of_cvxpy():
    M, seen = corrupted((12, 9), 2, 0.1)[0], np.random.default_rng(1).random((12, 9)) < 0.8
    X, problem = cp.Variable(M.shape), RobustPCA(np.where(seen, M, np.nan), rank_penalty=L1(1))
    best = cp.Problem(cp.Minimize(cp.normNuc(X) + 0.3 * cp.sum(cp.abs((M - X)[seen]))))
    problem.penalty = L1(0.3)
    assert_allclose(problem.solve(tol=1e-7).objective, best.solve(solver="CLARABEL"), rtol=1e-6)


def test_principal_component_pursuit_reaches_the_optimum_of_cvxpy():
    M = corrupted((12, 9), 3, 0.2)[0]
    X = cp.Variable(M.shape)
    best = cp.Problem(cp.Minimize(cp.normNuc(X) + cp.sum(cp.abs(M - X)) / 12**0.5))
    result = pursuit(M).solve(tol=1e-7)
    assert_allclose(result.objective, best.solve(solver="CLARABEL"), rtol=1e-6)
    assert_allclose(result.low_rank + result.sparse, M, atol=1e-5)


@pytest.mark.parametrize(
    "options", [{"penalty": L1(0.15)}, {"rank_penalty": L1(1)}, {"penalty": SmoothL1(0.15, 0.01)}]
)
def test_robust_pca_with_a_penalty_of_the_users(options):
    M, L, _ = corrupted((40, 40), 2, 0.05)
    result = RobustPCA(M, **options).solve()
    assert result.converged
    assert relative_error(result.low_rank, L) < 1e-3


def test_completion_recovers_rank_5_in_200_by_200_from_30_percent():
    M, L = incomplete((200, 200), 5, 0.3)
    result = MatrixCompletion(M).solve()
    assert (result.converged, result.rank) == (True, 5)
    assert relative_error(result.low_rank, L) < 1e-4
    assert_array_equal(result.completed, np.where(np.isnan(M), result.low_rank, M))


@pytest.mark.parametrize(
    ("shape", "rank", "share", "condition"),
    [
        ((120, 30), 3, 0.5, 1),
        ((30, 120), 1, 0.3, 1),
        ((60, 60), 5, 0.5, 100),
        ((20, 20), 4, 1, 1),
        # In these two, the components that are not yet fitted look like noise for a while.
        ((60, 60), 5, 0.3, 1),
        ((60, 60), 20, 0.9, 1),
    ],
)
def test_completion_on_other_shapes(shape, rank, share, condition):
    M, L = incomplete(shape, rank, share, condition=condition)
    result = MatrixCompletion(M).solve()
    assert (result.converged, result.rank) == (True, rank)
    assert relative_error(result.low_rank, L) < 1e-4


@pytest.mark.parametrize("noise", [0.01, 0.5])
def test_completion_does_not_fit_the_noise(noise):
    M, L = incomplete((60, 60), 3, 0.5, noise=noise)
    result = MatrixCompletion(M).solve()
    assert (result.converged, result.rank) == (True, 3)
    assert np.linalg.norm(result.low_rank - L) < 1.3 * noise * np.sqrt(3 * 117 / 0.5)


@pytest.mark.parametrize("seed", range(3))
def test_completion_of_a_real_table_beats_the_column_means(seed):
    X = load_digits().data[:200]  # its columns are so uneven that overfitting looks like progress
    hidden = np.random.default_rng(seed).random(X.shape) < 0.3
    M = np.where(hidden, np.nan, X)
    error = np.linalg.norm(MatrixCompletion(M).solve().completed - X)
    assert error < 0.85 * np.linalg.norm((np.nanmean(M, axis=0) - X)[hidden])


def test_completion_by_the_nuclear_norm_reaches_the_optimum_of_cvxpy():
    M = incomplete((12, 9), 2, 0.6, noise=0.3)[0]
    X, seen = cp.Variable(M.shape), ~np.isnan(M)
    best = cp.Problem(cp.Minimize(0.5 * cp.normNuc(X) + cp.sum_squares(X[seen] - M[seen]) / 2))
    result = MatrixCompletion(M, rank_penalty=L1(0.5)).solve()
    assert_allclose(result.objective, best.solve(solver="CLARABEL"), rtol=1e-6)


@pytest.mark.parametrize("options", [{"beta": 0.01}, {"rank_penalty": SCAD(0.01, 6.0)}])
def test_completion_with_a_weight_or_penalty_of_the_users(options):
    M, L = incomplete((40, 40), 2, 0.5)
    problem = MatrixCompletion(M, **options)
    assert problem.rank_penalty.beta == 0.01
    assert relative_error(problem.solve().low_rank, L) < 1e-4


def test_a_masked_entry_is_unseen():
    M, L = incomplete((20, 20), 1, 0.6)
    masked = np.ma.array(np.nan_to_num(M, nan=99.0), mask=np.isnan(M))
    assert relative_error(MatrixCompletion(masked).solve().low_rank, L) < 1e-4


def test_a_row_with_no_entry_is_named():
    M = incomplete((20, 20), 1, 0.6)[0]
    M[7] = np.nan
    with pytest.warns(UserWarning, match="Rows of M with no entry seen: 7 "):
        assert_allclose(MatrixCompletion(M).solve().low_rank[7], 0, atol=1e-12)


@pytest.mark.parametrize("model", [RobustPCA, MatrixCompletion])
@pytest.mark.parametrize("value", [0.0, 3.0])
def test_a_constant_matrix_is_its_own_low_rank_part(model, value):
    result = model(np.full((6, 5), value)).solve()
    assert (result.converged, result.rank) == (True, value != 0)
    assert_allclose(result.low_rank, value, rtol=1e-6)
